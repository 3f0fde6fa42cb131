"""What the families of numbers share: measurements and counts, which have no list of levels.

The outcome enters a child's equation, and any average of responses, less its `centre` and over its
`scale`, so that neither depends on its units.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.families.base import Family

_MOST_GAPS = 7  # empty stretches within one class that an ROC curve's grid steps over


class Numeric(Family):
    discrete = False
    log_odds = False
    needs_intercept = True

    values: ClassVar[str]  # what the outcome may hold, in words
    coefficients_are: ClassVar[str]  # in what units
    at_boundary: ClassVar[str]  # an example of a fit that has no finite coefficients

    @staticmethod
    def is_possible(y: Array) -> Array:
        """Whether each finite number lies in the family's support."""
        return np.ones(len(y), bool)

    @classmethod
    def for_outcome(cls, y: Array, weights: Array | None) -> Self:
        """With the mean and the SD of some observed values as its centre and scale."""
        centre = float(np.average(y, weights=weights))
        scale = math.sqrt(np.average((y - centre) ** 2, weights=weights))
        return cls(0, centre, scale if np.ptp(y) else 1.0)

    @classmethod
    @abstractmethod
    def without_outcome(cls) -> Self:
        """For a stage that is yet to be drawn."""

    @abstractmethod
    def moments(self, eta: Array, extras: Array) -> tuple[Array, Array]:
        """The mean and the SD, in the outcome's units."""

    @abstractmethod
    def quadrature(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        """(nodes, rows) each: values and weights that sum over the outcome in every class at once.

        `mean` and `sd` are by class and row. The values are as `log_density` takes them.
        """

    @abstractmethod
    def roc_knots(self, moments: Sequence[tuple[Array, Array]]) -> Array:
        """Rising thresholds that trace the ROC curve, from each class's rows' means and SDs."""

    def expected(self, eta: Array, extras: Array) -> Array:
        mean, sd = self.moments(eta, extras)
        mean, sd = self.standardised(mean), sd / self.scale
        return np.stack([mean, mean * mean + sd * sd])

    def shifts(self, y: Array) -> list[Array]:
        return [self.standardised(y)]

    def is_event(self, y: Array, event: tuple[float, ...]) -> Array:
        return y >= event[0]

    def event_probability(self, eta: Array, extras: Array, event: tuple[float, ...]) -> Array:
        return self.survival(eta, extras, np.array(event))

    def limits(self, eta: Array, extras: Array) -> list[tuple[str, Array]]:
        """Each way to reach a boundary, in words about the stage {}, and the rows there."""
        return []


def stretches(low: Array, high: Array) -> tuple[Array, Array]:
    """A few intervals that cover all those given, so that an outlier does not coarsen the grid."""
    low, high = np.sort(low), np.sort(high)
    gaps = low[1:] - high[:-1]
    widest = np.sort(np.argsort(-gaps)[:_MOST_GAPS])
    cuts = widest[gaps[widest] > 0]
    return low[np.append(0, cuts + 1)], high[np.append(cuts, -1)]
