"""Stacking circuits, and leaving out what cannot matter, must change no chance."""

from dataclasses import replace

import cirq
import numpy as np
import pytest
from lindblad import lindblad_chances, random_chip, random_timed_circuit

import cirq_adcodes as ad
from cirq_adcodes.memory.model.outcomes import make_request
from cirq_adcodes.prediction.circuit_prediction import name_bits_by_key
from cirq_adcodes.prediction.circuit_sets import CircuitSet
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.prediction.stacking import Request

a, b = cirq.LineQubit.range(2)


def list_bits(circuit):
    return [name for names in name_bits_by_key(circuit).values() for each in names for name in each]


def vary(circuit, rng):
    """The same fixed operations, with some pulses and waits changed or left out."""

    def change(op):
        if isinstance(op.gate, cirq.WaitGate):
            return cirq.wait(*op.qubits, nanos=rng.choice([900, 2500]))
        if isinstance(op.gate, cirq.PhasedXZGate | cirq.XPowGate) and rng.random() < 0.3:
            return [[], cirq.Z(*op.qubits) ** 0.3, cirq.Y(*op.qubits) ** 0.5, cirq.X(*op.qubits) ** 0.2][
                rng.integers(4)
            ]
        return op

    return cirq.Circuit.from_moments(*(cirq.Moment(map(change, moment)) for moment in circuit))


@pytest.mark.parametrize("seed", range(6))
def test_stacked_circuits_equal_a_dense_lindblad_solution(seed):
    rng, device = np.random.default_rng(seed), random_chip(seed, 2, parity=seed % 3 == 0)
    circuits = [vary(random_timed_circuit(seed, 2, 4, dynamic=bool(seed % 2)), rng) for _ in range(4)]
    circuits.append(circuits[0])
    stacked = CircuitSet([Request(each, list_bits(each)) for each in circuits], device)
    assert len(stacked.families) == 1
    for circuit, found in zip(circuits, stacked.predict(Sampling()).chances, strict=True):
        assert abs(found.chances - lindblad_chances(circuit, device)).max() < 1e-10


@pytest.mark.parametrize(
    ("device", "options"),
    [("tunable_couplers", {}), ("fake_kingston", {}), ("fake_sherbrooke", {"control": "static"})],
)
def test_a_datasets_circuits_stacked_equal_each_alone(device, options):
    experiments = [
        ad.memory_experiment("leung-4-1", device, wait, 1, **options) for wait in (0, "3us", "9us")
    ]
    requests = [make_request(task) for each in experiments for task in each.tasks]
    device = experiments[0].scheme.device
    stacked = CircuitSet(requests, device)
    assert len(stacked.families) < len(requests) / 2
    together = stacked.predict(Sampling(32)).chances
    for number in np.random.default_rng(0).choice(len(requests), 8, replace=False):
        (alone,) = CircuitSet([requests[number]], device).predict(Sampling(32)).chances
        assert abs(alone.chances - together[number].chances).max() < (1e-10 if alone.is_exact else 2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_a_few_bits_equal_the_marginal_of_all(seed):
    rng, device = np.random.default_rng(seed), random_chip(seed, 5, parity=False)
    circuit = random_timed_circuit(seed, 5, layers=2 + seed % 3, dynamic=True)
    bits = list_bits(circuit)
    chosen = sorted(rng.choice(len(bits), 1 + seed % 2, replace=False))
    (every,), (few,) = (
        CircuitSet([Request(circuit, names)], device).predict(Sampling()).chances
        for names in (bits, [bits[i] for i in chosen])
    )
    others = tuple(sorted(set(range(len(bits))) - set(chosen)))
    assert abs(every.chances.reshape([2] * len(bits)).sum(axis=others).ravel() - few.chances).max() < 1e-12


def test_what_follows_a_measurement_costs_nothing_on_a_wide_chip_with_zz():
    device = random_chip(3, 21, parity=False)
    line = sorted(device.qubits)
    start = [cirq.H.on_each(line), cirq.wait(a, micros=3), cirq.H(a), cirq.measure(a, key="first")]
    layers = [[cirq.CZ(*line[i : i + 2]) for i in range(shift, 20, 2)] for shift in (0, 1)]
    rest = [*layers, cirq.H.on_each(line), cirq.wait(a, micros=1)] * 12
    table = ad.predict_circuit(
        cirq.Circuit.from_moments(*start, *rest, cirq.measure(*line)), device, ["first"]
    )
    pair = cirq.Circuit.from_moments(cirq.H.on_each(a, b), *start[1:])
    assert table.probability.tolist() == pytest.approx(lindblad_chances(pair, device), abs=1e-10)


def test_a_wait_inside_a_parallel_gate_takes_its_time():
    wait = cirq.parallel_gate_op(cirq.WaitGate(cirq.Duration(micros=20)), a, b)
    table = ad.predict_circuit(cirq.Circuit(cirq.X(a), wait, cirq.measure(a)), "damping_only")
    assert table.probability[1] == pytest.approx(np.exp(-0.2))


def test_identity_gates_gather_phase_as_a_delay_does():
    device = replace(ad.get_device("line", assume={"detuning_khz": 25}), one_qubit_ns=50)
    with_ids, with_delay = (
        ad.predict_circuit(cirq.Circuit(cirq.H(a), wait, cirq.H(a), cirq.measure(a)), device).probability[1]
        for wait in ([cirq.I(a)] * 400, cirq.wait(a, micros=20))
    )
    assert with_ids == pytest.approx(with_delay, abs=1e-12)
    assert with_ids > 0.9


def test_long_runs_of_pulses_stay_exact_under_slow_noise():
    """Slow noise does not act during a pulse, so nothing has to be drawn, whatever is stacked beside them."""
    rng, device = np.random.default_rng(0), ad.get_device("line", assume={"detuning_spread_khz": 5})
    circuits = [
        cirq.Circuit(
            [cirq.PhasedXPowGate(exponent=0.5, phase_exponent=axis)(a) for axis in rng.random(depth)],
            cirq.measure(a, key="m"),
        )
        for depth in (2, 20, 20)
    ]
    found = CircuitSet([Request(each, ["m"]) for each in circuits], device).predict(Sampling()).chances
    assert all(each.is_exact for each in found)
