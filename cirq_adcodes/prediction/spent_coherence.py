"""Where a qubit's coherence stops mattering, so that its index can be halved from there on."""

from __future__ import annotations

import cirq

from cirq_adcodes.noise.swept_gates import SweptPhase
from cirq_adcodes.noise.timeline import Span, Timeline

_DIAGONAL = (cirq.ZPowGate, cirq.CZPowGate, SweptPhase)


def find_spent_coherence(timeline: Timeline) -> dict[int, list[cirq.Qid]]:
    """By the `id` of an operation, its qubits that nothing turns again before a measurement or reset."""
    found: dict[int, list[cirq.Qid]] = {}
    soon_measured: set[cirq.Qid] = set()
    for item in reversed(timeline):
        for each in () if isinstance(item, Span) else reversed(item):
            if isinstance(each.op.gate, cirq.MeasurementGate | cirq.ResetChannel):
                soon_measured.update(each.op.qubits)
            elif not (each.is_wait or isinstance(each.gate, _DIAGONAL)):
                found[id(each)] = [qubit for qubit in each.op.qubits if qubit in soon_measured]
                soon_measured.difference_update(each.op.qubits)
    return found
