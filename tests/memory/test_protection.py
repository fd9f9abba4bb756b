from dataclasses import replace
from pathlib import Path

import cirq
import cirq_google
import numpy as np
import pytest
import qiskit_ibm_runtime.fake_provider
from one_by_one import simulate_rival
from oracles import six_state_fidelity

import cirq_adcodes as ad
from cirq_adcodes.compiler.circuit_compiler import count_two_qubit_gates

LINE = [(0, 1), (0, 2), (2, 3)]
SQUARE, WITH_ANCILLAS = [*LINE, (1, 3)], [*LINE, (1, 4), (3, 5)]
TENTH = -1e5 * np.log(0.9)
EVERY_TERM = {
    "detuning_khz": 8,
    "detuning_spread_khz": 3,
    "parity_khz": 2,
    "excited_population": 0.01,
    "preparation_error": 0.004,
    "zz_khz": -20,
}


def chip(t1_us, links, *, zz=0, measure_ns=0, **terms):
    """Perfect, instant gates, and no dephasing but that of damping."""
    qubit = ad.Qubit(t1_us, 2 * t1_us, 0, 0, 0, **{"detuning_spread_khz": 0} | terms)
    couplers = {tuple(map(cirq.LineQubit, link)): ad.Coupler(0, 0, zz_khz=zz) for link in links}
    return ad.Device(
        "ideal", {q: qubit for pair in couplers for q in pair}, couplers, "cz", 0, measure_ns, 0, 0, True
    )


def four_one(device, wait, rounds=0, **options):
    return ad.predict("leung-4-1", device, wait, rounds, **{"qubits": range(4)} | options).iloc[0]


@pytest.mark.parametrize(("zz", "nothing", "undone"), [(4, 0.8973, 0.9924), (60, 0.5873, 0.9743)])
def test_undoing_zz_against_a_dense_solution(zz, nothing, undone):
    line, spaced = chip(250, LINE, zz=zz), chip(250, [(0, 1), (0, 4), (2, 4), (2, 3)], zz=zz)
    found = [four_one(line, "20us", protection="none"), four_one(line, "20us"), four_one(spaced, "20us")]
    assert [row.fidelity for row in found] == pytest.approx([nothing, undone, 0.9933], abs=5e-5)
    assert (found[0].bare_fidelity, found[2].ancillas) == (pytest.approx(0.9741, abs=5e-5), "4")


@pytest.mark.parametrize(
    ("spread", "no_echo", "parity_echo"),
    [(0, 0.98885, 0.99019), (10, 0.87335, 0.98036), (20, 0.71975, 0.96728)],
)
def test_echoes_against_a_dense_solution(spread, no_echo, parity_echo):
    device = chip(100, SQUARE, detuning_spread_khz=spread)
    rows = [
        four_one(device, TENTH, **options) for options in ({}, {"echo": True}, {"protection": "parity-echo"})
    ]
    assert [row.fidelity for row in rows] == pytest.approx([no_echo, 0.93283, parity_echo], abs=5e-6)
    assert [row.bare_fidelity for row in rows] == pytest.approx([0.96623] * 3, abs=5e-6)
    # Over a single wait, a spread is plain dephasing.
    lost = -np.expm1(-((2e-6 * np.pi * spread * TENTH) ** 2))
    kraus = np.array(
        [b @ a for a in cirq.kraus(cirq.amplitude_damp(0.1)) for b in cirq.kraus(cirq.phase_damp(lost))]
    )
    assert rows[0].fidelity == pytest.approx(
        six_state_fidelity(ad.logical_channel("leung-4-1", channel=kraus)), abs=1e-9
    )


@pytest.mark.parametrize(
    ("rounds", "in_place", "ancillas", "flipped"),
    [(3, 0.934, 0.936, 0.950), (7, 0.916, 0.937, 0.960), (15, 0.864, 0.922, 0.961)],
)
def test_rounds_at_equal_elapsed_times(rounds, in_place, ancillas, flipped):
    device, wait = chip(100, WITH_ANCILLAS, measure_ns=1000), 40_000 + 1000 * rounds
    rows = [
        four_one(device, "40us", rounds),
        *(
            four_one(device, wait, rounds, round_style="ancilla", protection=p)
            for p in ("frame", "parity-echo")
        ),
    ]
    assert {row.elapsed_ns for row in rows} == {41_000 + 2000 * rounds}
    # The reference repairs at once, and ours only after the measurement.
    assert [row.fidelity for row in rows] == pytest.approx(
        [in_place, ancillas - 0.001, flipped - 0.0015], abs=6e-4
    )


def test_on_ibm_boston():
    path = Path(qiskit_ibm_runtime.fake_provider.__file__).parent / "backends/boston/props_boston.json"
    none, frame, echo = (
        four_one(path, "50us", qubits="15 19 14 13", protection=p).fidelity
        for p in ("none", "frame", "parity-echo")
    )
    assert none == pytest.approx(0.57, abs=0.005)
    assert min(frame, echo) > 0.925


@pytest.mark.parametrize(
    ("links", "gates", "ancillas"), [(SQUARE, 6, ""), (WITH_ANCILLAS, 6, "4 5"), (LINE, 10, "")]
)
def test_each_graph_gets_its_cheapest_echo(links, gates, ancillas):
    experiment = ad.memory_experiment(
        "leung-4-1", chip(100, links), "5us", qubits=range(4), protection="parity-echo"
    )
    assert count_two_qubit_gates(cirq.Circuit(experiment.pieces.flip)) == gates
    assert experiment.setting()["ancillas"] == ancillas
    assert all(task.circuit.are_all_measurements_terminal() for task in experiment.tasks)


@pytest.mark.parametrize(
    ("code", "rounds", "options"),
    [
        *(
            (code, 0, {"protection": "parity-echo", "echoes": 3})
            for code in ("leung-4-1", "pair-6-2", "pair-6-2-standard", "hamming-7-3", "five-5-1", "shor-9-1")
        ),
        ("pair-6-2", 1, {"protection": "parity-echo"}),
        *(
            (code, 1, {"round_style": "ancilla"})
            for code in ("leung-4-1", "pair-6-2", "hamming-7-3", "five-5-1", "shor-9-1")
        ),
        ("leung-4-1", 2, {"round_style": "ancilla", "protection": "parity-echo", "echoes": 1}),
        ("pair-6-2", 1, {"round_style": "ancilla", "protection": "parity-echo"}),
        ("leung-4-1", 2, {"round_style": "fault-tolerant"}),
    ],
)
def test_no_single_damping_in_a_wait_is_fatal(code, rounds, options):
    short, twice = 1 - ad.predict(code, "damping_only", ["200ns", "400ns"], rounds, **options).fidelity
    assert 0 < short < 1e-4
    assert twice / short > 3.9


@pytest.mark.parametrize(
    ("code", "rounds", "options"),
    [
        ("leung-4-1", 0, {}),
        ("leung-4-1", 0, {"echoes": 2}),
        ("leung-4-1", 1, {}),
        ("pair-6-2", 0, {}),
        ("five-5-1", 0, {}),
    ]
    + [("leung-4-1", rounds, {"round_style": "ancilla"}) for rounds in (1, 2)],
)
def test_with_nothing_else_wrong_echoes_remove_slow_noise_and_zz_entirely(code, rounds, options):
    # The pairs' first qubits are joined in a line, so no ZZ needs gates to undo.
    links = [(0, 1), (0, 2), (2, 3), (0, 4), (4, 5), (1, 6), (3, 7), (5, 8)]
    device = chip(1e12, links, zz=30, detuning_khz=7, parity_khz=12)
    qubits = range(ad.get_code(code).n)
    assert ad.predict(code, device, "20us", rounds, qubits=qubits).fidelity.item() < 0.9
    echoed = ad.predict(code, device, "20us", rounds, qubits=qubits, protection="parity-echo", **options)
    assert echoed.fidelity.item() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("rounds", [0, 1, 5])
@pytest.mark.parametrize("code", ["leung-4-1", "pair-6-2", "five-5-1", "dual-rail-bare"])
def test_with_nothing_else_wrong_a_frame_undoes_every_known_phase(code, rounds):
    n = ad.get_code(code).n
    device = chip(1e12, [(a, b) for b in range(n) for a in range(b)], zz=23, detuning_khz=-17)
    none, frame = (
        ad.predict(code, device, "7us", rounds, protection=p).fidelity.item() for p in ("none", "frame")
    )
    assert frame == pytest.approx(1, abs=1e-9)
    assert none < 0.95 or code == "dual-rail-bare"


def test_placement_keeps_the_pairs_apart_where_zz_is_large():
    line = [(i, i + 1) for i in range(6)]
    assert four_one(chip(250, line, zz=60), "20us", qubits=()).ancillas
    noisy = replace(
        weak := chip(250, line, zz=1), couplers=dict.fromkeys(weak.couplers, ad.Coupler(0.003, 0, zz_khz=1))
    )
    assert not four_one(noisy, "20us", qubits=()).ancillas


@pytest.mark.parametrize(
    ("code", "name", "rounds", "options"),
    [
        ("leung-4-1", "willow_pink", 0, {"protection": "parity-echo", "echoes": 2}),
        ("leung-4-1", "willow_pink", 1, {"protection": "parity-echo", "round_style": "ancilla"}),
        ("leung-4-1", "weber", 0, {"protection": "parity-echo"}),
        ("leung-4-1", "heavy_hex", 0, {"protection": "parity-echo"}),
        ("leung-4-1", "heavy_hex", 2, {"round_style": "ancilla"}),
        ("leung-4-1", "line", 1, {}),
        ("five-5-1", "willow_pink", 0, {}),
        ("five-5-1", "heavy_hex", 0, {"protection": "parity-echo"}),
    ],
)
def test_protected_circuits_are_valid_and_shots_bear_out_the_prediction(
    code, name, rounds, options, tmp_path
):
    device = ad.get_device(
        name, assume=EVERY_TERM | ({"detuning_spread_khz": 0, "parity_khz": 0} if rounds else {})
    )
    if device.processor:
        # Comparing many layouts of a large chip under slow noise takes long.
        options = options | {"qubits": ad.memory_experiment(code, name, 0, rounds, **options).scheme.qubits}
    predicted = ad.predict(code, device, "6us", rounds, **options).iloc[0]
    options = options | {"qubits": predicted.qubits}
    rules = [
        device,
        *([cirq_google.engine.create_device_from_processor_id(name)] if device.processor else []),
    ]
    for op in {
        op
        for task in ad.memory_experiment(code, device, "6us", rounds, **options).tasks
        for op in task.circuit.all_operations()
    }:
        for each in rules:
            each.validate_operation(op)
    seen = ad.analyze(
        ad.run_experiment(code, device, "6us", rounds, out=tmp_path, seed=2, repetitions=3000, **options)
    ).iloc[0]
    assert abs(seen.fidelity - predicted.fidelity) < 3.5 * np.hypot(seen.stderr, predicted.stderr)
    assert abs(seen.bare_fidelity - predicted.bare_fidelity) < 3.5 * seen.bare_stderr
    assert seen.predicted_fidelity == pytest.approx(
        predicted.fidelity, abs=1e-9 + 4 * np.hypot(seen.predicted_stderr, predicted.stderr)
    )
    assert seen.predicted_bare_fidelity == pytest.approx(predicted.bare_fidelity, abs=1e-9)


@pytest.mark.parametrize("code", ["pair-6-2", "hamming-7-3"])
def test_static_ancilla_rounds_pass_googles_validation(code):
    willow = cirq_google.engine.create_device_from_processor_id("willow_pink")
    experiment = ad.memory_experiment(code, "willow_pink", "2us", 1, round_style="ancilla")
    willow.validate_circuit(experiment.tasks[experiment.branches - 1].circuit)
    assert experiment.branches == {"pair-6-2": 8, "hamming-7-3": 16}[code]


@pytest.mark.parametrize(
    ("code", "options", "cause"),
    [
        ("mao-4-1", {"round_style": "ancilla"}, "needs a stabilizer code"),
        ("leung-4-1", {"protection": "parity-echo", "recovery": "tuned"}, "built for one undisturbed wait"),
        ("leung-4-1", {"protection": "parity-echo", "echo": True}, "Give one of them"),
        ("shor-9-1", {"protection": "parity-echo", "recovery": "stabilizer"}, "Use `standard`"),
        ("leung-4-1^2", {"round_style": "ancilla"}, "takes one block"),
        ("leung-4-1", {"round_style": "ancilla", "control": "coherent"}, "feed-forward or static"),
        ("leung-4-1", {"echoes": 2}, "needs the protection"),
        ("leung-4-1", {"protection": "parity-echo", "echoes": 0}, "from 1 to"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(code, options, cause):
    with pytest.raises(ValueError, match=cause):
        ad.predict(code, "square_grid", "1us", 1, **options)


@pytest.mark.parametrize(("spread", "echo"), [(0, False), (0.01, False), (5, True)])
def test_the_bare_qubit_gets_its_frame_and_best_echo_whatever_the_code_has(spread, echo):
    device = ad.get_device("line", assume=EVERY_TERM | {"detuning_spread_khz": spread, "parity_khz": 0})
    experiment = ad.memory_experiment("leung-4-1", device, "20us", protection="none")
    bare = [task for task in experiment.tasks if task.kind == "bare"]
    plus = next(task.circuit for task in bare if task.state == "+")
    assert sum(any(isinstance(op.gate, cirq.WaitGate) for op in moment) for moment in plus) == 1 + echo
    assert simulate_rival(experiment, experiment.bare()[0]) == pytest.approx(experiment.bare()[1], abs=1e-12)
    steady = ad.get_device("line", assume={"excited_population": 0.01, "preparation_error": 0.004})
    assert experiment.bare()[1] == pytest.approx(
        four_one(steady, "20us", qubits=experiment.scheme.qubits).bare_fidelity, abs=2e-4
    )


def test_a_gain_that_is_there_with_no_wait_is_not_called_memory():
    ideal = ad.get_device("damping_only")
    device = replace(ideal, qubits={q: replace(v, readout_1to0=0.02) for q, v in ideal.qubits.items()})
    none, some = ad.predict("leung-4-1", device, [0, "1us"], decoder="likelihood").itertuples()
    assert none.gain == pytest.approx(some.zero_wait_gain) and none.gain > 0.003
    assert (none.memory_gain, some.memory_gain) == pytest.approx((0, some.gain - none.gain))


def test_that_much_of_an_unknown_term_does_erase_the_gain():
    row, losing = ad.predict("leung-4-1", "willow_pink", ["5us", "20us"], margins=True).itertuples()
    assert row.optimistic == "slow noise and ZZ unknown"
    assert np.isnan(losing.erasing_zz_khz)
    for field, size in (("detuning_spread_khz", row.erasing_spread_khz), ("zz_khz", row.erasing_zz_khz)):
        device = ad.get_device("willow_pink", assume={field: size})
        assert abs(four_one(device, "5us", qubits=row.qubits, protection="none").gain) < 0.02 * row.gain


def test_too_many_static_rounds_are_refused_before_any_compiling(monkeypatch):
    monkeypatch.delattr("cirq_adcodes.memory.model.experiment.place_scheme")
    with pytest.raises(ad.LimitError, match=r"at least 2\^1000 branches"):
        ad.predict("leung-4-1", "willow_pink", "5us", 1000, control="static")


def test_a_readout_that_passes_through_spacers_still_ends_in_its_measurement():
    device = ad.get_device("square_grid", assume={"zz_khz": 3})
    experiment = ad.memory_experiment("pair-6-2", device, "5us", qubits="0_3 0_4 1_2 1_1 2_3 2_4")
    assert len(experiment.layout) == 8
    assert all(cirq.is_measurement(task.circuit[-1]) for task in experiment.tasks)
    assert 0.9 < experiment.fidelity() < 1
