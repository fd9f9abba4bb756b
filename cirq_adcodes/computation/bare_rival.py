"""The bare circuit that an encoded one must beat, with the qubits and the protection that suit it best."""

from collections.abc import Callable, Hashable, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import cirq
import pandas as pd

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import sort_pair
from cirq_adcodes.compiler.circuit_compiler import compile_on_each_layout
from cirq_adcodes.compiler.protected_waits import protect_waits
from cirq_adcodes.prediction.circuit_prediction import predict_circuit

#: The operations that may be predicted in all. That is every pair of a large chip, for a Bell pair.
_BUDGET = 6000
_FEWEST_LAYOUTS = 8
#: XY4 is left out, as the model has none of the errors that its extra pulses cancel.
_PROTECTIONS = ("none", "frame", "parity-echo")


class Rival(NamedTuple):
    """The compiled circuit, its prediction, and a sentence on how its qubits were chosen."""

    circuit: cirq.Circuit
    prediction: pd.DataFrame
    assumption: str


def _list_calibrations(layout: Sequence[cirq.Qid], device: Device) -> Hashable:
    couplers = (device.usable_couplers.get(sort_pair(*pair)) for pair in combinations(layout, 2))
    return repr([*(device.qubits[qubit] for qubit in layout), *couplers])


def _list_protected(circuit: cirq.Circuit, device: Device) -> list[cirq.Circuit]:
    """The circuit with each protection that changes it."""
    found: list[cirq.Circuit] = []
    for protection in _PROTECTIONS:
        protected = protect_waits(circuit, device, protection)
        found += [] if protected in found else [protected]
    return found


def find_best_rival(
    circuit: cirq.Circuit, device: Device, keys: Sequence[str], score: Callable[[pd.DataFrame], float]
) -> Rival:
    """Predicts the circuit on each layout with each protection, and takes the one with the lowest `score`.

    The compiler's own estimate knows neither which states the qubits hold nor which errors the keys show,
    so it only sets the order in which layouts are tried.
    """
    layouts = compile_on_each_layout(circuit, device)
    first = next(layouts)
    size = sum(map(len, first.circuit)) * 2 ** max(len(first.initial) - 4, 0)
    tried = [first, *islice(layouts, max(_BUDGET // size, _FEWEST_LAYOUTS) - 1)]
    distinct = {_list_calibrations(list(each.initial.values()), device): each for each in reversed(tried)}
    circuits = [c for each in reversed(distinct.values()) for c in _list_protected(each.circuit, device)]
    predicted = [(each, predict_circuit(each, device, keys)) for each in circuits]
    compiled, table = min(predicted, key=lambda each: round(score(each[1]), 12))
    among = "its layouts" if next(layouts, None) is None else f"the {len(tried)} likeliest layouts"
    assumption = (
        f"The bare circuit has the best of {among}, and the encoded one only the likeliest. The bare one "
        "also has its known phases undone and an echo, wherever those help it."
    )
    return Rival(compiled, table, assumption)
