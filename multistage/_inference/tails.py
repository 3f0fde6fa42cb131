"""Reading many draws of some quantities, one row a draw."""

import numpy as np

from multistage._engine.arrays import Array
from multistage._tolerances import ROUNDING, WHOLE_FUZZ

_ROW_DRAWS = 20_000_000  # rows times draws that one table may cost
_FEWEST_DRAWS = 1000


def thin(theta: Array, rows: int) -> Array:
    """Evenly spaced draws, for whatever is computed row by row."""
    return evenly(theta, max(_FEWEST_DRAWS, _ROW_DRAWS // rows))


def evenly(draws: Array, most: int) -> Array:
    count = min(len(draws), most)
    return np.asarray(draws[np.arange(count) * len(draws) // count])


def varies(draws: Array) -> Array:
    """What is fixed, or equal by construction, has no uncertainty to report."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.ptp(draws, axis=0) > ROUNDING * np.abs(draws).max(axis=0))


def compare(first: Array, second: Array) -> tuple[Array, Array]:
    """Differences and ratios."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(np.abs(first - second) < ROUNDING, 0.0, first - second), first / second


def tail_count(draws: int, alpha: float) -> int:
    """The rank of the draws that are the limits; 0 if there are too few for this level."""
    return int(alpha / 2 * (draws + 1) + WHOLE_FUZZ)


def tails(
    draws: Array, alpha: float, limits: tuple[float, float] = (-np.inf, np.inf)
) -> tuple[Array, Array, Array]:
    """Equal-tailed limits, and the p-value of 0 that agrees with them.

    A NaN says nothing about a quantity, so it counts as both of the `limits`.
    """
    rank = max(tail_count(len(draws), alpha), 1)
    lowest, highest = (np.where(np.isnan(draws), limit, draws) for limit in limits)
    beyond = np.minimum((lowest <= 0).sum(axis=0), (highest >= 0).sum(axis=0))
    p_value = np.minimum(1, 2 * (1 + beyond) / (1 + len(draws)))
    return np.sort(lowest, axis=0)[rank - 1], np.sort(highest, axis=0)[-rank], p_value
