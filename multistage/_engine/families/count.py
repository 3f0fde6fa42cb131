"""What the families of counts share: the outcome is 0, 1, 2, ..., and its mean has a log link.

The engine's predictor is the log of the mean over the outcome's overall mean, and an offset is
taken less its own mean. So starts and the weak prior suit any size of count and unit of exposure.
A family gives `log_density`, `variance` and `tail`, and all else follows from those.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array, along_first, mix
from multistage._engine.families.numeric import Numeric, stretches
from multistage._tolerances import AT_EDGE, LONG_STEP, TINY

_LARGEST_PREDICTOR = 40.0  # far beyond any fit; it keeps a wild start or draw finite
_REACH = 6.0  # SDs on each side of the mean, in a grid over the counts
_NODES = 40  # in a quadrature, for each class
_KNOTS = 128  # of an ROC curve, for each stretch of counts that a class has
_MOST_SUMMED = 256  # counts whose chances are added up, which is quicker than a special function


class Count(Numeric):
    effect = "log of the mean of {}"
    values = "whole numbers from 0"
    coefficients_are = "on the log scale"
    at_boundary = "a mean or a dispersion reaches 0"

    @abstractmethod
    def variance(self, mean: Array, extras: Array) -> Array:
        """In code that `dual` can follow."""

    @abstractmethod
    def tail(self, counts: Array, mean: Array, extras: Array) -> Array:
        """P(outcome >= count), for counts of 1 or more."""

    @staticmethod
    def is_possible(y: Array) -> Array:
        return np.asarray((y >= 0) & (y == np.floor(y)))

    @classmethod
    def for_outcome(cls, y: Array, weights: Array | None) -> Self:
        family = super().for_outcome(y, weights)
        return family if family.centre > 0 else cls.without_outcome()

    @classmethod
    def without_outcome(cls) -> Self:
        return cls(0, 1.0, 1.0)

    def with_offset(self, mean: float) -> Self:
        return replace(self, offset_centre=mean)

    @property
    def origin(self) -> float:
        return float(np.log(self.centre)) - self.offset_centre

    def as_modelled(self, y: Array) -> Array:
        return y

    def mean(self, eta: Array) -> Array:
        plain = dual.value(eta)
        mean = self.centre * np.exp(plain.clip(-_LARGEST_PREDICTOR, _LARGEST_PREDICTOR))
        return dual.chain(eta, mean, lambda: mean)

    def moments(self, eta: Array, extras: Array) -> tuple[Array, Array]:
        mean = self.mean(eta[0])
        return mean, np.sqrt(self.variance(mean, extras))

    def start(self, y: Array, weights: Array) -> tuple[Array, Array, Array]:
        # The classes start about one SD of the outcome apart, as a measurement's do.
        lean = 0.4 * np.log1p(self.scale / self.centre)
        return np.zeros(1), np.full(self.extras, 0.5), np.array([lean])

    def limits(self, eta: Array, extras: Array) -> list[tuple[str, Array]]:
        return [("{} is always 0", self.mean(eta[0]) < AT_EDGE)]

    def _log_chances(self, eta: Array, extras: Array, counts: Array) -> Array:
        """log P(outcome = count), with the counts along the first axis."""
        parameters = _parameters(eta, extras)
        with_slopes = any(isinstance(each, dual.Dual) for each in parameters)
        arguments: Any = [dual.value(each) for each in parameters]  # they broadcast as they stand
        density = self.log_density(arguments, counts, int(with_slopes))
        return dual.of_several(parameters, density.value, list(density.slope) * with_slopes)

    def _first_chances(self, eta: Array, extras: Array, size: int) -> Array:
        """P(outcome = count) for each count below `size`, at two densities a row.

        In an exponential family, moving the mean at a fixed dispersion adds a line in the count to
        the log probabilities. A family of another kind must override this.
        """
        counts = along_first(np.arange(max(size, 2.0)), eta)
        typical = self._log_chances(np.zeros([1] * eta.ndim), extras, counts)
        moved = self._log_chances(eta, extras, counts[:2]) - typical[:2]
        return np.exp(typical + moved[:1] + counts * (moved[1:] - moved[:1]))

    def survival(self, eta: Array, extras: Array, thresholds: Array) -> Array:
        lowest = np.ceil(thresholds)  # the lowest count that reaches each
        inside = (lowest >= 1) & (lowest < 2.0**53)  # the others are reached always or never
        counts = np.where(inside, lowest, 1)
        if counts.max() <= _MOST_SUMMED:
            chances = self._first_chances(eta, extras, int(counts.max()))
            tails = 1 - mix(1.0 * (np.arange(len(chances)) < counts[:, None]), chances)
        else:
            tails = self._tails(eta, extras, along_first(counts, eta))
        return tails * along_first(inside, eta) + along_first(lowest < 1, eta)

    def _tails(self, eta: Array, extras: Array, counts: Array) -> Array:
        """`tail`, with slopes by central differences: special functions offer no others."""
        parameters = _parameters(eta, extras)
        plain = [dual.value(each) for each in parameters]

        def moved(place: int, step: Any) -> Array:
            predictor, *others = (each + step * (i == place) for i, each in enumerate(plain))
            return self.tail(counts, self.mean(predictor), np.array([each[0] for each in others]))

        slopes = []
        if any(isinstance(each, dual.Dual) for each in parameters):
            steps = [LONG_STEP / np.sqrt(counts), *(LONG_STEP * each for each in plain[1:])]
            for place, step in enumerate(steps):
                slopes.append((moved(place, step) - moved(place, -step)) / (2 * step))
        return dual.of_several(parameters, moved(0, 0.0), slopes)

    def draw(self, eta: Array, extras: Array, uniform: Array) -> Array:
        """The largest count whose tail exceeds `uniform`, by doubling and then bisection."""
        mean = self.mean(eta[0])
        low, high = np.zeros_like(mean * uniform), np.ceil(2 * mean + 2 + 0 * uniform)
        while (reached := self.tail(high, mean, extras) > uniform).any():
            low, high = np.where(reached, high, low), np.where(reached, 2 * high, high)
        for _ in range(int(np.nan_to_num(high - low).max(initial=0)).bit_length()):
            middle = np.maximum(np.floor((low + high) / 2), 1)
            reached = self.tail(middle, mean, extras) > uniform
            low, high = np.where(reached, middle, low), np.where(reached, high, middle)
        return low + 0 * mean  # NaN where a covariate is missing

    def support(self, eta: Array, extras: Array, size: int) -> tuple[Array, Array]:
        low, high = _range(*self.moments(dual.value(eta), dual.value(extras)))
        counts = _grid(low.min(axis=-2, keepdims=True), high.max(axis=-2, keepdims=True), size)
        masses = np.exp(self._log_chances(eta, extras, counts)) * _weights(counts)
        return counts, masses / (masses.sum(axis=0) + TINY)

    def node_count(self, classes: int) -> int:
        return classes * _NODES

    def quadrature(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        counts = np.sort(_grid(*_range(mean, sd), _NODES).reshape(-1, mean.shape[-1]), axis=0)
        return counts, _weights(counts)

    def roc_knots(self, moments: Sequence[tuple[Array, Array]]) -> Array:
        knots = []
        for mean, sd in moments:
            for low, high in zip(*stretches(*_range(mean, sd)), strict=True):
                grid = _grid(low, high, _KNOTS)
                knots.append(grid[grid <= high])
        return np.unique(np.maximum(np.hstack(knots), 1))


def saturated(y: Array) -> Array:
    """The log probability of a Poisson count at a mean equal to it, the highest that it can have.

    Measured from this, a large count's log probability keeps the digits that a search needs.
    """
    from scipy import special

    return np.asarray(special.xlogy(y, y) - y - special.gammaln(y + 1))


def times_log(y: Array, value: Array, less_y: Array) -> Array:
    """y log(value / y), or 0 for y = 0. `less_y` is value - y, which is more exact near y."""
    divisor = np.maximum(y, 1)
    relative = less_y / divisor
    near = np.log1p(np.maximum(relative, -0.5))
    return np.asarray(y * np.where(relative > -0.5, near, np.log(value / divisor)))


def _parameters(eta: Array, extras: Array) -> list[Array]:
    """The predictor and then each extra, all with a first axis of length 1."""
    return [eta, *(extras[place : place + 1] for place in range(len(extras)))]


def _range(mean: Array, sd: Array) -> tuple[Array, Array]:
    """The counts that have any chance. A skewed tail decays over about variance / mean."""
    high = mean + _REACH * (sd + sd * sd / np.maximum(mean, TINY))
    return np.floor(np.maximum(mean - _REACH * sd, 0)), np.ceil(high)


def _grid(low: Array, high: Array, size: int) -> Array:
    """`size` rising counts along a new first axis, from `low` to `high` or beyond.

    They are consecutive if that reaches. Else their roots are evenly spaced, since a count's
    distribution is the smoother the larger it is.
    """
    spaced = np.round(np.linspace(np.sqrt(low), np.sqrt(high), size) ** 2)
    consecutive = low + along_first(np.arange(size), spaced)
    return np.where(high - low < size, consecutive, np.maximum(spaced, consecutive))


def _weights(counts: Array) -> Array:
    """For a sum over all counts, interpolated between these. It is exact if none is skipped."""
    padded = np.concatenate([counts[:1] - 1, counts, counts[-1:] + 1])
    return np.asarray(padded[2:] - padded[:-2]) / 2
