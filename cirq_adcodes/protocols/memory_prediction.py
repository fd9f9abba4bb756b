"""What the noise model predicts for the memory experiment."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike, label_of
from cirq_adcodes.codes.named_codes import CodeLike
from cirq_adcodes.noise.model_assumptions import assumptions
from cirq_adcodes.protocols.bare_qubit import best_bare
from cirq_adcodes.protocols.memory_experiment import Experiment, compiled, plan
from cirq_adcodes.protocols.memory_scheme import Scheme
from cirq_adcodes.protocols.outcomes import TRAJECTORIES, figures_of
from cirq_adcodes.support.sweep import as_list, sweep

_IDENTITY = ("code", "device", "wait_ns", "rounds")


def with_setting(setting: dict[str, Any], figures: dict[str, Any]) -> dict[str, Any]:
    """A row that starts with what was run, then has the results, then the details."""
    return {name: setting[name] for name in _IDENTITY} | figures | setting


def predicted_row(experiment: Experiment, trajectories: int = TRAJECTORIES, seed: int = 0) -> dict[str, Any]:
    setting, device = experiment.setting(), experiment.scheme.device
    fidelity, postselected, acceptance = figures_of(experiment.outcomes(trajectories=trajectories, seed=seed))
    _, bare = experiment.bare()
    best_qubit, best = best_bare(device.usable_qubits, device, experiment.durations_ns)
    figures = {
        "fidelity": fidelity.value,
        "bare_fidelity": bare,
        "gain": fidelity.value - bare,
        "postselected_fidelity": postselected.value,
        "acceptance": acceptance.value,
        "best_qubit_fidelity": best,
        "best_qubit": label_of(best_qubit),
        "method": "exact" if fidelity.shots == np.inf else "estimate",
        "stderr": fidelity.stderr,
        "postselected_stderr": postselected.stderr,
        "acceptance_stderr": acceptance.stderr,
    }
    return with_setting(setting, figures)


def _predicted(point: tuple[Scheme, float], trajectories: int, seed: int) -> dict[str, Any]:
    return predicted_row(compiled(*point), trajectories, seed)


def predict(
    code: CodeLike | Sequence[CodeLike],
    device: DeviceLike,
    wait: Any,
    rounds: int | Sequence[int] = 0,
    *,
    control: str | None = None,
    recovery: str | None = None,
    decoder: str = "table",
    echo: bool = False,
    qubits: QubitsLike = (),
    exclude: QubitsLike = (),
    trajectories: int = TRAJECTORIES,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The memory experiment's fidelity, for each code, number of rounds and wait.

    `fidelity` is the mean over the six cardinal states and the logical qubits, with no shot
    discarded. `bare_fidelity` is the best of the qubits used over the same elapsed time, and
    `best_qubit_fidelity` the best on the chip. The table's `attrs["assumptions"]` lists what the
    model takes for granted.

    Args:
        code: One or more codes.
        device: A device, its name or its file.
        wait: One or more idle times, as text with a unit, `cirq.Duration`s or nanoseconds.
        rounds: One or more numbers of recovery rounds, equally spaced within the wait.
        control: `feed-forward`, `static` or `coherent`; by default the first that the device has.
        recovery: Its name. A γ-dependent one is built for the placed qubits and each wait.
        decoder: `table`, or `likelihood` to weigh the placed qubits' errors in the last readout.
        echo: Flips every qubit in the middle and at the end of each part of the wait.
        qubits: Where the code's qubits are to be, in order.
        exclude: Qubits not to use.
        trajectories: For each circuit that is too large to sum exactly. `method` is then `estimate`.
        seed: Fixes those trajectories.
        executor: Where the rows are computed.
        progress: Whether to show the time left.

    >>> predict("leung-4-1", "damping_only", "10us").fidelity.round(6).item()
    0.989879
    """
    if trajectories < 1 or seed < 0:
        raise ValueError("The trajectories must be at least 1, and the seed at least 0.")
    device = get_device(device)
    options: dict[str, Any] = {"control": control, "recovery": recovery, "decoder": decoder, "echo": echo}
    options |= {"qubits": as_list(qubits), "exclude": as_list(exclude)}
    points = [
        point for each in as_list(code) for point in plan(each, device, wait, rounds, executor, **options)
    ]
    work = partial(_predicted, trajectories=trajectories, seed=seed)
    table = pd.DataFrame(sweep(work, points, executor=executor, progress="predictions" if progress else None))
    table.attrs["assumptions"] = assumptions(device, bool((table.control == "feed-forward").any()))
    return table
