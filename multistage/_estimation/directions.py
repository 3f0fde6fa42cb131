"""Whether a quantity moves when the coefficients do."""

from collections.abc import Callable

import numpy as np

from multistage._engine.arrays import Array
from multistage._tolerances import LONG_STEP, NO_SLOPE


def moves(
    function: Callable[[Array], Array], theta: Array, directions: Array, least: float = NO_SLOPE
) -> Array:
    """Whether each quantity has a slope above `least` along some of the directions (columns).

    `theta` may be a stack of vectors, each with directions of its own.
    """
    if not directions.size:
        return np.array(False)
    step = LONG_STEP * mixture(directions)
    values = function(np.vstack([theta + step, theta - step]))
    above, below = values.reshape(2, *theta.shape[:-1], *values.shape[1:])
    slope = np.abs(above - below) / (2 * LONG_STEP)
    return np.asarray(slope > least * np.maximum(1, np.abs(above)))


def mixture(directions: Array) -> Array:
    """One direction with a part in each, in irregular proportions so that no slopes cancel."""
    return np.asarray(directions @ np.random.default_rng(0).uniform(0.5, 1, directions.shape[-1]))
