"""The quick ways to lower a memory experiment must equal the one plain network, draw for draw."""

from dataclasses import replace

import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.memory.circuits.options import MemoryOptions
from cirq_adcodes.memory.model.experiment import place_schemes
from cirq_adcodes.memory.model.lowering import Lowering
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.noise.batch_axes import VARIANT, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues, Scale
from cirq_adcodes.prediction import network_evaluation
from cirq_adcodes.prediction.network_evaluation import Ending, Sampling, chances_of_each
from cirq_adcodes.simulation.tensor_network import Network, Tensor

WARM = {"detuning_khz": 11, "excited_population": 0.03, "preparation_error": 0.01, "zz_khz": 8}
SLOW = {"detuning_spread_khz": 5, "parity_khz": 2}
ANCILLAS = {"round_style": "ancilla", "protection": "parity-echo"}


def swept(assume, rounds, options):
    device = ad.get_device("square_grid", assume=assume)
    options = MemoryOptions(qubits=["2_2 1_2 2_3 1_3"], **options)
    (scheme,) = place_schemes("leung-4-1", device, rounds, options, None)
    return compile_sweeps(scheme, [0.0, 9000.0])[0]


def assert_equals_one_network(way, figures, monkeypatch):
    used, quick_way = [], getattr(Lowering, way)
    monkeypatch.setattr(Lowering, way, lambda self: used.append(way) or quick_way(self))
    quick = figures()
    assert used
    monkeypatch.setattr(Lowering, way, Lowering.as_one_network)
    np.testing.assert_allclose(quick, figures(), atol=1e-11)


@pytest.mark.parametrize(
    ("way", "assume", "rounds", "options"),
    [
        ("by_branches", WARM, 2, ANCILLAS),
        ("by_branches", {}, 6, ANCILLAS),
        ("by_branches", {}, 1, ANCILLAS | {"control": "static", "decoder": "likelihood"}),
        ("by_branches", SLOW, 1, ANCILLAS),
        ("from_wait_to_wait", WARM | SLOW, 2, {}),
        ("from_wait_to_wait", SLOW, 6, {"protection": "none"}),
        ("from_wait_to_wait", SLOW, 3, {"decoder": "likelihood"}),
    ],
)
def test_each_way_equals_one_network(way, assume, rounds, options, monkeypatch):
    monkeypatch.setattr(network_evaluation, "_MAX_STATE_ENTRIES", 1)  # One draw at a time.
    sweep = swept(assume, rounds, options)
    assert_equals_one_network(way, lambda: sweep.figures(Sampling(16)), monkeypatch)


def test_branches_take_variants_of_the_noise(monkeypatch):
    sweep = swept({"zz_khz": 8}, 1, ANCILLAS)
    scale = Scale(damping=lay_along(VARIANT, [1, 2, 0]), readout=lay_along(VARIANT, [0, 1, 3]))
    noise = replace(sweep.noise, scale=scale)
    assert_equals_one_network("by_branches", lambda: sweep.figures(Sampling(), noise), monkeypatch)


def test_a_state_too_large_to_hold_goes_back_to_one_network(monkeypatch):
    sweep = swept({}, 2, ANCILLAS)
    expected = sweep.figures(Sampling())
    monkeypatch.setattr("cirq_adcodes.memory.model.lowering.MAX_BRANCHED_ENTRIES", 0)
    np.testing.assert_allclose(sweep.figures(Sampling()), expected, atol=1e-11)


def test_a_closed_form_is_not_given_up_for_draws():
    assert len(swept(SLOW, 1, {}).figures(Sampling(16)).fidelity) == 1


def test_a_readout_past_the_limit_is_refused_before_any_other_is_summed(monkeypatch):
    def network_of(qubits):
        wires = range(qubits)
        return Ending([Tensor(np.ones(4), (wire,)) for wire in wires], wires)

    monkeypatch.setattr(Network, "contracted", lambda self: pytest.fail("It was summed."))
    monkeypatch.setattr(network_evaluation, "_MAX_SHARED_ENTRIES", 0)
    with pytest.raises(ad.LimitError, match="holds 13 qubits"):
        chances_of_each([], [network_of(2), network_of(13)], NoiseValues({}, {}), Sampling())
