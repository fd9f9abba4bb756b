"""The reports of a memory experiment's dataset and of a table of counts."""

from pathlib import Path

import pandas as pd

from cirq_adcodes.analysis.comparison import SERIES, Comparison, ComparisonLike, as_comparison
from cirq_adcodes.analysis.idle_fit import Characterization, IdleFit
from cirq_adcodes.analysis.lifetimes import fit_lifetimes
from cirq_adcodes.analysis.noise_fit import fit_cost, fit_noise
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.datasets.dataset import open_dataset
from cirq_adcodes.reports import plots
from cirq_adcodes.reports.html_page import TABLE_ORIGIN, Page, Section, origin_of
from cirq_adcodes.reports.idle_report import write_idle_report
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError

#: A noise fit below this cost takes seconds, so every report has it.
QUICK_FIT_COST = 25_000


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
    found = "No parameter is significantly away from the calibration."
    if flagged:
        found = f"Away from the calibration: {', '.join(flagged)}."
    quality = f"Reduced χ² is {noise.reduced_chi2[0]:.2f} ({noise.verdict[0]}); gate errors are not fitted."
    return Section(title, f"{found} {quality}", table=noise.drop(columns=["reduced_chi2", "verdict"]))


def _fidelity_section(table: pd.DataFrame, labels: list[str]) -> Section:
    text = (
        "The mean over the six cardinal states, with no post-selection; bars are 95% intervals. The bare "
        "qubit is the best of those that the code uses, over the same elapsed time."
    )
    shown = [*labels, "shots"]
    if (table.counted_shots < table.shots).any():
        text += (
            " Static control runs a circuit for each branch of the recovery, and a shot counts only in the "
            "circuit whose branch it took. Every branch is included, and errors rest on the counted shots."
        )
        shown.append("counted_shots")
    shown += ["fidelity", "stderr", "predicted_fidelity"]
    if table.optimistic.any():
        shown.append("optimistic")
    shown += ["bare_fidelity", "predicted_bare_fidelity", "gain", "gain_stderr"]
    if (table.prediction != "exact").any():
        text += " Some predictions are sampled estimates."
        shown.append("predicted_stderr")
    if table.basis_dependent.any():
        text += " The likelihood decoder depends on the basis that is read."
    return Section("Fidelity against wait", text, plots.plot_memory(table), table[shown])


def _postselection_section(table: pd.DataFrame, labels: list[str]) -> Section:
    text = (
        "Only the shots in which every stabilizer that was read is +1. This is no fidelity of a memory, "
        "and means nothing without its acceptance."
    )
    shown = [*labels, "postselected_fidelity", "postselected_stderr", "predicted_postselected_fidelity"]
    shown += ["acceptance", "predicted_acceptance"]
    return Section("Post-selection", text, plots.plot_postselection(table), table[shown], folded=True)


def _agreement_section(comparison: Comparison) -> Section:
    text = "χ² of the counts against the prediction, with nothing fitted. Inconsistent means p < 0.01."
    scatter = comparison.summary().scatter_ratio.max()
    if scatter > 1:
        text += (
            f" Batches scatter by up to {scatter:.2g} times their shot noise; errors are widened to match."
        )
    return Section("Does the prediction hold?", text, table=comparison.goodness_of_fit())


def _lifetime_section(comparison: Comparison, constant: list[str]) -> Section:
    text = "Fits of ½ + A·exp(−t/T). A code's decay is not exponential, so its T depends on the waits."
    hidden = [*constant, "amplitude", "amplitude_stderr", "chi2", "dof", "p_value", "verdict"]
    return Section("Lifetimes", text, table=fit_lifetimes(comparison).drop(columns=hidden))


def _device_section(table: pd.DataFrame, device: Device) -> Section:
    used = list(dict.fromkeys(" ".join([*table.qubits, *table.ancillas]).split()))
    layouts = table.drop_duplicates(["rounds", "qubits"]).itertuples()
    placed = "; ".join(f"{row.qubits} (rounds: {row.rounds})" for row in layouts)
    calibration = device.table().set_index("qubit").loc[used].reset_index().drop(columns=["dead", "usable"])
    return Section(
        f"Qubits on {device.name}",
        f"The code's qubits, in order: {placed}.",
        plots.plot_device(device, used),
        calibration.dropna(axis="columns", how="all"),
    )


def _sections(comparison: Comparison, noise: pd.DataFrame | None) -> list[Section]:
    table, syndromes = comparison.summary(), comparison.syndromes()
    constant = [name for name in SERIES[1:] if table[name].nunique() == 1 or name == "qubits"]
    labels = ["wait_ns", *(name for name in SERIES if name not in constant)]
    sections = [_fidelity_section(table, labels), _postselection_section(table, labels)]
    if syndromes.predicted_frequency.notna().any():
        figure = plots.plot_syndromes(syndromes.merge(table[[*SERIES, "device_accepts"]].drop_duplicates()))
        text = "How often each stabilizer read −1. Points are counts and lines are predictions."
        sections.append(Section("Syndromes", text, figure, syndromes.drop(columns=constant), folded=True))
    return [
        *sections,
        _agreement_section(comparison),
        Section("Residuals by state", table=comparison.residuals().drop(columns=constant), folded=True),
        _lifetime_section(comparison, constant),
        _noise_section(comparison, noise),
        _device_section(table, comparison.dataset.device),
    ]


def write_report(
    dataset: ComparisonLike | IdleFit,
    path: files.PathLike | None = None,
    *,
    noise: pd.DataFrame | None = None,
) -> Path:
    """Writes a dataset's report as one HTML file, and returns its path.

    Args:
        dataset: A dataset, its folder, its `Comparison` or `Characterization`, or an `IdleFit`.
        path: The file; by default report.html in the dataset's folder.
        noise: What `fit_noise` gave. Without it, the report has that fit only if it is quick.
    """
    if not isinstance(dataset, IdleFit) and not open_dataset(dataset).code_name:
        dataset = Characterization(dataset)
    if isinstance(dataset, Characterization):
        path = path or dataset.dataset.path / "report.html"
    if isinstance(dataset, IdleFit):
        if path is None:
            raise ValueError("The fit of a table has no folder, so give the report's path.")
        return write_idle_report(dataset, path)
    comparison = as_comparison(dataset)
    stored = comparison.dataset
    page = Page(
        title=f"{stored.code_name} on {stored.device.name}",
        origin=origin_of(stored),
        conclusion=comparison.conclusion(),
        sections=_sections(comparison, noise),
        assumptions=comparison.assumptions,
    )
    return page.write(path or stored.path / "report.html")


def write_counts_report(table: pd.DataFrame, path: files.PathLike, *, title: str = "Counts") -> Path:
    """Writes the report of a table of counts as one HTML file, and returns its path.

    Args:
        table: What `analyze_counts` gave.
        path: The file.
        title: The page's heading.
    """
    plots.check_table(table, "analyze_counts")
    by = list(table.columns[: table.columns.get_loc("state")])
    conclusion = "No device and circuits were given, so nothing is predicted."
    if "verdict" in table:
        misses = int((table.verdict == "inconsistent").sum())
        conclusion = (
            f"The prediction is inconsistent with the counts in {misses} of {len(table)} rows; "
            f"the mean residual is {table.residual.mean():+.4f}."
        )
    text = "Bars are 95% intervals, widened to the scatter between runs where there are several."
    section = Section("Fidelity", text, plots.plot_counts(table, by), table)
    return Page(title, TABLE_ORIGIN, conclusion, [section], table.attrs.get("assumptions", ())).write(path)
