"""Which directions of the coefficients a fit determines."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Block
from multistage._estimation.directions import moves
from multistage._estimation.geometry import Geometry
from multistage._tolerances import RIDGE_SLOPE


@dataclass(frozen=True)
class Identification:
    """What the likelihood alone can tell apart."""

    confounded: Array  # for each coefficient, whether others can offset it
    size: int  # the coefficients that the data has rows for
    cells: int  # the probabilities that the data can tell, counted up to about `size`
    parameters: int  # how many it could determine
    by_shape: bool  # only the logistic curve's shape tells the class from the stages' errors
    weak: bool  # identified, but barely


@dataclass(frozen=True)
class Causes:
    """Why the coefficients have their status."""

    geometry: Geometry
    identification: Identification
    rests_on_prior: bool  # the confounded coefficients are reported all the same
    at_prior_limit: Array  # for each coefficient
    imprecise: Array  # for each coefficient: finite, but barely determined
    collapsed: list[Block]


@dataclass(frozen=True)
class Findings:
    """Bases hold one direction of theta in each column."""

    theta: Array
    status: Array  # "", "boundary", "unidentified" or "unobserved", for each coefficient
    root: Array  # of the inverse information, in the directions that are determined
    infinite: Array  # the estimate has run off along these
    unsupported: Array  # a quantity that changes along these has no estimate
    undetermined: Array  # a linear function that changes along these has no standard error
    identified: bool
    parameters: int  # how many the data could determine
    maximum: bool = True  # False at a saddle, and if unbounded
    unbounded: bool = False  # a block has collapsed, and no prior holds it
    probes: tuple[tuple[Array, Array], ...] = ()  # points where slopes show, each with a basis
    unpredictable: Array | None = None  # the part of `unsupported` that stops a prediction too
    causes: Causes | None = None  # None if the coefficients were given

    @property
    def estimated(self) -> bool:
        return self.causes is not None

    def for_prediction(self) -> "Findings":
        """A prior may stand in for a rare stage's rates in a prediction, though not in a table."""
        return self if self.unpredictable is None else replace(self, unsupported=self.unpredictable)

    def lacks(self, function: Callable[[Array], Array]) -> Array:
        """Which quantities change along a direction that the data leaves open."""
        lacking = np.array(False)
        for point, basis in [(self.theta, self.unsupported), *self.probes]:
            lacking = lacking | moves(function, point, basis, RIDGE_SLOPE)
        return lacking

    def values(self, function: Callable[[Array], Array], theta: Array) -> Array:
        """The quantities at each vector; NaN for those that the data leaves open."""
        return np.where(self.lacks(function), np.nan, function(theta))

    @classmethod
    def given(cls, theta: Array) -> "Findings":
        """For coefficients that were supplied, not estimated."""
        none, size = np.zeros((len(theta), 0)), len(theta)
        status = np.full(size, "", object)
        return cls(theta, status, none, none, none, np.eye(size), True, size)
