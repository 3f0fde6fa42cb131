"""From a design to a maximum: search, relabel and examine."""

import math
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from multistage._design.design import Design
from multistage._design.priors import PriorLike, resolve_prior
from multistage._engine.arrays import Array
from multistage._engine.likelihood import VALUE, Likelihood
from multistage._engine.mixed.marginal import Marginal, likelihood_of
from multistage._engine.mixed.refinement import refine
from multistage._engine.objective import Objective, Prior
from multistage._estimation.arguments import covariance_type, to_theta
from multistage._estimation.examination import examine
from multistage._estimation.findings import Findings
from multistage._estimation.labeling import Labeling, deciding_stages
from multistage._estimation.mixed.effects import EffectPosterior
from multistage._estimation.mixed.search import highest
from multistage._estimation.orientation import Orientation, matched
from multistage._estimation.search import Search, Settings
from multistage._estimation.symmetry import Symmetry

CLOSE_OPTIMA = 2.0  # log-likelihood units, about what a 5% test on one coefficient needs


@dataclass(frozen=True, eq=False)
class Fit:
    """A maximum of the likelihood or the posterior, and all that is needed to find it again."""

    design: Design
    likelihood: Likelihood
    findings: Findings
    labeling: Labeling | None  # None if there is one class
    search: Search | None = None  # None if the coefficients were given
    settings: Settings = Settings()  # noqa: RUF009 (frozen)
    prior: Prior | None = None
    prior_argument: PriorLike = None
    prior_words: str | None = None
    cov_type: str = "nonrobust"
    finite_optimum: Findings | None = None  # almost as high as this one, which is at a boundary

    @property
    def theta(self) -> Array:
        return self.findings.theta

    @cached_property
    def effects(self) -> EffectPosterior | None:
        likelihood = self.likelihood
        return EffectPosterior(likelihood, self.theta) if isinstance(likelihood, Marginal) else None

    @property
    def objective(self) -> Objective:
        return Objective(self.likelihood, [self.prior])

    @property
    def converged(self) -> bool:
        return self.search is not None and self.search.optima[0].converged and self.findings.maximum

    @property
    def at_boundary(self) -> bool:
        return bool((self.findings.status == "boundary").any())

    @property
    def orientation(self) -> Orientation:
        """The rule that names the classes in refits and draws; under relabel=False too."""
        deciding = list(self.labeling.deciding) if self.labeling else []
        stages = deciding or deciding_stages(self.design, None)
        return Orientation(self.design.layout, self.design.rows, stages, self.symmetry)

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.of(self.design, self.prior)

    @cached_property
    def llf(self) -> float:
        if not self.design.rows.seen.any() or self.findings.unbounded:
            return math.nan
        return float(self.likelihood(self.theta[None], VALUE).value[0])

    @property
    def aic(self) -> float:
        return self.criterion(2)

    @property
    def bic(self) -> float:
        return self.criterion(math.log(self.design.nobs))

    def criterion(self, price: float) -> float:
        if self.design.weighting == "sampling":
            return math.nan
        return price * self.findings.parameters - 2 * self.llf


def maximise(
    design: Design,
    settings: Settings,
    *,
    start_params: Any = None,
    prior: PriorLike = None,
    relabel: Any = None,
    cov_type: str | None = None,
) -> Fit:
    cov_type, _ = covariance_type(design, cov_type), design.names.labels  # refuses a clash early
    deciding = deciding_stages(design, relabel)
    penalty, prior_words = resolve_prior(prior, design, rest=None)
    first = None if start_params is None else to_theta(design, start_params, "start_params")
    if settings.method == "em":
        design.require_no_effects('method="em"', "Leave method= out.")
    if cov_type != "nonrobust":
        design.require_no_effects(
            "A robust covariance, which weights=, groups= and strata= imply,",
            "Leave it out: a random intercept allows for its own groups.",
        )
    likelihood, symmetry = likelihood_of(design.layout, design.rows), Symmetry.of(design, penalty)
    found = highest(likelihood, penalty, settings, symmetry, first)
    theta = found.optima[0].theta
    labeling = Labeling.of(design, _vectors(likelihood, theta), symmetry, deciding)
    theta = design.layout.permuted(theta, labeling.order) if labeling else theta
    findings, finite = examine(design, likelihood, theta, penalty), None
    if penalty is None and findings.infinite[~design.layout.spreads].any():
        finite = _finite_optimum(design, likelihood, found, theta, symmetry)
    return Fit(
        design,
        likelihood,
        findings,
        labeling,
        found,
        settings,
        prior=penalty,
        prior_argument=copy(prior),
        prior_words=None if penalty is None else prior_words,
        cov_type=cov_type,
        finite_optimum=finite,
    )


def evaluate(design: Design, params: Any) -> Fit:
    theta = to_theta(design, params, "params")
    if design.weighting == "sampling":
        design.require_no_effects("weights=", "Leave it out.")
    likelihood = likelihood_of(design.layout, design.rows)
    if isinstance(likelihood, Marginal):
        refine(likelihood, theta)
    labeling = Labeling.of(design, _vectors(likelihood, theta), Symmetry.of(design, None))
    return Fit(design, likelihood, Findings.given(theta), labeling)


def _vectors(likelihood: Likelihood, theta: Array) -> Array:
    return (
        EffectPosterior(likelihood, theta).vectors
        if isinstance(likelihood, Marginal)
        else theta[None]
    )


def _finite_optimum(
    design: Design, likelihood: Likelihood, found: Search, theta: Array, symmetry: Symmetry
) -> Findings | None:
    """The best optimum with no boundary, if the data hardly prefers the one at `theta` to it."""
    best, *others = found.optima
    for other in others:
        if other.converged and best.value - other.value < CLOSE_OPTIMA:
            # Take it in the order that classifies the rows as the fit does.
            posteriors = likelihood.posterior(np.array([theta, other.theta]))
            order = matched(posteriors[0], posteriors[1:], design.rows.weights, symmetry)[0]
            findings = examine(design, likelihood, design.layout.permuted(other.theta, order), None)
            if findings.maximum and findings.identified and not findings.infinite.size:
                return findings
    return None
