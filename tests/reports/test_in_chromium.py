"""The three kinds of page in a real browser, with names that are markup, formulas and very long."""

import base64
import io
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
import pytest
from browser import Browser

import cirq_adcodes as ad

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH")
NAME = '="><i id=ours>$\\x$</i></script>' + "long" * 30


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    opened = Browser(CHROMIUM, tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


def write(kind, folder, fixtures):
    """Writes the page, and beside it the files that it should hold."""
    page, figures = folder / "report.html", folder / "figures"
    if kind == "counts":
        counts = pd.DataFrame({"state": "0", "bitstring": ["0000", "0011"], "count": [90, 10], "note": NAME})
        table = ad.analyze_counts(counts, "leung-4-1", by=["note"])
        return ad.write_counts_report(table, page, title=NAME, figures=figures)
    if kind == "characterisation":
        found = ad.Characterization(fixtures / "characterization-v2")
        found.calibration = replace(found.calibration, name=NAME)
        return ad.write_report(found, page, figures=figures)
    code, device = replace(ad.get_code("leung-4-1"), name=NAME), replace(ad.get_device("line"), name=NAME)
    dataset = ad.run_experiment(code, device, "5us", repetitions=500, seed=1, out=folder)
    return ad.write_report(dataset, page, figures=figures)


@pytest.mark.parametrize("kind", ["memory", "counts", "characterisation"])
def test_a_page_fits_keeps_text_as_text_and_saves_its_files(browser, kind, tmp_path, fixtures):
    page = write(kind, tmp_path, fixtures)
    for width in (1280, 360):
        browser.open(page, width)
        asked = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
        assert [url for url in asked if not url.startswith("data:")] == [page.as_uri()]
        assert browser.run("document.querySelectorAll('details').length") > 0
        assert browser.run("document.querySelectorAll('details[open]').length") == 0
        browser.unfold()
        assert browser.run("document.documentElement.scrollWidth") <= width
        assert browser.run("[...document.images].every(image => image.naturalWidth > 0)")
    assert NAME in browser.run("document.querySelector('h1').textContent")
    assert browser.run("document.getElementById('ours')") is None
    headings = browser.run("[...document.querySelectorAll('th')].map(each => each.textContent)")
    assert not [each for each in headings if "_" in each or "stderr" in each]

    offered = browser.run("[...document.querySelectorAll('a[download]')].map(link => link.download)")
    assert sorted(offered) == sorted(path.name for path in tmp_path.glob("figures/*"))
    figures, tables = (browser.run(f"document.querySelectorAll('{tag}').length") for tag in ("img", "table"))
    assert len(offered) == 2 * figures + tables
    # Chromium lets a page start only a few downloads at once, so one of each kind is clicked.
    for name in {name[-3:]: name for name in offered}.values():
        assert browser.download(name, tmp_path / "saved") == (tmp_path / "figures" / name).read_bytes()
    for name in offered:
        link = browser.run(f"document.querySelector('a[download=\"{name}\"]').href")
        saved = base64.b64decode(link.partition(";base64,")[2])
        assert saved == (tmp_path / "figures" / name).read_bytes()
        if name.endswith(".svg"):
            assert ElementTree.fromstring(saved).tag.endswith("svg")
        elif name.endswith(".pdf"):
            assert saved.startswith(b"%PDF") and saved.rstrip().endswith(b"%%EOF") and b"/Type3" not in saved
        else:
            cells = pd.read_csv(io.BytesIO(saved), dtype=str).stack().dropna()
            assert len(cells) and not cells.str.startswith("=").any()
