"""The error of repeated gadgets and of long encoded circuits grows in proportion to their length."""

from dataclasses import replace

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.computation.damping_clock import ClockedCircuit, Series
from cirq_adcodes.computation.distortion_ledger import Ledger
from cirq_adcodes.computation.gadget import compute_choi_matrices, find_right_states
from cirq_adcodes.computation.named_gadgets import GADGETS
from cirq_adcodes.computation.repeated_gadgets import compute_distortion, repeat_gadget

A, B = cirq.LineQubit.range(2)
ROUND = ad.fault_tolerant_gadget("leung-4-1", "round")
IDLE = cirq.Circuit(cirq.Moment())


def compute_second_order(gadget):
    """From all pairs of dampings, and not from the two causes that the checker looks for."""
    return -np.trace(compute_choi_matrices(gadget, Series(2))[2] @ find_right_states(gadget)).real


def encode(moments):
    return ad.encode_circuit(cirq.Circuit.from_moments(*moments), "leung-4-1", fault_tolerant=True)


@pytest.mark.parametrize("name", [name for name in GADGETS if name not in ("H", "S")])
def test_no_gadget_builds_up(name):
    check = ad.check_gadget(ad.fault_tolerant_gadget("leung-4-1", name), order=1)
    assert check.builds_up is (None if "-" in name else False)


@pytest.mark.parametrize(
    ("circuit", "builds_up"),
    [
        (ad.fault_tolerant_gadget("leung-4-1", "X").circuit[: -len(ROUND.circuit)], True),
        (cirq.Circuit(cirq.Z.on_each(cirq.LineQubit.range(0, 4, 2))), True),
        (ROUND.circuit + IDLE * 3 + ROUND.circuit, True),
        (ROUND.circuit + IDLE * 3, False),
        (cirq.Circuit(cirq.measure(cirq.LineQubit(4))) + IDLE, True),
    ],
    ids=["X with no round", "bare Z", "unequal waits", "equal waits", "no correction"],
)
def test_the_verdict_agrees_with_the_exact_error_of_the_repeats(circuit, builds_up):
    check = ad.check_gadget(replace(ROUND, circuit=circuit), order=1)
    assert check.is_tolerant and check.builds_up is builds_up and ("builds up" in repr(check)) is builds_up
    two, four, six = (compute_second_order(repeat_gadget(check.gadget, count)) for count in (2, 4, 6))
    assert (six - four > four - two + 1e-6) == builds_up


@pytest.mark.parametrize(
    "pattern",
    [[cirq.X(A), cirq.Z(A)], [cirq.T(A), *[cirq.I(A)] * 10, cirq.T(A)]],
    ids=["X Z", "unequal idle steps"],
)
def test_rounds_are_added_where_the_distortion_would_grow(pattern, monkeypatch):
    moments = [cirq.H(A), *pattern * 10]
    balanced = encode(moments)
    monkeypatch.setattr(Ledger, "needs_round", lambda *_: False)
    assert compute_distortion(balanced.gadget) < compute_distortion(encode(moments).gadget) / 4
    assert not balanced.caveats


def test_a_block_that_only_idles_gets_rounds():
    short, long = (compute_second_order(encode([cirq.H(A), *[cirq.I(A)] * n]).gadget) for n in (24, 96))
    assert long < 5 * short  # With no rounds it would be about 14 times.


def test_unequal_waits_cancel_their_own_distortion():
    def damp_waits(moment):
        waits = [op for op in moment if isinstance(op.gate, cirq.WaitGate)]
        return [
            cirq.amplitude_damp(op.gate.duration.total_nanos() / 1e5)(*op.qubits) for op in waits
        ] or moment

    circuit = encode(
        [cirq.H(A), *[cirq.wait(A, nanos=300), cirq.S(A), cirq.wait(A, nanos=1), cirq.S(A)] * 2]
    ).circuit
    noisy = cirq.Circuit.from_moments(*map(damp_waits, circuit))
    chances = np.diag(ad.ExactSimulator().final_density_matrix(noisy, cirq.LineQubit.range(4))).real
    # A pair is as often full as empty. One long wait that was not cancelled would tilt that by 3e-3.
    assert abs(chances[[0, 3]].sum() - chances[[12, 15]].sum()) < 1e-4


def test_a_circuit_too_large_to_check_is_refused_before_any_damping_is_followed(monkeypatch):
    monkeypatch.delattr(ClockedCircuit, "apply_damping")
    with pytest.raises(ad.LimitError, match="would take about"):
        ad.check_gadget(encode([cirq.H(A), cirq.CNOT(A, B)]).gadget, order=1)


def test_a_circuit_says_when_nothing_holds_its_error_back():
    circuit = cirq.Circuit(cirq.Z(A), cirq.measure(A, key="m"), cirq.X(B).with_classical_controls("m"))
    plain = ad.encode_circuit(circuit, "leung-4-1")
    assert "building up" in plain.caveats[0]
    assert plain.gates.set_index("operation").builds_up["Z(q(0))"]
    assert "classically controlled" in encode(circuit).caveats[0]
