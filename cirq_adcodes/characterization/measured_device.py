"""Measuring a device: run the probes, fit them, and write the device and its report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import cirq

from cirq_adcodes.backends.backend import Backend
from cirq_adcodes.backends.dry_run import DryRun
from cirq_adcodes.backends.job_planning import estimate_seconds
from cirq_adcodes.backends.limits import MIN_SHOTS, BudgetLike, choose_max_duration_ns, parse_budget
from cirq_adcodes.backends.local_samplers import BuiltInSimulator
from cirq_adcodes.backends.sampling import MAX_REPETITIONS, SamplerLike, fill_dataset
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, save_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike, label_qubits
from cirq_adcodes.characterization.focus import Focus
from cirq_adcodes.characterization.idle_fit import Characterization
from cirq_adcodes.characterization.page import build_idle_page
from cirq_adcodes.characterization.probe_plans import check_usable, plan_probes
from cirq_adcodes.characterization.shot_sharing import fit_unit, weigh_probes
from cirq_adcodes.characterization.storage import describe_probes, read_probes
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.datasets.export_import import IMPORTED
from cirq_adcodes.datasets.stored_circuits import Plan
from cirq_adcodes.support.errors import LimitError
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.units import DurationLike

_GUESSED_LIFETIME_US = 100.0


def guess_missing_lifetimes(device: Device, qubits: Sequence[cirq.Qid]) -> Device:
    """The device with a guess for any T1 or T2 that these `qubits` lack, as Google's calibrations do."""
    guessed = {}
    for qubit in qubits:
        known = device.qubits[qubit]
        if known.t1_us is None or known.t2_us is None:
            guess = known.t1_us or known.t2_us or _GUESSED_LIFETIME_US
            guessed[qubit] = replace(known, t1_us=known.t1_us or guess, t2_us=known.t2_us or guess)
    note = (
        f"The calibration lacks T1 or T2 on qubits {label_qubits(guessed)}. Until it is measured, each is "
        f"taken as equal to the other, or as {_GUESSED_LIFETIME_US:g} µs."
    )
    return device.changed(note, qubits={**device.qubits, **guessed}) if guessed else device


def _plan_shots(
    backend: Backend,
    qubits: Sequence[cirq.Qid],
    earlier: Dataset | None,
    *,
    repetitions: int,
    budget: float,
    limit_ns: float,
    focus: Focus | None,
) -> Plan:
    """The full list of probes with equal shots, or a brief list with weights.

    The brief one is for a focus, or for a budget that cannot pay for the full one. It never costs more than
    that would. An `earlier` characterisation carries on with its own probes and weights.
    """
    full = plan_probes(backend.device, qubits, limit_ns=limit_ns)
    subject, probes = describe_probes(full)
    own = read_probes(earlier) if earlier else []

    def price_full() -> float:
        return estimate_seconds(backend, [probe.circuit() for probe in full], repetitions)

    if own:
        probes, is_brief = own, any(probe.weight > 1 for _, probe in own)
    else:
        is_brief = focus is not None or (math.isfinite(budget) and budget < price_full())
    if not is_brief:
        return Plan(subject, [(stored, probe.circuit()) for stored, probe in probes])

    seconds, fewest = min(budget, price_full()), min(MIN_SHOTS, repetitions)
    if not own:
        brief = plan_probes(backend.device, qubits, limit_ns=limit_ns, is_brief=True)
        if (least := estimate_seconds(backend, [probe.circuit() for probe in brief], fewest)) > budget:
            raise LimitError(
                f"A budget of {budget:g} s is too small to learn anything: {len(brief)} circuits need "
                f"{least:.3g} s for {fewest} shots each. Raise it, or measure fewer qubits."
            )
        subject, probes = describe_probes(weigh_probes(brief, backend, seconds, focus))
    work, weights = [(stored, p.circuit()) for stored, p in probes], [probe.weight for _, probe in probes]
    unit = fit_unit(backend, work, weights, seconds, min(repetitions, MAX_REPETITIONS // max(weights)))
    # If even this is too much, the run itself cuts the shots to its budget.
    unit = max(unit, fewest)
    return Plan(subject, work, shots={stored.id: unit * probe.weight for stored, probe in probes})


def run_probes(
    device: DeviceLike,
    qubits: QubitsLike,
    *,
    out: PathLike,
    sampler: SamplerLike,
    repetitions: int,
    seed: int | None,
    source: str | None,
    export_only: bool,
    progress: bool,
    budget: BudgetLike | None = None,
    max_duration: DurationLike | None = None,
    focus: Focus | None = None,
) -> Characterization | None:
    """Takes the shots that are missing. It gives nothing if exported circuits still wait for their counts.

    The arguments are those of `characterize`. With a `focus`, the shots go where they narrow it most.
    """

    def make_plan(device: Device, backend: Backend, earlier: Dataset | None) -> Plan:
        chosen = sorted(set(device.find(qubits)))
        # The built-in simulator would only measure the guess.
        if not isinstance(backend, BuiltInSimulator) or earlier or export_only:
            backend.device = guess_missing_lifetimes(device, chosen)
        backend.device.require()
        check_usable(backend.device, chosen)
        seconds, limit_ns = parse_budget(budget), choose_max_duration_ns(backend, max_duration)
        plan = _plan_shots(
            backend, chosen, earlier, repetitions=repetitions, budget=seconds, limit_ns=limit_ns, focus=focus
        )
        # After an import, the command that exported the circuits only has to analyse their counts.
        imported = earlier and earlier.manifest["sampler"] == IMPORTED and sampler == "simulator"
        return Plan(plan.subject) if imported and not export_only else plan

    dataset = fill_dataset(
        make_plan,
        device,
        out=out,
        sampler=sampler,
        repetitions=repetitions,
        seed=seed,
        source=source,
        export_only=export_only,
        progress=progress,
        budget=budget,
        max_duration=max_duration,
    )
    awaits_counts = export_only and not all(dataset.batch_files(stored) for stored, _ in dataset.circuits())
    return None if awaits_counts or isinstance(sampler, DryRun) else Characterization(dataset)


def characterize(
    device: DeviceLike,
    qubits: QubitsLike,
    *,
    out: PathLike,
    sampler: SamplerLike = "simulator",
    repetitions: int = 4000,
    seed: int | None = None,
    source: str | None = None,
    export_only: bool = False,
    progress: bool = False,
    budget: BudgetLike | None = None,
    max_duration: DurationLike | None = None,
) -> Device | None:
    """Measures some qubits and their couplers, and gives that device with the covariance of its values.

    It finds T1, echo T2, detuning, spread, parity, heating, preparation, readout, gate errors, leakage and
    ZZ. The folder gets the counts, the device as device.toml, and report.html. `Characterization(out)`
    has each value's error. A value whose fit fails stays as calibrated.
    Run on an existing dataset, it takes only the shots that are missing.

    Args:
        device: A device, its name or its file.
        qubits: The qubits to measure. Every coupler between two of them is measured too.
        out: The dataset's folder.
        sampler: `simulator` (our noise model), `qvm` (Google's), an `EngineSampler`, a Qiskit
            back end, a `Backend`, or any `cirq.Sampler`.
        repetitions: The shots that each circuit is to have in all.
        seed: Fixes the shots of `simulator`, `qvm` and a fake back end. By default the dataset's own.
        source: What to call the shots of a `cirq.Sampler`: `simulator`, `qvm` or `hardware`.
        export_only: Write the circuits, also as OpenQASM 3, and take no shots. The result is then
            `None`, until `import_results` has brought their counts.
        progress: Whether to show the time left.
        budget: The most processor time that the dataset may cost in all, such as "5min". If the
            repetitions would cost more, there are fewer circuits, each with the shots that it deserves.
        max_duration: No circuit is longer. By default the back end's limit: 40 µs on Google's engine.

    >>> import tempfile, cirq, cirq_adcodes as ad
    >>> chip = ad.DeviceSampler(ad.get_device("line", assume={"detuning_khz": -40}), seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     measured = ad.characterize("line", [3], sampler=chip, out=folder)
    >>> round(measured.qubits[cirq.q(3)].detuning_khz)
    -40
    """
    found = run_probes(
        device,
        qubits,
        out=out,
        sampler=sampler,
        repetitions=repetitions,
        seed=seed,
        source=source,
        export_only=export_only,
        progress=progress,
        budget=budget,
        max_duration=max_duration,
    )
    if found is None:
        return None
    save_device(found.device, found.dataset.path / "device.toml")
    build_idle_page(found).write(found.dataset.path / "report.html")
    return found.device
