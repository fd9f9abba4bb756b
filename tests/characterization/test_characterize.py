import json
import shutil
from collections import Counter
from dataclasses import replace

import cirq
import networkx as nx
import pandas as pd
import pytest
from cirq_google import engine as local
from hidden_chips import hidden_chip, largest_miss, measure, planted, unseen_circuit

import cirq_adcodes as ad
from cirq_adcodes.characterization.probe_plans import build_coupling_graph, plan_probes

CHIP = hidden_chip(1, "fixed")


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    return ad.characterize("line", [0, 1, 2], sampler=ad.DeviceSampler(CHIP, seed=1), out=folder), folder


def test_a_hidden_chip_is_found_and_predicted(measured):
    device, folder = measured
    values = ad.Characterization(folder).values()
    assert len(values) == 3 * 11 + 2 * 3 and set(values.status) == {"measured"}
    assert (abs(values.value - planted(CHIP, values)) < 3.5 * values.stderr).all()
    assert values.query("field == 'zz_khz'").stderr.max() < 0.3
    for circuit in map(unseen_circuit, range(3)):
        assert largest_miss(circuit, device, CHIP) < 0.02 < largest_miss(circuit, "line", CHIP)


def test_the_folder_has_the_device_and_the_report(measured):
    device, folder = measured
    vendor = ad.get_device("line")
    assert ad.get_device(folder / "device.toml") == device
    assert ad.get_device(folder / "calibration.toml") == ad.Dataset(folder).device == vendor
    assert json.loads((folder / "dataset.json").read_text())["version"] == 3
    assert ad.get_device(folder / "device.toml").covariance == device.covariance
    assert device.qubits[cirq.q(3)] == vendor.qubits[cirq.q(3)]
    assert "simulated shots, not hardware data" in " ".join(device.assumptions)
    page = (folder / "report.html").read_text("utf-8")
    assert page.count("<img") == 4 and "Simulated shots, not hardware data" in page


def test_it_mixes_with_nothing_else(measured, tmp_path):
    _, folder = measured
    for call, cause in (
        (lambda: ad.characterize("line", [0, 1], out=folder), "another set of qubits"),
        (lambda: ad.characterize(folder / "device.toml", [0, 1, 2], out=folder), "another calibration"),
        (lambda: ad.characterize("line", [0, 1, 2], out=folder), "from DeviceSampler, not"),
        (lambda: ad.run_experiment("bare", "line", 0, out=folder), "another kind of experiment"),
        (lambda: ad.analyze(folder), "holds a characterisation"),
        (lambda: ad.characterize("line", [], out=tmp_path), "at least one qubit"),
        (lambda: ad.characterize("line", [99], out=tmp_path), "no qubit 99"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()


@pytest.mark.parametrize("name", ["line", "heavy_hex", "willow_pink"])
def test_circuits_are_native_and_parallel_only_where_qubits_are_apart(name):
    device = ad.get_device(name)
    graph = build_coupling_graph(device, device.usable_qubits)
    probes = plan_probes(device, device.usable_qubits)
    longest = {(probe.kind, probe.targets, probe.excited): probe for probe in probes}.values()
    pairs = {"zz": [], "gates": [], "copy": []}
    for probe in longest:
        circuit = probe.circuit()
        device.validate_circuit(circuit)
        assert circuit.are_all_measurements_terminal()
        if probe.kind not in ("relaxation", "heating"):
            groups = list(nx.connected_components(graph.subgraph(probe.targets + probe.excited)))
            assert {len(group) for group in groups} == {2 if probe.kind in pairs else 1}
            assert len(groups) == len(probe.groups)
            pairs.get(probe.kind, []).extend(map(frozenset, groups))
    assert Counter(pairs["zz"]) == Counter(map(frozenset, graph.edges))
    assert (
        Counter(pairs["gates"]) == Counter(pairs["copy"]) == Counter(map(frozenset, device.usable_couplers))
    )
    assert sum(probe.kind == "ramsey" for probe in longest) == 2


def test_the_command_states_its_cost_resumes_and_merges(adcodes, tmp_path):
    line = "characterize --device line --assume detuning_khz=-70 --qubits 5 --format json --seed"
    first = adcodes(line, 1, "--out", "a")
    assert first.err.startswith("Shot cost: 85 circuits × 4,000 repetitions = 340,000 shots.")
    assert {row["field"]: row["value"] for row in first.rows}["detuning_khz"] == pytest.approx(-70, abs=0.1)
    assert "preparation error could not be told from readout error" in first.err
    shutil.copytree("a", "b")
    for lost in sorted((tmp_path / "b/counts").iterdir())[60:]:
        shutil.rmtree(lost)
    assert "25 of the 85 circuits" in adcodes("analyze b").err
    assert adcodes(line, 1, "--out", "b").rows == first.rows
    assert (tmp_path / "a/device.toml").read_text() == (tmp_path / "b/device.toml").read_text()
    pd.testing.assert_frame_equal(ad.merge_datasets(["a", "b"], "c").counts(), ad.Dataset("a").counts())
    assert [row["verdict"] for row in adcodes("analyze c --table fits --format json").rows] == [
        "consistent"
    ] * 5


def test_export_and_import(adcodes, tmp_path):
    line = "characterize --device line --qubits 0 --out run --format json"
    assert "adcodes import" in adcodes(line, "--export-only").err
    assert not (tmp_path / "run/device.toml").exists()
    sampler, results = ad.DeviceSampler(CHIP, seed=2), []
    for name in pd.read_csv("run/circuits.csv").circuit:
        assert "measure" in (tmp_path / f"run/qasm/{name}.qasm").read_text()
        bits = sampler.run(cirq.read_json(f"run/circuits/{name}.json"), repetitions=1000).measurements["m"]
        results.append(Counter(row.tobytes().decode()[::-1] for row in bits + ord("0")))
    (tmp_path / "results.json").write_text(json.dumps(results))
    assert "85 of 85" in adcodes("import run results.json --source hardware --bit-order qiskit").err
    values = pd.DataFrame(rows := adcodes(line).rows)
    assert (abs(values.value - planted(CHIP, values)) < 3.5 * values.stderr).all()
    assert "measured on hardware" in " ".join(ad.get_device("run/device.toml").assumptions)
    assert adcodes("analyze run --format json").rows == rows


def test_a_noiseless_engine_shows_no_lifetime_so_the_old_one_stays(tmp_path):
    googles = local.create_device_from_processor_id("willow_pink")
    processor = local.SimulatedLocalProcessor(
        processor_id="willow_pink", sampler=ad.ExactSimulator(seed=1), device=googles
    )
    sampler = ad.EngineSampler(local.SimulatedLocalEngine([processor]), "willow_pink")
    device = ad.characterize("willow_pink", "4_5", sampler=sampler, repetitions=500, out=tmp_path)
    qubit, old = (each.qubits[cirq.q(4, 5)] for each in (device, ad.get_device("willow_pink")))
    assert (qubit.t1_us, qubit.t2_us, qubit.excited_population) == (old.t1_us, old.t2_us, None)
    assert qubit.readout_1to0 < 1e-3 < old.readout_1to0
    assert "do not resolve the decay, and kept as before: t1_us, t2_us" in " ".join(device.assumptions)
    assert len(processor.list_programs()) == 2


def test_a_curve_that_the_model_cannot_explain_changes_nothing_that_rests_on_it(tmp_path):
    class Drifting(cirq.Sampler):
        """Its frequency jumps from circuit to circuit."""

        calls = 0

        def run_sweep(self, program, params, repetitions=1):
            self.calls += 1
            drifted = replace(CHIP.qubits[cirq.q(0)], detuning_khz=40 * (self.calls**2 % 7))
            chip = replace(CHIP, qubits={**CHIP.qubits, cirq.q(0): drifted})
            return ad.DeviceSampler(chip, seed=self.calls).run_sweep(program, params, repetitions)

    vendor = ad.get_device("line", assume={"detuning_khz": 3})
    found = measure(vendor, [0], Drifting(), tmp_path, source="simulator", repetitions=199)
    device = found.device
    assert found.fits().query("verdict == 'failed'").curve.tolist() == ["ramsey"]
    qubit = device.qubits[cirq.q(0)]
    assert (qubit.detuning_khz, qubit.detuning_spread_khz, qubit.parity_khz) == (3, None, None)
    assert "the ramsey fit of qubit 0 failed" in " ".join(device.assumptions)
    others = found.values().query("status != 'kept'")
    assert len(others) == 7 and (abs(others.value - planted(CHIP, others)) < 3.5 * others.stderr).all()


def test_a_stored_characterisation_opens_and_resumes_with_its_own_circuits(fixtures, tmp_path):
    """The fixture has fewer waits than a new characterisation would, and is never regenerated."""
    folder = shutil.copytree(fixtures / "characterization-v2", tmp_path / "copy")
    device = ad.characterize(fixtures / "device-v2.toml", [2], out=folder)
    pd.testing.assert_frame_equal(
        ad.Dataset(folder).counts(), ad.Dataset(fixtures / "characterization-v2").counts()
    )
    qubit = device.qubits[cirq.q(2)]
    assert (qubit.t1_us, qubit.detuning_khz, qubit.ramsey_us) == pytest.approx((120, -12.5, 40), rel=0.1)
