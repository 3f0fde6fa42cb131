"""Every rate and gap, from the two predictive values of each stage (Begg and Greenes 1983).

Each proportion gets Jeffreys' Beta distribution at its effective sample size, and joint draws
carry those to the rates. So a rate has an interval even where no label shows an error. The rows
for which no label can stand are counted all one way and then all the other (Manski 1989).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT
from multistage._engine.rates import has_curve, rate_index
from multistage._inference.quantity import Average, Columns, Method
from multistage._inference.tails import compare, tails
from multistage._inference.verified.area import areas
from multistage._inference.verified.augmented import Augmented, Shares, count
from multistage._inference.verified.cells import VerificationCells, events, read_cells
from multistage._inference.verified.positivity import RowKind, never_verified
from multistage._inference.verified.regression import WorkingTerms

DRAWS = 3_999
_SCORES = np.linspace(-6, 6, 61)  # Normal scores, between which a Beta quantile is interpolated
_PIECE = 20_000  # cells whose influence is held at one time


class Bounds(NamedTuple):
    """The least and the most that some rates can be: first at the estimate, then in each draw."""

    low: Array
    high: Array


class LabelRates:
    """The bounds of any decision's rates, by draw and group, from labels of 0 and 1."""

    def __init__(
        self, cells: VerificationCells, terms: WorkingTerms, never_verified: list[RowKind]
    ) -> None:
        self.cells = cells
        self._possible = np.ones(len(cells.counts), bool)
        for kind in never_verified:
            self._possible[cells.with_subjects(kind.members)] = False
        self._augmented = Augmented.fit(cells, terms, self._possible)

    def table(self, decisions: Array) -> dict[str, Bounds]:
        """Each measure by draw and group, from the rows with a decision of 1 or 0."""
        cells = self.cells
        positive = count(cells, _by_group(cells, ~np.isnan(decisions)), decisions == 1)
        unknown, ones = [], []
        for value in (1, 0):
            own = decisions == value
            known = self._possible & _has_labels(cells, own)
            unknown.append(count(cells, _by_group(cells, own), ~known))
            ones.append(self._augmented.shares(_by_group(cells, own & known)))
        parts = [positive, *unknown, *ones]
        drawn = _draw(cells, parts)
        share = np.where(positive.size > 0, drawn[0], np.nan)
        values = []
        for part, hidden, rest in zip(unknown, drawn[1:3], drawn[3:], strict=True):
            hidden = np.where(part.value % 1 == 0, part.value, hidden)
            hidden[:, part.size == 0] = 1
            values.append(Bounds((1 - hidden) * rest, (1 - hidden) * rest + hidden))
        with np.errstate(invalid="ignore"):
            return _measures(share, *values)

    def area(self, score: Array) -> Bounds:
        """Anything from 0 to 1 in a group that has rows never verified, or no label of a class."""
        cells, seen = self.cells, ~np.isnan(score)
        known = seen & ~np.isin(cells.group, cells.group[seen & ~self._possible])
        for label in (0, 1):
            known &= _has_labels(cells, seen & (cells.labels == label))
        area = areas(self._augmented, _by_group(cells, known), score)
        [drawn], present = _draw(cells, [area]), _by_group(cells, seen).sum(axis=1) > 0
        ends = (np.where(area.size > 0, drawn, np.where(present, end, np.nan)) for end in (0, 1))
        return Bounds(*ends)


class Verified:
    """The intervals of the rates that `rate_index` lists, group by group."""

    method = Method("verified", DRAWS)

    def __init__(self, design: Design, by: list[str]) -> None:
        self.cells = cells = read_cells(design, by)
        terms = WorkingTerms.of(cells)
        self.kinds = never_verified(cells, lambda: terms)
        self.unlucky: list[RowKind] = []  # which lack a label, but perhaps by chance
        rates = LabelRates(cells, terms, self.kinds)
        self.unknown_areas: list[str] = []  # the stages with an auc that has no estimate
        index, tables = rate_index(design.layout), {}
        for stage, pattern in dict.fromkeys(rate[:2] for rate in index):
            node, table = design.layout.node(stage), dict[str, Bounds]()
            outcomes, columns = _outcomes(design, cells, stage, pattern)
            if node.event:
                table |= rates.table(decisions := events(node, outcomes))
                self._name_unlabelled(decisions, (*by, *columns))
            if has_curve(node):
                table["auc"] = area = rates.area(outcomes)
                self.unknown_areas += columns[-1:] if (area.low[0] < area.high[0]).any() else []
            tables[stage, pattern] = table
        by_rate = np.array([tables[rate[:2]][rate.measure] for rate in index])
        self._bounds = Bounds(*by_rate.transpose(1, 2, 3, 0).reshape(2, 1 + DRAWS, -1))

    def quantities(self, average: Average, alpha: float) -> Columns:
        return rate_limits(self._bounds, alpha)

    def contrasts(
        self, average: Average, first: Array, second: Array, alpha: float
    ) -> tuple[Columns, Columns]:
        return gaps(self._bounds, first, second, alpha)

    def _name_unlabelled(self, decisions: Array, columns: tuple[str, ...]) -> None:
        """Add the sets of rows without a label that no kind yet accounts for."""
        cells = self.cells
        named = np.zeros(len(decisions), bool)
        for kind in self.kinds + self.unlucky:
            named[kind.members] = True
        for own in (decisions == 1, decisions == 0):
            for group in np.unique(cells.group[own & ~named & ~_has_labels(cells, own)]):
                self.unlucky.append(RowKind(np.flatnonzero(own & (cells.group == group)), columns))


def rate_limits(bounds: Bounds, alpha: float) -> Columns:
    return _summary(bounds, alpha, (0, 1))


def gaps(bounds: Bounds, first: Array, second: Array, alpha: float) -> tuple[Columns, Columns]:
    """The differences and the ratios of the rates at `first` to those at `second`."""
    low, high = bounds
    least, most = (
        compare(low[:, first], high[:, second]),
        compare(high[:, first], low[:, second]),
    )
    differences, ratios = map(Bounds, least, most)
    difference, ratio = (
        _summary(differences, alpha, (-1, 1)),
        _summary(ratios, alpha, (0, np.inf)),
    )
    # The test of the labels least favourable to a gap, which agrees with both intervals.
    beyond = np.minimum((differences.low[1:] <= 0).sum(0), (differences.high[1:] >= 0).sum(0))
    p_value = np.minimum(1, 2 * (1 + beyond) / (1 + DRAWS))
    test = {"p_value": np.where(np.isnan(difference["conf_low"]), np.nan, p_value)}
    return difference | test, ratio | test


def _outcomes(
    design: Design, cells: VerificationCells, stage: int, pattern: int | None
) -> tuple[Array, list[str]]:
    """A stage's outcomes where its parents have a pattern, and the columns that they rest on."""
    if stage == LATENT:  # the prevalence is the ppv of flagging everyone
        return np.ones(len(cells.labels)), []
    names = design.chain.stage_names
    if pattern is None:
        return cells.outcomes[stage], [names[stage]]
    parents = list(design.layout.nodes[stage].parents)
    matches = cells.outcomes[parents] == design.layout.pattern_values(stage)[:, [pattern]]
    columns = [names[each] for each in (*parents, stage)]
    return np.where(matches.all(axis=0), cells.outcomes[stage], np.nan), columns


def _has_labels(cells: VerificationCells, members: Array) -> Array:
    """Whether any of the members in each cell's group is verified."""
    return np.isin(cells.group, cells.group[members & cells.verified])


def _by_group(cells: VerificationCells, members: Array) -> Any:
    places = cells.group[members], np.flatnonzero(members)
    return sparse.csr_array((np.ones(members.sum()), places), (cells.group.max() + 1, len(members)))


def _measures(share: Array, after_one: Bounds, after_zero: Bounds) -> dict[str, Bounds]:
    """From P(stage = 1), and P(label = 1) where the stage is 1 and where it is 0."""

    def complement(bounds: Bounds) -> Bounds:
        return Bounds(1 - bounds.high, 1 - bounds.low)

    def flagged(one: Bounds, zero: Bounds) -> Bounds:
        """Bayes' rule. Where the class may be empty, one member of it sets the bound."""
        least, most = share * one.low, share * one.high
        low, high = (
            least / (least + (1 - share) * zero.high),
            most / (most + (1 - share) * zero.low),
        )
        return Bounds(np.fmin(low, high), np.fmax(low, high))

    def unless_empty(bounds: Bounds, size: Array) -> Bounds:
        return Bounds(*np.where(size[0] > 0, bounds, np.nan))

    sensitivity = flagged(after_one, after_zero)
    false_positive_rate = flagged(complement(after_one), complement(after_zero))
    return {
        "prevalence": after_one,
        "sensitivity": sensitivity,
        "specificity": complement(false_positive_rate),
        "false_positive_rate": false_positive_rate,
        "false_negative_rate": complement(sensitivity),
        "ppv": unless_empty(after_one, share),
        "npv": unless_empty(complement(after_zero), 1 - share),
    }


def _draw(cells: VerificationCells, parts: list[Shares]) -> Array:
    """The estimates and then the draws, by part, draw and group."""
    from scipy import special

    value, size = np.hstack([(part.value, part.size) for part in parts])
    influence = sparse.vstack([part.influence for part in parts], format="csc")
    pieces = (slice(start, start + _PIECE) for start in range(0, len(cells.counts), _PIECE))
    covariance = cells.units.covariance((piece, influence[:, piece].toarray()) for piece in pieces)
    # A group in few clusters is taken to vary at least as independent rows would.
    shortfall = influence.power(2) @ (cells.weights**2 / cells.counts) - np.diag(covariance)
    covariance += np.diag(np.maximum(shortfall, 0) * np.tile(cells.few_clusters, len(parts)))
    covariance += np.diag(np.hstack([part.unseen + 0 * part.value for part in parts]))
    # Jeffreys' prior adds half a 1 and half a 0, to the mean and to the variance.
    mean = (size * value + 0.5) / (size + 1)
    covariance *= np.outer(size / (size + 1), size / (size + 1))
    covariance += np.diag((mean**2 + (1 - mean) ** 2) / 2 / (size + 1) ** 2)
    spread = np.sqrt(np.diag(covariance))
    trials = mean * (1 - mean) / spread**2
    quantiles = special.betaincinv(
        mean * trials, (1 - mean) * trials, special.ndtr(_SCORES)[:, None]
    )
    scores = _scores(covariance / np.outer(spread, spread), cells.df)
    draws = [np.interp(own, _SCORES, grid) for own, grid in zip(scores, quantiles.T, strict=True)]
    return np.column_stack([value, draws]).reshape(len(parts), -1, 1 + DRAWS).swapaxes(1, 2)


def _scores(correlation: Array, df: int | None) -> Array:
    """Correlated draws of the Normal, or of Student's t."""
    rng = np.random.default_rng(0)
    variances, axes = np.linalg.eigh(correlation)
    root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    scale = 1 if df is None else np.sqrt(rng.chisquare(df, DRAWS) / df)
    return np.asarray(root @ rng.normal(size=(len(root), DRAWS)) / scale)


def _summary(bounds: Bounds, alpha: float, limits: tuple[float, float]) -> Columns:
    """Each interval holds both bounds. Only where they meet is there an estimate."""
    low, high = bounds
    estimate = np.where(low[0] == high[0], low[0], np.nan)
    lower, upper = (tails(draws[1:], alpha, limits) for draws in bounds)
    with np.errstate(invalid="ignore"):
        error = (low[1:] / 2 + high[1:] / 2).std(axis=0)
    defined = np.where(np.isnan(low[1:]).all(axis=0), np.nan, 1)
    return {
        "estimate": estimate,
        "std_error": np.where(np.isnan(estimate), np.nan, error),
        "conf_low": np.fmin(lower[0], low[0]) * defined,
        "conf_high": np.fmax(upper[1], high[0]) * defined,
    }
