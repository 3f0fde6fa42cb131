"""Which directions of the coefficients a fit determines."""

from dataclasses import dataclass, replace

import numpy as np

from multistage._engine.layout import Array
from multistage._inference.quantity import Function
from multistage._notes import Note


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
    maximum: bool = True  # False at a saddle
    notes: tuple[Note, ...] = ()
    empty: tuple[Array, Array] | None = None  # a point where empty blocks are level; their basis
    unpredictable: Array | None = None  # the part of `unsupported` that stops a prediction too
    estimated: bool = True

    def for_prediction(self) -> "Findings":
        """A prior may stand in for a rare stage's rates in a prediction, though not in a table."""
        return self if self.unpredictable is None else replace(self, unsupported=self.unpredictable)

    def lacks(self, function: Function) -> Array:
        """Which quantities change along a direction that the data leaves open."""
        lacking = np.array(False)
        for point, basis in filter(None, [(self.theta, self.unsupported), self.empty]):
            if basis.size:
                step = 1e-4 * basis @ np.random.default_rng(0).uniform(0.5, 1, basis.shape[1])
                above, below = function(np.array([point + step, point - step]))
                lacking = lacking | (np.abs(above - below) > 2e-9)
        return lacking

    def values(self, function: Function, theta: Array) -> Array:
        """The quantities at each vector; NaN for those that the data leaves open."""
        return np.where(self.lacks(function), np.nan, function(theta))

    @classmethod
    def given(cls, theta: Array) -> "Findings":
        """For coefficients that were supplied, not estimated."""
        none, size = np.zeros((len(theta), 0)), len(theta)
        status = np.full(size, "", object)
        return cls(theta, status, none, none, none, np.eye(size), True, size, estimated=False)
