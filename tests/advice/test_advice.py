import shlex
from dataclasses import replace

import pytest

import cirq_adcodes as ad


def test_on_damping_only_the_advice_gains_and_sampling_bears_it_out(adcodes):
    rows = adcodes("advise --device damping_only --codes leung-4-1 dual-rail-bare --format json").rows
    best = rows[0]
    assert best["fidelity"] - best["bare_fidelity"] > 0.02
    assert [row["postselected"] for row in rows] == sorted(row["postselected"] for row in rows)
    assert not any(row["echo"] for row in rows)
    (seen,) = adcodes("", *shlex.split(best["command"])[1:], "--seed", 1, "--format", "json").rows
    assert seen["predicted_fidelity"] == pytest.approx(best["fidelity"], abs=1e-9)
    assert abs(seen["gain"] - best["gain"]) < 3 * seen["gain_stderr"] < seen["gain"]


@pytest.fixture(scope="module")
def willow():
    return ad.advise("willow_pink", ["leung-4-1"])


def test_on_willow_only_accepted_circuits_are_advised_and_outliers_are_exposed(willow):
    assert willow.table.device_accepts.all()
    assert (willow.table.best_qubit_fidelity >= willow.table.bare_fidelity).all()
    assert willow.with_median_dephasing.gain.max() < 0 < willow.gain
    assert "does not survive" in willow.conclusion()


def test_the_shots_that_it_asks_for_give_three_sigma(willow, tmp_path):
    best = willow.table.iloc[0]
    options = {
        "qubits": best.qubits,
        "decoder": best.decoder,
        "repetitions": 100 * int(willow.repetitions),
        "seed": 0,
    }
    seen = ad.analyze(
        ad.run_experiment("leung-4-1", "willow_pink", best.wait_ns, out=tmp_path, **options)
    ).iloc[0]
    assert best.gain / (10 * seen.gain_stderr) == pytest.approx(3, rel=0.1)


def test_a_break_even_factor_is_where_the_gain_changes_sign():
    line = ad.get_device("line")
    advice = ad.advise(line, ["leung-4-1"])
    factor = advice.budget.set_index("source").break_even_factor["dephasing"]
    best, gains = advice.table.iloc[0], []
    for scale in (0.9, 1.1):
        qubits = {
            q: v.with_rates(v.decay_rate, v.dephasing_rate / factor / scale) for q, v in line.qubits.items()
        }
        options = {"qubits": best.qubits, "decoder": best.decoder, "recovery": best.recovery}
        waits = [trial.row["wait_ns"] for trial in advice.scans[0]]
        gains.append(
            ad.predict("leung-4-1", replace(line, qubits=qubits), waits, best.rounds, **options).gain.max()
        )
    assert gains[0] < 0 < gains[1]


def test_the_map_passes_through_the_calibrated_point(willow, tmp_path):
    grid = willow.break_even_map.set_index(["dephasing_factor", "gate_and_readout_factor"]).gain
    assert grid[0.25, 0.25] < 0 < grid[1, 1] <= willow.gain + 1e-12 < grid[16, 16]
    ad.save_plot(willow.plot(), tmp_path / "map.svg")
    assert "break-even" in (tmp_path / "map.svg").read_text()


def test_a_device_with_no_room_for_ancillas(fixtures):
    advice = ad.advise(fixtures / "device-v1.toml", ["leung-4-1", "five-5-1", "dual-rail-bare"])
    assert "five-5-1 needs 5 qubits" in advice.skipped[0]
    assert set(advice.table[~advice.table.postselected].code) == {"leung-4-1"}
    assert "leung-4-1" in advice.conclusion()
