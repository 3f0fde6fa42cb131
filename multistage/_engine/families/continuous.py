"""What the families of measurements share: a location formula, and one extra for the spread."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array, inverse_softplus, softplus
from multistage._engine.families.numeric import Numeric, stretches
from multistage._tolerances import LEAST_SD

_TYPICAL = 0.25  # makes the weak prior add a hundredth of the outcome's variance to the squares
_SMALL_UNIT = 2.0**-30  # the scale of a measurement without data, so that no SD is too small for it
_REACH = 6.0  # SDs on each side of the mean, in a grid that integrates over a parent

# An expectation takes Gauss-Legendre rules between these SDs from each class's mean, which follow a
# narrow class inside a wide one.
_BREAKS = np.array([-5.5, -2.8, -0.9, 0.9, 2.8, 5.5])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)

_ROC_REACH = 4.5  # SDs on each side of a mean
_MOST_STEPS = 48  # of the ROC curve's grid, across one class


class Continuous(Numeric):
    """The outcome is a measurement. The engine models it standardised."""

    ties = False
    in_data_units = True
    values = "numbers"
    coefficients_are = "in the data's units"
    at_boundary = "an SD collapses to 0"

    @classmethod
    def without_outcome(cls) -> Self:
        return cls(0, 0.0, _SMALL_UNIT)

    @property
    def origin(self) -> float:
        return self.centre

    @property
    def unit(self) -> float:
        return self.scale

    @property
    def extras(self) -> int:
        return 1

    @staticmethod
    def constrain(free: Array) -> tuple[Array, Array, Array]:
        """As the SD falls, its free number grows like 1 / SD.

        A Normal prior on that penalises collapse, as one term of Chen, Tan and Zhang (2008) does.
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
    def log_height(self, eta: Array, extras: Array, y: Array) -> Array:
        """The log density, up to what does not depend on `y`, in code that `dual` can follow."""

    def support(self, eta: Array, extras: Array, size: int) -> tuple[Array, Array]:
        """An even grid, on which the trapezoid rule converges exponentially."""
        mean, sd = self.moments(dual.value(eta), dual.value(extras))
        low = (mean - _REACH * sd).min(axis=-2, keepdims=True)
        high = (mean + _REACH * sd).max(axis=-2, keepdims=True)
        values = np.linspace(low, high, size)
        log = self.log_height(eta, extras, values)
        height = np.exp(log - dual.value(log).max(axis=0))
        return values, height / height.sum(axis=0)

    def node_count(self, classes: int) -> int:
        return (classes * len(_BREAKS) - 1) * len(_NODES)

    def quadrature(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        rows = mean.shape[-1]
        breaks = self.standardised(mean[:, None] + sd[:, None] * _BREAKS[:, None])
        breaks = np.sort(breaks.reshape(-1, rows), axis=0)
        halves = np.diff(breaks, axis=0)[:, None] / 2
        values = breaks[:-1, None] + halves * (1 + _NODES[:, None])
        return values.reshape(-1, rows), (halves * _WEIGHTS[:, None]).reshape(-1, rows)

    def roc_knots(self, moments: Sequence[tuple[Array, Array]]) -> Array:
        """A grid about an SD apart, with each step cut in four.

        Steps are powers of 2, so that nearby coefficients share a grid.
        """
        grids = []
        for mean, sd in moments:
            low, high = stretches(mean - _ROC_REACH * sd, mean + _ROC_REACH * sd)
            least = max(0.7 * np.quantile(sd, 0.1), (high - low).sum() / _MOST_STEPS)
            step = 2 ** np.ceil(np.log2(least))
            ends = zip(np.floor(low / step), np.ceil(high / step), strict=True)
            grids += [np.arange(first, last + 1) * step for first, last in ends]
        knots = np.unique(np.hstack(grids))
        return np.interp(np.arange(4 * len(knots) - 3) / 4, np.arange(len(knots)), knots)
