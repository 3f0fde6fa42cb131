"""The sandwich: a covariance that rests on the scores' spread, not on the model being right."""

from typing import NamedTuple

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.likelihood import Likelihood
from multistage._inference.survey import Units
from multistage.errors import DataError


class Sandwich(NamedTuple):
    units: Units
    correction: float = 1.0

    def meat(self, likelihood: Likelihood, theta: Array) -> Array:
        return self.correction * self.units.covariance(likelihood.scores_in_chunks(theta))

    def root(
        self, likelihood: Likelihood, theta: Array, root: Array, prior: Array | float
    ) -> Array:
        """Turn a root of the inverse information into one of the robust covariance.

        The prior's precision joins the meat, or what it alone determines would seem certain.
        """
        values, vectors = np.linalg.eigh(root.T @ (self.meat(likelihood, theta) + prior) @ root)
        return root @ (vectors * np.sqrt(np.maximum(values, 0)))


def sandwich_for(design: Design, cov_type: str, parameters: int) -> Sandwich | None:
    if cov_type == "nonrobust":
        return None
    if design.cluster_count == 1:
        raise DataError(
            f"groups={design.cluster_name!r} has one cluster in the rows used. Clustered errors "
            "need several; leave out groups=."
        )
    # Regression software corrects clustered errors for the coefficients; survey software does not.
    plain = design.clusters is None or design.strata is not None
    correction = 1.0 if plain else (design.nobs - 1) / max(1, design.nobs - parameters)
    return Sandwich(Units.of(design), correction)
