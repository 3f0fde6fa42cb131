"""What every way of measuring uncertainty provides, and a fit's choice among them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

from multistage._design.priors import WEAK, PriorLike, resolve_prior
from multistage._engine.arrays import Array
from multistage._engine.objective import Prior
from multistage._engine.recent import Recent
from multistage._estimation.orientation import Orientation
from multistage._estimation.search import Search
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.credible import Credible
from multistage._inference.delta import Delta
from multistage._inference.level_prior import level_prior
from multistage._inference.mixed_posterior import MixedPosterior
from multistage._inference.quantity import Average, Columns, Method
from multistage._inference.regularity import has_one_peak, is_quadratic
from multistage._inference.weak_posterior import can_sample, weak_posterior

INTERVALS = ("auto", "delta", "posterior")
_MOST_QUANTITIES = 25_000  # whose draws take 200 MB


class Inference(Protocol):
    def coefficients(self, alpha: float) -> Columns:
        """estimate, std_error, statistic, p_value, conf_low and conf_high, in the user's units."""

    def covariance(self) -> Array:
        """The covariance of the user's coefficients; NaN where there is none."""


class Intervals(Protocol):
    @property
    def method(self) -> Method: ...

    def quantities(self, average: Average, alpha: float) -> Columns:
        """estimate, std_error, conf_low and conf_high; also the test of 0 if not probabilities.

        The covariates are held fixed, except in a survey.
        """

    def contrasts(
        self, average: Average, first: Array, second: Array, alpha: float
    ) -> tuple[Columns, Columns]:
        """The differences and the ratios of the quantities at `first` to those at `second`.

        They are about populations: a chance imbalance in the covariates is no disparity.
        """


@dataclass(frozen=True)
class FitIntervals:
    fit: Asymptotic
    search: Search
    prior: PriorLike  # as the fit was given it
    orientation: Orientation
    seed: int
    _regular: Recent[bool] = field(default_factory=Recent)
    _posteriors: dict[bool, Credible] = field(default_factory=dict)

    def __call__(self, interval: str, *averages: Average, count: int = 0) -> Intervals:
        """One method for all of them, since they share a table, perhaps of `count` quantities."""
        return self.delta(interval, *averages, count=count) or self.credible(interval)

    def delta(self, interval: str, *averages: Average, count: int = 0) -> Delta | None:
        """None if the posterior is to be used instead."""
        if self.fit.effects is not None:  # even the Normal approximation is then by draws
            return None
        if interval == "delta" or (interval == "auto" and all(map(self._is_regular, averages))):
            return Delta(self.fit)
        theta = self.fit.findings.theta[None]
        count = count or sum(each(theta).size for each in averages)
        too_many = interval == "auto" and count > _MOST_QUANTITIES
        return Delta(self.fit, fallback=True) if too_many else None

    def credible(self, interval: str) -> Credible:
        if self.fit.effects is not None:
            return self._mixed(interval)
        sample = interval == "posterior" or can_sample(self.fit.likelihood)
        if sample not in self._posteriors:
            posterior = weak_posterior(self.fit, *self._weak, self.seed, sample)
            self._posteriors[sample] = Credible(self.fit, posterior)
        return self._posteriors[sample]

    @cached_property
    def _weak(self) -> tuple[Prior, Orientation]:
        entries = self.prior if isinstance(self.prior, Mapping) else {"*": self.prior}
        never_flat = {key: choice or WEAK for key, choice in entries.items()}
        design = self.fit.design
        prior = resolve_prior(never_flat, design, rest=WEAK)[0]
        assert prior is not None
        if self.prior is None:
            prior = replace(prior, ridge=level_prior(design.layout, design.rows))
        return prior, self.orientation.like(self.fit.findings.theta)

    @cached_property
    def _mixed(self) -> MixedPosterior:
        return MixedPosterior(self.fit, self.search, *self._weak, self.seed)

    def _is_regular(self, average: Average) -> bool:
        fit = self.fit
        return has_one_peak(fit, self.search) and self._regular(
            average.key, lambda: is_quadratic(fit, average)
        )
