"""One self-contained HTML page. The template escapes every value."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.reports import plots
from cirq_adcodes.support import files
from cirq_adcodes.support.table_text import cell_text

_ORIGINS = {
    "simulator": "Simulated shots, not hardware data.",
    "qvm": "Simulated shots from Google's virtual machine, under its own noise model. Not hardware data.",
    "hardware": "Shots measured on hardware.",
}
TABLE_ORIGIN = "Counts from a table, which does not say whether they are measured or simulated."


class Section(NamedTuple):
    title: str
    text: str = ""
    figure: Figure | None = None
    table: pd.DataFrame | None = None
    folded: bool = False


class Page(NamedTuple):
    title: str
    #: Where the shots came from.
    origin: str
    conclusion: str
    sections: Sequence[Section]
    assumptions: Sequence[str]

    def write(self, path: files.PathLike) -> Path:
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
        )
        environment.filters["svg"] = lambda figure: base64.b64encode(plots.rendered(figure, "svg")).decode()
        environment.filters["cell"] = cell_text
        files.write_text(path, environment.get_template("report.html.j2").render(self._asdict()))
        return Path(path)


def origin_of(dataset: Dataset) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in dataset.versions.items())
    return f"{_ORIGINS.get(dataset.source or '', '')} Made with {versions}."
