"""Linear algebra that gives the same bits with every BLAS.

A search among local optima magnifies any difference in rounding, until it ends on another circuit. So all
factors are first rounded to multiples of 2⁻²⁵. Their products and sums then fit a double exactly, in whatever
order a library adds them, as long as the rows and columns have norms below about 2.8.
"""

from collections.abc import Callable

import numpy as np

#: Doubles of this size lie 2⁻²⁵ apart, so adding it and taking it away again rounds a number.
_SHIFT = 1.5 * 2.0**27
_REMEMBERED_STEPS = 8

#: From a batch of points to the loss and the gradient at each.
Objective = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def snap(values: np.ndarray) -> np.ndarray:
    """The values rounded to multiples of 2⁻²⁵."""
    shift = _SHIFT * (1 + 1j) if np.iscomplexobj(values) else _SHIFT
    shifted = values + shift
    shifted -= shift
    return shifted


def multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The matrix product of two snapped arrays, snapped in its turn."""
    return snap(a @ b)


def dot_rows(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The real part of the inner product of each pair of entries along the first axis."""
    a, b = (np.ascontiguousarray(each).reshape(len(each), -1).view(float) for each in (a, b))
    return (a * b).sum(axis=1)


def approximate_polar(matrices: np.ndarray) -> np.ndarray:
    """The nearest partial isometries, by Newton–Schulz steps. Singular values must be at most 1.

    Those below about 1e-3 are not raised all the way to 1.
    """
    for rate in (2.4, 2.4, 2.4, 2.4, 2.4, 2.4, 2.0, 1.7, 1.5, 1.5, 1.5):
        # x → rate·x − 4·rate³·x³/27 is the steepest such cubic that never exceeds 1.
        cubed = matrices @ multiply(matrices.conj().swapaxes(-1, -2), matrices)
        matrices = snap(rate * matrices - 4 * rate * rate * rate / 27 * cubed)
    return matrices


def minimize(objective: Objective, points: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """L-BFGS on each row of `points` at once. Returns the losses and the points.

    SciPy's takes one point at a time and calls BLAS. Here a step that gains nothing is tried again, shorter.
    """
    losses, slopes = objective(points)
    history: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    scale, trust = np.ones(len(points)), np.ones(len(points))
    for _ in range(steps):
        direction, shares = slopes.copy(), []
        for moved, turned, weight in reversed(history):
            shares.append(weight * dot_rows(moved, direction))
            direction -= shares[-1][:, None] * turned
        direction *= scale[:, None]
        for (moved, turned, weight), share in zip(history, reversed(shares), strict=True):
            direction += (share - weight * dot_rows(turned, direction))[:, None] * moved
        moved = -(trust / np.maximum(np.sqrt(dot_rows(direction, direction)), 1))[:, None] * direction

        new_losses, new_slopes = objective(points + moved)
        turned, better = new_slopes - slopes, new_losses < losses
        curvature = dot_rows(moved, turned)
        convex = curvature > 1e-9
        weight = convex / np.where(convex, curvature, 1)
        history = [*history[1 - _REMEMBERED_STEPS :], (moved, turned, weight)]
        scale = np.where(convex, curvature / np.maximum(dot_rows(turned, turned), 1e-30), scale)
        trust = np.where(better, np.minimum(2 * trust, 1), trust / 2)
        points = np.where(better[:, None], points + moved, points)
        losses, slopes = np.where(better, new_losses, losses), np.where(better[:, None], new_slopes, slopes)
        if trust.max() < 1e-2:
            break
    return losses, points
