"""P-values by the parametric bootstrap, where chi-square is the wrong reference."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Layout, Rows
from multistage._engine.likelihood import VALUE, Likelihood
from multistage._engine.mixed.marginal import typical_likelihood
from multistage._engine.objective import Prior
from multistage._estimation.fit import Fit
from multistage._estimation.resampling import Simulate, by_model
from multistage._estimation.search import Settings, interior_point, search
from multistage._estimation.symmetry import Symmetry
from multistage._messages import check_count
from multistage._parallel import MOST_REPLICATES, check_jobs, seeded_map
from multistage._tolerances import SAME_MAXIMUM
from multistage.errors import EstimationError, SpecificationError

_STARTS_NEAR_TRUTH = 5  # of the model that drew the data, one of them from its own coefficients


class Effort(NamedTuple):
    replicates: int
    seed: int
    n_jobs: int | None
    progress: bool

    def checked(self) -> Effort:
        check_count("bootstrap", self.replicates, 0, MOST_REPLICATES)
        check_count("seed", self.seed, 0)
        check_jobs(self.n_jobs)
        return self


class Simulated(NamedTuple):
    p_values: Array  # one for each statistic
    used: int
    failed: int


@dataclass(frozen=True)
class Refit:
    """Fits other outcomes on the same covariates, as some fit was made."""

    layout: Layout
    prior: Prior | None
    settings: Settings
    symmetry: Symmetry
    start: Array | None = None

    @classmethod
    def like(cls, fit: Fit) -> Refit:
        return cls(fit.design.layout, fit.prior, fit.settings, fit.symmetry)

    @classmethod
    def of_own_draws(cls, fit: Fit) -> Refit:
        settings = replace(fit.settings, starts=min(fit.settings.starts, _STARTS_NEAR_TRUTH))
        start = interior_point(fit.objective, fit.theta)
        return replace(cls.like(fit), settings=settings, start=start)

    def __call__(self, rows: Rows) -> tuple[Likelihood, Array]:
        """A climb that is still creeping along a ridge is kept, since only its height matters."""
        likelihood = typical_likelihood(self.layout, rows)
        best = search(likelihood, self.prior, self.settings, self.symmetry, self.start).optima[0]
        if best.collapsed and self.prior is None:
            raise EstimationError("An SD collapsed, so the likelihood has no maximum.")
        return likelihood, best.theta

    def llf(self, rows: Rows) -> float:
        likelihood, theta = self(rows)
        return float(likelihood(theta[None], VALUE).value[0])


def _scheme(fit: Fit) -> Simulate:
    fit.design.require_no_effects("bootstrap=", "Leave it out.")
    if fit.design.is_survey:
        raise SpecificationError(
            "bootstrap= draws independent rows from the model, which cannot reproduce sampling "
            "weights, clusters or strata. Leave it out."
        )
    return by_model(fit.design, fit.theta, "bootstrap=", "Leave it out.")


def simulated_test(
    null: Fit, statistic: Callable[[Rows], Array], observed: Array, effort: Effort, name: str
) -> Simulated:
    """How often data drawn from `null` gives statistics as large, counting the data itself."""
    attempts = seeded_map(
        _Replicate(_scheme(null), statistic),
        effort.replicates,
        seed=effort.seed,
        n_jobs=effort.n_jobs,
        progress=effort.progress,
        description=name,
    )
    kept = np.array([attempt for attempt in attempts if attempt is not None])
    if len(kept) < effort.replicates / 2:
        return Simulated(np.full(len(observed), np.nan), len(kept), len(attempts) - len(kept))
    reached = (kept >= observed - 2 * SAME_MAXIMUM).sum(axis=0)
    return Simulated((1 + reached) / (1 + len(kept)), len(kept), len(attempts) - len(kept))


@dataclass(frozen=True)
class _Replicate:
    scheme: Simulate
    statistic: Callable[[Rows], Array]

    def __call__(self, seed: np.random.SeedSequence) -> Array | None:
        """None if a fit fails."""
        try:
            return self.statistic(self.scheme.draw(np.random.default_rng(seed)))
        except (EstimationError, np.linalg.LinAlgError):
            return None
