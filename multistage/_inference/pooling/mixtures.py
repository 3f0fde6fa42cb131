"""Pooling posteriors by mixing equally many draws from each imputation (Zhou and Reiter 2010)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from multistage._engine.arrays import Array
from multistage._inference import draws
from multistage._inference.caveats import CAVEAT, caveats
from multistage._inference.credible import (
    Credible,
    Drawn,
    DrawnGaps,
    read_contrasts,
    read_quantities,
)
from multistage._inference.pooling.expansion import expanded
from multistage._inference.pooling.members import in_each, pooled_contrasts, pooled_estimate
from multistage._inference.pooling.rubin import Combined, combine
from multistage._inference.quantity import Average, Columns, Method
from multistage._inference.tails import evenly, varies

_NUMBERS = 20_000_000  # draws times quantities in a mixture
_FEWEST_DRAWS, _MOST_DRAWS = 1000, 20_000


@dataclass(frozen=True)
class PooledCredible:
    """The posteriors behind fits' intervals. The p-value of an edge is the mean of theirs."""

    members: Sequence[Credible]

    @property
    def method(self) -> Method:
        each = [member.method for member in self.members]
        r_hats = [method.r_hat for method in each if method.r_hat is not None]
        count = len(each) * min(_MOST_DRAWS // len(each) + 1, *(method.draws for method in each))
        r_hat = float(np.max(r_hats)) if len(r_hats) == len(each) else None
        return each[0]._replace(draws=count, r_hat=r_hat, imputations=len(each))

    def quantities(self, average: Average, alpha: float) -> Columns:
        each = [self._thinned(member.drawn(own)) for member, own in self._pairs(average)]
        columns = read_quantities(_pooled(each, average), average.probability, alpha)
        return _with_fmi(columns, [drawn.draws for drawn in each])

    def contrasts(
        self, average: Average, first: Array, second: Array, alpha: float
    ) -> tuple[Columns, Columns]:
        each, differences, ratios, shifts, count = [], [], [], [], len(self.members)
        for member, own in self._pairs(average):
            drawn, gaps = member.drawn_gaps(own, first, second)
            each.append(self._thinned(drawn))
            differences.append(_share(gaps.differences, count))
            ratios.append(_share(gaps.ratios, count))
            shifts.append(gaps.shifts)
        estimates = pooled_contrasts(np.array([drawn.estimate for drawn in each]), first, second)
        df = _combined(differences).df  # for the ratios too, since they share a p-value
        mixed = DrawnGaps(
            *estimates,
            differences=expanded(_mix(differences), df, count),
            ratios=expanded(_mix(ratios), df, count),
            shifts=np.mean(shifts, axis=0),
        )
        difference, ratio = read_contrasts(_pooled(each, average), mixed, first, second, alpha)
        return _with_fmi(difference, differences), _with_fmi(ratio, _logs(ratios))

    def _pairs(self, average: Average) -> list[tuple[Credible, Average]]:
        averages = in_each(average, [member.fit for member in self.members])
        return list(zip(self.members, averages, strict=True))

    def _thinned(self, drawn: Drawn) -> Drawn:
        return drawn._replace(draws=_share(drawn.draws, len(self.members)))


@dataclass(frozen=True)
class PooledDraws:
    """The results of `Model.sample`, read as one posterior."""

    members: Sequence[draws.Draws]

    @property
    def method(self) -> Method:
        return Method("posterior", imputations=len(self.members))

    def coefficients(self, alpha: float) -> Columns:
        each, design = [member.values for member in self.members], self.members[0].design
        return _with_fmi(draws.summarise_coefficients(_mix(each), design, alpha), each)

    def covariance(self) -> Array:
        return draws.covariance(_mix([member.values for member in self.members]))

    def quantities(self, average: Average, alpha: float) -> Columns:
        each, shifts = [], []
        for member, own in self._pairs(average):
            drawn = member.drawn(own)
            each.append(_share(drawn, len(self.members)))
            shifts.append(member.shifts(drawn, average.probability))
        columns = draws.summarise_quantities(_mix(each), average.probability, alpha)
        columns[CAVEAT] = caveats(columns, np.mean(shifts, axis=0), average.probability)
        return _with_fmi(columns, each)

    def contrasts(
        self, average: Average, first: Array, second: Array, alpha: float
    ) -> tuple[Columns, Columns]:
        differences, ratios, shifts, count = [], [], [], len(self.members)
        for member, own in self._pairs(average):
            drawn_differences, drawn_ratios = member.drawn_gaps(own, first, second)
            differences.append(_share(drawn_differences, count))
            ratios.append(_share(drawn_ratios, count))
            shifts.append(member.shifts(drawn_differences, probability=False))
        difference, ratio = draws.summarise_contrasts(_mix(differences), _mix(ratios), alpha)
        difference[CAVEAT] = ratio[CAVEAT] = caveats(difference, np.mean(shifts, axis=0), False)
        return _with_fmi(difference, differences), _with_fmi(ratio, _logs(ratios))

    def _pairs(self, average: Average) -> list[tuple[draws.Draws, Average]]:
        return list(zip(self.members, in_each(average, self.members), strict=True))


def _pooled(each: Sequence[Drawn], average: Average) -> Drawn:
    estimates, values, edges, shifts = zip(*each, strict=True)
    estimate = pooled_estimate(np.array(estimates), average)
    mixed = expanded(_mix(values), _combined(values).df, len(each))
    return Drawn(estimate, mixed, np.mean(edges, axis=0), np.mean(shifts, axis=0))


def _share(values: Array, imputations: int) -> Array:
    """One imputation's part in a mixture, whose size does not grow with their number."""
    total = min(max(_NUMBERS // max(values.shape[1], 1), _FEWEST_DRAWS), _MOST_DRAWS)
    return evenly(values, total // imputations + 1)


def _mix(each: Sequence[Array]) -> Array:
    """What no imputation's draws move is given one value, so that it gets no interval."""
    count = min(map(len, each))
    mixed = np.vstack([evenly(values, count) for values in each])
    fixed = ~np.any([varies(values) for values in each], axis=0)
    with np.errstate(invalid="ignore"):
        mixed[:, fixed] = mixed[:, fixed].mean(axis=0)
    return mixed


def _logs(ratios: Sequence[Array]) -> list[Array]:
    with np.errstate(divide="ignore"):
        return [np.log(values) for values in ratios]


def _combined(each: Sequence[Array]) -> Combined:
    with np.errstate(invalid="ignore"):
        means = np.array([values.mean(axis=0) for values in each])
    return combine(means, np.array([draws.spread(values) for values in each]))


def _with_fmi(columns: Columns, each: Sequence[Array]) -> Columns:
    return columns | {"fmi": np.where(np.isnan(columns["conf_low"]), np.nan, _combined(each).fmi)}
