"""Result files as the vendors' own encoders write them."""

import json

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3, transpile
from qiskit.primitives import BitArray, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder

import cirq_adcodes as ad


@pytest.fixture
def read(tmp_path):
    def counts(document, **options):
        (path := tmp_path / "results.json").write_text(json.dumps(document, cls=RuntimeEncoder, **options))
        table = ad.read_results(path)
        return dict(zip(table.bitstring, table["count"], strict=True))

    return counts


def two_registers():
    circuit = QuantumCircuit(QuantumRegister(3), ClassicalRegister(1, "z"), ClassicalRegister(2, "a"))
    circuit.x([0, 1])
    circuit.measure(range(3), range(3))
    return circuit


def test_counts_inside_a_wrapper(read, fixtures):
    document = json.loads((fixtures / "counts-with-metadata.json").read_text())
    for wrapped in (document, {"results": [document]}, document | {"ideal": {"0000": 50, "1111": 50}}):
        assert read(wrapped) == {"0000": 52, "1111": 48}


def test_registers_keep_their_order_under_sorted_keys(read):
    assert read(StatevectorSampler().run([two_registers()], shots=9).result(), sort_keys=True) == {"110": 9}


def test_a_result_saved_with_ibms_encoder(read):
    assert read(AerSimulator().run(two_registers(), shots=9).result()) == {"110": 9}


def test_the_current_samplers_download(read):
    from ibm_quantum_schemas.common.tensor import CompressedTensorModel

    def download(bits):
        results = {"c": CompressedTensorModel.from_numpy(np.array(bits, bool)).model_dump()}
        return {"schema_version": "v2.0", "data": [{"results": results}]}

    assert read(download([[1, 1, 0]] * 4 + [[0, 0, 1]] * 3)) == {"110": 4, "001": 3}
    with pytest.raises(ValueError, match="sweeps"):
        read(download(np.zeros((2, 5, 3))))
    resaved = download([[1, 1, 0]] * 4)
    resaved["data"][0]["results"]["c"]["shape"] = [4.0, "3"]
    assert read(resaved) == {"110": 4}


def test_brakets_results(read, fixtures):
    with pytest.raises(ValueError, match="no shots"):
        ad.read_results(fixtures / "no-shots-braket.json")
    assert read({"measuredQubits": [0, 1], "measurements": [["1", "0"], ["1", "0"]]}) == {"10": 2}
    executable = {"measuredQubits": [0, 1], "measurementProbabilities": {"10": 0.75, "11": 0.25}}
    with pytest.raises(ValueError, match="not the number of shots"):
        read(executable)
    with pytest.raises(ValueError, match="not those of 10 shots"):
        read({"shots": 10, "result": executable})
    for chances in ({"10": 0.75}, {"10": 1.25, "11": -0.25}):
        with pytest.raises(ValueError, match="not those of 8 shots"):
            read({"shots": 8, "result": executable | {"measurementProbabilities": chances}})
    with pytest.raises(ValueError, match="different numbers"):
        read({"measuredQubits": [0, 0], "measurements": [[1, 0]]})
    assert read({"shots": 8, "result": executable}) == {"10": 6, "11": 2}


def test_results_from_other_qubits_are_refused(tmp_path):
    out = ad.run_experiment("bare", "line", 0, qubits=[2], out=tmp_path / "out", export_only=True)
    source = sorted(out.path.glob("qasm/*.qasm"))[1]
    moved = transpile(qasm3.loads(source.read_text()), initial_layout=[1, 2, 0], optimization_level=0)
    path = tmp_path / f"{source.stem}.json"
    path.write_text(json.dumps(AerSimulator().run(moved, shots=5).result(), cls=RuntimeEncoder))
    with pytest.raises(ValueError, match=r"ran on the qubits \[0\]"):
        ad.import_results(out, path, source="simulator")


def test_ibms_rest_result(read):
    def result(**registers):
        data = {name: {"samples": samples, "num_bits": n} for name, (samples, n) in registers.items()}
        return {"results": [{"data": data, "metadata": {"circuit_metadata": {}}}], "metadata": {"version": 2}}

    assert read(result(m=(["0x1", "0x3", "0x1"], 3))) == {"100": 2, "110": 1}
    (expected,) = BitArray.from_samples(["0x2c5"], 11).get_counts()
    assert read(result(z=(["0x1"], 1), a=(["0x2c5"], 11))) == {"1" + expected[::-1]: 1}
    for document, cause in (
        (result(m=(["0x8"], 3)), "does not fit its 3 bits"),
        (result(m=([["0x1"], ["0x1"]], 3)), "sweeps are not read"),
        (result(m=(["0x1"], 3), k=(["0x1", "0x1"], 3)), "differ in their numbers of shots"),
        (result(m=(["0x1"], None)), "num_bits of m must be a whole number"),
        (result(m=([], 3)), "no shots"),
    ):
        with pytest.raises(ValueError, match=cause):
            read(document)


def test_parts_of_a_samplers_result(read):
    (pub,) = StatevectorSampler().run([two_registers()], shots=9).result()
    assert read(pub) == read([pub]) == read(pub.data) == {"110": 9}


def test_the_executors_older_schemas(read):
    from ibm_quantum_schemas.executor.version_1_1.models import QuantumProgramResultModel, TensorModel

    item = {"results": {"c": TensorModel.from_numpy(np.array([[1, 1, 0]] * 4, bool))}, "metadata": {}}
    assert read(QuantumProgramResultModel(data=[item], metadata={"chunk_timing": []}).model_dump()) == {
        "110": 4
    }
