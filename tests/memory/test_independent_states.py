import numpy as np
import pytest

import cirq_adcodes as ad

#: On `damping_only`, γ = 0.1 after this long.
WAIT_NS = -1e5 * np.log(0.9)


def test_the_hamming_code_does_better_with_independent_states(adcodes):
    ran = adcodes(
        f"predict hamming-7-3 --device damping_only --wait {WAIT_NS}ns --independent-states --format json"
    )
    (row,) = ran.rows
    assert (row["fidelity"], row["independent_fidelity"]) == pytest.approx((0.97193, 0.97525), abs=5e-6)
    assert "hold the same state" in ran.err


def test_a_frame_undoes_its_phases_for_every_choice_of_signs():
    still, turning = (ad.get_device("line", assume={"detuning_khz": khz}) for khz in (0, 30))
    found = [
        ad.predict("pair-6-2", device, "10us", independent_states=True).independent_fidelity.item()
        for device in (still, turning)
    ]
    assert found[1] == pytest.approx(found[0], abs=0.003)


def test_too_many_logical_qubits_are_refused():
    with pytest.raises(ad.LimitError, match="up to 4"):
        ad.predict("pair-12-5", "damping_only", 0, independent_states=True)
