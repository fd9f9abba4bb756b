"""A frequency is right or blank, whatever the delays, and a clear one is not blank."""

import numpy as np
import pandas as pd
import pytest

import cirq_adcodes as ad

EVEN = np.arange(0, 60, 2.0)
#: Each makes delays in µs that are about 2 µs apart, so that they show frequencies up to 250 kHz.
DELAYS = {
    "one close pair": lambda rng: np.append(0, 0.016 + EVEN),
    "last bit": lambda rng: np.append(np.linspace(0, 58e-6, 30) * 1e6, EVEN),
    "single precision": lambda rng: np.append(0.1 + EVEN, np.float32(0.1 + EVEN)),
    "repeated": lambda rng: np.append(EVEN, rng.choice(EVEN, 10)),
    "close pairs": lambda rng: np.append(EVEN, EVEN + rng.uniform(0.001, 0.2)),
    "jittered": lambda rng: abs(EVEN + rng.normal(0, 10 ** rng.uniform(-3, -0.5), 30)),
    "random": lambda rng: rng.uniform(0, 60, 30),
    "logarithmic": lambda rng: np.geomspace(0.02, 60, 30),
    "late": lambda rng: 40 + EVEN,
}


def make_ramsey(delays, khz, rng, shots=2000, t_us=30):
    table = pd.DataFrame(
        {"qubit": 0, "delay_us": np.tile(delays, 2), "basis": np.repeat([*"XY"], len(delays))}
    )
    phase = 2e-3 * np.pi * khz * table.delay_us + np.where(table.basis == "Y", np.pi / 2, 0)
    zeros = rng.binomial(shots, 0.5 + 0.48 * np.exp(-table.delay_us / t_us) * np.cos(phase))
    return table.assign(n_0=zeros, n_1=shots - zeros)


def fit(table):
    return ad.fit_decay(table, model="oscillating").iloc[0]


@pytest.mark.parametrize("kind", DELAYS)
def test_the_frequency_is_found_at_any_delays(kind):
    rng = np.random.default_rng(list(DELAYS).index(kind))
    for khz in (83, rng.uniform(-230, 230)):
        row = fit(make_ramsey(DELAYS[kind](rng), khz, rng))
        assert abs(row.frequency_khz - khz) < 4 * row.frequency_khz_stderr < 3


@pytest.mark.parametrize("kind", ["one close pair", "last bit", "jittered"])
def test_a_device_gets_the_frequency_and_not_its_alias(kind):
    rng = np.random.default_rng(0)
    found = ad.fit_idle_noise(make_ramsey(DELAYS[kind](rng), 83, rng), "line").values()
    row = found.set_index("field").loc["detuning_khz"]
    assert (row.status, row.value) == ("measured", pytest.approx(83, abs=0.5))


def test_a_high_frequency_is_found_where_the_delays_do_tell_it_from_its_alias():
    rng = np.random.default_rng(0)
    row = fit(make_ramsey(np.append(EVEN, EVEN + 0.1), 583, rng))
    assert row.frequency_khz == pytest.approx(583, abs=0.5)


def test_a_clear_signal_needs_no_column_of_errors():
    times, angles = np.tile(37.0 * np.arange(25), 2), np.repeat([0, np.pi / 2], 25)
    curve = 0.93 * np.exp(-times / 97) * np.cos(2e-3 * np.pi * -6 * times + angles)
    for seed in range(8):
        signal = curve + np.random.default_rng(seed).normal(0, 0.04, 50)
        row = fit(pd.DataFrame({"delay_us": times, "basis": np.repeat([*"XY"], 25), "signal": signal}))
        assert row.frequency_khz == pytest.approx(-6, abs=0.4)
