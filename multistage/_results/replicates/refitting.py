"""One bootstrap replicate: draw a data set, fit it as the data was fitted, and relabel it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from multistage._design.design import Design
from multistage._engine.layout import Array
from multistage._engine.likelihood import Likelihood
from multistage._engine.objective import Prior
from multistage._estimation.orientation import Orientation
from multistage._estimation.search import Settings, search
from multistage._inference.findings import Findings
from multistage._inference.quantity import nudge
from multistage._results.checks.findings import examine
from multistage._results.replicates.resampling import Scheme
from multistage.errors import EstimationError

if TYPE_CHECKING:
    from multistage._results.results import Results


class Replicate(NamedTuple):
    theta: Array
    nudge: Array  # a step along whatever this data set leaves open
    values: Array


@dataclass(frozen=True)
class Refit:
    design: Design
    scheme: Scheme
    prior: Prior | None
    settings: Settings
    start: Array
    orientation: Orientation

    @classmethod
    def like(cls, fit: Results, scheme: Scheme) -> Refit:
        assert fit._fit_intervals is not None
        orientation = fit._fit_intervals.orientation.like(fit._theta)
        start = fit._inference.interior  # finite even where the fit is not
        return cls(fit._design, scheme, fit._penalty, fit._settings, start, orientation)

    def __call__(self, seed: np.random.SeedSequence) -> Replicate | None:
        """None if the fit fails."""
        design = self.design
        likelihood = Likelihood(design.layout, self.scheme.draw(np.random.default_rng(seed)))
        symmetric = design.naive or bool(self.orientation.stages)
        try:
            best = search(likelihood, self.prior, self.settings, symmetric, self.start).optima[0]
            theta = self.orientation(best.theta[None])[0]
            found = examine(design, likelihood, theta, self.prior)
        except (EstimationError, np.linalg.LinAlgError):
            return None
        if not (best.converged and found.maximum):
            return None
        return Replicate(found.theta, nudge(found.unsupported), self._coefficients(found))

    def _coefficients(self, found: Findings) -> Array:
        basis = self.design.basis
        values = basis @ found.theta
        # Where a whole block runs off, some of its coefficients are left behind with any sign.
        far = np.abs(values) > np.linalg.norm(basis, axis=1)
        outcomes = [found.status == "", (found.status == "boundary") & far]
        return np.select(outcomes, [values, np.copysign(np.inf, values)], np.nan)
