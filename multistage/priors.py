"""Prior distributions, for the `prior` argument of `Model.fit` and `Model.sample`.

`Normal`, `StudentT`, `Laplace` and `Uniform` describe a coefficient, in log-odds per unit of its
covariate. `Beta` describes the probability in an equation that has only an intercept.

Examples
--------
>>> from multistage.priors import Beta, Normal
>>> {"*": Normal(0, 5), "prevalence": Beta(2, 8)}
{'*': Normal(loc=0, scale=5), 'prevalence': Beta(a=2, b=8)}
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from multistage._engine.arrays import Array, expit
from multistage._messages import check_between, shown
from multistage._tolerances import PRIOR_INSET, SHARPEST
from multistage.errors import SpecificationError

__all__ = ["Beta", "Laplace", "Normal", "StudentT", "Uniform"]


class _Distribution:
    """What the families share. Log densities leave out their constants."""

    _smooth = True
    _units: Array | float = 1.0

    def _check(self, *, finite: tuple[str, ...] = (), positive: tuple[str, ...] = ()) -> None:
        for name in (*finite, *positive):
            value, low = getattr(self, name), 0 if name in positive else -np.inf
            check_between(f"{type(self).__name__}'s {name}", value, low, np.inf)
            if isinstance(value, np.generic):
                object.__setattr__(self, name, value.item())

    def _in_units(self, units: Array) -> Self:
        """A copy whose corners are rounded finely enough for coefficients of these sizes."""
        scaled = copy.copy(self)
        object.__setattr__(scaled, "_units", units)
        return scaled

    def _log_density(self, value: Array, blur: float) -> tuple[Array, Array, Array, Array]:
        raise NotImplementedError

    def _precision(self, value: Array) -> Array:
        return self._log_density(value, SHARPEST)[2]

    def _support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def _negated(self) -> _Distribution:
        """The distribution of minus the coefficient."""
        raise NotImplementedError


@dataclass(frozen=True)
class Normal(_Distribution):
    """A Normal prior on a coefficient.

    Parameters
    ----------
    loc : float
        The mean.
    scale : float
        The standard deviation, not the variance or the precision.

    Examples
    --------
    >>> Normal(0, 2.5)
    Normal(loc=0, scale=2.5)
    """

    loc: float
    scale: float

    def __post_init__(self) -> None:
        self._check(finite=("loc",), positive=("scale",))

    def _log_density(self, value: Array, blur: float) -> tuple[Array, Array, Array, Array]:
        score = (value - self.loc) / self.scale
        curvature = np.full(score.shape, self.scale**-2.0)
        return -0.5 * score**2, -score / self.scale, curvature, curvature

    def _negated(self) -> Normal:
        return Normal(-self.loc, self.scale)


@dataclass(frozen=True)
class StudentT(_Distribution):
    """A Student's t prior on a coefficient, whose heavy tails leave room for large values.

    Parameters
    ----------
    df : float
        The degrees of freedom. 1 gives the Cauchy distribution.
    loc : float
        The centre.
    scale : float
        The scale, not the precision.

    Examples
    --------
    >>> StudentT(7, 0, 2.5)
    StudentT(df=7, loc=0, scale=2.5)
    """

    df: float
    loc: float
    scale: float

    def __post_init__(self) -> None:
        self._check(finite=("loc",), positive=("df", "scale"))

    def _log_density(self, value: Array, blur: float) -> tuple[Array, Array, Array, Array]:
        gap = value - self.loc
        ratio = (gap / self.scale) ** 2 / self.df
        bound = (self.df + 1) / (self.df * self.scale**2 * (1 + ratio))
        log = -0.5 * (self.df + 1) * np.log1p(ratio)
        return log, -bound * gap, bound * (1 - ratio) / (1 + ratio), bound

    def _negated(self) -> StudentT:
        return StudentT(self.df, -self.loc, self.scale)


@dataclass(frozen=True)
class Laplace(_Distribution):
    """A double exponential prior on a coefficient. Its posterior mode is the lasso.

    Parameters
    ----------
    loc : float
        The centre.
    scale : float
        The mean distance from the centre, not the rate.

    Examples
    --------
    >>> Laplace(0, 1)
    Laplace(loc=0, scale=1)
    """

    loc: float
    scale: float
    _smooth = False

    def __post_init__(self) -> None:
        self._check(finite=("loc",), positive=("scale",))

    def _log_density(self, value: Array, blur: float) -> tuple[Array, Array, Array, Array]:
        gap, rounding = value - self.loc, blur * np.minimum(self._units, self.scale)
        distance = np.hypot(gap, rounding)
        bound = 1 / (self.scale * distance)
        return -distance / self.scale, -bound * gap, bound * (rounding / distance) ** 2, bound

    def _precision(self, value: Array) -> Array:
        # The curvature is zero or infinite, so a Normal of the same variance stands in.
        return np.full(np.shape(value), 0.5 / self.scale**2)

    def _negated(self) -> Laplace:
        return Laplace(-self.loc, self.scale)


@dataclass(frozen=True)
class Uniform(_Distribution):
    """A prior that is flat between two limits on a coefficient, and zero outside them.

    Parameters
    ----------
    lower, upper : float
        The limits, both finite.

    Examples
    --------
    >>> Uniform(-10, 10)
    Uniform(lower=-10, upper=10)
    """

    lower: float
    upper: float
    _smooth = False

    def __post_init__(self) -> None:
        self._check(finite=("lower", "upper"))
        if self.lower >= self.upper:
            raise SpecificationError(
                f"Uniform's lower={shown(self.lower)} is not below upper={shown(self.upper)}. "
                "Give the two limits, the lower one first."
            )

    def _log_density(self, value: Array, blur: float) -> tuple[Array, Array, Array, Array]:
        units = np.minimum(self._units, (self.upper - self.lower) / 20)
        inset = PRIOR_INSET * units
        excess = value - np.clip(value, self.lower + inset, self.upper - inset)
        stiffness = (excess != 0) / (blur * units**2)
        return -0.5 * stiffness * excess**2, -stiffness * excess, stiffness, stiffness

    def _precision(self, value: Array) -> Array:
        return np.zeros(np.shape(value))

    def _support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def _negated(self) -> Uniform:
        return Uniform(-self.upper, -self.lower)


@dataclass(frozen=True)
class Beta(_Distribution):
    """A Beta prior on a prevalence, a sensitivity or a specificity.

    The equation must have only an intercept. `Model.fit` finds the mode of the log-odds, as for
    every coefficient, so the prior acts as `a` successes and `b` failures.

    Parameters
    ----------
    a, b : float
        The shapes. The mean is `a / (a + b)`.

    Examples
    --------
    >>> {"stool: specificity": Beta(71.25, 3.75)}
    {'stool: specificity': Beta(a=71.25, b=3.75)}
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        self._check(positive=("a", "b"))

    def _log_density(self, value: Array, blur: float) -> tuple[Array, Array, Array, Array]:
        one, zero = expit(value), expit(-value)
        log = -self.a * np.logaddexp(0, -value) - self.b * np.logaddexp(0, value)
        curvature = (self.a + self.b) * one * zero
        return log, self.a * zero - self.b * one, curvature, curvature

    def _negated(self) -> Beta:
        return Beta(self.b, self.a)
