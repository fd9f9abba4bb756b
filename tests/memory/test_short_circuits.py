from dataclasses import replace
from itertools import pairwise

import cirq
import numpy as np
import pytest
from oracles import six_state_fidelity

import cirq_adcodes as ad
from cirq_adcodes.circuits.synthesis import ladders, short_circuits
from cirq_adcodes.compiler.circuit_compiler import count_two_qubit_gates
from cirq_adcodes.memory.model.experiment import compile_experiment


def make_line(error, size=5, **changes):
    """Damping, instant gates and perfect readout. Only the two-qubit gates have an error."""
    qubits = cirq.LineQubit.range(size)
    couplers = dict.fromkeys(pairwise(qubits), ad.Coupler(error, 0))
    return replace(
        ad.Device(
            "chip", dict.fromkeys(qubits, ad.Qubit(100, 200, 0, 0, 0)), couplers, "cz", 0, 0, 0, 0, True
        ),
        **changes,
    )


def count_gates(experiment):
    return max(count_two_qubit_gates(task.circuit) for task in experiment.tasks)


def without_gate_errors(experiment):
    """The same circuits on the same chip, with perfect gates."""
    device = experiment.scheme.device
    perfect = replace(device, couplers=dict.fromkeys(device.couplers, ad.Coupler(0, 0)))
    return replace(experiment, scheme=replace(experiment.scheme, device=perfect))


def compute_theory(code, recovery, wait_us, rounds=0):
    return six_state_fidelity(
        ad.logical_channel(code, recovery, -np.expm1(-wait_us / 100 / (rounds + 1))), rounds + 1
    )


@pytest.mark.parametrize(("code", "most"), [("three-3-1", 20), ("mao-4-1", 36)])
def test_on_fake_kingston(code, most):
    experiment = ad.memory_experiment(code, "fake_kingston", "30us")
    assert count_gates(experiment) <= most
    assert experiment.fidelity() >= 0.87


@pytest.mark.parametrize(
    ("code", "recovery"),
    [("three-3-1", "optimal"), ("three-3-1", "petz"), ("three-3-1", "probabilistic"), ("mao-4-1", "optimal")],
)
def test_the_cost_is_what_perfect_gates_lose_against_the_theory(code, recovery):
    experiment = ad.memory_experiment(code, make_line(0.002), "15us", recovery=recovery)
    lost = compute_theory(code, recovery, 15) - without_gate_errors(experiment).fidelity()
    assert 0 < abs(lost) < 0.02
    row = ad.predict(code, make_line(0.002), "15us", recovery=recovery).iloc[0]
    assert row.approximation_cost == pytest.approx(lost, abs=1e-5)
    assert count_gates(experiment) <= 24


@pytest.mark.parametrize(
    ("recovery", "control", "reset_ns"),
    [
        ("optimal", "feed-forward", 0),
        ("optimal", "static", 0),
        ("optimal", "coherent", 0),
        ("petz", "coherent", None),
        ("probabilistic", "static", 0),
    ],
)
def test_rounds_repeat_the_channel(recovery, control, reset_ns):
    device, rounds = make_line(0.002, 7, reset_ns=reset_ns), 2 if reset_ns == 0 else 1
    experiment = ad.memory_experiment("three-3-1", device, "30us", rounds, recovery=recovery, control=control)
    assert count_gates(experiment) <= 60
    for task in experiment.tasks[:3]:
        device.validate_circuit(task.circuit)
    lost = compute_theory("three-3-1", recovery, 30, rounds) - without_gate_errors(experiment).fidelity()
    assert abs(lost) < 0.015
    assert experiment.pieces.approximation_cost == pytest.approx(lost, abs=1e-5)


def test_the_filter_of_the_three_qubit_code_is_kept():
    row = ad.predict("three-3-1", make_line(1e-5), "20us", recovery="probabilistic").iloc[0]
    exact = ad.predict("three-3-1", make_line(0), "20us", recovery="probabilistic").iloc[0]
    assert row.postselected_fidelity == pytest.approx(exact.postselected_fidelity, abs=2e-3)
    assert row.acceptance == pytest.approx(exact.acceptance, abs=0.01)


@pytest.mark.parametrize("protection", ["frame", "xy4"])
def test_the_chosen_length_is_as_good_as_any_by_the_prediction(protection, monkeypatch):
    # With XY4 here, the prices of the gates alone would choose a length that loses 0.005.
    setting = ("three-3-1", "tunable_couplers", "10us")
    experiment = ad.memory_experiment(*setting, protection=protection)
    chosen, shortlist, fidelities = experiment.fidelity(), short_circuits._shortlist, []
    row = ad.predict(*setting, qubits=experiment.scheme.qubits, protection=protection)
    assert row.fidelity.item() == pytest.approx(chosen, abs=1e-9)
    for place in range(7):

        def offer_one(goal, templates, *rest, place=place):
            return shortlist(goal, templates if goal.encodes else [templates[place]], *rest)

        monkeypatch.setattr(short_circuits, "_shortlist", offer_one)
        fidelities.append(compile_experiment(experiment.scheme, 10_000).fidelity())
    assert np.ptp(fidelities) > 0.005
    assert chosen > max(fidelities) - 0.001


def test_better_gates_get_longer_circuits_and_perfect_ones_the_exact():
    poor, good, perfect = (
        ad.memory_experiment("three-3-1", make_line(error), "15us") for error in (0.03, 1e-3, 0)
    )
    assert count_gates(poor) < count_gates(good) < count_gates(perfect)
    assert perfect.pieces.approximation_cost == 0


def test_waits_and_layouts_share_one_search():
    ad.predict("three-3-1", make_line(0.002), "15us")
    searches = [find.cache_info().misses for find in (ladders.find_encoders, ladders.find_recoveries)]
    ad.predict("three-3-1", make_line(0.004, 6), ["1us", "9us", "20us"], [0, 1])
    assert [find.cache_info().misses for find in (ladders.find_encoders, ladders.find_recoveries)] == searches


@pytest.mark.parametrize(("gate", "qubits"), [("cz", [0, 1, 2]), ("cz", [1, 0, 2]), ("sycamore", [])])
def test_a_users_code_in_any_order_and_on_any_gate(gate, qubits):
    code = ad.codeword_code([[1, 0, 0, 0, 0, 0, 0, 1j], [0, 1, 0, 0, 0, 0, 1, 0]])
    experiment = ad.memory_experiment(code, make_line(0.002, gate=gate), "10us", qubits=qubits)
    experiment.scheme.device.validate_circuit(experiment.tasks[0].circuit)
    assert count_gates(experiment) <= 16
    assert without_gate_errors(experiment).fidelity() == pytest.approx(
        compute_theory(code, "optimal", 10), abs=0.012
    )
