"""Measuring a device: run the probes, fit them, and write the device and its report."""

from __future__ import annotations

from cirq_adcodes.backends.backend import Backend
from cirq_adcodes.backends.dry_run import DryRun
from cirq_adcodes.backends.limits import BudgetLike, choose_max_duration_ns
from cirq_adcodes.backends.sampling import SamplerLike, fill_dataset
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, save_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike
from cirq_adcodes.characterization.idle_fit import Characterization
from cirq_adcodes.characterization.page import build_idle_page
from cirq_adcodes.characterization.probe_plans import check_usable, plan_probes
from cirq_adcodes.characterization.storage import KIND, describe_probes, read_probes
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.datasets.export_import import IMPORTED
from cirq_adcodes.datasets.stored_circuits import Plan
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.units import DurationLike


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
) -> Characterization | None:
    """Takes the shots that are missing. It gives nothing if exported circuits still wait for their counts."""

    def make_plan(device: Device, backend: Backend, earlier: Dataset | None) -> Plan:
        device.require()
        chosen = sorted(set(device.find(qubits)))
        check_usable(device, chosen)
        limit_ns = choose_max_duration_ns(backend, max_duration)
        subject, probes = describe_probes(plan_probes(device, chosen, limit_ns=limit_ns))
        if earlier and earlier.kind == KIND:
            probes = read_probes(earlier)
        plan = Plan(subject, [(stored, probe.circuit()) for stored, probe in probes])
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
    """Measures T1, echo T2, detuning, spread, parity, heating, readout and ZZ, and gives that device.

    The folder gets the counts, the device as device.toml, and report.html. `Characterization(out)`
    has each value's error. Gate errors stay as calibrated, and so does any value whose fit fails.
    Run on an existing dataset, it takes only the shots that are missing.

    Args:
        device: A device, its name or its file.
        qubits: The qubits to measure. The ZZ is measured on every coupler between two of them.
        out: The dataset's folder.
        sampler: `simulator` (our noise model), `qvm` (Google's), an `EngineSampler`, a Qiskit
            back end, a `Backend`, or any `cirq.Sampler`.
        repetitions: The shots that each circuit is to have in all.
        seed: Fixes the shots of `simulator`, `qvm` and a fake back end. By default the dataset's own.
        source: What to call the shots of a `cirq.Sampler`: `simulator`, `qvm` or `hardware`.
        export_only: Write the circuits, also as OpenQASM 3, and take no shots. The result is then
            `None`, until `import_results` has brought their counts.
        progress: Whether to show the time left.
        budget: The most processor time that the dataset may cost in all, such as "5min". The
            repetitions are cut to fit it.
        max_duration: Longer circuits are left out. By default the back end's limit: 40 µs on Google's engine.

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
