"""The examples in the README and the manual, each page in order and in a folder of its own."""

import doctest
import re
import shlex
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
