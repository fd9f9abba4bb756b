import math

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.calibration.values import RANGES, Value, is_known, list_values, read_value, replace_values
from cirq_adcodes.cli.main import main

q = cirq.LineQubit


@pytest.fixture
def four(fixtures):
    return ad.get_device(fixtures / "device-v2.toml")


def test_values_are_read_in_their_own_coordinates(four):
    values = list_values(four, [q(0), q(1), q(3)])
    assert [value.label for value in values] == ["0"] * 12 + ["1"] * 12 + ["3"] * 12 + ["0-1"] * 3
    expected = [1 / 120, 1 / 100 - 1 / 240, 0.0004, 0.006, 0.015, 0.02, 0.005, 7, 9, 4, 0, 0, 0.004, -60, 0]
    first = values[:12] + values[-3:]
    assert [read_value(four, value) for value in first] == pytest.approx(expected)
    assert [is_known(four, value) for value in first] == [bool(number) for number in expected]


@pytest.mark.parametrize("name", RANGES)
def test_replacing_one_value_leaves_the_others(four, name):
    values = list_values(four, [q(2), q(3)])
    numbers = {value: read_value(four, value) for value in values}
    chosen = next(value for value in values if value.name == name)
    new = replace_values(four, {chosen: RANGES[name].typical})
    expected = numbers | {chosen: RANGES[name].typical}
    assert {value: read_value(new, value) for value in values} == pytest.approx(expected)


def test_any_numbers_give_a_device_that_comes_back_from_its_file(four, tmp_path):
    rng, values = np.random.default_rng(0), list_values(four, four.qubits)
    extremes = [-math.inf, -1e-9, 0, 1e-300, 1e-7, 1e-3, 0.6, 1, 150, math.inf]
    for _ in range(40):
        new = replace_values(four, {value: rng.choice(extremes) for value in values if rng.random() < 0.6})
        ad.save_device(new, tmp_path / "saved.toml")
        assert ad.get_device(tmp_path / "saved.toml") == new
        assert all(RANGES[v.name].lowest <= read_value(new, v) <= RANGES[v.name].highest for v in values)


@pytest.mark.parametrize(
    "value", [Value("zz_khz", (q(1), q(0))), Value("t1", (q(0),)), Value("leakage", (q(0),))]
)
def test_a_value_that_the_device_cannot_have_is_refused(four, value):
    with pytest.raises(ValueError, match=f"no value {value.name} of {value.label}"):
        replace_values(four, {value: 0.1})


@pytest.mark.parametrize(
    "assumed", ["leaked_population=0.002", "measure_leakage=0", "leakage=2e-4", "reset_clears_leakage=true"]
)
def test_each_leakage_field_is_assumed_and_needs_version_3(fixtures, tmp_path, assumed):
    saved = tmp_path / "saved.toml"
    main(["device", str(fixtures / "device-v2.toml"), "--assume", assumed, "--save", str(saved)])
    assert saved.read_text().startswith("version = 3")
    device, (name, number) = ad.get_device(saved), assumed.split("=")
    found = {**device.table().iloc[0], **device.coupler_table().iloc[0], **vars(device)}
    assert found[name] == (True if number == "true" else float(number))


@pytest.mark.parametrize("name", ["leaked_population", "measure_leakage", "leakage", "reset_clears_leakage"])
def test_bad_leakage_is_refused(four, name):
    with pytest.raises(ValueError, match=f"{name} .*must be"):
        four.assuming(**{name: 0.9})
