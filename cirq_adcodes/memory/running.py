"""Running memory experiments into a dataset."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

from cirq_adcodes.backends.backend import Backend
from cirq_adcodes.backends.limits import BudgetLike
from cirq_adcodes.backends.sampling import SamplerLike, fill_dataset
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike
from cirq_adcodes.calibration.qubit_labels import QubitsLike, label_qubits
from cirq_adcodes.codes.named_codes import CodeLike
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.datasets.stored_circuits import Plan
from cirq_adcodes.memory.circuits.options import MemoryOptions
from cirq_adcodes.memory.model.experiment import Experiment, compile_experiments
from cirq_adcodes.memory.storage import plan_settings
from cirq_adcodes.support.errors import check_count, notices
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.units import DurationLike, DurationsLike

MAX_CHIP_RIVALS = 12


def _check_feed_forward(experiments: Sequence[Experiment], device: Device, backend: Backend) -> None:
    if not any(each.scheme.control == "feed-forward" and each.scheme.rounds for each in experiments):
        return
    if not backend.takes_feed_forward:
        raise ValueError(
            f"{device.name} accepts no classically controlled gates. Use static or coherent control."
        )
    if not device.feed_forward:
        notices.warning(f"Feed-forward is beyond what {device.name} accepts.")


def run_experiment(
    code: CodeLike,
    device: DeviceLike,
    wait: DurationsLike,
    rounds: int | Sequence[int] = 0,
    *,
    out: PathLike,
    sampler: SamplerLike = "simulator",
    repetitions: int = 10_000,
    seed: int | None = None,
    source: str | None = None,
    export_only: bool = False,
    progress: bool = False,
    control: str | None = None,
    recovery: str | None = None,
    decoder: str = "table",
    echo: bool = False,
    qubits: QubitsLike = (),
    exclude: QubitsLike = (),
    protection: str = "frame",
    round_style: str = "in-place",
    echoes: int | None = None,
    chip_rivals: int = 0,
    executor: Executor | None = None,
    budget: BudgetLike | None = None,
    max_duration: DurationLike | None = None,
) -> Dataset:
    """Runs the memory experiment and each of its qubits bare, and stores the raw counts.

    Run on an existing dataset, it takes only the shots that are missing.

    Args:
        code: A code, its name or its file.
        device: A device, its name or its file.
        wait: One or more idle times, as text with a unit, `cirq.Duration`s or nanoseconds.
        rounds: One or more numbers of recovery rounds.
        out: The dataset's folder.
        sampler: `simulator` (our noise model), `qvm` (Google's), an `EngineSampler`, a Qiskit
            back end, a `Backend`, or any `cirq.Sampler`, which gets the circuits with no noise added.
        repetitions: The shots that each circuit is to have in all.
        seed: Fixes the shots of `simulator`, `qvm` and a fake back end. By default the dataset's own.
        source: What to call the shots of a `cirq.Sampler`: `simulator`, `qvm` or `hardware`.
        export_only: Write the circuits, also as OpenQASM 3, and take no shots. With a Qiskit back
            end as the sampler, they are written in its own instructions, and as circuits.qpy too.
        progress: Whether to show the time left.
        control: As for `predict`, like the arguments that follow.
        recovery: The recovery's name.
        decoder: `table` or `likelihood`.
        echo: Whether to flip every qubit in the middle and at the end of each part of the wait.
        qubits: Where the code's qubits are to be, in order.
        exclude: Qubits not to use.
        protection: `none`, `frame`, `parity-echo` or `xy4`.
        round_style: `in-place`, `ancilla` or `fault-tolerant`.
        echoes: With `parity-echo` or `xy4`, the echoes in each part of the wait.
        chip_rivals: Every qubit of the code is also run bare. This adds so many of the chip's other
            qubits, those that are predicted to be best.
        executor: Where the qubits are chosen.
        budget: The most processor time that the dataset may cost in all, such as "5min". The
            repetitions are cut to fit it.
        max_duration: A longer circuit is refused. By default the back end's limit: 40 µs on Google's engine.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dataset = run_experiment("leung-4-1", "line", [0, "5us"], repetitions=100, out=folder)
    ...     [setting.columns["wait_ns"] for setting in dataset.settings()]
    [0.0, 5000.0]
    """
    check_count("chip rivals", chip_rivals, 0, MAX_CHIP_RIVALS)
    options = MemoryOptions(
        control=control,
        recovery=recovery,
        decoder=decoder,
        echo=echo,
        qubits=qubits,
        exclude=exclude,
        protection=protection,
        round_style=round_style,
        echoes=echoes,
    )

    def make_plan(device: Device, backend: Backend, earlier: Dataset | None) -> Plan:
        experiments = compile_experiments(code, device, wait, rounds, options, executor)
        experiments = [replace(each, chip_rivals=int(chip_rivals)) for each in experiments]
        _check_feed_forward(experiments, device, backend)
        asked = {
            "qubits": label_qubits(device.find(qubits)),
            "exclude": label_qubits(sorted(device.find(exclude))),
        }
        return plan_settings(experiments, asked, earlier)

    return fill_dataset(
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
