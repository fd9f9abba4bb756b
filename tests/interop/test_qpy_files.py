import re

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qpy
from qiskit.circuit import Instruction
from qiskit_aer import AerSimulator

import cirq_adcodes as ad
from cirq_adcodes.interop.circuit_files import read_circuit_as_run


def save(circuits, path, **options):
    with path.open("wb") as file:
        qpy.dump(circuits, file, **options)
    return path


def make_dynamic_circuit():
    late, early = ClassicalRegister(2, "z"), ClassicalRegister(2, "a")
    circuit = QuantumCircuit(QuantumRegister(2), late, early)
    circuit.ry(1.0, 0)
    circuit.measure(0, early[1])
    circuit.reset(0)
    with circuit.if_test((early, 2)) as otherwise:
        circuit.ry(2.0, 1)
    with otherwise:
        circuit.ry(0.7, 0)
    circuit.measure([1, 0], late)
    return circuit


@pytest.mark.parametrize("version", [qpy.QPY_COMPATIBILITY_VERSION, qpy.QPY_VERSION])
def test_a_dynamic_circuit_gives_the_bits_that_aer_gives(tmp_path, version):
    circuit, shots = make_dynamic_circuit(), 4000
    ran = read_circuit_as_run(save(circuit, tmp_path / "any.name", version=version))
    assert ran.bits == ["bit0", "bit1", "bit2", "bit3"]
    table = ad.ExactSimulator().probabilities(ran.circuit)
    ours = {f"{row.bit3}0 {row.bit1}{row.bit0}": row.probability for row in table.itertuples()}
    counts = AerSimulator(seed_simulator=1).run(circuit, shots=shots).result().get_counts()
    assert ours == pytest.approx({bits: count / shots for bits, count in counts.items()}, abs=0.025)


def test_ibms_mid_circuit_instructions_and_delays_are_read(tmp_path):
    circuit = QuantumCircuit(1, 2)
    circuit.x(0)
    circuit.delay(10_000, 0)
    circuit.append(Instruction("measure_2", 1, 1, []), [0], [1])
    circuit.append(Instruction("reset_2", 1, 0, []), [0])
    circuit.measure(0, 0)
    read = ad.read_circuit(save(circuit, tmp_path / "c.qpy"), dt="2ns")
    table = ad.predict_circuit(read, "damping_only")
    assert table.query("bit1 == 1 and bit0 == 0").probability.sum() == pytest.approx(np.exp(-0.2))


def test_what_is_not_one_whole_circuit_is_refused(tmp_path):
    path = tmp_path / "c.qpy"
    with pytest.raises(ValueError, match="holds 2 circuits"):
        ad.read_circuit(save([make_dynamic_circuit()] * 2, path))
    whole = save(make_dynamic_circuit(), path).read_bytes()
    path.write_bytes(whole[:6] + b"\xc8" + whole[7:])
    with pytest.raises(ValueError, match="Upgrade Qiskit"):
        ad.read_circuit(path)
    path.write_bytes(whole.replace(b"\0\0\0\2\0\0\0\4", b"\0\0\0\2\1\0\0\4", 1))
    with pytest.raises(ad.LimitError, match="16,777,220 qubits or bits"):
        ad.read_circuit(path)
    for length in range(6, len(whole) - 30, 37):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"c\.qpy: it is cut short"):
            ad.read_circuit(path)


def test_a_scheduled_circuit_from_hardware_keeps_its_schedule(hardware_data):
    folder = hardware_data / "hanoi-repetition"
    device = ad.get_device(folder / "ibm_hanoi-2022-05-18.json")
    for path in sorted((folder / "circuits").iterdir())[:12:5]:
        ran = read_circuit_as_run(path, device, 2 / 9)
        assert ran.bits == [f"bit{i}" for i in range(7)]
        written, read = {}, {}
        for steps, qubit in re.findall(r"delay\[(\d+)dt\] \$(\d+)", path.read_text()):
            written[int(qubit)] = written.get(int(qubit), 0) + int(steps) * 2 / 9
        for op in ran.circuit.all_operations():
            if hasattr(op.gate, "duration"):
                read[op.qubits[0].x] = read.get(op.qubits[0].x, 0) + op.gate.duration.total_nanos()
        assert read == pytest.approx(written)
        # The ancillas idle while the data is read, and not before.
        assert len(ran.circuit[-1]) == 5
