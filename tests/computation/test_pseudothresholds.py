from pathlib import Path

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad

DATA = cirq.LineQubit.range(4)
IDLE = cirq.Circuit(cirq.Moment())


@pytest.fixture(scope="module")
def ours():
    return ad.pseudothresholds("leung-4-1")


def memory(found):
    return found.table[found.table.gadget == "memory"].set_index("state")


def test_the_published_round_gives_the_published_thresholds():
    table = memory(ad.pseudothresholds("leung-4-1", "published"))
    found = table.pseudothreshold
    assert found["1"] == pytest.approx(4.63e-4, rel=0.15)
    assert found["+"] == pytest.approx(1.15e-4, rel=0.15)
    # The six cardinal states average as all states do, which fixes our mean.
    cardinal = table.drop("mean")
    assert found["mean"] == pytest.approx(
        cardinal.bare_first_order.sum() / cardinal.second_order.sum(), rel=0.02
    )
    # That is 29% below the published mean. The manual says so, and must change if this does.
    assert found["mean"] / 1.6e-4 == pytest.approx(0.71, abs=0.02)


def test_our_round_has_over_twice_the_published_mean_in_every_state(ours):
    found = memory(ours).pseudothreshold
    assert found.drop("0").min() > 2 * 1.6e-4 and np.isnan(found["0"])


def test_the_bare_rivals_follow_their_closed_forms(ours):
    curves = ours.curves[ours.curves.gadget == "memory"].set_index("state")
    p = curves.p["1"].to_numpy()
    on_equator = (1 - np.sqrt(1 - p)) / 2
    for state, expected in {"1": p, "+": on_equator, "mean": (p + 4 * on_equator) / 6}.items():
        np.testing.assert_allclose(curves.bare_infidelity[state], expected, rtol=1e-9)
    # Each of two qubits loses p/2 of the entanglement fidelity, and the mean over states is 4/5 of that.
    assert ours.table.query("gadget == 'CZ' and state == 'mean'").bare_first_order.item() == pytest.approx(
        0.8
    )


def test_each_threshold_is_near_where_the_leading_terms_cross(ours):
    rows = ours.table.dropna()
    assert len(rows) == 12 and (rows.first_order == 0).all()
    np.testing.assert_allclose(rows.pseudothreshold, rows.bare_first_order / rows.second_order, rtol=0.07)
    assert (rows.at_most / rows.pseudothreshold).between(1, 1.05).all()


def test_the_distortion_does_not_build_up_over_the_rounds():
    one = ad.fault_tolerant_round("leung-4-1")
    no_flips = cirq.Circuit.from_moments(one[0], cirq.Moment(), *one[2:])

    def distortion(circuit, rounds):
        return ad.check_gadget((circuit + IDLE) * rounds, "leung-4-1").distortion

    assert distortion(no_flips, 8) > 10 * distortion(no_flips, 2)
    assert distortion(one, 8) <= distortion(one, 2) < distortion(no_flips, 2)
    found = memory(
        ad.pseudothresholds("leung-4-1", cirq.Circuit(cirq.CircuitOperation(one.freeze())), rounds=12)
    )
    assert found.pseudothreshold["mean"] > 2e-3


def test_a_round_that_is_not_tolerant_has_no_threshold(adcodes):
    ran = adcodes("threshold leung-4-1 --design ancilla --plot none.png --format json")
    assert all(row["pseudothreshold"] is None and "not fault tolerant" in row["note"] for row in ran.rows)
    assert "no plot" in ran.err and not Path("none.png").exists()


def test_the_command_prints_and_draws(adcodes):
    ran = adcodes("threshold pair-6-2 --plot crossings.svg")
    assert "memory  mean   1.06e-03" in ran.out and "Damping is the only noise" in ran.err
    assert Path("crossings.svg").stat().st_size > 1000


def test_the_plot_marks_each_crossing(ours):
    for axes, gadget in zip(ad.plot_thresholds(ours).axes, ("memory", "CZ"), strict=True):
        marked = [line.get_xdata()[0] for line in axes.lines if line.get_marker() == "o"]
        rows = ours.table[(ours.table.gadget == gadget) & ours.table.state.isin(["1", "+", "+i", "mean"])]
        assert marked == list(rows.pseudothreshold)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((ad.mao_code(0.1),), {}, "no stabilizers"),
        (("pair-16-7",), {}, "takes up to 9"),
        (("pair-6-2", "published"), {}, "leung-4-1 alone"),
        (("five-5-1", "flipping"), {}, "pair codes"),
        (("leung-4-1^2",), {}, "takes one block"),
        (("leung-4-1", cirq.Circuit()), {}, "no operations"),
        (("leung-4-1", cirq.Circuit(cirq.X(cirq.GridQubit(0, 0)))), {}, "does not touch"),
        (("leung-4-1",), {"rounds": 1}, "from 2 to 200"),
        (("leung-4-1", cirq.Circuit(cirq.X.on_each(DATA[:2]))), {"rounds": 3}, "changes the logical state"),
    ],
)
def test_what_has_no_threshold_is_refused_with_the_reason(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        ad.pseudothresholds(*arguments, **options)
