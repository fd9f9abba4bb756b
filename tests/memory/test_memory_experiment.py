from dataclasses import replace

import cirq
import cirq_google
import numpy as np
import pytest
from one_by_one import list_figures, predict_alone, simulate_rival
from oracles import six_state_fidelity

import cirq_adcodes as ad
from cirq_adcodes.compiler.circuit_compiler import count_two_qubit_gates
from cirq_adcodes.memory.model import outcomes
from cirq_adcodes.memory.model.outcomes import estimate_fidelity
from cirq_adcodes.records.scores import estimate_by_state, estimate_figures

PAPER = [
    "leung-4-1",
    "pair-6-2",
    "pair-8-3",
    "pair-10-4",
    "hamming-7-3",
    "gottesman-8-3",
    "five-5-1",
    "steane-7-1",
    "shor-9-1",
]


def theory(code, recovery, wait_us, rounds):
    gamma = 1 - np.exp(-wait_us / 100 / (rounds + 1))
    return six_state_fidelity(ad.logical_channel(code, recovery, gamma), rounds + 1)


@pytest.mark.parametrize(
    ("rounds", "control"), [(0, None), (2, "feed-forward"), (1, "static"), (1, "coherent")]
)
@pytest.mark.parametrize(
    ("code", "recovery"),
    [
        *((code, None) for code in PAPER if code != "pair-10-4"),
        ("bare", None),
        ("pair-6-2-standard", None),
        ("leung-4-1", "tuned"),
        ("leung-4-1", "optimal"),
        ("leung-4-1", "petz"),
    ],
)
def test_on_damping_only_it_equals_the_theory(code, recovery, rounds, control):
    row = ad.predict(code, "damping_only", "20us", rounds, control=control, recovery=recovery).iloc[0]
    assert row.method == "exact"
    assert row.fidelity == pytest.approx(theory(code, recovery, 20, rounds), abs=1e-9)
    assert row.bare_fidelity == pytest.approx(0.5 + (np.exp(-0.2) + 2 * np.exp(-0.1)) / 6, abs=1e-12)


@pytest.mark.parametrize(
    ("code", "recovery", "rounds"),
    [
        ("pair-10-4", None, 0),
        ("gottesman-8-3", "standard", 1),
        ("three-3-1", "probabilistic", 1),
        ("mao-4-1", None, 0),
        ("leung-4-1", "leung", 1),
    ],
)
def test_larger_codes_and_recoveries_that_fail(code, recovery, rounds):
    found = ad.predict(code, "damping_only", "20us", rounds, recovery=recovery).fidelity.item()
    assert found == pytest.approx(theory(code, recovery, 20, rounds), abs=1e-9)


@pytest.mark.parametrize(("control", "rounds"), [("feed-forward", 2), ("static", 1), ("coherent", 1)])
@pytest.mark.parametrize("reset", [0, None])
@pytest.mark.parametrize("code", ["leung-4-1", "five-5-1"])
def test_routing_on_a_line_keeps_the_theory(code, reset, control, rounds):
    rounds = 1 if (code, reset) == ("five-5-1", None) else rounds
    ideal = ad.get_device("damping_only")
    line = replace(
        ideal, reset_ns=reset, couplers={(a, b): c for (a, b), c in ideal.couplers.items() if b == a + 1}
    )
    found = ad.predict(code, line, "20us", rounds, control=control).iloc[0]
    assert found.fidelity == pytest.approx(theory(code, None, 20, rounds), abs=1e-9)


def test_x_and_y_states_differ_and_an_echo_ruins_the_code():
    wait = -1e5 * np.log(0.9)
    states = estimate_by_state(
        [o.score() for o in ad.memory_experiment("leung-4-1", "damping_only", wait).outcomes()]
    )
    assert (states["+"].value, states["+i"].value) == pytest.approx((0.9905, 0.9860), abs=1e-4)
    assert ad.predict("leung-4-1", "damping_only", wait, echo=True).gain.item() < -0.02


def test_postselection_against_a_closed_form():
    # In the Z basis a pair passes if it is empty, or keeps both excitations, or loses both.
    experiment, x = ad.memory_experiment("leung-4-1", "damping_only", "10us"), np.exp(-0.1)
    kept, lost = x**2, (1 - x) ** 2
    one = estimate_figures([o.score() for o in experiment.outcomes() if o.task.state == "1"])
    assert (one.acceptance.value, one.postselected.value) == pytest.approx(
        (kept + lost, kept / (kept + lost))
    )


@pytest.mark.parametrize(("code", "rounds"), [("leung-4-1", 3), ("steane-7-1", 1)])
def test_postselection_over_many_rounds_needs_no_record(monkeypatch, code, rounds):
    experiment = ad.memory_experiment(code, "willow_pink", "25us", rounds, control="feed-forward")
    short = list_figures(experiment.outcomes())
    monkeypatch.setattr(outcomes, "_SYNDROME_BITS", 99)
    assert np.allclose(short, list_figures(experiment.outcomes()), atol=1e-12)


@pytest.mark.parametrize(
    ("code", "recovery"), [("leung-4-1", None), ("five-5-1", None), ("leung-4-1", "tuned")]
)
def test_static_circuits_add_up_to_the_prediction(code, recovery):
    experiment = ad.memory_experiment(code, "willow_pink", "5us", 1, recovery=recovery)
    device, tasks = experiment.scheme.device, experiment.tasks
    assert len(tasks) == experiment.setting()["circuits"]
    outcomes = predict_alone([task for task in tasks if task.kind == "code"], device)
    kept = sum(o.shots.weights @ o.scores(o.shots).kept for o in outcomes)
    assert kept == pytest.approx(6, abs=2e-3)
    assert estimate_fidelity(outcomes).value == pytest.approx(experiment.fidelity(), abs=1e-12)


@pytest.mark.parametrize("name", ["willow_pink", "weber"])
def test_the_bare_qubit_is_the_best_used_over_the_same_time(name):
    experiment = ad.memory_experiment("leung-4-1", name, "3us")
    device, (qubit, predicted) = experiment.scheme.device, experiment.bare()
    bare = [task for task in experiment.tasks if task.kind == "bare"]
    assert simulate_rival(experiment, qubit) == pytest.approx(predicted, abs=1e-12)
    assert {
        t.state: ad.circuit_cost(t.circuit, device)["duration_ns"] for t in bare
    } == experiment.durations_ns
    for other in set(experiment.layout) - {qubit}:
        assert simulate_rival(experiment, other) < predicted


@pytest.mark.parametrize("code", PAPER)
@pytest.mark.parametrize(
    ("name", "gate", "rounds"),
    [("willow_pink", None, 0), ("willow_pink", None, 1), ("weber", None, 0), ("rainbow", "sqrt_iswap", 0)],
)
def test_static_circuits_pass_googles_validation(code, name, gate, rounds):
    real = cirq_google.engine.create_device_from_processor_id(name)
    experiment = ad.memory_experiment(code, ad.get_device(name, gate=gate), "2us", rounds)
    for op in {op for task in experiment.tasks for op in task.circuit.all_operations()}:
        real.validate_operation(op)
    real.validate_circuit(experiment.tasks[0].circuit)
    assert len(experiment.layout) == ad.get_code(code).n
    assert rounds or all(task.circuit.are_all_measurements_terminal() for task in experiment.tasks)


def test_the_four_qubit_code_needs_no_swap_on_willow():
    experiment = ad.memory_experiment("leung-4-1", "willow_pink", "2us", 1, control="feed-forward")
    assert count_two_qubit_gates(cirq.Circuit(experiment.pieces.starts["+"])) == 3
    assert count_two_qubit_gates(cirq.Circuit(experiment.pieces.rounds[0])) == 8
    assert not experiment.setting()["device_accepts"]


@pytest.mark.parametrize("code", PAPER)
def test_no_round_takes_more_gates_than_the_papers_through_route_cqc(code):
    graph = cirq_google.engine.create_device_from_processor_id("willow_pink").metadata.nx_graph
    routed = cirq.RouteCQC(graph)(cirq.drop_terminal_measurements(ad.paper_syndrome(code)))
    theirs = cirq.optimize_for_target_gateset(routed, gateset=cirq.CZTargetGateset())
    ours = ad.memory_experiment(code, "willow_pink", 0, 1, control="feed-forward").pieces.rounds[0]
    assert count_two_qubit_gates(cirq.Circuit(ours)) <= count_two_qubit_gates(theirs)


def test_trajectories_are_marked_seeded_and_right(monkeypatch):
    exact = ad.predict("leung-4-1", "weber", "2us", qubits="4_4 4_3 4_5 4_6").iloc[0]
    monkeypatch.setattr("cirq_adcodes.prediction.engines.EXACT_QUBITS", 0)
    monkeypatch.setattr("cirq_adcodes.prediction.network_limits.MAX_WIDTH", 2)
    monkeypatch.setattr("cirq_adcodes.simulation.exact_simulator.DENSITY_QUBITS", 0)
    first, again = (
        ad.predict("leung-4-1", "weber", "2us", qubits=exact.qubits, trajectories=4000).iloc[0]
        for _ in range(2)
    )
    assert (exact.method, first.method, first.fidelity) == ("exact", "estimate", again.fidelity)
    assert abs(first.fidelity - exact.fidelity) < 4 * first.stderr < 0.015


def test_the_likelihood_decoder_gains_without_knowing_the_state():
    plain, weighed = (
        ad.memory_experiment("leung-4-1", "weber", "2us", decoder=d) for d in ("table", "likelihood")
    )
    assert weighed.fidelity() > plain.fidelity() + 2e-4
    decoders = {
        state: [t.decoder for t in weighed.adaptive_tasks if t.state == state]
        for state in ("0", "1", "+i", "-i")
    }
    assert (decoders["0"], decoders["+i"]) == (decoders["1"], decoders["-i"])
    assert weighed.setting()["basis_dependent"]


@pytest.mark.parametrize(
    ("code", "options", "cause"),
    [
        ("pair-200-99", {}, "needs 200 qubits, and willow_pink has 105"),
        ("pair-40-19", {}, "up to 16"),
        ("leung-4-1", {"rounds": 4}, "limit is 512"),
        ("leung-4-1", {"rounds": -1}, "from 0 to"),
        ("leung-4-1", {"qubits": "0_6 0_7 12_6 12_7"}, "not joined"),
        ("leung-4-1", {"qubits": "0_6 0_7 0_8 0_7"}, "listed twice"),
        ("leung-4-1", {"qubits": "0_6 0_7 0_8 1_8", "exclude": "0_7"}, "also excluded"),
        ("leung-4-1", {"qubits": "0_0 0_7 0_8 1_8"}, "no qubit 0_0"),
    ],
)
def test_what_cannot_be_run(code, options, cause):
    with pytest.raises(ValueError, match=cause):
        ad.predict(code, "willow_pink", "1us", **options)


@pytest.mark.parametrize(
    ("code", "recovery"),
    [("leung-4-1", "optimal"), ("leung-4-1", "leung"), *((code, None) for code in PAPER)],
)
def test_the_readouts_of_a_state_share_out_its_shots(code, recovery):
    kept = dict.fromkeys(["0", "1", "+", "-", "+i", "-i"], 0)
    for outcome in ad.memory_experiment(code, "willow_pink", "5us", recovery=recovery).outcomes():
        kept[outcome.task.state] += outcome.shots.weights @ outcome.scores(outcome.shots).kept
    assert list(kept.values()) == pytest.approx([1] * 6, abs=1e-3)


def test_an_echo_is_also_given_to_the_bare_qubit():
    experiment = ad.memory_experiment("leung-4-1", "line", "5us", echo=True)
    waits = {}
    for task in experiment.tasks[len(experiment.adaptive_tasks) :]:
        ops = list(task.circuit.all_operations())
        for qubit in task.circuit.all_qubits():
            waits[task.state, qubit] = sum(
                isinstance(op.gate, cirq.WaitGate) and qubit in op.qubits for op in ops
            )
    for qubit in experiment.layout:
        assert [waits[state, qubit] for state in ("0", "1", "+", "-", "+i", "-i")] == [1, 1, 2, 2, 2, 2]
    for task in experiment.tasks[len(experiment.adaptive_tasks) :]:
        assert ad.circuit_cost(task.circuit, "line")["duration_ns"] == experiment.durations_ns[task.state]
        assert set(cirq.sample(task.circuit).measurements["data"].ravel()) == {task.state[0] in "1-"}
