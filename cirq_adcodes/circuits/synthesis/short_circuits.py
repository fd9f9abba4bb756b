"""An encoder and a recovery circuit for given qubits and one wait, of the lengths that lose least."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from cirq_adcodes.circuits.synthesis.goals import (
    Encoding,
    Goal,
    Restoring,
    name_paulis,
    scale_codewords,
    stack_paulis,
    store_half_a_pair,
)
from cirq_adcodes.circuits.synthesis.ladders import make_decoder, make_recovery_goal
from cirq_adcodes.circuits.synthesis.search import Fit, fit_gates
from cirq_adcodes.circuits.synthesis.templates import Batch, Link, Template
from cirq_adcodes.recovery.named_recoveries import Recovery

_FIRST_STEPS, _FINALISTS, _LAST_STEPS = 15, 3, 40
#: The prices of gates are only estimates, so a circuit that seems to lose this much more may yet be the best.
_DOUBT = 0.006


class Conditions(NamedTuple):
    """What the circuits will meet on their wires.

    Attributes:
        noise: Each code qubit's idle noise over one wait, as `let_idle` takes it.
        misreads: Each one's chances of reading 1 for |0⟩ and 0 for |1⟩; `None` if no syndrome may be read.
        gate_prices: The entanglement fidelity that a two-qubit gate costs on each coupler, in either order.
        pulse_prices: The same for a single-qubit gate on each wire.
    """

    noise: np.ndarray
    misreads: np.ndarray | None
    gate_prices: Mapping[Link, float]
    pulse_prices: Sequence[float]

    def price(self, template: Template) -> float:
        """What all its gates cost."""
        pulses = (self.pulse_prices[wire] for wire in compress(template.wires, template.is_pulse))
        return sum(self.gate_prices[link] for link in template.links) + sum(pulses)


@dataclass(frozen=True, eq=False)
class ShortCircuits:
    """Synthesised circuits for one code and recovery.

    Attributes:
        encoder: It takes the logical qubits on the first wires of its `order`.
        recovery: It leaves them there, and a syndrome on the other wires. A flag of failure is the last.
        corrections: For each reading of the syndrome, the Pauli that the logical qubits still need.
        channel: What they and one wait do to the logical qubits, with perfect gates and readout.
        exact_channel: The same for the exact code and recovery.
        excess: An estimate of the entanglement fidelity that they lose against error-free exact circuits.
    """

    encoder: Template
    recovery: Template
    corrections: tuple[str, ...]
    channel: np.ndarray
    exact_channel: np.ndarray
    excess: float

    def compute_approximation_cost(self, parts: int) -> float:
        """The mean state fidelity by which they fall short of exact circuits, over so many waits in a row.

        It is negative where an imitation does better than its model.
        """
        exact, own = (np.linalg.matrix_power(each, parts) for each in (self.exact_channel, self.channel))
        return _compute_mean_fidelity(exact) - _compute_mean_fidelity(own)


def run_circuit(template: Template, goal: Goal) -> np.ndarray:
    """What one circuit makes of the goal's columns, as a batch of one."""
    batch = Batch([template], encodes=goal.encodes)
    return batch.run(batch.start, goal.columns)


def _shortlist(
    goal: Goal, templates: Sequence[Template], conditions: Conditions, floor: float = 0.0
) -> list[Fit]:
    """The few templates that lose least once they are fitted, their gates' errors included, the best first.

    Those too long to win even with a loss of `floor` are not tried.
    """

    def sum_losses(fit: Fit) -> float:
        return fit.loss + conditions.price(fit.template)

    tried: list[Fit] = []
    for template in sorted(templates, key=conditions.price):
        if tried and floor + conditions.price(template) > min(map(sum_losses, tried)):
            break
        tried += fit_gates(goal, [template], _FIRST_STEPS)
    hopeful = sorted(tried, key=sum_losses)[:_FINALISTS]
    fitted = sorted((fit_gates(goal, [each.template], _LAST_STEPS)[0] for each in hopeful), key=sum_losses)
    return [each for each in fitted if sum_losses(each) < sum_losses(fitted[0]) + _DOUBT]


def _find_logical_channel(kraus: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """The matrix that takes a flattened logical density matrix through the wait and this recovery."""
    _, count, size = kraus.shape
    by_input = count * stored.reshape(count, size, count, size)
    channel = np.einsum("rpa,iajb,rqb->pqij", kraus, by_input, kraus.conj(), optimize=True)
    return channel.reshape(count**2, count**2)


def _compute_entanglement_fidelity(channel: np.ndarray) -> float:
    return float(np.trace(channel).real / len(channel))


def _compute_mean_fidelity(channel: np.ndarray) -> float:
    """The mean over pure states. A recovery's failures score zero."""
    count = math.isqrt(len(channel))
    identity = np.eye(count).ravel()
    success = (identity @ channel @ identity).real / count
    return float((count * _compute_entanglement_fidelity(channel) + success) / (count + 1))


def _list_kraus(outputs: np.ndarray, paulis: np.ndarray) -> np.ndarray:
    """A recovery circuit's Kraus operators, one for each syndrome, each followed by its correction."""
    kraus = outputs.reshape(paulis.shape[-1], -1, outputs.shape[-1]).swapaxes(0, 1)
    return paulis @ kraus * np.sqrt(outputs.shape[-1]) / np.linalg.norm(kraus)


def fit_short_circuits(
    exact: Recovery, encoders: Sequence[Template], recoveries: Sequence[Template], conditions: Conditions
) -> list[ShortCircuits]:
    """The likeliest best of these circuits for the `exact` recovery and its code, fitted to the conditions.

    The encoder, and a recovery that imitates, are judged by how close they come and not by the fidelity.
    Otherwise they could drift to another code or recovery than the one that was asked for.
    """
    code, encoding = exact.code, Encoding(exact.code.codewords)
    encoder = _shortlist(encoding, encoders, conditions)[0]
    perfect = store_half_a_pair(scale_codewords(code.codewords), conditions.noise)[0]
    stored = store_half_a_pair(run_circuit(encoder.template, encoding), conditions.noise)[0]
    syndrome_wires = list(encoder.template.order[code.k :])
    misreads = None if conditions.misreads is None else conditions.misreads[syndrome_wires]
    goal = make_recovery_goal(exact, stored, misreads)
    # After a very short wait, nothing is better than the plain decoder.
    decoder = make_decoder(encoder.template, recoveries[0].couplers[-1][0] if exact.can_fail else None)
    exact_channel = _find_logical_channel(exact.kraus, perfect)
    ideal = _compute_entanglement_fidelity(exact_channel)
    floor = round(1 - ideal, 3) - 0.005 if isinstance(goal, Restoring) else 0.0
    finalists = _shortlist(goal, [decoder, *recoveries], conditions, floor)

    found = []
    for recovery in finalists if isinstance(goal, Restoring) else finalists[:1]:
        outputs = run_circuit(recovery.template, goal)
        goal.judge(outputs)
        chosen = goal.corrections[0] if isinstance(goal, Restoring) else [0] * (outputs.shape[1] >> code.k)
        corrections = tuple(name_paulis(code.k)[each] for each in chosen)
        kraus = _list_kraus(outputs[0], stack_paulis(code.k)[chosen])
        channel = _find_logical_channel(kraus[::2] if exact.can_fail else kraus, stored)
        if isinstance(goal, Restoring):
            shortfall = ideal - (1 - recovery.loss)
        else:
            # The distance counts too, as a poor imitation may have the right fidelity by chance.
            missed = abs(ideal - _compute_entanglement_fidelity(channel))
            shortfall = max(missed, (encoder.loss + recovery.loss) / 4)
        excess = shortfall + conditions.price(encoder.template) + conditions.price(recovery.template)
        found.append(
            ShortCircuits(encoder.template, recovery.template, corrections, channel, exact_channel, excess)
        )
    return found
