"""Writing a report, and taking its figures."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from cirq_adcodes.characterization.idle_fit import Characterization, IdleFit
from cirq_adcodes.characterization.page import build_idle_page
from cirq_adcodes.datasets.dataset import open_dataset
from cirq_adcodes.memory.page.sections import build_memory_page
from cirq_adcodes.memory.results.comparison import Comparison, ComparisonLike, as_comparison
from cirq_adcodes.memory.results.finished import finish_results
from cirq_adcodes.reports.html_page import Answer, Page, Section
from cirq_adcodes.reports.plots import check_table
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.user_circuits.code_counts_page import build_counts_page


def _open_results(dataset: ComparisonLike | IdleFit) -> Comparison | IdleFit:
    if isinstance(dataset, IdleFit):
        return dataset
    if open_dataset(dataset, warn=False).kind != "characterization":
        return as_comparison(dataset)
    return Characterization(dataset)


def build_page(
    dataset: ComparisonLike | IdleFit,
    *,
    noise: pd.DataFrame | None = None,
    leading_answers: Sequence[Answer] = (),
    leading_sections: Sequence[Section] = (),
) -> Page:
    """A dataset's report, with whatever the caller adds. Its method `write(path, figures)` saves it.

    Args:
        dataset: As for `write_report`.
        noise: As for `write_report`.
        leading_answers: Boxes that follow the report's own answers, above all sections.
        leading_sections: Sections that come before the report's own. The names of their plots and tables
            become those of files, so they must differ from the report's.
    """
    found = _open_results(dataset)
    page = (
        build_idle_page(found)
        if isinstance(found, IdleFit)
        else build_memory_page(finish_results(found, noise))
    )
    return page._replace(
        answers=[*page.answers, *leading_answers], sections=[*leading_sections, *page.sections]
    )


def write_report(
    dataset: ComparisonLike | IdleFit,
    path: PathLike | None = None,
    *,
    noise: pd.DataFrame | None = None,
    figures: PathLike | None = None,
) -> Path:
    """Writes a dataset's report as one HTML file, and returns its path.

    Args:
        dataset: A dataset, its folder, its `Comparison` or `Characterization`, or an `IdleFit`.
        path: The file; by default report.html in the dataset's folder.
        noise: What `fit_noise` gave. Without it, the report has that fit only if it is quick.
        figures: A folder that also gets each figure as SVG and PDF, and each table as CSV.
    """
    found = _open_results(dataset)
    if not path:
        if not isinstance(found, Comparison | Characterization):
            raise ValueError("The fit of a table has no folder, so give the report's path.")
        path = found.dataset.path / "report.html"
    return build_page(found, noise=noise).write(path, figures)


def report_figures(dataset: ComparisonLike | IdleFit) -> dict[str, Figure]:
    """The figures of a dataset's report by name, as matplotlib figures to restyle or to give to `save_plot`.

    Args:
        dataset: A dataset, its folder, its `Comparison` or `Characterization`, or an `IdleFit`.
    """
    found = _open_results(dataset)
    return (
        build_idle_page(found)
        if isinstance(found, IdleFit)
        else build_memory_page(finish_results(found, fit=False))
    ).figures


def write_counts_report(
    table: pd.DataFrame, path: PathLike, *, title: str = "Counts", figures: PathLike | None = None
) -> Path:
    """Writes the report of a table of counts as one HTML file, and returns its path.

    Args:
        table: What `analyze_counts` gave.
        path: The file.
        title: The page's heading.
        figures: A folder that also gets each figure as SVG and PDF, and each table as CSV.
    """
    check_table(table, "analyze_counts")
    return build_counts_page(table, title).write(path, figures)
