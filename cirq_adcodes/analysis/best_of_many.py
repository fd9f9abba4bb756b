"""The best of several measured values, without the luck that picks it."""

from collections.abc import Sequence

import numpy as np
from scipy import special
from scipy.stats import qmc

from cirq_adcodes.records.estimates import Estimate


def estimate_best(estimates: Sequence[Estimate]) -> tuple[int, Estimate]:
    """The place of the highest of independent estimates, and an estimate of the truly highest value.

    The highest estimate is too high, as luck helped to pick it. Picking with half of the shots and
    measuring with the other half is too low, as it sometimes picks the wrong one. This is the mean of the
    two, with the second averaged over all ways to split the shots. Its bias is about half an error at most.
    """
    values, errors = np.nan_to_num([(each.value, each.stderr) for each in estimates]).T
    best = int(values.argmax())
    if len(estimates) == 1:
        return best, estimates[0]
    normal = special.ndtri(qmc.Sobol(len(values), seed=0).random_base2(10).clip(1e-12))
    splits = errors * np.vstack([normal, -normal])
    picked = (values + splits).argmax(axis=1)
    held_out = (values - splits)[np.arange(len(splits)), picked].mean()
    # The best cannot be below the average, which matters where all are alike.
    return best, estimates[best]._replace(
        value=float(np.clip((values[best] + held_out) / 2, values.mean(), values[best]))
    )
