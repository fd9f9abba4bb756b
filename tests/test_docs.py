"""The examples in the README and the manual, each page in order and in a folder of its own."""

import doctest
import json
import re
import shlex
from importlib import metadata
from pathlib import Path

import pytest

import cirq_adcodes as ad

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(pycon|console|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples(page, adcodes):
    names = {}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "pycon":
            example = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            report = []
            assert not doctest.DocTestRunner().run(example, out=report.append, clear_globs=False).failed, (
                report[0]
            )
            names = example.globs
        elif language == "toml":
            Path("device.toml").write_text(text)
            assert ad.predict("leung-4-1", "device.toml", "1us", 1).device_accepts.item()
        else:
            for line, shown in re.findall(
                r"^(?:\$ )?adcodes (.*)\n((?:(?!\$ |adcodes ).*\n)*)", text, re.MULTILINE
            ):
                ran = adcodes("", *shlex.split(line))
                assert ran.status == 0, ran.err
                assert language == "sh" or ran.out == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text("utf-8")
    assert [
        link for link in re.findall(r"\]\((?!https:)([^)#]+)", text) if not (page.parent / link).exists()
    ] == []
    assert not re.search(r"-->\s*<!-- end", text)


def test_the_reference_lists_every_public_name():
    table = (ROOT / "docs/api.md").read_text("utf-8").partition("Bad input")[0].partition("| Topic")[2]
    assert set(re.findall(r"`(\w+)`", table)) - {"ValueError"} == set(ad.__all__)
    assert all(getattr(ad, name).__doc__ for name in ad.__all__)


def test_the_notebook_runs_and_its_text_is_true(tmp_path, monkeypatch):
    """With no Jupyter, which only `make docs` installs. Stored outputs would go stale, so there are none."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads((ROOT / "docs/notebook.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            assert not cell["outputs"]
            exec("".join(line for line in cell["source"] if not line.startswith("%")), names)
    longest = names["predicted"].groupby("protection").fidelity.last()
    assert longest["parity-echo"] > longest["none"] and (names["predicted"].gain < 0).all()
    assert (names["summary"].z.abs() < 4).all()
    assert Path("notebook-run/report.html").is_file()


def test_each_picture_stands_in_one_place():
    shown = [name for page in PAGES for name in re.findall(r"figures/([\w.-]+)\)", page.read_text("utf-8"))]
    assert sorted(shown) == sorted(path.name for path in ROOT.glob("docs/figures/*"))


def test_the_readme_lists_every_page():
    listed = re.findall(r"(?m)^\| \[.*\]\(docs/(.*\.md)\)", (ROOT / "README.md").read_text("utf-8"))
    assert sorted(listed) == [page.name for page in PAGES[1:]]


def test_the_citation_has_this_version():
    assert f"\nversion: {metadata.version('cirq-adcodes')}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
