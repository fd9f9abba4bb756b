"""What a report is made of, and its two forms: one self-contained HTML page, or a folder of files."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd
from matplotlib import patheffects
from matplotlib.figure import Figure
from matplotlib.text import Text

from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.reports.plots import render_figure
from cirq_adcodes.support import files
from cirq_adcodes.support.table_text import to_csv

_ORIGINS = {
    "simulator": "Simulated shots, not hardware data.",
    "qvm": "Simulated shots from Google's virtual machine, under its own noise model. Not hardware data.",
    "hardware": "Shots measured on hardware.",
}
TABLE_ORIGIN = "Counts from a table, which does not say whether they are measured or simulated."
POSTSELECTION = (
    "Only the shots in which every stabilizer that was read is +1. This is no fidelity of a memory, "
    "and means nothing without its acceptance."
)
#: A page shows this many rows of a table. Its CSV has them all.
SHOWN_ROWS = 200

#: A heading, and the cells below it as people read them.
Column = tuple[str, Sequence[str]]


class Plot(NamedTuple):
    """A figure. Its `name` is that of its files."""

    name: str
    figure: Figure
    caption: str


class Table(NamedTuple):
    """`data` goes to the CSV file at full precision, and `columns` go on the page."""

    name: str
    title: str
    data: pd.DataFrame
    columns: Sequence[Column]
    folded: bool = False
    #: Footnotes, which stand below the table.
    notes: Sequence[str] = ()


class Section(NamedTuple):
    """A part of a page. A folded one shows only its title and its `gist` until it is opened."""

    title: str
    text: str = ""
    plots: Sequence[Plot] = ()
    tables: Sequence[Table] = ()
    folded: bool = False
    gist: str = ""


class Answer(NamedTuple):
    """One of the boxes at the top.

    Attributes:
        question: What the reader asks.
        verdict: The answer in a few words.
        tone: `good`, `bad` or `open`, which sets the colour.
        size: The number behind the verdict.
        cautions: What must be read with that number.
        reasons: Sentences that explain it.
    """

    question: str
    verdict: str
    tone: str = "open"
    size: str = ""
    cautions: Sequence[str] = ()
    reasons: Sequence[str] = ()


class Page(NamedTuple):
    """A whole report."""

    title: str
    #: Where the shots came from.
    origin: str
    answers: Sequence[Answer]
    sections: Sequence[Section]
    assumptions: Sequence[str]
    made_with: str = ""

    @property
    def figures(self) -> dict[str, Figure]:
        """Every figure, by its name."""
        return {plot.name: plot.figure for section in self.sections for plot in section.plots}

    def _render_files(self) -> dict[str, bytes]:
        found = {}
        for name, figure in self.figures.items():
            found[f"{name}.svg"] = render_figure(figure, "svg")
            # The PDF reuses the SVG's layout, and draws its text as outlines. That makes it much quicker.
            figure.set_layout_engine("none")
            for text in figure.findobj(Text):
                text.set_path_effects([patheffects.Normal()])
            found[f"{name}.pdf"] = render_figure(figure, "pdf")
        for section in self.sections:
            found |= {f"{table.name}.csv": to_csv(table.data).encode() for table in section.tables}
        return found

    def write(self, path: files.PathLike, folder: files.PathLike | None = None) -> Path:
        """Writes the page with every value escaped. `folder` also gets each figure and table as a file."""
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
        )
        contents = self._render_files()
        packed = {name: base64.b64encode(content).decode() for name, content in contents.items()}
        template = environment.get_template("report.html.j2")
        files.write_text(path, template.render(self._asdict(), packed=packed, shown_rows=SHOWN_ROWS))
        if folder is not None:
            Path(folder).mkdir(parents=True, exist_ok=True)
            for name, content in contents.items():
                Path(folder, name).write_bytes(content)
        return Path(path)


def describe_origin(dataset: Dataset) -> str:
    """Whether the shots are simulated or measured, for the top of a page."""
    return _ORIGINS.get(dataset.source or "", "")


def describe_versions(dataset: Dataset) -> str:
    """The packages that made the dataset."""
    return ", ".join(f"{name} {version}" for name, version in dataset.versions.items())
