"""A bounded minimum of a smooth function that is cheapest to evaluate in batches."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from lfginverse.forward import Array

_WALL = 1e3  # how far above the best so far a point counts where the function fails


def minimise(
    cost: Callable[[Array], Array],
    low: Array,
    high: Array,
    *,
    step: float,
    calls: int,
    ftol: float = 2.2e-9,
) -> tuple[Array, float]:
    """The point and its cost, by L-BFGS-B from the origin. Scale the coordinates to order one.

    Args:
        cost: from points (batch, d) to costs (batch,). One call gives a value and its gradient.
        step: of the central differences, which turn one-sided at a bound.
        calls: about the most calls of `cost`.
        ftol: the relative fall in the cost at which the search ends.
    """
    origin = np.zeros(len(low))
    offsets = step * np.vstack([np.eye(len(low)), -np.eye(len(low))])
    best, least = origin, math.inf

    def with_gradient(point: Array) -> tuple[float, Array]:
        nonlocal best, least
        probes = np.clip(point + offsets, low, high)
        found = cost(np.vstack([point, probes]))
        if found[0] < least:
            best, least = point.copy(), float(found[0])
        if not np.isfinite(found).all():
            return least + _WALL, origin.copy()
        up, down = np.split(found[1:], 2)
        return found[0], (up - down) / np.diagonal(np.subtract(*np.split(probes, 2)))

    optimize.minimize(
        with_gradient,
        origin,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(low, high),
        options={"maxfun": calls, "ftol": ftol},
    )
    return best, least
