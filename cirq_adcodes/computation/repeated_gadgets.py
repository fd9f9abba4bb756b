"""Whether a gadget's error grows faster than the number of times that it is repeated.

It can do so in two ways. Dampings that are never corrected pile up until two of them meet, and a
distortion that is never reversed adds up in amplitude. Either gives an infidelity that grows as n².
"""

from dataclasses import replace
from itertools import chain

import cirq

from cirq_adcodes.compiler.circuit_unrolling import is_barrier
from cirq_adcodes.computation.damping_clock import NoDecay, Series
from cirq_adcodes.computation.gadget import Gadget, compute_overlaps, find_right_states, list_choi_entries

#: A growth below this is rounding error.
_NEGLIGIBLE = 1e-6


def repeat_gadget(gadget: Gadget, count: int) -> Gadget:
    """A gadget that moves its qubit to another block moves it back the next time."""
    inputs, outputs = list(chain(*gadget.inputs)), list(chain(*gadget.outputs))
    if (
        not inputs
        or len(inputs) != len(outputs)
        or not (inputs == outputs or set(inputs).isdisjoint(outputs))
    ):
        raise ValueError(
            "A gadget can be repeated only if its outputs are its inputs, or as many other blocks."
        )
    exchanged = dict(zip(inputs + outputs, outputs + inputs, strict=True))
    turns = (gadget.circuit, gadget.circuit.transform_qubits(lambda qubit: exchanged.get(qubit, qubit)))
    circuit = cirq.Circuit.from_moments(*(moment for turn in range(count) for moment in turns[turn % 2]))
    return replace(gadget, circuit=circuit, outputs=gadget.outputs if count % 2 else gadget.inputs)


def compute_distortion(gadget: Gadget) -> float:
    """The coefficient of p² in the chance of an error with no damping at all."""
    entries, traces = list_choi_entries(gadget, NoDecay(2), damps_input=True)
    return traces.values[:, 2].real.sum() - compute_overlaps(entries, find_right_states(gadget))[:, 2].sum()


def _compute_uncorrected(gadget: Gadget) -> float:
    """The coefficient of p in the chance that the gadget ends outside the code space."""
    entries, traces = list_choi_entries(gadget, Series(1), damps_input=True, corrects=False)
    return traces.values[:, 1].real.sum() - entries.values[entries.ket == entries.bra, 1].real.sum()


def _cannot_correct(gadget: Gadget) -> bool:
    """Whether it takes time, but has only gates on its own blocks, and so no way to remove an error."""
    ops, data = list(gadget.circuit.all_operations()), set(chain(*gadget.inputs))
    takes_time = not all(map(is_barrier, ops))
    return (
        takes_time
        and data == set(chain(*gadget.outputs)) == set(gadget.qubits)
        and all(map(cirq.has_unitary, ops))
    )


def detect_build_up(gadget: Gadget) -> bool | None:
    """It is `None` for a gadget that cannot be repeated, or whose repeats are too large to follow."""
    if _cannot_correct(gadget):
        return True
    try:
        # Multiples of four let a distortion that cancels in two or four repeats do so.
        four, eight, twelve = (compute_distortion(repeat_gadget(gadget, count)) for count in (4, 8, 12))
        if twelve - eight > eight - four + _NEGLIGIBLE:
            return True
        earlier, later = (_compute_uncorrected(repeat_gadget(gadget, count)) for count in (2, 4))
    except ValueError:
        return None
    return bool(later > earlier + _NEGLIGIBLE)
