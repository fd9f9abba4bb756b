from itertools import pairwise

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.compiler.known_phases import find_zz_role
from cirq_adcodes.memory.model.outcomes import estimate_fidelity

LINE = cirq.LineQubit.range(5)


def make_chip(*, t1_us=1e12, zz=0, error=0, pulse_error=0, times=(0, 0, 0, 0), links=None, **terms):
    """`times` are those of a pulse, a measurement, a reset and the latency."""
    qubit = ad.Qubit(t1_us, 2 * t1_us, pulse_error, 0, 0, **{"detuning_spread_khz": 0} | terms)
    pairs = [tuple(map(cirq.LineQubit, link)) for link in links] if links else list(pairwise(LINE))
    couplers = dict.fromkeys(pairs, ad.Coupler(error, 0, zz_khz=zz))
    return ad.Device("chip", {q: qubit for pair in pairs for q in pair}, couplers, "cz", *times, True)


def predict(code, device, wait="20us", rounds=0, **options):
    return ad.predict(code, device, wait, rounds, **options).fidelity.item()


@pytest.mark.parametrize("name", ["leung-4-1", "pair-6-2", "dual-rail-bare", "five-5-1"])
def test_the_role_of_zz_is_the_same_from_codewords_as_from_stabilizers(name):
    code = ad.get_code(name)
    plain = ad.codeword_code(code.codewords)
    pairs = [(a, b) for b in range(code.n) for a in range(b)]
    assert [find_zz_role(plain, *pair) for pair in pairs] == [find_zz_role(code, *pair) for pair in pairs]


@pytest.mark.parametrize("rounds", [0, 1])
def test_a_frame_undoes_the_known_phases_of_synthesised_circuits(rounds):
    device = make_chip(zz=23, detuning_khz=-17, error=1e-5)
    none, frame = (
        predict("three-3-1", device, "9us", rounds, qubits=range(3), protection=p) for p in ("none", "frame")
    )
    assert none < 0.95 and frame > 0.999


@pytest.mark.parametrize(
    ("code", "protection"),
    [("three-3-1", "xy4"), ("three-3-1", "parity-echo"), ("leung-4-1", "xy4"), ("five-5-1", "xy4")],
)
def test_echoes_remove_slow_noise_and_zz(code, protection):
    device = make_chip(zz=30, detuning_khz=7, detuning_spread_khz=9, error=1e-5)
    qubits = range(ad.get_code(code).n)
    assert predict(code, device, qubits=qubits) < 0.9
    assert predict(code, device, qubits=qubits, protection=protection) > 0.999


def test_xy4_survives_pulses_that_turn_too_far_where_plain_pulses_do_not():
    def find_fidelity(protection, echoes):
        experiment = ad.memory_experiment(
            "five-5-1", make_chip(), "20us", protection=protection, echoes=echoes
        )
        circuit = experiment.tasks[0].circuit
        waits = [
            i for i, moment in enumerate(circuit) if isinstance(moment.operations[0].gate, cirq.WaitGate)
        ]
        ops = [op for moment in circuit[waits[0] : waits[-1] + 2] for op in moment if op.qubits[0] == LINE[0]]
        pulses = [op.gate for op in ops if isinstance(op.gate, cirq.PhasedXZGate)]
        too_far = [
            cirq.PhasedXPowGate(phase_exponent=g.axis_phase_exponent, exponent=1.02)(LINE[0]) for g in pulses
        ]
        return len(pulses), abs(np.trace(cirq.Circuit(too_far).unitary())) ** 2 / 4

    assert find_fidelity("xy4", 1) == (4, pytest.approx(1, abs=1e-4))
    assert find_fidelity("parity-echo", 2) == (4, pytest.approx(np.cos(0.04 * np.pi) ** 2))


@pytest.mark.parametrize(
    ("times", "left_ns"), [((0, 2000, 2000, 500), 0), ((0, 600, 100, 500), 100), ((0, 500, 0, 3000), 0)]
)
def test_a_qubit_that_idles_in_a_round_keeps_only_the_phase_that_its_echo_cannot_balance(times, left_ns):
    # A round of the five-qubit code has one pause, in which its logical qubit lies bare.
    device = make_chip(detuning_spread_khz=40, times=times)
    total_ns = times[1] + max(times[2:])
    found = [
        predict("five-5-1", device, 0, 1, **options) for options in ({}, {"protection": "xy4", "echoes": 0})
    ]
    theory = [(2 + np.exp(-((2e-6 * np.pi * 40 * ns) ** 2) / 2)) / 3 for ns in (total_ns, left_ns)]
    assert found == pytest.approx(theory, abs=1e-6)


def test_idle_qubits_get_no_echo_that_does_not_pay():
    device = make_chip(detuning_spread_khz=0.1, pulse_error=1e-3, times=(30, 2000, 2000, 500))
    plain, echoed = (
        ad.memory_experiment("five-5-1", device, 0, 1, qubits=range(5), **options).tasks[0].circuit
        for options in ({}, {"protection": "xy4", "echoes": 0})
    )
    assert plain == echoed


@pytest.mark.parametrize("options", [{}, {"round_style": "ancilla"}, {"control": "static"}])
def test_echoed_rounds_gain_and_their_circuits_give_the_prediction(options):
    links = [(0, 1), (0, 2), (2, 3), (1, 4), (3, 5)]
    device = make_chip(t1_us=300, parity_khz=30, detuning_khz=9, times=(30, 1000, 1000, 400), links=links)
    options = options | {"qubits": range(4)}
    experiment = ad.memory_experiment("leung-4-1", device, 0, 1, protection="xy4", echoes=0, **options)
    assert experiment.fidelity() > predict("leung-4-1", device, 0, 1, **options) + 0.005
    assert estimate_fidelity(experiment.outcomes()).value == pytest.approx(experiment.fidelity(), abs=1e-9)


@pytest.mark.parametrize(
    ("protection", "echoes", "pulses"),
    [("xy4", 2, 8), ("xy4", 9, 16), ("parity-echo", 2, 1)],
)
@pytest.mark.parametrize("spread", [None, 9])
def test_the_bare_rival_has_xy4_when_the_code_has(protection, echoes, pulses, spread):
    device = make_chip(t1_us=200, pulse_error=1e-3, times=(30, 0, 0, 0), detuning_spread_khz=spread)
    options = {"protection": protection, "echoes": echoes, "qubits": range(4)}
    experiment = ad.memory_experiment("leung-4-1", device, "20us", **options)
    chances = []
    for task in (task for task in experiment.tasks if task.kind == "bare"):
        own = [op for op in task.circuit.all_operations() if op.qubits == (LINE[0],)]
        waits = sum(isinstance(op.gate, cirq.WaitGate) for op in own)
        assert waits == (1 if task.state in "01" else pulses + 1)
        assert ad.circuit_cost(task.circuit, device)["duration_ns"] == pytest.approx(
            experiment.durations_ns[task.state]
        )
        alone = cirq.Circuit.from_moments(*own, cirq.measure(LINE[0], key="m"))
        chances.append(ad.predict_circuit(alone, device).probability[int(task.state[0] in "1-")])
    predicted = ad.predict("leung-4-1", device, "20us", **options).bare_fidelity.item()
    assert predicted == pytest.approx(np.mean(chances), abs=1e-9)
