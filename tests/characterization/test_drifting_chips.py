from dataclasses import replace

import cirq
import pytest
from hidden_chips import measure

import cirq_adcodes as ad
from cirq_adcodes.characterization.page import build_idle_page

QUBIT = cirq.LineQubit(0)
DEPHASING_US = 300


def make_chip(t1_us):
    line = ad.get_device("line")
    values = line.qubits[QUBIT].with_rates(1e-3 / t1_us, 1e-3 / DEPHASING_US)
    return replace(line, qubits={**line.qubits, QUBIT: values})


class Lab(ad.Backend):
    """Its T1 goes from 100 µs to `later_us` after this `share` of 85 circuits' shots."""

    source = "simulator"

    def __init__(self, later_us, share):
        self.samplers = [
            ad.DeviceSampler(make_chip(t1), seed=seed) for seed, t1 in enumerate((100, later_us))
        ]
        self.shots_until_change = share * 85 * 4000

    def submit(self, job, circuits):
        early = min(max(round(self.shots_until_change / job.shots), 0), len(circuits))
        self.shots_until_change -= job.shots * len(circuits)
        parts = zip(self.samplers, (circuits[:early], circuits[early:]), strict=True)
        self.results = [r for s, own in parts if own for (r,) in s.run_batch(own, repetitions=job.shots)]

    def collect(self, job):
        return self.results


def test_a_lifetime_that_rises_midway_is_reported_and_gives_no_wrong_dephasing(tmp_path):
    found = measure("line", [0], Lab(140, 0.45), tmp_path)
    device = found.device
    assert 1e-3 / device.qubits[QUBIT].dephasing_rate == pytest.approx(DEPHASING_US, rel=0.15)
    t1 = found.values().set_index("field").loc["t1_us"]
    assert t1.ci_low < 100 < 140 < t1.ci_high
    assert "T1 in µs of 0 was" in " ".join(device.assumptions) and "drifted" in found.conclusion()
    assert build_idle_page(found).answers[-1].verdict == "No, it drifted"


def test_a_steady_chip_is_not_said_to_drift(tmp_path):
    found = measure("line", [0], Lab(100, 0.5), tmp_path)
    assert not found.describe_drift() and found.fits().drift_p_value.notna().all()
    assert found.values().set_index("field").stderr["t1_us"] < 2
