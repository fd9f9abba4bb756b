"""Distances, rates and verdicts, against closed forms and hidden chips."""

from collections import Counter
from itertools import pairwise

import cirq
import numpy as np
import pandas as pd
import pytest
import qiskit
from qiskit import qasm3

import cirq_adcodes as ad
from cirq_adcodes.calibration.uncertainty import estimate_covariance
from cirq_adcodes.calibration.values import Value, attach_covariance, read_value, replace_values

LINE = ad.get_device("line")


def make_chain(length, **fields):
    """Qubits in a row whose gates are perfect and take no time."""
    qubits = cirq.LineQubit.range(length)
    values = {"t1_us": 100, "t2_us": 200, "one_qubit_error": 0, "readout_0to1": 0, "readout_1to0": 0} | fields
    couplers = dict.fromkeys(pairwise(qubits), ad.Coupler(0, 0, zz_khz=30))
    timing = {"one_qubit_ns": 0, "measure_ns": 0, "reset_ns": 0, "latency_ns": 0, "feed_forward": True}
    return ad.Device("chain", dict.fromkeys(qubits, ad.Qubit(**values)), couplers, **timing).checked()


@pytest.mark.parametrize("form", ["qiskit", "qasm", "json"])
def test_measurement_reset_and_feed_forward_against_a_closed_form(form, tmp_path):
    circuit = qiskit.QuantumCircuit(2, 3)
    circuit.x(0)
    circuit.delay(50, 0, "us")
    circuit.measure(0, 0)
    circuit.reset(0)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.x(1)
    circuit.measure([0, 1], [1, 2])
    (tmp_path / "qasm").write_text(qasm3.dumps(circuit))
    cirq.to_json(ad.read_circuit(circuit), tmp_path / "json")
    source, counts = circuit if form == "qiskit" else tmp_path / form, {"101": 500, "000": 400, "001": 100}
    comparison = ad.CircuitComparison(
        {"c": source}, {"c": counts}, make_chain(2, readout_1to0=0.1), parities={"agree": [0, 2]}
    )
    one, row = 0.9 * np.exp(-0.5), comparison.summary().iloc[0]
    assert row.distance == pytest.approx((abs(0.9 * one - 0.5) + abs(0.6 - one) + abs(0.1 * one - 0.1)) / 2)
    rates = comparison.rates()
    assert rates.measured.tolist() == [0.6, 0, 0.5, 0.1]
    assert rates.predicted.tolist() == pytest.approx([one, 0, 0.9 * one, 0.1 * one])
    assert dict(comparison.records()[["bitstring", "count"]].to_numpy()) == counts


def draw_counts(rng, chances, shots):
    width = len(chances).bit_length() - 1
    return {f"{i:0{width}b}": count for i, count in enumerate(rng.multinomial(shots, chances)) if count}


def test_shot_noise_gives_the_stated_distance_and_few_false_alarms():
    qubits, rng, kept = cirq.LineQubit.range(3), np.random.default_rng(0), np.exp(-0.2)
    circuit = cirq.Circuit(cirq.X.on_each(qubits), cirq.wait(*qubits, micros=20), cirq.measure(*qubits))
    chances = np.prod(np.where(np.indices((2, 2, 2)), kept, 1 - kept), axis=0).ravel()
    counts = {i: draw_counts(rng, chances, 2000) for i in range(150)}
    table = ad.compare_circuits(dict.fromkeys(counts, circuit), counts, make_chain(3), drift=False)
    assert table.distance.mean() == pytest.approx(table.shot_noise_distance[0], rel=0.08)
    assert (table.verdict == table.shot_noise_verdict).all() and (table.verdict == "inconsistent").sum() <= 4
    assert 0.4 < (table.p_value < 0.5).mean() < 0.6


def test_verdicts_allow_for_errors_and_still_catch_what_those_cannot_explain(repetition):
    values = [
        Value(name, (qubit,))
        for qubit in cirq.LineQubit.range(5)
        for name in ("gamma_per_us", "readout_1to0")
    ]
    numbers, rng = np.array([read_value(LINE, value) for value in values]), np.random.default_rng(1)
    device = attach_covariance(LINE, values, np.diag(0.25 * numbers) ** 2)
    assert not estimate_covariance(device, [Value("readout_0to1", (cirq.q(0),))], drift=False).any()
    circuits, tables = {name: each for name, each in repetition.circuits.items() if "30" in name}, []
    for _ in range(5):
        chip = replace_values(
            LINE, dict(zip(values, numbers * rng.normal(1, 0.25, len(values)), strict=True))
        )
        tables.append(
            ad.compare_circuits(
                repetition.paths, repetition.draw_counts(circuits, chip, 50_000, rng), device, drift=False
            )
        )
    table = pd.concat(tables)
    assert (table.verdict == "consistent").all() and (table.shot_noise_verdict == "inconsistent").sum() >= 5
    worse = replace_values(LINE, {Value("two_qubit_error", (cirq.q(1), cirq.q(2))): 0.03})
    table = ad.compare_circuits(
        repetition.paths, repetition.draw_counts(circuits, worse, 50_000, rng), device
    )
    assert (table.verdict == "inconsistent").all()


def test_one_set_of_values_must_serve_all_circuits():
    circuit = cirq.Circuit(cirq.X(cirq.q(0)), cirq.wait(cirq.q(0), micros=50), cirq.measure(cirq.q(0)))
    for second, verdict in ((5750, "consistent"), (6400, "inconsistent")):
        counts = {"a": {"1": 5700, "0": 4300}, "b": {"1": second, "0": 10_000 - second}}
        comparison = ad.CircuitComparison({"a": circuit, "b": circuit}, counts, make_chain(1))
        assert comparison.summary().verdict.tolist() == ["consistent"] * 2
        assert comparison.verdict == verdict and f"are {verdict}" in comparison.conclusion()


def test_records_too_rare_for_a_chi_squared_are_judged_by_their_rates():
    qubits, rng = cirq.LineQubit.range(9), np.random.default_rng(2)
    circuit = cirq.Circuit(cirq.H.on_each(qubits), cirq.measure(*qubits))
    counts = {
        name: draw_counts(rng, np.repeat([p, 1 - p], 256) / 256, 300)
        for name, p in (("fair", 0.5), ("bent", 0.8))
    }
    table = ad.compare_circuits(dict.fromkeys(counts, circuit), counts, "line", drift=False)
    assert table.verdict.tolist() == ["consistent", "inconsistent"]


def make_wide_circuit(length):
    """Each pair of neighbours is left in |11⟩ for 30 µs, and all bits are read under one key."""
    qubits = cirq.LineQubit.range(length)
    pairs = [cirq.CNOT(a, b) for a, b in zip(qubits[::2], qubits[1::2], strict=True)]
    moments = [
        cirq.X.on_each(qubits[::2]),
        pairs,
        cirq.wait(*qubits, micros=30),
        cirq.measure(*qubits, key="m"),
    ]
    return cirq.Circuit.from_moments(*moments)


@pytest.mark.parametrize("fields", [{}, {"detuning_khz": 7, "leaked_population": 1e-12}])
def test_a_few_bits_of_a_chip_sized_circuit(fields):
    device = make_chain(120, **fields)
    if not fields:
        device = device.changed(couplers=dict.fromkeys(device.couplers, ad.Coupler(0, 0)))
    table, kept = ad.predict_circuit(make_wide_circuit(120), device, ["m[71]", "m[4]"]), np.exp(-0.3)
    assert table.probability.tolist() == pytest.approx(np.outer([1 - kept, kept], [1 - kept, kept]).ravel())
    for keys, message in (
        (["m[120]"], "has 120 bits"),
        (["m", "m[1]"], "not for both"),
        (["n[1]"], "Unknown"),
    ):
        with pytest.raises(ValueError, match=message):
            ad.predict_circuit(make_wide_circuit(120), device, keys)


@pytest.mark.parametrize(("t1_us", "verdict"), [(100, "consistent"), (80, "inconsistent")])
def test_a_wide_chip_that_is_a_little_worse_everywhere(t1_us, verdict):
    shots = np.random.default_rng(4).random((100, 40)) < np.exp(-30 / t1_us)
    counts = {"c": Counter("".join(map(str, row)) for row in shots * 1)}
    comparison = ad.CircuitComparison({"c": make_wide_circuit(40)}, counts, make_chain(40), drift=False)
    rates = comparison.rates()
    assert comparison.verdict == verdict and (rates.residual.abs() < 3.6 * rates.stderr).all()


def test_a_circuit_with_more_bits_than_can_be_listed(caplog):
    device, rng, kept = make_chain(70), np.random.default_rng(3), np.exp(-0.3)
    shots = rng.random((1000, 70)) < np.where(np.arange(70) == 50, 0.3, kept)
    counts = pd.DataFrame(
        {"circuit": "c", "bitstring": ["".join(map(str, row)) for row in shots * 1], "count": 1}
    )
    circuits, parities = {"c": make_wide_circuit(70)}, {"far": [0, 69]}
    row = ad.compare_circuits(circuits, counts, device, "cirq", parities=parities, drift=False).iloc[0]
    assert np.isnan(row.distance) and row.verdict == "inconsistent" and "judged by their rates" in caplog.text
    assert row.filter(like="predicted_bit").tolist() == pytest.approx([kept] * 70)
    assert (row.measured_far, row.predicted_far) == pytest.approx(
        ((shots[:, 0] ^ shots[:, 69]).mean(), 2 * kept * (1 - kept))
    )
    part = ad.compare_circuits(circuits, counts, device, "cirq", bits=[3, 4, 68]).iloc[0]
    assert part.verdict == "consistent" and part.distance < 2 * part.shot_noise_distance
    with pytest.raises(ad.LimitError, match="name fewer of its bits"):
        ad.fit_device(circuits, counts, device, "cirq")
    fitted = ad.fit_device(circuits, counts, device, "cirq", bits=50, values="t1_us:50")
    assert fitted.qubits[cirq.q(50)].t1_us == pytest.approx(-30 / np.log(shots[:, 50].mean()), rel=0.01)
