"""The quick ways to lower a memory experiment must equal the one plain network, draw for draw."""

from dataclasses import replace

import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.memory.circuits.options import MemoryOptions
from cirq_adcodes.memory.model.experiment import place_schemes
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.noise.batch_axes import VARIANT, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues, Scale
from cirq_adcodes.prediction import branched_rounds, engines, lowering, network_evaluation
from cirq_adcodes.prediction.branched_rounds import BranchedRound
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.prediction.network_steps import PeriodMap
from cirq_adcodes.simulation.tensor_network import Network, Tensor

WARM = {"detuning_khz": 11, "excited_population": 0.03, "preparation_error": 0.01, "zz_khz": 8}
SLOW = {"detuning_spread_khz": 5, "parity_khz": 2}
ANCILLAS = {"round_style": "ancilla", "protection": "parity-echo"}
VARIANTS = Scale(damping=lay_along(VARIANT, [1, 2, 0]), readout=lay_along(VARIANT, [0, 1, 3]))


def swept(assume, rounds, options):
    device = ad.get_device("square_grid", assume=assume)
    options = MemoryOptions(qubits=["2_2 1_2 2_3 1_3"], **options)
    (scheme,) = place_schemes("leung-4-1", device, rounds, options, None)
    return compile_sweeps(scheme, [0.0, 9000.0])[0]


def predict(sweep, scale=None):
    noise = scale and replace(sweep.noise, scale=scale)
    return np.array([each.value for each in sweep.score(Sampling(16), noise).figures])


@pytest.mark.parametrize(
    ("way", "assume", "rounds", "options", "scale", "tolerance"),
    [
        (BranchedRound, WARM, 2, ANCILLAS, None, 1e-11),
        (BranchedRound, {}, 4, ANCILLAS, None, 1e-11),
        (BranchedRound, {}, 1, ANCILLAS | {"control": "static", "decoder": "likelihood"}, None, 1e-11),
        (BranchedRound, SLOW, 1, ANCILLAS, None, 1e-11),
        (BranchedRound, {"zz_khz": 8}, 1, ANCILLAS, VARIANTS, 1e-11),
        (PeriodMap, WARM, 6, {}, None, 1e-11),
        (PeriodMap, WARM | SLOW, 3, {}, VARIANTS, 1e-11),
        # Without variants, a wait that is taken apart is worked out in single precision.
        (PeriodMap, WARM | SLOW, 2, {}, None, 2e-6),
        (PeriodMap, SLOW, 6, {"protection": "none"}, None, 2e-6),
        (PeriodMap, SLOW, 3, {"decoder": "likelihood"}, None, 2e-6),
    ],
)
def test_each_way_equals_one_network(way, assume, rounds, options, scale, tolerance, monkeypatch):
    monkeypatch.setattr(network_evaluation, "_MAX_DRAWS_AT_ONCE", 4)
    sweep = swept(assume, rounds, options)
    family = sweep.predict(Sampling(16)).family
    assert any(isinstance(step, way) for step in lowering.lower(family, sweep.noise).steps)
    quick = predict(sweep, scale)
    monkeypatch.setattr(engines, "lower", lowering.lower_plainly)
    np.testing.assert_allclose(quick, predict(sweep, scale), atol=tolerance, rtol=0)


def test_a_state_too_large_to_hold_goes_back_to_one_network(monkeypatch):
    sweep = swept({}, 2, ANCILLAS)
    expected = predict(sweep)
    monkeypatch.setattr(branched_rounds, "MAX_BRANCHED_ENTRIES", 0)
    np.testing.assert_allclose(predict(sweep), expected, atol=1e-11)


def test_a_closed_form_is_not_given_up_for_draws():
    assert all(each.is_exact for each in swept(SLOW, 1, {}).predict(Sampling(16)).chances)


def test_a_readout_past_the_limit_is_refused_before_any_other_is_summed(monkeypatch):
    def make_ending(qubits):
        return lowering.LoweredEnding(
            [Tensor(np.ones(4), (wire,)) for wire in range(qubits)], range(qubits), [0]
        )

    monkeypatch.setattr(Network, "contract", lambda self: pytest.fail("It was summed."))
    monkeypatch.setattr(network_evaluation, "_MAX_SHARED_ENTRIES", 0)
    lowered = lowering.Lowered([], None, [make_ending(2), make_ending(13)])
    with pytest.raises(ad.LimitError, match="holds 13 qubits"):
        network_evaluation.sum_exactly(lowered, NoiseValues({}, {}), 16)
