"""What the families of measurements share: a location formula, and one extra for the spread."""

from abc import abstractmethod

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array, inverse_softplus, softplus
from multistage._engine.families.base import Family
from multistage._tolerances import LEAST_SD

_REACH = 6.0  # SDs on each side of the mean, in a grid that integrates over a parent
_TYPICAL = 0.25  # makes the weak prior add a hundredth of the outcome's variance to the squares


class Continuous(Family):
    """The outcome is a measurement. Predictions are in its own units."""

    discrete = False
    log_odds = False
    needs_intercept = True

    @property
    def extras(self) -> int:
        return 1

    @staticmethod
    def constrain(free: Array) -> tuple[Array, Array, Array]:
        """As the SD falls, its free number grows like 1 / SD.

        A Normal prior on that is the penalty of Chen, Tan and Zhang (2008) against collapse.
        """
        collapsed = _TYPICAL / LEAST_SD
        precision, slope, bend = softplus(np.minimum(free, collapsed))
        slope = slope * (free < collapsed)
        sd, rate = _TYPICAL / precision, slope / precision
        return sd, -sd * rate, sd * (2 * rate * rate - bend / precision)

    @staticmethod
    def unconstrain(extras: Array) -> Array:
        return inverse_softplus(_TYPICAL / np.maximum(extras, LEAST_SD))

    def start(self, y: Array, weights: Array) -> tuple[Array, Array, Array]:
        return np.zeros(1), np.array([0.8]), np.array([0.3])

    @abstractmethod
    def moments(self, eta: Array, extras: Array) -> tuple[Array, Array]:
        """The mean and the SD."""

    @abstractmethod
    def log_height(self, eta: Array, extras: Array, y: Array) -> Array:
        """The log density, up to what does not depend on `y`, in code that `dual` can follow."""

    def expected(self, eta: Array, extras: Array) -> Array:
        mean, sd = self.moments(eta, extras)
        mean, sd = self.standardised(mean), sd / self.scale
        return np.stack([mean, mean * mean + sd * sd])

    def support(self, eta: Array, extras: Array, size: int) -> tuple[Array, Array]:
        """An even grid, on which the trapezoid rule converges exponentially."""
        mean, sd = self.moments(dual.value(eta), dual.value(extras))
        low = (mean - _REACH * sd).min(axis=-2, keepdims=True)
        high = (mean + _REACH * sd).max(axis=-2, keepdims=True)
        values = np.linspace(low, high, size)
        log = self.log_height(eta, extras, values)
        height = np.exp(log - dual.value(log).max(axis=0))
        return values, height / height.sum(axis=0)

    def shifts(self, y: Array) -> list[Array]:
        return [self.standardised(y)]

    def is_event(self, y: Array, event: tuple[float, ...]) -> Array:
        return y >= event[0]

    def event_probability(self, eta: Array, extras: Array, event: tuple[float, ...]) -> Array:
        return self.survival(eta, extras, np.array(event))
