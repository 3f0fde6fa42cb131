"""What a family provides.

A block's parameters are a coefficient for each of the formula's columns in each of the family's
`predictors`, and then its `extras`, such as an SD. In a prediction, `eta` and `extras` hold those
along their first axis, and rows along their last. Predictions must be code that `dual` can follow.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from multistage._engine.arrays import Array, inverse_softplus, softplus
from multistage._spec.families import FAMILIES, Kind


class Density(NamedTuple):
    """A log density, and its derivatives by the arguments, which run along the first axes."""

    value: Array
    slope: Array
    # Downward, and never negative. It has one axis of arguments if it is diagonal, and else two.
    curvature: Array
    excess: Array | None = None  # how far that exceeds the exact curvature


class Assumption(NamedTuple):
    """Something that a family takes for granted, and that further scores can test.

    `scores(parameters, slopes, y)` gives `width` of them along the first axis, from the predictors
    and extras, the log density's slopes by those, and the outcome as modelled. Their mean is 0.
    """

    failure: str  # what is wrong with the stage {} if the test fails
    advice: str
    width: int
    scores: Callable[[Array, Array, Array], Array]
    by_covariate: bool = False  # whether each is multiplied by each of the stage's covariates
    dropped_by: str | None = None  # a family that does without it


@dataclass(frozen=True)
class Family(Kind, ABC):
    """Derive from `Discrete`, `Continuous` or `Count`, according to what the outcome can be."""

    levels: int = 0  # only a discrete family has any
    centre: float = 0.0  # and only the others are standardised
    scale: float = 1.0
    offset_centre: float = 0.0  # the part of any offset that the engine moves into the intercept

    effect: ClassVar[str]  # what the coefficients of the outcome {} are effects on
    log_odds: ClassVar[bool] = True  # so that they can be shown as odds ratios
    in_data_units: ClassVar[bool] = False  # whether they change with the outcome's units
    needs_intercept: ClassVar[bool] = False
    limit_of: ClassVar[str | None] = None  # a family that becomes this one as its extra falls to 0

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls

    @property
    def predictors(self) -> int:
        return 1

    @property
    def extras(self) -> int:
        return 0

    @property
    def responses(self) -> int:
        """The length of `expected`."""
        return self.levels or 2

    def width(self, columns: int) -> int:
        return self.predictors * columns + self.extras

    def standardised(self, y: Array) -> Array:
        return (y - self.centre) / self.scale

    def as_modelled(self, y: Array) -> Array:
        """The outcome as `log_density` takes it."""
        return self.standardised(y)

    @property
    def origin(self) -> float:
        """The user's predictor is `origin + unit *` the engine's."""
        return 0.0

    @property
    def unit(self) -> float:
        return 1.0

    def with_offset(self, mean: float) -> Family:
        """The family for an equation whose offset has this mean."""
        return self

    def node_count(self, classes: int) -> int:
        """How many values an expectation over the outcome sums over."""
        return self.levels

    @staticmethod
    def constrain(free: Array) -> tuple[Array, Array, Array]:
        """The extras from the unbounded numbers that stand for them, with two derivatives."""
        return softplus(free)

    @staticmethod
    def unconstrain(extras: Array) -> Array:
        return inverse_softplus(extras)

    def arrange(self, z: Array, y: Array) -> Array:
        """What multiplies each parameter in each argument of `log_density`, in each row.

        By default the arguments are the predictors and then the extras.
        """
        if (self.predictors, self.extras) == (1, 0):
            return z[None]
        design = np.zeros((self.predictors + self.extras, self.width(len(z)), z.shape[1]))
        for i in range(self.predictors):
            design[i, i * len(z) : (i + 1) * len(z)] = z
        for i in range(-self.extras, 0):
            design[i, i] = 1
        return design

    @abstractmethod
    def log_density(self, arguments: Array, y: Array, order: int) -> Density:
        """Of the outcome as modelled. Derivatives beyond `order` are not read."""

    def scores(self, parameters: Array, y: Array) -> tuple[Array, Array]:
        """The log density at `y`, by value and row, and its slopes by the predictors and extras."""
        if type(self).arrange is Family.arrange:  # the arguments are the parameters themselves
            arguments = np.tile(parameters, len(y))[:, None, None]
            value, slope, *_ = self.log_density(arguments, y.ravel(), 1)
            return value.reshape(y.shape), slope.reshape(-1, *y.shape)
        design = self.arrange(np.ones((1, y.size)), y.ravel())
        design = design.reshape(*design.shape[:2], *y.shape)
        arguments = np.einsum("apvn,pn->avn", design, parameters).reshape(len(design), 1, 1, y.size)
        value, slope, *_ = self.log_density(arguments, y.ravel(), 1)
        slopes = np.einsum("apvn,avn->pvn", design, slope.reshape(len(design), *y.shape))
        return value.reshape(y.shape), slopes

    @property
    def assumptions(self) -> dict[str, Assumption]:
        """By name, for the checks to test. A family need have none."""
        return {}

    @abstractmethod
    def start(self, y: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Intercepts and extras that fit `y`, and a move in the intercepts worth one log-odds."""

    @abstractmethod
    def survival(self, eta: Array, extras: Array, thresholds: Array) -> Array:
        """P(outcome >= threshold), with the thresholds along the first axis."""

    @abstractmethod
    def expected(self, eta: Array, extras: Array) -> Array:
        """Each level's probability, or the first two moments of the standardised outcome."""

    @abstractmethod
    def support(self, eta: Array, extras: Array, size: int) -> tuple[Array, Array]:
        """As a parent: `size` values, as listed, and their chances, along the first axis."""

    @abstractmethod
    def draw(self, eta: Array, extras: Array, uniform: Array) -> Array:
        """The outcome that is exceeded with these probabilities."""

    @abstractmethod
    def shifts(self, y: Array) -> list[Array]:
        """The columns that the outcome gives an additive child."""

    @abstractmethod
    def is_event(self, y: Array, event: tuple[float, ...]) -> Array:
        """`event` holds the levels that count as positive, or else the threshold."""

    @abstractmethod
    def event_probability(self, eta: Array, extras: Array, event: tuple[float, ...]) -> Array:
        """With a first axis of length 1."""

    def extra_names(self, levels: Sequence[object]) -> list[str]:
        """Labels for the last reported parameters. With one to spare, there is no intercept."""
        return []

    def reported(self, columns: int) -> Array:
        """The reported parameters as combinations of the block's, whose first is any intercept."""
        return np.eye(self.width(columns)) * self.unit
