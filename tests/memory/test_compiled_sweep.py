"""One compiled sweep must equal the circuits that are run, each simulated on its own."""

import numpy as np
import pytest
from one_by_one import simulate_figures

import cirq_adcodes as ad
from cirq_adcodes.memory.model.outcomes import estimate_fidelity
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.noise.noise_values import Scale
from cirq_adcodes.prediction.families import Sampling

FIGURES = ["fidelity", "postselected_fidelity", "acceptance"]
WARM = {"detuning_khz": 11, "excited_population": 0.03, "preparation_error": 0.01}


@pytest.mark.parametrize(
    ("code", "device", "assume", "rounds", "options"),
    [
        ("leung-4-1", "willow_pink", {}, 0, {}),
        ("leung-4-1", "weber", {}, 0, {"decoder": "likelihood"}),
        ("leung-4-1", "willow_pink", WARM, 2, {"control": "static"}),
        ("leung-4-1", "willow_pink", WARM, 6, {"control": "feed-forward"}),
        ("leung-4-1", "square_grid", WARM, 5, {"control": "coherent", "protection": "none"}),
        ("leung-4-1", "square_grid", {}, 1, {"recovery": "tuned"}),
        ("leung-4-1", "square_grid", WARM, 4, {"round_style": "ancilla", "protection": "parity-echo"}),
        ("leung-4-1", "line", WARM, 1, {"echo": True}),
        ("five-5-1", "heavy_hex", {}, 5, {"protection": "parity-echo"}),
        ("pair-6-2", "square_grid", WARM, 4, {}),
        ("pair-10-4", "willow_pink", {}, 0, {}),
    ],
)
def test_a_sweep_equals_add_noise_with_the_exact_simulator(code, device, assume, rounds, options):
    device = ad.get_device(device, assume=assume)
    table = ad.predict(code, device, [0, "9us"], rounds, **options)
    for row in table.itertuples():
        experiment = ad.memory_experiment(code, device, row.wait_ns, rounds, qubits=row.qubits, **options)
        # Without ZZ or slow noise, these are `add_noise` and `ExactSimulator` on each circuit.
        figures = simulate_figures(experiment)
        assert table.loc[row.Index, FIGURES].tolist() == pytest.approx(figures, abs=1e-10)
        assert row.elapsed_ns == pytest.approx(experiment.setting()["elapsed_ns"], abs=1e-6)


def test_on_sixteen_qubits_every_record_has_the_chance_that_the_simulator_gives():
    qubits = "6_3 5_3 5_4 4_4 4_3 4_2 5_2 5_1 7_3 8_3 6_2 6_1 7_4 8_4 6_4 6_5"
    experiment = ad.memory_experiment("pair-16-7", "willow_pink", "20us", qubits=qubits)
    readouts = compile_sweeps(experiment.scheme, [20_000])[0].predict(Sampling()).chances
    # The other readouts in Y take the simulator many seconds each.
    for state, readout in zip(("0", "+", "+i"), readouts, strict=False):
        task = next(task for task in experiment.adaptive_tasks if task.state == state)
        table = ad.ExactSimulator().probabilities(ad.add_noise(task.circuit, "willow_pink"))
        assert len(table) == 2**16
        np.testing.assert_allclose(readout.estimates[0, 0, 0, 0], table.probability, atol=1e-15, rtol=1e-9)


@pytest.mark.parametrize("rounds", [0, 5])
def test_with_zz_and_parity_too_a_sweep_equals_its_circuits(rounds):
    device = ad.get_device("square_grid", assume=WARM | {"zz_khz": -50, "parity_khz": 6})
    row = ad.predict("leung-4-1", device, "9us", rounds, qubits="2_2 1_2 2_3 1_3").iloc[0]
    experiment = ad.memory_experiment("leung-4-1", device, "9us", rounds, qubits=row.qubits)
    assert row.method == "exact"
    assert row[FIGURES].tolist() == pytest.approx(simulate_figures(experiment), abs=1e-6 if rounds else 1e-10)


def test_scaled_errors_agree_too():
    experiment = ad.memory_experiment("leung-4-1", ad.get_device("line", assume=WARM), "8us", 1)
    scale = Scale(damping=2, dephasing=0.3, gates=0, readout=4, heating=2, preparation=0.5)
    assert experiment.fidelity(scale) == pytest.approx(simulate_figures(experiment, scale)[0], abs=1e-10)


def test_two_hundred_rounds_are_the_logical_channel_applied_over_and_over():
    from oracles import six_state_fidelity

    channel = ad.logical_channel("leung-4-1", gamma=-np.expm1(-9 / 201))
    found = ad.predict("leung-4-1", "damping_only", "900us", 200).fidelity.item()
    assert found == pytest.approx(six_state_fidelity(channel, 201), abs=1e-9)


@pytest.mark.parametrize(
    ("code", "device", "rounds", "options", "released"),
    [
        (
            "leung-4-1",
            "willow_pink",
            10,
            {"control": "feed-forward"},
            (0.77090457033, 0.82824677964, 0.49580324475),
        ),
        (
            "leung-4-1",
            "willow_pink",
            0,
            {"decoder": "likelihood"},
            (0.95537274783, 0.95072378588, 0.77228856211),
        ),
        ("pair-8-3", "willow_pink", 0, {}, (0.93049110633, 0.95002902742, 0.60915193541)),
        (
            "shor-9-1",
            "willow_pink",
            1,
            {"control": "feed-forward"},
            (0.90141125471, 0.93421471591, 0.40740549369),
        ),
    ],
)
def test_a_device_without_the_idle_terms_predicts_what_was_released(code, device, rounds, options, released):
    row = ad.predict(code, device, "7us", rounds, **options).iloc[0]
    assert (row.fidelity, row.bare_fidelity, row.acceptance) == pytest.approx(released, abs=1e-10)


@pytest.mark.parametrize(
    ("code", "device", "options", "released", "between_machines"),
    [
        (
            "leung-4-1",
            "weber",
            {"decoder": "likelihood"},
            (0.77559575650, 0.83686303308, 0.53433645076),
            2e-3,
        ),
        ("pair-12-5", "willow_pink", {}, (0.91173960906, 0.94893161166, 0.49195893620), 4e-4),
    ],
)
def test_circuits_that_cirq_decomposes_predict_what_was_released(
    code, device, options, released, between_machines
):
    """Rounding picks among the equivalent pulses of a SWAP or a Sycamore gate, in the release too."""
    row = ad.predict(code, device, "7us", **options).iloc[0]
    assert (row.fidelity, row.bare_fidelity, row.acceptance) == pytest.approx(released, abs=between_machines)


def test_a_sampled_average_is_marked_and_its_error_covers_the_closed_form(monkeypatch):
    device = ad.get_device("line", assume={"detuning_spread_khz": 6})
    exact = ad.predict("leung-4-1", device, "10us").iloc[0]
    monkeypatch.setattr("cirq_adcodes.prediction.slow_noise.MAX_JOINT_EXPOSURES", 0)
    sampled = ad.predict("leung-4-1", device, "10us", qubits=exact.qubits).iloc[0]
    by_circuit = estimate_fidelity(
        ad.memory_experiment("leung-4-1", device, "10us", qubits=exact.qubits).outcomes()
    )
    assert (exact.method, exact.stderr, sampled.method, by_circuit.is_exact) == (
        "exact",
        0,
        "estimate",
        False,
    )
    assert abs(sampled.fidelity - exact.fidelity) < 4 * sampled.stderr < 0.01
    assert abs(by_circuit.value - exact.fidelity) < 4 * by_circuit.stderr < 0.003


def test_rows_come_in_the_order_that_was_asked():
    device = ad.get_device("line", assume={"zz_khz": 60})
    table = ad.predict("five-5-1", device, ["4us", 0, "3us", "1ns"], [0], qubits=range(5))
    assert table.wait_ns.tolist() == [4000, 0, 3000, 1]
