import tracemalloc

import numpy as np
import pytest

from cirq_adcodes.analysis.residuals import Residuals, compare_categories
from cirq_adcodes.prediction.families import Chances
from cirq_adcodes.records.bits import list_all_records


def test_memory_grows_with_the_records_and_not_with_their_square():
    size = 2**12
    chances, counts = np.full(size, 1 / size), np.random.default_rng(0).poisson(50, size)
    predicted = Chances(["bit"] * 12, list_all_records(12), chances[None])
    tracemalloc.start()
    misses = compare_categories(0, counts, np.arange(size), chances)
    misfit = Residuals.of([misses], [predicted], [np.zeros((0, size))]).test()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert misfit.chi2 == pytest.approx(((counts - counts.mean()) ** 2).sum() / counts.mean())
    assert peak < 5e6
