import cirq
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import cirq_adcodes as ad
from cirq_adcodes.calibration import device_toml
from cirq_adcodes.calibration.uncertainty import (
    describe_uncertainty,
    draw_values,
    estimate_covariance,
    has_errors,
)
from cirq_adcodes.calibration.values import Value, attach_covariance, list_values, read_value, replace_values

q = cirq.LineQubit
GAMMA, DEPHASING = Value("gamma_per_us", (q(0),)), Value("dephasing_per_us", (q(0),))
MISREAD, PREPARATION = Value("readout_0to1", (q(1),)), Value("preparation_error", (q(1),))
ZZ = Value("zz_khz", (q(0), q(1)))


@pytest.fixture
def three(fixtures):
    return ad.get_device(fixtures / "device-v3.toml")


def test_format_version_3_opens_and_saves(three, tmp_path):
    assert three.reset_clears_leakage and three.coupler_table().leakage.tolist() == [0.0002, 0.0005]
    assert three.table().iloc[0, -2:].to_dict() == {"leaked_population": 0.001, "measure_leakage": 0.002}
    assert three.covariance.values == (GAMMA, DEPHASING, MISREAD, PREPARATION, ZZ)
    assert three.covariance.matrix[0].tolist() == [4e-8, -1e-8, 0, 0, 2e-5]
    assert (three.drift.calibrations, three.drift.changes["gamma_per_us"][0][-1]) == (12, 0.68)
    ad.save_device(three, tmp_path / "saved.toml")
    saved = ad.get_device(tmp_path / "saved.toml")
    assert (saved, saved.covariance, saved.drift) == (three, three.covariance, three.drift)


def test_errors_need_version_3_but_make_no_other_calibration(three):
    line = ad.get_device("line")
    for known in (attach_covariance(line, [GAMMA], [[1e-8]]), line.changed(drift=three.drift)):
        assert known == line and device_toml.choose_version(known) == 3
        assert device_toml.choose_version(device_toml.as_version_2(known)) == 1
    with pytest.raises(ValueError, match="read-only"):
        three.covariance.matrix[0, 0] = 1


def test_a_whole_chips_covariance_comes_back_exactly_from_a_short_file():
    device = ad.get_device("willow_pink")
    values = [
        v for v in list_values(device, device.usable_qubits) if read_value(device, v) and len(v.qubits) == 1
    ]
    # Neighbouring values inform each other, so the inverse has no zero at all.
    information = 1e8 * (np.eye(len(values)) + 0.1 * (np.eye(len(values), k=1) + np.eye(len(values), k=-1)))
    device = attach_covariance(device, values, np.linalg.inv(information))
    text = device_toml.to_text(device)
    assert len(values) > 500 and len(text) < 250_000
    assert device_toml.from_text(text, "", None).covariance == device.covariance
    assert np.allclose(device.covariance.matrix @ information, np.eye(len(values)), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"0:4e-08"', '"0:-4e-08"', "no negative variance"),
        ('"0:4e-08"', '"0:nan"', "must be finite"),
        ('"0:4e-08"', '"0:4e-08 1:0"', "Row 0 of `covariance`"),
        ('"0:4e-08"', '"4e-08"', "Row 0 of `covariance`"),
        ('"0:4e-08"', "4e-08", "lists of strings"),
        ('"0:4e-08", ', "", "5 values and 4 rows"),
        ("0:-1e-08 1", "0:-3e-08 1", "not positive"),
        ("2:1.6e-05", "2:0", "not positive"),
        ("gamma_per_us 0", "gamma_per_us 7", "does not have"),
        ("gamma_per_us 0", "detuning_khz 0", "does not have"),
        ("gamma_per_us 0", "t1_us 0", "t1_us"),
        ("gamma_per_us 0", "dephasing_per_us q0", "twice"),
        ("calibrations = 12", "", "lacks 'calibrations'"),
        ('"1 0.6 0', '"1 0.7 0', "symmetric and positive"),
        ('"-0.52 ', '"', "9 strings of 13 numbers"),
        ('"-0.52 ', '"nan ', "9 strings of 13 numbers"),
        ('"-0.52 ', '"0.52 ', "cannot fall"),
    ],
)
def test_damaged_errors_are_refused(fixtures, tmp_path, old, new, cause):
    (tmp_path / "device.toml").write_text((fixtures / "device-v3.toml").read_text().replace(old, new))
    with pytest.raises(ValueError, match=cause):
        ad.get_device(tmp_path / "device.toml")


def test_a_replaced_value_loses_its_error_and_the_others_keep_theirs(three):
    def list_lost(device):
        kept = device.covariance.values
        assert (device.covariance.matrix == estimate_covariance(three, kept, drift=False)).all()
        return set(three.covariance.values) - set(kept)

    assert list_lost(three.with_t2({0: 70})) == {DEPHASING}
    assert list_lost(three.with_t2({1: 70, 2: 70}).with_median_dephasing()) == {DEPHASING}
    assert list_lost(three.assuming(parity_khz=1)) == set()
    assert list_lost(replace_values(three, {GAMMA: 0.013, ZZ: -60})) == {GAMMA, ZZ}
    assert replace_values(three, dict.fromkeys(three.covariance.values, 0.01)).covariance is None


def test_a_new_fit_replaces_only_its_own_errors(three):
    other = Value("leakage", (q(1), q(2)))
    merged = attach_covariance(three, [other, GAMMA], [[1, 2], [2, 9]])
    expected = [[9, 2, 0], [2, 1, 0], [0, 0, 1e-8]]
    assert estimate_covariance(merged, [GAMMA, other, DEPHASING], drift=False).tolist() == expected
    with pytest.raises(ValueError, match="unknown"):
        attach_covariance(three, [Value("detuning_khz", (q(0),))], [[1]])


def test_measured_values_are_drawn_with_their_covariance_and_do_not_drift(three):
    values = [GAMMA, DEPHASING, ZZ]
    draws = draw_values(three, values, 20_000, 1, drift=True)
    scores = (draws - [0.01, 0.005, -60]) / [2e-4, 1e-4, 0.5]
    assert np.allclose(scores.mean(axis=0), 0, atol=0.03)
    assert np.allclose(np.cov(scores.T), [[1, -0.5, 0.2], [-0.5, 1, 0], [0.2, 0, 1]], atol=0.03)


def test_a_bound_does_not_spoil_a_sum_that_is_well_known(three):
    draws = draw_values(three, [MISREAD, PREPARATION], 5000, 0, drift=False)
    assert draws.min() == 0 and 0.37 < (draws[:, 1] < 1e-9).mean() < 0.43
    # Clipping alone would give 0.0122 ± 0.002.
    assert draws.sum(axis=1).mean() == pytest.approx(0.011, abs=1e-5)
    assert draws.sum(axis=1).std() == pytest.approx(2e-4, rel=0.05)


def test_a_draw_beyond_several_bounds_becomes_the_bounded_fit(three):
    values = [Value("preparation_error", (q(i),)) for i in range(3)] + [Value("leaked_population", (q(0),))]
    root = 1e-3 * np.random.default_rng(3).normal(size=(4, 6))
    far, near = replace_values(three, dict.fromkeys(values, 0.201)), three
    free, bounded = (
        draw_values(attach_covariance(device, values, root @ root.T), values, 30, 0, drift=False)
        for device in (far, near)
    )
    whiten = np.linalg.inv(np.linalg.cholesky(root @ root.T))
    fits = [lsq_linear(whiten, whiten @ (draw - 0.2), (0, 0.5), "bvls").x for draw in free]
    assert np.allclose(bounded, fits, atol=2e-5) and ((bounded < 1e-6).sum(axis=1) > 1).any()


def test_without_drift_only_measured_values_have_errors(three):
    rest = list_values(three, [q(2)])
    assert not has_errors(three, rest, drift=False) and has_errors(three, [*rest, ZZ], drift=False)
    assert (draw_values(three, rest, 2, 0, drift=False) == [read_value(three, v) for v in rest]).all()
    assert describe_uncertainty(three, [q(2)], drift=False) == [
        "All values of the calibration are taken as exact."
    ]
    measured, own, borrowed, assumed = describe_uncertainty(three, three.qubits, drift=True)
    assert "T1, Tφ, readout errors, preparation error and ZZ have the errors of their fit" in measured
    assert "T1 is learnt from 12 calibrations" in own and "two-qubit errors is borrowed" in borrowed
    assert "5% in ZZ; 30% in preparation error and leakage" in assumed
