"""The bootstrap: draw data sets, fit each as the data was fitted, and relabel it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.mixed.marginal import typical_likelihood
from multistage._engine.objective import Prior
from multistage._estimation import resampling
from multistage._estimation.directions import mixture
from multistage._estimation.examination import examine
from multistage._estimation.findings import Findings
from multistage._estimation.fit import Fit
from multistage._estimation.geometry import involves
from multistage._estimation.orientation import Orientation
from multistage._estimation.search import Settings, interior_point, search
from multistage._messages import check_choice, check_count
from multistage._parallel import seeded_map
from multistage.errors import EstimationError, SpecificationError

_FEW_CLUSTERS = 30


@dataclass(frozen=True, eq=False)
class Replicates:
    """The refits that converged, one in each row."""

    kind: str
    asked: int
    theta: Array
    unsupported: Array  # a direction along whatever the data set leaves open; 0 if nothing
    values: Array  # the user's coefficients: infinite at a boundary, NaN if undetermined
    under_prior: bool
    few_clusters: int  # how many were resampled, if too few; otherwise 0

    @property
    def failures(self) -> int:
        return self.asked - len(self.theta)

    @property
    def too_alike(self) -> bool:
        """Whether they understate the uncertainty of everything."""
        return self.under_prior or bool(self.few_clusters)


def resample(
    fit: Fit,
    replicates: int,
    *,
    kind: str | None,
    groups: Any,
    seed: int,
    n_jobs: int | None,
    progress: bool,
) -> Replicates:
    check_count("replicates", replicates, 2)
    _check_fit(fit)
    if kind is None:
        kind = "rows" if groups is None and fit.design.clusters is None else "clusters"
    scheme = _scheme(fit, kind, groups)
    refit = _Refit.like(fit, scheme)
    attempts = seeded_map(
        refit, replicates, seed=seed, n_jobs=n_jobs, progress=progress, description="Bootstrap"
    )
    kept = [attempt for attempt in attempts if attempt is not None]
    if len(kept) < max(2, replicates / 2):
        raise EstimationError(
            f"Only {len(kept)} of {replicates} replicates converged. Fit with a higher maxiter, or "
            'with prior="weak", and try again.'
        )
    theta, unsupported, values = map(np.array, zip(*kept, strict=True))
    units = scheme.occupied if isinstance(scheme, resampling.Resample) else 0
    few = units if kind == "clusters" and units < _FEW_CLUSTERS else 0
    return Replicates(kind, replicates, theta, unsupported, values, fit.prior is not None, few)


def _check_fit(fit: Fit) -> None:
    fit.design.require_no_effects("The bootstrap", "Use the fit's intervals, or model.sample().")
    if not fit.findings.identified:
        raise EstimationError(
            "The model is not identified, and resampling cannot show what the data leaves open. "
            "See the fit's notes; with informative priors, use model.sample()."
        )
    if not fit.converged:
        raise EstimationError("The bootstrap needs a fit that converged. Use model.fit() first.")


def _scheme(fit: Fit, kind: str, groups: Any) -> resampling.Scheme:
    check_choice("kind", kind, ("rows", "clusters", "parametric"))
    if kind == "clusters":
        return resampling.by_clusters(fit.design, groups)
    if groups is not None:
        raise SpecificationError(f'groups= does not go with kind="{kind}". Use kind="clusters".')
    if kind == "rows":
        return resampling.by_rows(fit.design)
    return resampling.by_model(fit.design, fit.theta)


class _Replicate(NamedTuple):
    theta: Array
    unsupported: Array
    values: Array


@dataclass(frozen=True)
class _Refit:
    design: Design
    scheme: resampling.Scheme
    prior: Prior | None
    settings: Settings
    start: Array
    orientation: Orientation

    @classmethod
    def like(cls, fit: Fit, scheme: resampling.Scheme) -> _Refit:
        start = interior_point(fit.objective, fit.theta)  # finite even where the fit is not
        orientation = fit.orientation.like(fit.theta)
        return cls(fit.design, scheme, fit.prior, fit.settings, start, orientation)

    def __call__(self, seed: np.random.SeedSequence) -> _Replicate | None:
        """None if the fit fails."""
        design, rows = self.design, self.scheme.draw(np.random.default_rng(seed))
        if not len(rows):  # only units outside a subpopulation were drawn
            return None
        likelihood = typical_likelihood(design.layout, rows)
        symmetry = self.orientation.symmetry
        try:
            best = search(likelihood, self.prior, self.settings, symmetry, self.start).optima[0]
            theta = self.orientation(best.theta[None])[0]
            found = examine(design, likelihood, theta, self.prior)
        except (EstimationError, np.linalg.LinAlgError):
            return None
        if not (best.converged and found.maximum):
            return None
        return _Replicate(found.theta, mixture(found.unsupported), self._coefficients(found))

    def _coefficients(self, found: Findings) -> Array:
        coefficients = self.design.coefficients
        values = coefficients.values(found.theta)
        # Where a whole block runs off, some of its coefficients are left behind with any sign.
        far = np.abs(values - coefficients.origin) > np.linalg.norm(coefficients.basis, axis=1)
        # A cutpoint that has only met its neighbour is finite, though at a boundary.
        moving = involves(coefficients.jacobian(found.theta), found.undetermined)
        boundary = found.status == "boundary"
        finite = (found.status == "") | (boundary & ~moving & ~coefficients.linear)
        outcomes = [finite, boundary & far]
        return np.select(outcomes, [values, np.copysign(np.inf, values)], np.nan)
