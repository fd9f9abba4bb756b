import json
import random
from dataclasses import replace
from itertools import pairwise

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.advice import scheme_search, scheme_trials
from cirq_adcodes.circuits.synthesis import joint_search, ladders, search
from cirq_adcodes.circuits.synthesis.short_circuits import Conditions
from cirq_adcodes.circuits.synthesis.templates import load_templates
from cirq_adcodes.compiler.circuit_compiler import count_two_qubit_gates
from cirq_adcodes.tuning import device_search

LINE = cirq.LineQubit.range(4)
#: Dephasing rules, so the phase-flip code beats a bare qubit. Qubit 0 is useless.
DEPHASED = ad.Device(
    "dephased",
    {qubit: ad.Qubit(2000, 50 if qubit.x else 2, 1e-4, 0.001, 0.002) for qubit in LINE},
    dict.fromkeys(pairwise(LINE), ad.Coupler(0.001, 40)),
    one_qubit_ns=25,
    measure_ns=500,
    reset_ns=200,
    feed_forward=True,
)


@pytest.fixture(scope="module")
def tuned():
    with pytest.MonkeyPatch.context() as shorter:
        shorter.setattr(device_search, "_LAYOUTS", 2)
        shorter.setattr(device_search, "_EVOLVED_LAYOUTS", 1)
        shorter.setattr(joint_search, "_MAX_GENERATIONS", 1)
        return ad.tune_code(3, device=DEPHASED, wait="10us", starts=2)


def test_under_dephasing_it_finds_what_the_phase_flip_code_gains(tuned):
    row = ad.predict(tuned, DEPHASED, "10us").iloc[0]
    flip = -np.expm1(-10 / 50) / 2
    majority = 1 - 2 / 3 * (3 * flip**2 - 2 * flip**3)
    assert sorted(row.qubits.split()) == ["1", "2", "3"]
    assert row.best_qubit_fidelity + 0.02 < row.fidelity < majority
    assert row.fidelity > majority - 0.012
    assert row.fidelity > ad.predict("three-3-1", DEPHASED, "10us").fidelity.item() + 0.05


def test_its_circuit_prepares_its_codewords(tuned):
    encoder = load_templates(tuned.tuning)[0]
    columns = cirq.Circuit(encoder.list_operations()).unitary()[:, [0, 4 >> encoder.order[0]]]
    assert abs(np.vdot(tuned.codewords.T, columns)) / 2 == pytest.approx(1, abs=1e-6)


def test_a_saved_code_is_predicted_run_and_advised_with_no_new_search(tuned, tmp_path, monkeypatch):
    ad.save_code(tuned, path := tmp_path / "tuned.json")
    searches = [find.cache_info().misses for find in (ladders.find_encoders, ladders.find_recoveries)]
    assert ad.get_code(path).tuning == tuned.tuning
    fidelity = ad.predict(tuned, DEPHASED, "10us").fidelity.item()
    assert ad.predict(path, DEPHASED, "10us").fidelity.item() == pytest.approx(fidelity, abs=1e-6)
    dataset = ad.run_experiment(path, DEPHASED, "10us", repetitions=4000, seed=1, out=tmp_path / "run")
    row = ad.analyze(dataset).iloc[0]
    assert row.predicted_fidelity == pytest.approx(fidelity, abs=1e-6)
    assert row.fidelity == pytest.approx(fidelity, abs=0.005)
    assert [find.cache_info().misses for find in (ladders.find_encoders, ladders.find_recoveries)] == searches
    monkeypatch.setattr(scheme_trials, "WAITS", (0.001, 0.003, 0.005))
    monkeypatch.setattr(scheme_search, "_ROUNDS", {})
    best = ad.advise(DEPHASED, [path, "dual-rail-bare"], baseline="chip").table.iloc[0]
    assert (best.code, best.gain > 0.02) == ("tuned-3-1", True)


def test_it_serves_on_other_qubits_and_chips_and_in_copies(tuned):
    moved = ad.memory_experiment(tuned, DEPHASED, "10us", exclude=[3])
    assert set(moved.layout) == set(LINE[:3])
    assert count_two_qubit_gates(moved.tasks[0].circuit) <= 12
    assert ad.predict(tuned, replace(DEPHASED, name="other"), "10us", 1).gain.item() > 0.01
    assert not hasattr(ad.tensor_power(tuned, 2), "tuning")


def test_the_joint_gradient_against_finite_differences(monkeypatch):
    rng = random.Random(0)
    encoder, recovery = (
        search.draw_template(ladders.draw_encoders(3, "cz", None, 1)[0], rng, 4) for _ in "ab"
    )
    noise = np.array([[0.1, 0.01, 0.9], [0.2, 0, 0.8], [0.05, 0, 0.95]])
    prices = dict.fromkeys(encoder.couplers, 0.0)
    slopes = []

    def check(objective, points, _):
        step = np.random.default_rng(0).normal(size=points.shape) * 1e-3
        slopes.extend(
            [
                (objective(points)[1] * step).sum(),
                (objective(points + step)[0] - objective(points - step)[0]).item() / 2,
            ]
        )
        return objective(points)[0], points

    monkeypatch.setattr(joint_search, "minimize", check)
    conditions = Conditions(noise, np.full((3, 2), 0.03), prices, [0.0] * 3)
    joint_search.fit_pairs([joint_search.Pair(encoder, recovery)], 1, conditions, 1)
    assert slopes[0] == pytest.approx(slopes[1], rel=0.01)


def test_a_bare_qubit_with_idle_neighbours_is_no_code():
    words = [np.kron(np.full((1, 2), 0.5**0.5), np.eye(2)), ad.get_code("five-5-1").codewords]
    assert list(map(joint_search.compute_bareness, words)) == pytest.approx([1, 0.25])


@pytest.mark.parametrize(
    ("n", "options", "cause"),
    [
        (6, {}, "up to 5"),
        (2, {"k": 2}, "logical qubits <"),
        (2, {"qubits": [0, 2]}, "not joined"),
        (3, {"qubits": [0, 1]}, "2 are pinned"),
        (2, {"starts": 0}, "starts"),
    ],
)
def test_what_cannot_be_tuned(n, options, cause):
    with pytest.raises(ValueError, match=cause):
        ad.tune_code(n, device=DEPHASED, wait="1us", **options)


def test_format_version_2_still_opens(fixtures):
    experiment = ad.memory_experiment(fixtures / "code-v2.json", "willow_pink", "10us")
    assert experiment.setting()["qubits"] == "6_3 6_2 6_4 5_4"
    assert count_two_qubit_gates(experiment.tasks[0].circuit) == 10
    assert experiment.fidelity() == pytest.approx(0.9315, abs=3e-4)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"order": [0, 1, 1, 2]}, "each wire"),
        ({"gate": "cnot"}, "gate"),
        ({"qubits": "6_3 6_2 6_4 5_4"}, "list of 4"),
        ({"wait_ns": -1}, "zero or more"),
        ({"encoder": {"links": [[0, 4]], "turns": []}}, "two different wires"),
        ({"encoder": {"links": [], "turns": []}}, "needs 4 single-qubit"),
        ({"recovery": {"links": [], "turns": [[0, 0, 0, 0]] * 4}}, "sum to 1"),
        ({"recovery": None}, "damaged"),
    ],
)
def test_damaged_circuits_are_refused(fixtures, tmp_path, change, cause):
    document = json.loads((fixtures / "code-v2.json").read_text())
    document["tuning"] |= change
    (path := tmp_path / "code.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=cause):
        ad.get_code(path)
