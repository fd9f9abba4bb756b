import base64
import io
import json
import zlib
from collections import Counter

import cirq
import cirq_google
import numpy as np
import pandas as pd
import pytest
from qiskit import qasm3
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import cirq_adcodes as ad
from cirq_adcodes.support import files


def export(path, rounds=1):
    dataset = ad.run_experiment("leung-4-1", "heavy_hex", "9us", rounds, out=path, export_only=True)
    return list(pd.read_csv(dataset.path / "circuits.csv").circuit)


def sampler_v2_download(pubs):
    def typed(kind, **value):
        return {"__type__": kind, "__value__": value}

    def field(array, width):
        np.save(buffer := io.BytesIO(), array)
        text = base64.b64encode(zlib.compress(buffer.getvalue())).decode()
        return typed("BitArray", array={"__type__": "ndarray", "__value__": text}, num_bits=width)

    bins = [typed("DataBin", fields={name: field(*each) for name, each in pub.items()}) for pub in pubs]
    return typed("PrimitiveResult", pub_results=[typed("SamplerPubResult", data=data) for data in bins])


@pytest.mark.parametrize("form", ["counts", "hexadecimal", "sampler"])
def test_qiskits_results_come_back_in_the_right_order(tmp_path, form):
    names = export(out := tmp_path / "out")
    circuits = [qasm3.loads((out / "qasm" / f"{name}.qasm").read_text()) for name in names]
    result = AerSimulator(seed_simulator=0).run(circuits, shots=30).result()
    document = dict(zip(names[::-1], result.get_counts()[::-1], strict=True))
    if form == "hexadecimal":
        document = [result.data(i)["counts"] for i in range(len(names))]
    elif form == "sampler":
        pubs = SamplerV2(seed=0).run(circuits, shots=30).result()
        document = sampler_v2_download(
            {k: (v.array, v.num_bits) for k, v in sorted(p.data.items())} for p in pubs
        )
    (path := tmp_path / "results.json").write_text(json.dumps(document))
    for _ in range(2):
        row = ad.analyze(ad.import_results(out, path, source="simulator", bit_order="qiskit")).iloc[0]
        assert (row.fidelity, row.acceptance, row.bare_fidelity, row.shots) == (1, 1, 1, 8 * 30)


def test_cirqs_results_keep_every_record(tmp_path):
    names, expected = export(out := tmp_path / "out"), Counter()
    sampler = ad.ExactSimulator(seed=0, noise=ad.DeviceNoise("heavy_hex"))
    (folder := tmp_path / "results").mkdir()
    for index, name in enumerate(names):
        result = sampler.run(cirq.read_json(out / "circuits" / f"{name}.json"), repetitions=203)
        expected.update(
            (name, "".join(map(str, row))) for row in np.hstack(list(result.measurements.values()))
        )
        result = cirq_google.EngineResult.from_result(result, job_id="job") if index % 2 else result
        cirq.to_json(result, folder / f"{name}.json")
    counts = ad.import_results(out, folder, source="simulator").counts()
    assert counts.set_index(["circuit", "bitstring"])["count"].to_dict() == expected


def test_brakets_results_are_matched_by_qubit(tmp_path):
    names, documents = export(out := tmp_path / "out", rounds=0), []
    for name in names:
        circuit = cirq.read_json(out / "circuits" / f"{name}.json")
        index = {qubit: i for i, qubit in enumerate(sorted(circuit.all_qubits()))}
        read = [index[qubit] for qubit in circuit[-1].operations[0].qubits]
        bits = cirq.sample(circuit, repetitions=20).measurements["data"]
        documents.append(
            {"measuredQubits": np.roll(read, 1).tolist(), "measurements": np.roll(bits, 1, 1).tolist()}
        )
    (path := tmp_path / "tasks.json").write_text(json.dumps(documents))
    row = ad.analyze(ad.import_results(out, path, source="simulator")).iloc[0]
    assert (row.fidelity, row.acceptance) == (1, 1)


def test_results_that_do_not_fit_store_nothing(tmp_path):
    names, path = sorted(export(out := tmp_path / "out", rounds=0)), tmp_path / "results.json"
    for document, cause in (
        ({"0000": 5}, "1 results, and circuits.csv lists 18"),
        ({names[0]: {"0000": 5}, names[1]: {"000": 5}}, "result 1: it has the bits"),
        ({names[0]: {"0000": 0.5}}, "not probabilities"),
        ({"hello": 3}, "not a Cirq result"),
    ):
        path.write_text(json.dumps(document))
        with pytest.raises(ValueError, match=cause):
            ad.import_results(out, path, source="hardware", bit_order="qiskit")
    assert ad.Dataset(out).counts().empty


def test_limits_on_nesting_and_unpacked_size(tmp_path, monkeypatch):
    (path := tmp_path / "results.json").write_text("[" * 100_000)
    with pytest.raises(ad.LimitError, match="nested deeper"):
        ad.read_results(path)
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 2**20)
    path.write_text(json.dumps(sampler_v2_download([{"c": (np.zeros((2**22, 1), np.uint8), 3)}])))
    with pytest.raises(ad.LimitError, match="unpacks past"):
        ad.read_results(path)


def test_the_real_sampler_download(hardware_data):
    table = ad.read_results(hardware_data / "results/ibm-torino-sampler-result.json", bit_order="qiskit")
    expected = json.loads((hardware_data / "results/ibm-torino-counts.json").read_text())
    assert dict(zip(table.bitstring, table["count"], strict=True)) == expected


def test_the_real_braket_result(hardware_data):
    top = ad.read_results(hardware_data / "results/braket-garnet-result.json").nlargest(1, "count").iloc[0]
    assert (top.bits, top.bitstring, top["count"]) == ("q[1] q[2] q[3] q[4] q[5]", "00100", 93)


def test_results_count_once_however_they_are_packed(tmp_path):
    names, path = sorted(export(out := tmp_path / "out", rounds=0)), tmp_path / "results.json"
    sampler = ad.ExactSimulator(seed=0, noise=ad.DeviceNoise("heavy_hex"))

    def job():
        circuits = {name: cirq.read_json(out / "circuits" / f"{name}.json") for name in names}
        rows = {name: sampler.run(c, repetitions=1000).measurements["data"] for name, c in circuits.items()}
        found = {name: Counter("".join(map(str, row)) for row in each) for name, each in rows.items()}
        return found | {names[8]: {"0000": 1000}}

    def shots_after(document, bit_order="cirq"):
        path.write_text(json.dumps(document))
        counts = ad.import_results(out, path, source="simulator", bit_order=bit_order).counts()
        return set(counts.groupby("circuit")["count"].sum())

    first = job()
    with pytest.raises(ValueError, match="do not show their bit order"):
        shots_after(first, None)
    assert shots_after(first, "qiskit") == shots_after(first, "cirq") == {1000}
    assert shots_after({name: first[name] for name in names[:5]}) == shots_after(first) == {1000}
    assert shots_after({names[8]: first[names[8]]}) == {1000}
    assert shots_after(second := job()) == shots_after(second) == {2000}
    assert ad.analyze(out).verdict.item() == "consistent"


def test_labels_come_before_positions(tmp_path, caplog):
    def export_bare(name, wait):
        dataset = ad.run_experiment("bare", "line", wait, out=tmp_path / name, export_only=True)
        return list(pd.read_csv(dataset.path / "circuits.csv").circuit)

    def import_as(labels):
        (path := tmp_path / "job.json").write_text(
            json.dumps({n: {"0": 1 + i} for i, n in enumerate(labels)})
        )
        counts = ad.import_results(tmp_path / "own", path, source="simulator", bit_order="cirq").counts()
        return dict(zip(counts.circuit, counts["count"], strict=True))

    names, others = export_bare("own", "1us"), export_bare("other", "80us")
    with pytest.raises(ValueError, match=f"results of {others[0]}, which is not a circuit of this dataset"):
        import_as(others)
    with pytest.raises(ValueError, match="has 'job11' before 'job2'"):
        import_as(sorted(f"job{i}" for i in range(12)))
    labels = [names[1], f"qasm/{names[0]}.qasm", "mistyped", *names[3:]]
    found = import_as(labels)
    assert (found[names[0]], found[names[1]], names[2] in found, len(found)) == (2, 1, False, 11)
    assert "result 2 (mistyped)" in caplog.text
    assert import_as([*labels[:2], *names[2:]]) == found | {names[2]: 3}
