"""The gates of the probes that have no wait, for one qubit or one pair.

A random sequence that undoes itself turns any error of its gates into a plain chance of a wrong result.
It ends in each of the basis states in turn, which shows leakage too: |2⟩ reads 1 whatever was intended.
"""

from __future__ import annotations

import random
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import product

import cirq
import numpy as np

from cirq_adcodes.compiler.native_gates import make_single_qubit_gate, to_native

#: The sequences are written on these qubits, and then moved to those that are probed.
PLACES: Sequence[cirq.Qid] = cirq.LineQubit.range(2)

_PAULIS = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
#: Quarter turns about eight axes in the equator. Every processor plays one as a single pulse.
_QUARTER_TURNS = [cirq.unitary(cirq.PhasedXPowGate(exponent=0.5, phase_exponent=k / 4)) for k in range(8)]

#: A matrix for each qubit.
Layer = np.ndarray


def list_flips(variant: int, width: int) -> list[int]:
    """The qubits that this variant of a sequence flips, as a bit for each."""
    return cirq.big_endian_int_to_bits(variant % 2**width, bit_count=width)


def _pick(rng: random.Random, options: Sequence[np.ndarray], count: int) -> np.ndarray:
    # Python keeps the numbers of `random()` the same in all its versions.
    return np.array([options[int(rng.random() * len(options))] for _ in range(count)])


def _make_flips(variant: int, width: int) -> Layer:
    return np.array([_PAULIS[bit] for bit in list_flips(variant, width)])


def _play(layer: Layer) -> cirq.Moment:
    gates = map(make_single_qubit_gate, layer)
    return cirq.Moment(gate.on(place) for gate, place in zip(gates, PLACES, strict=False) if gate)


def _get_native_gate(name: str) -> cirq.Gate:
    if name == "sycamore":
        import cirq_google

        return cirq_google.SYC
    return cirq.CZ if name == "cz" else cirq.SQRT_ISWAP


@lru_cache
def _list_disguises(name: str, inverse: bool) -> list[np.ndarray]:
    """Each way to make the native gate, or its inverse, from Paulis, the gate, and one more layer.

    A random choice among them keeps the gate's coherent errors from adding up in step.
    """
    native, found = cirq.unitary(_get_native_gate(name)), []
    wanted = native.conj().T if inverse else native
    for before in product(_PAULIS, repeat=2):
        after = wanted @ np.kron(*before) @ native.conj().T
        phase, *factors = cirq.kron_factor_4x4_to_2x2s(after, atol=1e9)
        if np.allclose(phase * np.kron(*factors), after):
            found.append(np.array([before, factors]))
    return found


@lru_cache(maxsize=256)
def build_pulse_sequence(depth: int, variant: int) -> list[cirq.Moment]:
    """So many random pulses on one qubit, of which the last undoes the others."""
    pulses = _pick(random.Random(1000 * depth + variant), _QUARTER_TURNS, depth - 1)
    whole = reduce(lambda earlier, later: later @ earlier, pulses)
    return [*map(_play, pulses[:, None]), _play(_make_flips(variant, 1) @ whole.conj().T)]


@lru_cache(maxsize=256)
def build_gate_sequence(name: str, depth: int, variant: int) -> list[cirq.Moment]:
    """An even number of native gates between random pulses. The second half undoes the first."""
    rng, gate = random.Random(1000 * depth + variant), cirq.Moment(_get_native_gate(name).on(*PLACES))
    forward = [_pick(rng, _QUARTER_TURNS, 2) for _ in range(depth // 2)]
    backward = [layer.conj().swapaxes(1, 2) for layer in reversed(forward)]
    layers = [*forward, _make_flips(0, 2), *backward[:-1], _make_flips(variant, 2) @ backward[-1]]
    moments = []
    for number in range(depth):
        ((before, after),) = _pick(rng, _list_disguises(name, number >= depth // 2), 1)
        moments += [_play(before @ layers[number]), gate]
        layers[number + 1] = layers[number + 1] @ after
    return [*moments, _play(layers[-1])]


@lru_cache(maxsize=256)
def build_copying(name: str, variant: int) -> list[cirq.Moment]:
    """A CNOT, after which a wrong start of its control shows in both bits, and a misread in only one."""
    control, target = PLACES if variant % 2 == 0 else PLACES[::-1]
    flips = [cirq.X(place) for place, bit in zip(PLACES, list_flips(variant // 2, 2), strict=True) if bit]
    return to_native([([cirq.CNOT(control, target), *flips], [])], name)
