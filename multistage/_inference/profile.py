"""Profile-likelihood limits for any smooth function of the coefficients.

A spring pulls the function towards a target (the method of multipliers). Wherever the pull and
the likelihood balance, the coefficients are the exact maximum among those that give the function
the value reached, and the spring's tension is the slope of the profile there. So each fit gives
a point of the profile with its slope, and Newton's method finds the limit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.dual import differentiate
from multistage._engine.layout import LATENT, Layout
from multistage._engine.likelihood import COMPLETE, VALUE, Evaluation
from multistage._engine.objective import WEAK_SCALE, Objective
from multistage._estimation.newton import climb
from multistage._estimation.starts import starting_values
from multistage._estimation.symmetry import Symmetry
from multistage._inference.quantity import log_odds_with_gradient
from multistage._tolerances import (
    GAIN_DECIMALS,
    HALF_PRECISION,
    LIMIT_ERROR,
    NEGLIGIBLE,
    NO_GAIN,
    NO_SPREAD,
    SLIGHT_GAIN,
)

_STIFFNESS = 10.0  # in units of the profile's own curvature
_STIFFER = 10.0  # after a fit that slips back along the profile
_FAR = 20.0  # a profile that is still level at these log-odds stays level
_MAX_TRIALS = 50
_ITERATIONS = 80  # of each fit
_FRESH_STARTS, _OTHER_OPTIMA = 5, 3  # the starts that check each limit
_THRESHOLDS = np.linspace(0.05, 0.95, 13)  # as quantiles of the latent log-odds
_STEEP = 30.0  # log-odds for each standard deviation


@dataclass(frozen=True)
class ProfiledFunction:
    """What is profiled. A value beyond `edge` counts as infinite."""

    with_gradient: Callable[[Array], tuple[Array, Array]]  # at each of some vectors
    edge: float

    @classmethod
    def coefficient(cls, layout: Layout, direction: Array) -> ProfiledFunction:
        """A combination of the constrained parameters."""

        def with_gradient(theta: Array) -> tuple[Array, Array]:
            natural, slope, _ = layout.constrain(theta)
            return natural @ direction, slope * direction

        return cls(with_gradient, 1e3)

    @classmethod
    def log_odds(cls, probability: Callable[[Array], Array]) -> ProfiledFunction:
        return cls(lambda theta: log_odds_with_gradient(*differentiate(probability, theta)), 15.0)

    def negated(self) -> ProfiledFunction:
        def with_gradient(theta: Array) -> tuple[Array, Array]:
            value, gradient = self.with_gradient(theta)
            return -value, -gradient

        return ProfiledFunction(with_gradient, self.edge)

    def function(self, theta: Array) -> Array:
        return self.with_gradient(theta)[0]


@dataclass(frozen=True)
class Spring:
    quantity: ProfiledFunction
    target: float
    stiffness: float

    def add_to(self, total: Evaluation, theta: Array, order: int) -> None:
        value, gradient = self.quantity.with_gradient(theta)
        tension = self.stiffness * (self.target - value)
        total.value -= 0.5 * tension**2 / self.stiffness
        total.gradient += tension[:, None] * gradient
        if order >= COMPLETE:
            total.complete += self.stiffness * gradient[:, :, None] * gradient[:, None]


class ProfilePoint(NamedTuple):
    """A point of the profile."""

    theta: Array
    value: float
    distance: float  # the root of the likelihood-ratio statistic
    slope: float = np.nan  # how fast the log-likelihood falls as the value rises

    @property
    def error(self) -> float:
        """The local standard error: the change in value for each unit of distance."""
        falls = self.slope > 0 and LIMIT_ERROR < self.distance < np.inf
        return self.distance / self.slope if falls else np.inf

    def extrapolated(self, distance: float) -> float:
        """Newton's estimate of the value at that distance; inf if none is in sight."""
        if np.isinf(self.error):
            return np.inf
        return self.value + (distance - self.distance) * self.error


@dataclass
class Bracket:
    """What is known of an upper limit, and so where to look next.

    A point inside the interval is proof. One outside may be only a poor local maximum, so it is
    dropped when a point inside passes it.
    """

    quantity: ProfiledFunction
    critical: float
    centre: float  # the value at the interior point, which is never on a plateau
    error: float  # its standard error there
    inside: ProfilePoint
    outside: ProfilePoint | None = None
    stiffness: float = _STIFFNESS

    @property
    def width(self) -> float:
        return np.inf if self.outside is None else self.outside.value - self.inside.value

    @property
    def resolution(self) -> float:
        return LIMIT_ERROR * self.error

    @property
    def stride(self) -> float:
        """The longest step: to Wald's limit at first, then twice as far out each time."""
        return max(self.critical * self.error, self.inside.value - self.centre)

    @property
    def unbounded(self) -> bool:
        value, slope = self.inside.value, self.inside.slope
        return value > self.quantity.edge or (value > _FAR and slope * value < SLIGHT_GAIN)

    def add(self, point: ProfilePoint) -> None:
        """Narrow the bracket. A point that misses it shows that the spring was too soft."""
        if point.value < self.inside.value + self.resolution / 4:
            self.stiffness *= _STIFFER
        elif point.distance < self.critical:
            self.inside = point
            if self.width <= 0:
                self.outside = None
        elif point.value > self.inside.value + self.width + self.resolution:
            self.stiffness *= _STIFFER
        else:
            self.outside = point

    def limit(self, latest: ProfilePoint) -> float | None:
        """The limit, if the latest point has found it."""
        if abs(latest.distance - self.critical) < LIMIT_ERROR:
            refined = latest.extrapolated(self.critical)
            return refined if abs(refined - latest.value) < self.stride else latest.value
        if latest is self.outside and self.width < self.resolution:
            return self.inside.value  # one step further, the classes swap
        return None

    def spring(self) -> Spring:
        """A spring that should come to rest at the limit."""
        aim, guide = self._aim()
        aim = max(aim, self.inside.value + self.resolution / 2)
        scale = min(guide.error, self.stride / self.critical)
        stiffness = self.stiffness / (scale * min(scale, max(self.width, self.resolution)))
        tension = self.critical / guide.error
        return Spring(self.quantity, aim + tension / stiffness, stiffness)

    def _aim(self) -> tuple[float, ProfilePoint]:
        """The value to try next, and the point that best tells the slope there."""
        inside, outside = self.inside, self.outside
        if outside is None:
            furthest = min(max(inside.value, self.centre) + self.stride, self.quantity.edge + 1)
            return min(inside.extrapolated(self.critical), furthest), inside
        for point in sorted([inside, outside], key=lambda p: abs(p.distance - self.critical)):
            aim = point.extrapolated(self.critical)
            if abs(aim - point.value) < self.width / 2:  # or bisection is safer
                return aim, point
        return outside.value - min(self.width / 2, self.stride), outside


class Profiler:
    """Limits around `optima[0]`. The other optima matter where they are nearly as high."""

    def __init__(
        self, objective: Objective, optima: Sequence[Array], interior: Array, symmetry: Symmetry
    ) -> None:
        self._objective, self._interior, self._symmetry = objective, interior, symmetry
        likelihood = objective.likelihood
        posterior, weights = likelihood.posterior(optima[0][None])[0], likelihood.rows.weights
        self._labels = weights * (posterior - np.average(posterior, 1, weights)[:, None])
        theta = np.vstack([optima, _threshold_optima(objective, interior)])
        self._optima = likelihood.layout.permuted(theta, self._orders(theta))
        self._heights = objective(self._optima, VALUE).value
        self._fresh = starting_values(likelihood, _FRESH_STARTS + 1, seed=1)[1:]
        # The most by which any point visited was higher than the estimate.
        self.excess = float(np.nanmax(self._heights) - self._heights[0])
        at = objective(interior[None])
        curvature, axes = np.linalg.eigh(at.complete[0] - at.missing[0])
        self._root = axes / np.sqrt(np.abs(curvature) + WEAK_SCALE**-2)

    def limits(self, quantity: ProfiledFunction, critical: float) -> tuple[float, float]:
        """Where the distance reaches `critical`: infinite if never, NaN if it was not found."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            return -self._upper(quantity.negated(), critical), self._upper(quantity, critical)

    def _upper(self, quantity: ProfiledFunction, critical: float) -> float:
        """Follow the profile to a limit, and go on if another branch reaches further."""
        centre, gradient = quantity.with_gradient(self._interior[None])
        error = max(float(np.linalg.norm(gradient @ self._root)), HALF_PRECISION)
        optima = self._optima_inside(quantity, critical)
        others = np.vstack([self._fresh, *(point.theta for point in optima[:_OTHER_OPTIMA])])
        bracket = Bracket(quantity, critical, float(centre[0]), error, optima[0])
        for _ in range(_MAX_TRIALS):
            if bracket.unbounded:
                return np.inf
            spring = bracket.spring()
            point = self._balance(spring, self._starts(bracket))
            bracket.add(point)
            limit = bracket.limit(point)
            if limit is None:
                continue
            other = self._balance(spring, others)
            if other.distance > critical - LIMIT_ERROR or other.extrapolated(critical) < limit:
                return limit
            bracket = replace(bracket, inside=other, outside=None)
        return np.nan

    def _optima_inside(self, quantity: ProfiledFunction, critical: float) -> list[ProfilePoint]:
        """The optima that a likelihood-ratio test does not reject, the highest value first."""
        values, distances = quantity.function(self._optima), self._distance(self._heights)
        points = map(ProfilePoint, self._optima, values, distances)
        return sorted((p for p in points if p.distance < critical), key=lambda p: -p.value)

    def _starts(self, bracket: Bracket) -> Array:
        """The path so far, and the interior, since no slope leads off a plateau."""
        ends = [point.theta for point in (bracket.inside, bracket.outside) if point is not None]
        return np.array([*ends, self._interior])

    def _balance(self, spring: Spring, starts: Array) -> ProfilePoint:
        ends = climb(self._objective.plus(spring), starts, NO_GAIN, _ITERATIONS)
        heights = np.where(self._switched(ends.theta), -np.inf, ends.value)
        best = int(np.argmax(heights))
        theta = ends.theta[best]
        value = float(spring.quantity.function(theta[None])[0])
        slope = spring.stiffness * (spring.target - value)
        height = heights[best] + 0.5 * slope**2 / spring.stiffness
        self.excess = max(self.excess, height - self._heights[0])
        distance = float(np.nan_to_num(self._distance(height), nan=np.inf, posinf=np.inf))
        return ProfilePoint(theta, value, distance, slope)

    def _distance(self, height: Array) -> Array:
        return np.asarray(np.sqrt(2 * np.maximum(self._heights[0] - height, 0)))

    def _switched(self, theta: Array) -> Array:
        """Whether the rows that the estimate puts in one class have gone to another."""
        return np.asarray((self._orders(theta) != self._symmetry.identity).any(axis=1))

    def _orders(self, theta: Array) -> Array:
        """Those under which the classes covary most with the estimate's. A tie switches none."""
        gains = self._labels @ self._objective.likelihood.posterior(theta).swapaxes(1, 2)
        return self._symmetry.matching(
            np.nan_to_num(gains) + 2 * NEGLIGIBLE * np.eye(len(self._labels))
        )


def _threshold_optima(objective: Objective, interior: Array) -> Array:
    """Optima from starts where a threshold in the latent covariates decides between two classes.

    Where the covariates say little, such a steep curve fits about as well as the estimate's, and
    no smooth path leads to it.
    """
    layout, rows = objective.likelihood.layout, objective.likelihood.rows
    if layout.classes != 2:
        return np.empty((0, len(interior)))
    x, shares = layout.columns(LATENT, rows.x), rows.weights / rows.weights.sum()
    slopes = interior[: len(x)]
    log_odds = slopes @ x
    spread = np.sqrt(shares @ (log_odds - shares @ log_odds) ** 2)
    if spread < NO_SPREAD:
        return np.empty((0, len(interior)))
    cuts = np.unique(np.quantile(log_odds, _THRESHOLDS))
    constant = x @ shares  # the columns are orthonormal, so this gives every row log-odds 1
    starts = np.tile(interior, (len(cuts), 1))
    starts[:, : len(slopes)] = (slopes - cuts[:, None] * constant) * _STEEP / spread
    with np.errstate(over="ignore", invalid="ignore"):
        ends = climb(objective, starts, NO_GAIN, _ITERATIONS, em_steps=2)
    return ends.theta[np.unique(ends.value.round(GAIN_DECIMALS), return_index=True)[1]]
