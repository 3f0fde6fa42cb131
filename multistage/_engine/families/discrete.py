"""What the families with levels share. All follows from their levels' probabilities."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from multistage._engine.arrays import Array, mix
from multistage._engine.families.base import Family


class Discrete(Family):
    """The outcome is the number of a level, from 0."""

    discrete = True
    most_levels: ClassVar[int] = 128

    @property
    def order(self) -> list[int]:
        """The levels as their blocks are listed."""
        return list(range(self.levels))

    @abstractmethod
    def probabilities(self, eta: Array, extras: Array) -> Array:
        """With the levels along the first axis."""

    def survival(self, eta: Array, extras: Array, thresholds: Array) -> Array:
        reached = np.arange(self.levels) >= thresholds[:, None]
        return mix(1.0 * reached, self.probabilities(eta, extras))

    def expected(self, eta: Array, extras: Array) -> Array:
        return self.probabilities(eta, extras)

    def support(self, eta: Array, extras: Array, size: int) -> tuple[Array, Array]:
        return np.reshape(self.order, (-1, 1, 1, 1)), self.probabilities(eta, extras)[self.order]

    def draw(self, eta: Array, extras: Array, uniform: Array) -> Array:
        return (uniform < self.survival(eta, extras, np.arange(1, self.levels))).sum(axis=0)

    def shifts(self, y: Array) -> list[Array]:
        return [1.0 * (y == level) for level in range(1, self.levels)]

    def is_event(self, y: Array, event: tuple[float, ...]) -> Array:
        return np.isin(y, event)

    def event_probability(self, eta: Array, extras: Array, event: tuple[float, ...]) -> Array:
        positive = self.is_event(np.arange(self.levels), event)
        return mix(1.0 * positive[None], self.probabilities(eta, extras))

    def counts(self, y: Array, weights: Array) -> Array:
        """Of each level, and one more, so that none is empty."""
        return np.bincount(y.astype(np.intp), weights, self.levels) + 1
