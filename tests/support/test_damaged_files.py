"""Seeded damage to good files: each is read, or refused with a short `ValueError`, and never crashes.

Set ADCODES_FUZZ_TRIALS to go on for longer. A device that is read must also come back from its own file.
"""

import json
import os
import random
import re

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad

TRIALS = int(os.environ.get("ADCODES_FUZZ_TRIALS", "30"))
QASM_2 = """OPENQASM 2.0; include "qelib1.inc"; opaque delay(t) a; qreg q[3]; creg c[3];
gate mine(t) a, b { rx(t / 2) a; barrier a, b; cz a, b; }
u3(0.1, -pi^2, sqrt(2)) q[0]; mine(1) q[1], q[2]; delay(8) q[0]; measure q[0] -> c[0];
if (c == 1) x q[1]; reset q[0]; barrier q; measure q -> c;"""
QASM_3 = """OPENQASM 3.0; const int n = 3; qubit[n] q; bit[n] c; let r = q[0:1] ++ q[{2}];
gate mine(t) a, b { rx(t / 2) a; gphase(t); cz a, b; } duration d = 2 * 4dt;
for int i in [0:1] { ctrl @ pow(0.5) @ x r[i], q[2]; } inv @ mine(sqrt(2) ** 2) q[0], q[1];
box[1us] { delay[d] q; } c[0] = measure q[0]; if (c[0] && !c[1]) { x q[1]; } else { reset q[1]; }
switch (int(c)) { case 1 { z q; } default { barrier; } } c = measure q;"""
INSTRUCTIONS = """version = 2
qubits = ["0_0", "0_1"]
couplers = "all"
dt_ns = 0.5
assumptions = ["None."]
[qubit.0_1]
dead = true
[instructions]
clock_ns = 4
directed = ["ecr 0_1 0_0"]
mid_measure_time = 0.5
mid_measure_errors = {0_0 = 1.5}
"""
GOOGLE = {
    "metrics": [
        {"name": name, "targets": targets, "values": [{"doubleVal": value}]}
        for name, targets, value in [
            ("single_qubit_idle_t1_micros", ["0_0"], 20),
            ("single_qubit_rb_incoherent_error_per_gate", ["0_0"], 0.001),
            ("single_qubit_rb_pauli_error_per_gate", ["0_1"], 0.001),
            ("single_qubit_p00_error", ["0_0"], 0.01),
            ("two_qubit_cz_gate_xeb_pauli_error_per_cycle", ["0_0", "0_1"], 0.006),
        ]
    ]
}
#: Base64 of zlib: a .npy file of the bytes 1 and 2, and the one byte 9.
NPY = (
    "eJyb7BfqGxDJyFDGUK2eklqcXKRupaBeU2qorqOgnpZfVFKUmBefX5SSChJ3S8wpTgWKF2ckFqQC+RpGOgqGmjoKtQpkAy5GJgCtHBu5"
)
BITS = "eJzjBAAACgAK"
BIT_ARRAY = {"__value__": {"array": {"__value__": NPY}, "num_bits": 2}}
PUB = {"__value__": {"data": {"__value__": {"field_names": ["c"], "fields": {"c": BIT_ARRAY}}}}}
RESULTS = {
    "cirq": json.loads(cirq.to_json(cirq.ResultDict(records={"m": np.ones((3, 1, 2), np.uint8)}))),
    "qiskit": {"results": [{"header": {"memory_slots": 3}, "data": {"counts": {"0x0": 5, "0x6": 3}}}]},
    "sampler": {"__type__": "PrimitiveResult", "__value__": {"pub_results": [PUB]}},
    "executor": {"schema_version": "v2.0", "data": [{"results": {"c": {"dtype": "bool", "shape": [2, 2], "data": BITS}}}]},
    "braket": [
        {"measuredQubits": [0, 1], "measurements": [[1, 0], [1, 1]]},
        {"measuredQubits": [1], "measurementProbabilities": {"0": 0.75, "1": 0.25}, "taskMetadata": {"shots": 8}},
    ],
    "wrapped": {"shots": 100, "job_id": "a", "counts": {"00 00": 52, "11 11": 48}},
}  # fmt: skip
CIRCUIT = cirq.Circuit(
    cirq.X(cirq.q(0)) ** 0.5, cirq.wait(cirq.q(0), nanos=5), cirq.measure(cirq.q(0), key="m")
)


def read_device(path):
    device = ad.get_device(path)
    assert not np.isinf(device.coupler_table().select_dtypes(float)).any(axis=None) and len(device.table())
    ad.save_device(device, path.with_name("saved.toml"))
    assert ad.get_device(path.with_name("saved.toml")) == device
    return device


def read_counts(path):
    table = ad.read_results(path)
    assert (table["count"] >= 0).all() and (table["count"] % 1 == 0).all()
    assert (table.bitstring.str.len() == table.bits.str.count(r"\[\d+\]")).all()
    return table


#: Each is a text, a JSON document or the name of a fixture, with its reader.
SAMPLES = {
    "qasm 2": (QASM_2, lambda path: ad.read_circuit(path, dt=1)),
    "qasm 3": (QASM_3, lambda path: ad.read_circuit(path, dt=1)),
    "cirq circuit": (json.loads(cirq.to_json(CIRCUIT)), ad.read_circuit),
    "calibration": ("headers/percent-header.csv", read_device),
    "device": ("device-v2.toml", read_device),
    "instructions": (INSTRUCTIONS, read_device),
    "ibm properties": ("ibm-properties.json", read_device),
    "braket properties": ("zero-simultaneous-rb.json", read_device),
    "braket device-wide": ("device-wide-braket.json", read_device),
    "google metrics": (GOOGLE, read_device),
    "t2": ("qubit,t2_us\n0,50\n1,\n2,70.5\n", lambda path: ad.get_device("line", t2=path)),
    "decay": ("qubit,delay_us,n_0,n_1\n0,0,2,998\n0,10,632,368\n0,20,865,135\n0,40,982,18\n", ad.fit_decay),
    "signal": ("tables/signal-decay.csv", ad.fit_decay),
    "counts": (
        "run,state,bitstring,count\n1,0,0000,48\n1,0,1111,47\n2,1,0011,5\n",
        lambda path: ad.analyze_counts(path, "leung-4-1"),
    ),
    "generators": ("# [4,1]\nXXXX\n-ZZII\nIIZZ\n", ad.get_code),
    "parity checks": ("0001111\n0;1;1;0;0;1;1\n1 0 1 0 1 0 1\n", ad.get_code),
    "codewords": ({"name": "a", "codewords": [{"00": [1, 0]}, {"11": 1}]}, ad.get_code),
    "saved code": ({"version": 1, "n": 8, "k": 2, "copies": 2, "of": {"generators": ["XXXX", "ZZII", "IIZZ"], "pairs": [[0, 1], [2, 3]]}}, ad.get_code),
    **{f"{name} result": (document, read_counts) for name, document in RESULTS.items()},
}  # fmt: skip
ODD_WORDS = ["", "0", "-1", "0.5", "1e308", "1e-320", "9" * 23, "nan", "inf", "%", "é", "\n", '"', "[", "null", "true", "$1"]  # fmt: skip
ODD_VALUES = [None, True, 0, -1, 0.5, 1e308, 1e-320, 10**23, float("nan"), float("inf"), "", "1", "é", [], {}, [[]]]  # fmt: skip


def damaged(text, rng):
    words = re.findall(r"\w+|\W", text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        place = rng.choice([i for i, word in enumerate(words) if word.strip()])
        words[place] = rng.choice(rng.choice([words, ODD_WORDS]))
    return "".join(words)


def places_in(node):
    if isinstance(node, dict | list):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places_in(node[key])


def damaged_json(text, rng):
    """Still JSON, which damage to its words seldom is, but with a value lost or replaced."""
    document = json.loads(text)
    places = list(places_in(document))
    parent, key = rng.choice(places)
    if rng.random() < 0.2:
        del parent[key]
    else:
        others = json.loads(json.dumps([node[each] for node, each in places]))
        parent[key] = rng.choice(rng.choice([others, ODD_VALUES]))
    return json.dumps(document)


def text_of(sample, fixtures):
    if not isinstance(sample, str):
        return json.dumps(sample)
    return (fixtures / sample).read_text() if sample.endswith((".csv", ".toml", ".json")) else sample


def fault_in(read, path):
    try:
        read(path)
    except ValueError as error:
        # A refusal of ours says where the fault is. One from deep in a library does not.
        if len(str(error)) > 600 or not re.search(re.escape(str(path)) + "|The |Unknown ", str(error)):
            return str(error)[:100]
    except BaseException as error:  # A panic in Qiskit's parser is no `Exception`.
        return repr(error)[:100]


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_is_read_or_refused(fixtures, tmp_path, kind):
    sample, read = SAMPLES[kind]
    text, path, faults = text_of(sample, fixtures), tmp_path / "file", {}
    path.write_text(text)
    assert read(path) is not None
    for seed in range(TRIALS):
        damage = damaged_json if text[0] in "{[" and seed % 3 else damaged
        path.write_text(damage(text, random.Random(seed)), "utf-8")
        faults[fault_in(read, path)] = seed
    assert set(faults) == {None}, faults
