"""What every way of measuring uncertainty provides, and a fit's choice among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from multistage._design.cell_prior import CellPrior, Pools
from multistage._design.priors import WEAK, PriorLike
from multistage._engine.arrays import Array
from multistage._engine.recent import Recent
from multistage._estimation.orientation import Orientation
from multistage._estimation.search import Search
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.credible import Credible
from multistage._inference.delta import Delta
from multistage._inference.effective_size import model_based_root
from multistage._inference.mixed_posterior import MixedPosterior
from multistage._inference.quantity import Average, Columns, Method
from multistage._inference.regularity import has_one_peak, is_quadratic, is_symmetric
from multistage._inference.survey import in_few_clusters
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
    _posteriors: dict[tuple[bool, Pools], Credible] = field(default_factory=dict)
    _mixed: dict[Pools, MixedPosterior] = field(default_factory=dict)

    def __call__(self, interval: str, *averages: Average, count: int = 0) -> Intervals:
        """One method for all of them, since they share a table, perhaps of `count` quantities."""
        return self.delta(interval, *averages, count=count) or self.credible(interval, *averages)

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

    def credible(self, interval: str, *averages: Average) -> Credible:
        pools = self._pools(averages)
        if self.fit.effects is not None:
            if pools not in self._mixed:
                prior = self._cell_prior(pools)
                self._mixed[pools] = MixedPosterior(
                    self.fit, self.search, prior, self._orientation, self.seed
                )
            return self._mixed[pools](interval)
        sample = interval == "posterior" or can_sample(self.fit.likelihood)
        if (sample, pools) not in self._posteriors:
            prior, partitions = self._cell_prior(pools), self._cell_prior.partitions
            posterior = weak_posterior(
                self.fit, prior, partitions, self._orientation, self.seed, sample
            )
            self._posteriors[sample, pools] = Credible(self.fit, posterior)
        return self._posteriors[sample, pools]

    def _pools(self, averages: Sequence[Average]) -> Pools:
        """Only a rate averages over cells. A prediction or an effect is about the cells itself."""
        for average in averages:
            if average.probability and not average.per_row:
                return self._cell_prior.pools(average.groups, average.settings)
        return self._cell_prior.no_pools()

    @cached_property
    def _cell_prior(self) -> CellPrior:
        entries = self.prior if isinstance(self.prior, Mapping) else {"*": self.prior}
        never_flat = {key: choice or WEAK for key, choice in entries.items()}
        return CellPrior(self.fit.design, never_flat)

    @cached_property
    def _orientation(self) -> Orientation:
        return self.orientation.like(self.fit.findings.theta)

    def _is_regular(self, average: Average) -> bool:
        fit = self.fit
        if not has_one_peak(fit, self.search):
            return False
        if not average.per_row and in_few_clusters(fit.design, average.groups).any():
            return False
        if average.compared and average.probability and not is_symmetric(fit, average):
            return False
        return self._regular(average.key, lambda: is_quadratic(fit, average, self._model_root))

    @cached_property
    def _model_root(self) -> Array:
        return model_based_root(self.fit)
