"""Self-contained HTML reports. The template escapes every value."""

import base64
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from cirq_adcodes.analysis.comparison import SERIES, Comparison
from cirq_adcodes.analysis.lifetimes import fit_lifetimes
from cirq_adcodes.analysis.noise_fit import fit_cost, fit_noise
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.reports import plots
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError
from cirq_adcodes.support.table_text import cell_text

#: A noise fit below this cost takes seconds, so every report has it.
QUICK_FIT_COST = 25_000

_ORIGINS = {
    "simulator": "Simulated shots, not hardware data.",
    "qvm": "Simulated shots from Google's virtual machine, under its own noise model. Not hardware data.",
    "hardware": "Shots measured on hardware.",
}


class Section(NamedTuple):
    title: str
    text: str = ""
    figure: Figure | None = None
    table: pd.DataFrame | None = None
    folded: bool = False


def _write(path: files.PathLike, **content: Any) -> Path:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    environment.filters["svg"] = lambda figure: base64.b64encode(plots.rendered(figure, "svg")).decode()
    environment.filters["cell"] = cell_text
    files.write_text(path, environment.get_template("report.html.j2").render(content))
    return Path(path)


def _noise_section(comparison: Comparison, noise: pd.DataFrame | None) -> Section:
    title = "Noise that best explains the counts"
    try:
        if noise is None and fit_cost(comparison) > QUICK_FIT_COST:
            return Section(
                title, "This fit takes a while for a dataset of this size. `adcodes fit` adds it here."
            )
        noise = fit_noise(comparison) if noise is None else noise
    except LimitError as error:
        return Section(title, str(error))
    flagged = [f"{row.parameter} of qubit {row.qubit}" for row in noise[noise.flagged].itertuples()]
    found = (
        f"Away from the calibration: {', '.join(flagged)}."
        if flagged
        else "No parameter is significantly away from the calibration."
    )
    quality = f"Reduced χ² is {noise.reduced_chi2[0]:.2f} ({noise.verdict[0]}); gate errors are not fitted."
    return Section(title, f"{found} {quality}", table=noise.drop(columns=["reduced_chi2", "verdict"]))


def _sections(comparison: Comparison, noise: pd.DataFrame | None) -> Iterator[Section]:
    table, device = comparison.summary(), comparison.dataset.device
    constant = [name for name in SERIES[1:] if table[name].nunique() == 1 or name == "qubits"]
    which = ["wait_ns", *(name for name in SERIES if name not in constant)]
    estimated = (
        " Some predictions are estimates from trajectories." * (table.prediction != "exact").any().item()
    )
    likelihood = (
        " The likelihood decoder depends on the basis that is read." * table.basis_dependent.any().item()
    )
    shown = [
        "shots",
        "fidelity",
        "stderr",
        "predicted_fidelity",
        "bare_fidelity",
        "predicted_bare_fidelity",
        "gain",
        "gain_stderr",
    ]
    yield Section(
        "Fidelity against wait",
        "The mean over the six cardinal states, with no shot discarded; bars are 95% intervals. The bare "
        f"qubit is the best of those that the code uses, over the same elapsed time.{estimated}{likelihood}",
        plots.plot_memory(table),
        table[which + shown + ["predicted_stderr"] * bool(estimated)],
    )
    shown = [
        "postselected_fidelity",
        "postselected_stderr",
        "predicted_postselected_fidelity",
        "acceptance",
        "predicted_acceptance",
    ]
    yield Section(
        "Post-selection",
        "Only the shots in which every stabilizer that was read is +1. This is no fidelity of a memory, "
        "and means nothing without its acceptance.",
        plots.plot_postselection(table),
        table[which + shown],
        folded=True,
    )
    if (syndromes := comparison.syndromes()).predicted_frequency.notna().any():
        figure = plots.plot_syndromes(syndromes.merge(table[[*SERIES, "device_accepts"]].drop_duplicates()))
        text = "How often each stabilizer read −1. Points are counts and lines are predictions."
        yield Section("Syndromes", text, figure, syndromes.drop(columns=constant), folded=True)
    widened = table.scatter_ratio.max()
    yield Section(
        "Does the prediction hold?",
        "χ² of the counts against the prediction, with nothing fitted. Inconsistent means p < 0.01."
        + f" Batches scatter by up to {widened:.2g} times their shot noise; errors are widened to match."
        * bool(widened > 1),
        table=comparison.goodness_of_fit(),
    )
    yield Section("Residuals by state", table=comparison.residuals().drop(columns=constant), folded=True)
    lifetimes = fit_lifetimes(comparison).drop(
        columns=[*constant, "amplitude", "amplitude_stderr", "chi2", "dof", "p_value", "verdict"]
    )
    text = "Fits of ½ + A·exp(−t/T). A code's decay is not exponential, so its T depends on the waits."
    yield Section("Lifetimes", text, table=lifetimes)
    yield _noise_section(comparison, noise)
    used = list(dict.fromkeys(" ".join([*table.qubits, *table.ancillas]).split()))
    placed = "; ".join(
        f"{row.qubits} (rounds: {row.rounds})"
        for row in table.drop_duplicates(["rounds", "qubits"]).itertuples()
    )
    calibration = device.table().set_index("qubit").loc[used].reset_index().drop(columns=["dead", "usable"])
    yield Section(
        f"Qubits on {device.name}",
        f"The code's qubits, in order: {placed}.",
        plots.plot_device(device, used),
        calibration,
    )


def write_report(
    dataset: Comparison | Dataset | files.PathLike,
    path: files.PathLike | None = None,
    *,
    noise: pd.DataFrame | None = None,
) -> Path:
    """Writes a dataset's report, by default as its report.html. `noise` is a `fit_noise` to include."""
    comparison = dataset if isinstance(dataset, Comparison) else Comparison(dataset)
    stored = comparison.dataset
    versions = ", ".join(f"{name} {version}" for name, version in stored.versions.items())
    return _write(
        path or stored.path / "report.html",
        title=f"{stored.code_name} on {stored.device.name}",
        origin=f"{_ORIGINS.get(stored.source or '', '')} Made with {versions}.",
        conclusion=comparison.conclusion(),
        sections=list(_sections(comparison, noise)),
        assumptions=comparison.assumptions,
    )


def write_counts_report(table: pd.DataFrame, path: files.PathLike, *, title: str = "Counts") -> Path:
    """Writes the report of a table from `analyze_counts`."""
    by: Sequence[str] = list(table.columns[: table.columns.get_loc("state")])
    conclusion = "No device and circuits were given, so nothing is predicted."
    if "verdict" in table:
        misses = int((table.verdict == "inconsistent").sum())
        conclusion = (
            f"The prediction is inconsistent with the counts in {misses} of {len(table)} rows; "
            f"the mean residual is {table.residual.mean():+.4f}."
        )
    text = "Bars are 95% intervals, widened to the scatter between runs where there are several."
    return _write(
        path,
        title=title,
        origin="Counts from a table, which does not say whether they are measured or simulated.",
        conclusion=conclusion,
        sections=[Section("Fidelity", text, plots.plot_counts(table, by), table)],
        assumptions=table.attrs.get("assumptions", ()),
    )
