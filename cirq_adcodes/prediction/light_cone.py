"""Leaving out of a circuit whatever cannot affect the bits that are asked for.

Going back in time from those bits, each qubit matters in one of three degrees: not at all, only by its
populations, or with its coherences too. While its coherences matter, so do the populations of the
neighbours with which it has ZZ.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

import cirq

from cirq_adcodes.noise.swept_gates import SweptPhase
from cirq_adcodes.noise.timeline import Span, Timed, Timeline, list_keys_read, list_operations
from cirq_adcodes.prediction.families import Family, name_measured_bits

_PHASES = (cirq.ZPowGate, SweptPhase)


class _Cone:
    """The qubits that matter at one instant, those whose coherences do, and the keys that are read later."""

    def __init__(self, neighbors: Mapping[cirq.Qid, Iterable[cirq.Qid]], keys: Iterable[str]) -> None:
        self.neighbors, self.keys = neighbors, set(keys)
        self.matters: set[cirq.Qid] = set()
        self.coherent: set[cirq.Qid] = set()

    def include(self, other: _Cone) -> None:
        """Widens this cone to cover the `other` too."""
        self.keys |= other.keys
        self.matters |= other.matters
        self.coherent |= other.coherent

    def _step_back_over(self, each: Timed, wanted: Collection[cirq.Qid]) -> bool:
        """Widens the cone over one earlier operation, and says whether that operation must be kept.

        For a measurement, `wanted` has the qubits whose bits are asked for.
        """
        qubits = set(each.op.qubits)
        if isinstance(each.gate, cirq.MeasurementGate):
            self.matters |= qubits if each.gate.key in self.keys else set(wanted)
            self.coherent -= qubits
            return True
        if each.is_wait:
            return True
        if self.matters.isdisjoint(qubits):
            return False
        self.keys.update(list_keys_read(each.op))
        self.matters |= qubits
        if each.is_reset:
            # The populations before it still matter, as a reset may leave a leaked qubit as it is.
            self.coherent -= qubits
        elif not isinstance(each.gate, _PHASES):
            self.coherent |= qubits
        return True

    def prune(self, timeline: Timeline, wanted: Mapping[int, Collection[cirq.Qid]]) -> Timeline:
        """The timeline without what cannot matter. The cone moves from its end to its start."""
        pruned: Timeline = []
        for item in reversed(timeline):
            if isinstance(item, Span):
                self.matters.update(*map(self.neighbors.__getitem__, self.coherent))
                pruned.append(
                    item._replace(driven={q: g for q, g in item.driven.items() if q in self.matters})
                )
            else:
                pruned.append([each for each in item if self._step_back_over(each, wanted.get(id(each), ()))])
        return pruned[::-1]


def _find_wanted(timeline: Timeline, bits: Collection[str]) -> dict[int, list[cirq.Qid]]:
    """By the `id` of each measurement, its qubits whose bits are among `bits`."""
    measurements = [each for each in list_operations(timeline) if each.is_measurement]
    names = name_measured_bits(each.gate for each in measurements)  # type: ignore[misc]
    return {
        id(each): [qubit for qubit, name in zip(each.op.qubits, own, strict=True) if name in bits]
        for each, own in zip(measurements, names, strict=True)
    }


def prune(family: Family, neighbors: Mapping[cirq.Qid, Iterable[cirq.Qid]]) -> Family:
    """The family on only the qubits that matter. `neighbors` has those with which each may have ZZ.

    Waits and measurements stay whole, so that times and the names of bits are as they were. The engines
    pass over their qubits that are not in the family.
    """
    shared = [item for part in (*family.periods, family.tail) for item in part]
    bits = {name for ending in family.endings for name in ending.bits}
    cone, endings = _Cone(neighbors, family.checks), []
    for ending in family.endings:
        own = _Cone(neighbors, family.checks)
        endings.append(
            ending._replace(timeline=own.prune(ending.timeline, _find_wanted(shared + ending.timeline, bits)))
        )
        cone.include(own)
    wanted = _find_wanted(shared, bits)
    tail = cone.prune(family.tail, wanted)
    periods = [cone.prune(period, wanted) for period in reversed(family.periods)][::-1]
    return family._replace(qubits=frozenset(cone.matters), endings=endings, periods=periods, tail=tail)
