import pytest

import cirq_adcodes as ad


@pytest.fixture(scope="session")
def willow(tmp_path_factory):
    """The code loses with no wait and at 20 µs, and wins by a little at 5 µs."""
    folder, waits = tmp_path_factory.mktemp("willow"), [0, "5us", "20us"]
    ad.run_experiment("leung-4-1", "willow_pink", waits, repetitions=10**5, seed=1, out=folder)
    return ad.Comparison(folder)
