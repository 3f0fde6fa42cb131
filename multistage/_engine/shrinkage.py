"""A hierarchical prior that pulls the cells of a factor toward their common mean.

The d free differences u between the cells' log-odds are Normal with an unknown SD tau, whose own
prior is flat (Gelman 2006) and fades to zero below `LEAST_TAU`. Integrating tau out leaves

    log prior = -(d - 1) / 2 * log(LEAST_TAU^2 + |u|^2),

so the model needs no further parameter. Cells that differ widely are hardly pulled at all.
"""

from dataclasses import dataclass

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import Evaluation

LEAST_TAU = 0.1


@dataclass(frozen=True)
class Shrinkage:
    contrasts: Array  # (d, coefficients): u = contrasts @ theta
    directions: Array  # (d, coefficients): each moves one element of u by 1, and no other cell
    variables: frozenset[str]  # that make the cells

    def add_to(self, total: Evaluation, theta: Array) -> None:
        """The value and the gradient, which are all that a sampler needs."""
        differences, power = theta @ self.contrasts.T, len(self.contrasts) - 1
        spread = LEAST_TAU**2 + (differences**2).sum(axis=1)
        total.value -= power / 2 * np.log(spread)
        total.gradient -= power * (differences / spread[:, None]) @ self.contrasts

    def rescaled(self, theta: Array, log_factors: Array) -> tuple[Array, Array]:
        """Each vector with its u multiplied by a factor, and the log of that map's Jacobian."""
        change = np.expm1(log_factors)[:, None] * (theta @ self.contrasts.T)
        return theta + change @ self.directions, len(self.contrasts) * log_factors
