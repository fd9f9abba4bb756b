"""Circuits for IBM's back ends, against IBM's own checks and against Aer."""

import importlib.util
import json
import re
from functools import cache

import cirq
import numpy as np
import openqasm3
import pandas as pd
import pytest
import sympy
from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.circuit import Measure
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

import cirq_adcodes as ad
from cirq_adcodes.calibration.qiskit_backends import load_fake_backend
from cirq_adcodes.characterization.probe_plans import plan_probes
from cirq_adcodes.interop.qiskit_writer import QiskitWriter
from cirq_adcodes.memory.model.outcomes import estimate_fidelity

#: With CZ and mid-circuit instructions, with ECR, and with CX.
NAMES = ["fake_boston", "fake_sherbrooke", "fake_manila"]
QUBITS = [1, 0, 2, 3]


@cache
def chip(name):
    backend = load_fake_backend(name)
    return backend, ad.get_device(backend)


def flattened(circuit):
    for each in circuit.data:
        yield each
        for block in getattr(each.operation, "blocks", ()):
            assert not block.has_control_flow_op()
            yield from block.data


@pytest.mark.parametrize("name", NAMES)
def test_every_circuit_passes_ibms_check_and_lasts_as_predicted(name):
    backend, device = chip(name)
    writer, target = QiskitWriter(backend), backend.target
    circuits = [probe.circuit() for probe in plan_probes(device, device.find([0, 1]))[::9]]
    for control, step in (("feed-forward", 2), ("static", 9)):
        experiment = ad.memory_experiment("leung-4-1", device, 1001, 1, control=control, qubits=QUBITS)
        circuits += [task.circuit for task in experiment.tasks[::step]]
    for circuit in circuits:
        written = writer.write(circuit)
        assert is_isa_circuit(written, target) == ""
        used = {written.find_bit(qubit).index for each in written.data for qubit in each.qubits}
        assert used == {qubit.x for qubit in circuit.all_qubits()}
        delays = [each.params[0] for each in flattened(written) if each.name == "delay"]
        assert all(dt % target.pulse_alignment == 0 for dt in delays)
        if not written.has_control_flow_op():
            # The model has one reset time for all qubits, and they differ a little.
            slack = 150 if any(each.name.startswith("reset") for each in written.data) else 1e-3
            predicted = ad.circuit_cost(circuit, device)["duration_ns"]
            assert written.estimate_duration(target) * 1e9 == pytest.approx(predicted, abs=slack)


@pytest.mark.parametrize("name, pulses_a_cz", list(zip(NAMES, (0, 3, 2), strict=True)))
def test_gates_keep_their_unitary_and_cost_the_pulses_that_are_charged(name, pulses_a_cz):
    backend, device = chip(name)
    a, b = cirq.LineQubit.range(2)
    any_angle = cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.2, axis_phase_exponent=0.7)
    circuit = cirq.Circuit.from_moments(any_angle(a), cirq.H(b), cirq.CZ(a, b), cirq.Y(a), cirq.T(b))
    written, small = ad.to_qiskit(circuit, backend), QuantumCircuit(2)
    for each in written.data:
        if each.name not in ("delay", "barrier"):
            small.append(each.operation, [written.find_bit(qubit).index for qubit in each.qubits])
    assert Operator(small.reverse_bits()).equiv(circuit.unitary())
    assert sum(each.name in ("sx", "x") for each in written.data) == 4 + pulses_a_cz
    predicted = ad.circuit_cost(circuit, device)["duration_ns"]
    assert written.estimate_duration(backend.target) * 1e9 == pytest.approx(predicted)


def test_every_condition_on_three_bits_is_one_flat_test():
    writer, qubits = QiskitWriter(chip("fake_manila")[0]), cirq.LineQubit.range(4)
    symbols = sympy.symbols("a b c")
    for seed in range(12):
        table = np.random.default_rng(seed).random(8) < 0.5
        formula = sympy.SOPform(symbols, np.flatnonzero(table).tolist())
        circuit = cirq.Circuit.from_moments(
            cirq.H.on_each(qubits[:3]),
            [cirq.measure(qubit, key=key) for qubit, key in zip(qubits, "abc", strict=False)],
            cirq.X(qubits[3]).with_classical_controls(formula),
            cirq.measure(qubits[3], key="out"),
        )
        counts = AerSimulator().run(writer.write(circuit), shots=100, seed_simulator=1).result().get_counts()
        seen = {int(bits[::-1].replace(" ", "")[:3], 2): bits[0] == "1" for bits in counts}
        assert seen == dict(enumerate(table))


def test_a_condition_counts_only_the_bits_that_it_reads():
    writer, qubits = QiskitWriter(chip("fake_boston")[0]), cirq.LineQubit.range(41)
    mask, value = 1 << 39 | 1 << 20 | 1, 1 << 39 | 1
    condition = cirq.BitMaskKeyCondition("k", bitmask=mask, target_value=value, equal_target=True)
    for flipped, holds in (([0, 39, 7], "1"), ([0, 19, 39], "0"), ([0], "0")):
        circuit = cirq.Circuit.from_moments(
            [cirq.X(qubits[i]) for i in flipped],
            cirq.measure(*qubits[:40], key="k"),
            cirq.X(qubits[40]).with_classical_controls(condition),
            cirq.measure(qubits[40], key="out"),
        )
        written = writer.write(circuit)
        for index, each in enumerate(written.data):
            if each.name == "measure_2":
                written.data[index] = each.replace(operation=Measure())
        (bits,) = AerSimulator(method="stabilizer").run(written, shots=1).result().get_counts()
        assert bits[0] == holds


def test_no_delay_is_shorter_than_the_target_allows():
    backend, device = chip("fake_boston")
    writer, seen = QiskitWriter(backend), set()
    experiment = ad.memory_experiment(
        "leung-4-1", device, 30, qubits=QUBITS, protection="parity-echo", echoes=3
    )
    waits = [cirq.Circuit(cirq.wait(cirq.q(0), nanos=4), cirq.measure(cirq.q(0)))]
    for circuit in waits + [task.circuit for task in experiment.tasks]:
        seen |= {each.params[0] for each in flattened(writer.write(circuit)) if each.name == "delay"}
    assert min(seen) == backend.target.min_length == 2
    assert writer.write(waits[0]).count_ops()["delay"] == 1


def test_a_back_end_is_read_and_saved(tmp_path):
    backend, device = chip("fake_boston")
    properties, own = backend.properties(), device.qubits[cirq.q(3)]
    assert own.t1_us == pytest.approx(properties.t1(3) * 1e6)
    assert own.readout_1to0 == properties.qubit_property(3)["prob_meas0_prep1"][0]
    assert (device.feed_forward, device.reset_ns) == (True, 414 * 4)
    for name in NAMES:
        ad.save_device(chip(name)[1], tmp_path / "device.toml")
        assert ad.get_device(tmp_path / "device.toml") == chip(name)[1]


def test_a_mid_circuit_measurement_has_its_own_time_and_error():
    (backend, device), qubit = chip("fake_boston"), cirq.q(3)
    circuit = cirq.Circuit(cirq.measure(qubit, key="a"), cirq.X(qubit), cirq.measure(qubit, key="b"))
    names = [each.name for each in ad.to_qiskit(circuit, backend).data if each.name != "barrier"]
    assert names == ["measure_2", "x", "measure"]
    mid, final = (backend.target[name][3,] for name in ("measure_2", "measure"))
    duration = ad.circuit_cost(circuit, device)["duration_ns"]
    assert duration == pytest.approx((mid.duration + final.duration) * 1e9 + 32)
    misread = device.qubits[qubit].readout_0to1 * mid.error / final.error
    noisy = ad.add_noise(circuit, device)
    for table in (
        ad.predict_circuit(circuit, device, keys=["a"]),
        ad.ExactSimulator().probabilities(noisy, ["a"]),
    ):
        assert table.probability.min() == pytest.approx(misread)


@pytest.mark.parametrize("code, rounds, qubits", [("leung-4-1", 1, QUBITS), ("bare", 0, [0])])
def test_the_sweep_predicts_the_circuits_that_run(code, rounds, qubits):
    device = chip("fake_boston")[1].assuming(detuning_khz=20)
    of_circuits = estimate_fidelity(
        ad.memory_experiment(code, device, 3001, rounds, qubits=qubits).outcomes()
    ).value
    assert ad.predict(code, device, 3001, rounds, qubits=qubits).fidelity.item() == pytest.approx(
        of_circuits, abs=1e-9
    )


def test_a_sweep_with_a_phase_undone_after_the_last_measurement():
    device, options = chip("fake_manila")[1], {"recovery": "tuned", "qubits": [3, 4, 1, 0]}
    experiment = ad.memory_experiment("leung-4-1", device, 1400, **options)
    predicted = ad.predict("leung-4-1", device, 1400, **options).fidelity.item()
    assert predicted == pytest.approx(estimate_fidelity(experiment.outcomes()).value, abs=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_aer_agrees_with_the_prediction(name, tmp_path):
    backend, device = chip(name)
    dataset = ad.run_experiment(
        "leung-4-1", device, "10us", qubits=QUBITS, sampler=backend, seed=1, out=tmp_path
    )
    row = ad.analyze(dataset).iloc[0]
    assert (row.source, dataset.manifest["sampler"]) == ("simulator", f"Aer's {name}")
    assert abs(row.z) < 3 and abs(row.bare_fidelity - row.predicted_bare_fidelity) < 3 * row.bare_stderr
    # On this slow CX, the records show that Aer's qubits decay between the gate and its pulses.
    assert row.verdict == "consistent" or name == "fake_manila"


def test_a_calibration_file_learns_the_rest_from_the_back_end(tmp_path):
    backend, device = chip("fake_manila")
    (path := tmp_path / "properties.json").write_text(json.dumps(backend.properties().to_dict(), default=str))
    stored = ad.run_experiment("bare", path, 0, sampler=backend, repetitions=10, out=tmp_path / "d").device
    assert (stored.feed_forward, stored.instructions) == (True, device.instructions)
    assert not any("taken to have none" in note for note in stored.assumptions + device.assumptions)


def test_exported_files_need_no_transpiling(adcodes, tmp_path):
    ran = adcodes(
        "run leung-4-1 --wait 1us --qubits 1 0 2 3 --sampler ibm --backend fake_manila --export-only --out d"
    )
    assert ran.status == 0, ran.err
    with (tmp_path / "d/circuits.qpy").open("rb") as file:
        circuits = qpy.load(file)
    assert [each.name for each in circuits] == list(pd.read_csv("d/circuits.csv").circuit)
    circuits.append(qasm3.load(next(tmp_path.glob("d/qasm/*plus.qasm"))))
    assert {is_isa_circuit(each, chip("fake_manila")[0].target) for each in circuits} == {""}


def test_mid_circuit_instructions_are_exported(tmp_path):
    backend, device = chip("fake_boston")
    ad.run_experiment(
        "leung-4-1", device, 0, 1, qubits=QUBITS, sampler=backend, export_only=True, out=tmp_path
    )
    text = next(tmp_path.glob("qasm/*code-plus.qasm")).read_text()
    assert re.search(r"m_\w+\[0\] = measure_2 q\[\d\];", text) and re.search(r"reset_2 q\[\d\];", text)
    openqasm3.parse(text)
    with (tmp_path / "circuits.qpy").open("rb") as file:
        assert sum("measure_2" in each.count_ops() for each in qpy.load(file)) == 8


def test_a_fake_is_priced_as_its_processor(adcodes):
    line = "characterize --sampler ibm --backend fake_manila --qubits 1 --out d --dry-run --format json"
    (job,) = adcodes(line).rows
    device = chip("fake_manila")[1]
    circuits = [probe.circuit() for probe in plan_probes(device, device.find([1]))]
    seconds = sum(
        ad.to_qiskit(c, chip("fake_manila")[0]).estimate_duration(chip("fake_manila")[0].target)
        for c in circuits
    )
    assert job["processor_s"] == pytest.approx(2 + 4000 * (seconds + 250e-6 * len(circuits)), rel=1e-6)


def test_what_cannot_run_is_refused_by_name(tmp_path):
    backend, (a, b, c) = chip("fake_manila")[0], cirq.LineQubit.range(3)
    for op, cause in (
        (cirq.CZ(a, c), "no coupler between 0 2"),
        (cirq.SWAP(a, b), "not a native operation"),
        (cirq.X(cirq.q(9)), "no qubit 9"),
        (cirq.measure(a, invert_mask=(True,)), "invert mask"),
    ):
        with pytest.raises(ValueError, match=cause):
            ad.to_qiskit(cirq.Circuit(op), backend)
    with pytest.raises(ValueError, match="cannot be called hardware"):
        ad.run_experiment("bare", backend, 0, sampler=backend, source="hardware", out=tmp_path)
    with pytest.raises(ValueError, match="not a calibration of fake_manila"):
        ad.run_experiment("bare", "square_grid", 0, sampler=backend, out=tmp_path)


def test_without_the_extra_there_is_one_message(adcodes, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *a: None if "ibm" in name else find_spec(name, *a)
    )
    ran = adcodes("run bare --wait 0 --sampler ibm --backend fake_manila --out d")
    assert ran.status == 2 and ran.err.count("\n") == 1 and 'pip install "cirq-adcodes[ibm]"' in ran.err
