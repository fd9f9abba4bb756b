"""What the built manual has beyond docs/*.md: the README, the notebook as it runs, and the reference."""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
_RENAMED = {"README.md": "index.md", "docs/notebook.ipynb": "notebook.md"}
_LINK = re.compile(r"(?<=\]\()(?!https:|data:)[^)#]+")
_TOPIC = re.compile(r"(?m)^\| ([A-Z][^|`]+) \| (`.*) \|$")


def _topics() -> dict[str, list[str]]:
    """The public names, as the first table of api.md groups them."""
    rows = _TOPIC.findall((ROOT / "docs/api.md").read_text("utf-8").partition("\n## ")[0])
    return {topic: re.findall(r"(?<!\(a )`(\w+)`", names) for topic, names in rows}


def _reference_page(topic: str) -> str:
    return f"reference/{topic.lower().replace(' ', '-')}.md"


def _shown(output: nbformat.NotebookNode) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        return f"![A plot](data:image/png;base64,{data['image/png'].strip()})"
    if "text/html" in data:
        # Without pandas' own class and border, the theme styles the table as it does the others.
        return "<div>" + data["text/html"].replace(' border="1" class="dataframe"', "") + "</div>"
    return f"```text\n{data.get('text/plain', output.get('text', '')).rstrip()}\n```"


def _notebook_parts() -> Iterator[str]:
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", as_version=4)
    with TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield cell.source
        else:
            yield f"```python\n{cell.source}\n```"
            yield from map(_shown, cell.outputs)


def _targets(text: str, folder: str) -> dict[str, str]:
    """For each link of a page in `folder`, its file's path in the repository."""
    return {link: posixpath.normpath(posixpath.join(folder, link)) for link in _LINK.findall(text)}


def _in_manual(path: str) -> str:
    return _RENAMED.get(path, path.removeprefix("docs/"))


def on_config(config: MkDocsConfig) -> None:
    listed = re.findall(r"(?m)^\| \[(.*)\]\((docs/.*?)\) \|", (ROOT / "README.md").read_text("utf-8"))
    config.nav = [
        {"Home": "index.md"},
        *({title: _in_manual(path)} for title, path in listed),
        {"Reference": [{topic: _reference_page(topic)} for topic in _topics()]},
    ]


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = {
        "index.md": (ROOT / "README.md").read_text("utf-8"),
        "notebook.md": "\n\n".join(_notebook_parts()),
    }
    for topic, names in _topics().items():
        entries = "".join(f"::: cirq_adcodes.{name}\n\n" for name in names)
        pages[_reference_page(topic)] = f"# {topic}\n\n{entries}"
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    # Files outside docs/ that a page links to, such as the tables in data/, are copied into the manual.
    linked = set(_targets(pages["index.md"], "").values())
    for page in ROOT.glob("docs/*.md"):
        linked.update(_targets(page.read_text("utf-8"), "docs").values())
    for path in sorted(linked - _RENAMED.keys()):
        if not path.startswith("docs/") and (ROOT / path).is_file():
            files.append(File.generated(config, path, abs_src_path=str(ROOT / path)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """The links are written for a reader of the repository, where some files have other places."""
    name = page.file.src_uri
    targets = _targets(markdown, "" if name == "index.md" else "docs")
    markdown = _LINK.sub(lambda link: _in_manual(targets[link[0]]), markdown)
    if name == "api.md":
        head, rule, rest = markdown.partition("\n## ")
        for names in _topics().values():
            for each in names:
                head = head.replace(f"`{each}`", f"[`{each}`][cirq_adcodes.{each}]")
        return head + rule + rest
    return markdown
