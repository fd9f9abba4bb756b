from dataclasses import replace

import pytest

import cirq_adcodes as ad
from cirq_adcodes.memory.results.series import describe_shared_scheme

STYLE = {"round_style": "fault-tolerant"}


def test_with_damping_alone_it_beats_the_other_rounds():
    found = {
        style: ad.predict("leung-4-1", "damping_only", [0, "20us"], 3, round_style=style).fidelity
        for style in ("in-place", "ancilla", "fault-tolerant")
    }
    assert found["fault-tolerant"][0] == pytest.approx(1)
    assert found["fault-tolerant"][1] > max(found["in-place"][1], found["ancilla"][1])


def test_shots_on_a_routed_noisy_device_bear_out_the_prediction(tmp_path):
    device = ad.get_device("square_grid")
    for task in ad.memory_experiment("leung-4-1", device, "20us", 1, **STYLE).adaptive_tasks:
        device.validate_circuit(task.circuit)
    dataset = ad.run_experiment(
        "leung-4-1", device, "20us", 1, out=tmp_path, repetitions=4000, seed=1, **STYLE
    )
    table = ad.analyze(dataset)
    row = table.iloc[0]
    assert row.round_style == "fault-tolerant" and abs(row.z) < 3.5
    assert "1 round, feed-forward, fault-tolerant style" in describe_shared_scheme(table)


@pytest.mark.parametrize(
    ("code", "device", "options", "message"),
    [
        ("five-5-1", "damping_only", {}, "pair codes"),
        ("leung-4-1", "damping_only", {"recovery": "tuned"}, "`stabilizer` recovery"),
        ("leung-4-1", replace(ad.get_device("square_grid"), reset_ns=None), {}, "has no reset"),
        ("leung-4-1", "damping_only", {"control": "coherent"}, "feed-forward or static"),
    ],
)
def test_what_the_round_cannot_do_is_refused(code, device, options, message):
    with pytest.raises(ValueError, match=message):
        ad.predict(code, device, "5us", 1, **STYLE, **options)
