"""The three ways to draw a data set like the one that was fitted."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from multistage._design.design import Design
from multistage._design.ids import id_cautions
from multistage._design.sampling import Sampling, number_units
from multistage._design.subjects import Subjects
from multistage._design.units import Labels
from multistage._engine.arrays import Array
from multistage._engine.collapse import collapse, examples_of
from multistage._engine.layout import UNKNOWN, Layout, Rows
from multistage._engine.responses import row_responses
from multistage._engine.simulate import draw_outcomes
from multistage._messages import counted
from multistage._tolerances import TINY
from multistage.errors import DataError, SpecificationError

_EVIDENT = 1e-3  # the chance of refusing holes that do not depend on the outcomes


class Scheme(Protocol):
    def draw(self, rng: np.random.Generator) -> Rows: ...


@dataclass(frozen=True)
class Resample:
    """Draws units with replacement. A replicate is the same rows under other weights."""

    rows: Rows
    units: Any  # sparse: what one copy of each distinct unit adds to each row's weight
    counts: Array  # how many times each occurs

    @property
    def occupied(self) -> int:
        """How many distinct units have a row."""
        return int(np.count_nonzero(self.units.sum(axis=0)))

    def draw(self, rng: np.random.Generator) -> Rows:
        total = round(self.counts.sum())
        return self.rows.reweighted(self.units @ rng.multinomial(total, self.counts / total))


@dataclass(frozen=True)
class _Stratified(Resample):
    """Draws one unit fewer than each stratum has, and scales up (Rao, Wu and Yue 1992).

    Drawing as many as there are would halve the variance where a stratum has two.
    """

    strata: Array  # of the units

    def draw(self, rng: np.random.Generator) -> Rows:
        copies = np.empty(len(self.counts))
        order = np.argsort(self.strata, kind="stable")
        for inside in np.split(order, np.bincount(self.strata).cumsum()[:-1]):
            total = round(self.counts[inside].sum())
            copies[inside] = (
                rng.multinomial(total - 1, self.counts[inside] / total) * total / (total - 1)
            )
        return self.rows.reweighted(self.units @ copies)


def by_rows(design: Design) -> Resample:
    rows, sampled, vacant = design.rows, design.weighting == "sampling", design.vacant.observations
    if design.subjects is not None:
        return _by_units(design, design.subjects.codes, vacant)
    if not sampled and design.strata is None:
        return Resample(rows, sparse.identity(len(rows), format="csr"), rows.weights)
    order = np.lexsort([design.weights, design.row_of])  # so the data's order does not matter
    counts = np.ones(len(order)) if sampled else design.weights[order]
    places = design.row_of[order], np.arange(len(order))
    units = sparse.csr_array((design.weights[order] / counts, places))
    return _with_vacant(design, units, counts, order, vacant)


def by_clusters(design: Design, groups: Any) -> Resample:
    sampling = design if groups is None else _read_clusters(design, groups)
    clusters = sampling.clusters
    if clusters is None:
        raise SpecificationError('kind="clusters" needs the clusters. Give groups="column".')
    if not clusters.any():
        raise DataError("groups= has one cluster in the rows used. Resampling needs several.")
    if design.subjects is not None:
        design.subjects.check_sampling({"groups": clusters})
    return _by_units(design, clusters, sampling.vacant.clusters)


def _by_units(design: Design, unit_of: Array, vacant: Array) -> Resample:
    units = sparse.csr_array((design.weights, (design.row_of, unit_of)))
    return _with_vacant(design, units, np.ones(units.shape[1]), examples_of(unit_of), vacant)


def _with_vacant(
    design: Design, units: Any, counts: Array, examples: Array, vacant: Array
) -> Resample:
    """Add each stratum's `vacant` units, which may be drawn like any other but bring no row.

    `units` is by row and unit, and `examples` holds one used row of each unit.
    """
    with_vacancies = np.flatnonzero(vacant)
    nothing = sparse.csr_array((units.shape[0], len(with_vacancies)))
    units = sparse.hstack([units, nothing], format="csr")
    counts = np.append(counts, vacant[with_vacancies])
    if design.strata is None:
        return Resample(design.rows, units, counts)
    strata = np.append(design.strata[examples], with_vacancies)
    return _Stratified(design.rows, units, counts, strata)


def _read_clusters(design: Design, groups: Any) -> Sampling:
    if design.strata is not None:
        raise SpecificationError(
            "groups= cannot be changed for a fit with strata. Give the clusters to model.fit()."
        )
    labels = Labels.read(design.frame, design.index, groups, "groups")
    if missing := labels.missing[design.used].sum():
        raise DataError(
            f"groups= is missing in {counted(missing, 'row')} that the fit used. Give each a "
            "cluster, or fit without them."
        )
    for name, column in labels.named_columns():
        design.warn_anew(id_cautions(name, column, "cluster"))
    subjects = design.subjects and Subjects.read(design.frame, design.subjects.labels.name)
    counts, weighted = np.ones(len(design.frame)), design.weighting == "sampling"
    return number_units(labels, None, subjects, design.used, counts, weighted)


@dataclass(frozen=True)
class Simulate:
    """Draws new outcomes from the fit. Covariates, holes and who was verified stay as they are."""

    layout: Layout
    theta: Array
    rows: Rows

    def draw(self, rng: np.random.Generator) -> Rows:
        source = np.repeat(np.arange(len(self.rows)), self.rows.weights.round().astype(int))
        people = self.rows.take(source)
        truth, outcomes = draw_outcomes(self.layout, self.theta, people, rng)
        outcomes[~people.seen], truth[~people.labelled] = np.nan, UNKNOWN
        first, kind = collapse([source[None], outcomes, truth[None]])
        counts = np.bincount(first[kind], minlength=len(source)).astype(float)
        return replace(people, outcomes=outcomes, known=truth).reweighted(counts)


def by_model(
    design: Design, theta: Array, asked: str = 'kind="parametric"', fix: str = 'Use kind="rows".'
) -> Simulate:
    """`asked` and `fix` are for the refusal of holes that cannot be kept."""
    if design.weighting == "sampling" or design.strata is not None:
        raise SpecificationError(
            'kind="parametric" cannot reproduce sampling weights or strata. Use kind="rows" or '
            '"clusters".'
        )
    _check_holes(design, theta, asked, fix)
    return Simulate(design.layout, theta, design.rows)


def _check_holes(design: Design, theta: Array, asked: str, fix: str) -> None:
    """Refuse to keep holes in place if who has them follows an outcome, given the covariates."""
    from scipy.special import ndtri

    rows, names = design.rows, design.chain.stage_names
    columns = zip([*names, design.chain.known], [*rows.seen, rows.labelled], strict=True)
    holes = {name: ~seen for name, seen in columns if seen.any() and not seen.all()}
    for stage, name in enumerate(names if holes else ()):
        residual, variance = _residuals(design.layout, theta, rows, stage)
        seen = ~np.isnan(residual)
        people = rows.take(seen)
        for column, hole in holes.items():
            score = _score(hole[seen], residual[seen], variance[seen], people)
            if abs(score) > -ndtri(_EVIDENT / (2 * len(holes) * len(names))):
                raise DataError(
                    f"Whether {column!r} is missing depends on the outcome of {name!r} (z = "
                    f"{score:.1f}), which {asked} cannot reproduce. {fix}"
                )


def _residuals(layout: Layout, theta: Array, rows: Rows, stage: int) -> tuple[Array, Array]:
    """Each outcome less its mean given the covariates, and its variance. Levels count from 0."""
    family, moments = layout.nodes[stage].family, row_responses(layout, theta[None], rows, stage)[0]
    if family.discrete:
        moments = np.arange(family.levels) ** np.array([[1], [2]]) @ moments
    return family.standardised(rows.outcomes[stage]) - moments[0], moments[1] - moments[0] ** 2


def _score(hole: Array, residual: Array, variance: Array, rows: Rows) -> float:
    """The z statistic for a difference in the residuals where there is a hole."""
    variance = rows.weights * variance
    centred = hole - hole @ variance / max(variance.sum(), TINY)
    terms, spread = centred * rows.weights * residual, centred**2 @ variance
    if rows.subjects is not None:  # one subject's residuals are alike, since they share its class
        spread = max(spread, (np.bincount(rows.subject_of, terms) ** 2).sum())
    # Below about one expected event the statistic is far from Normal.
    return float(terms.sum() / np.sqrt(max(spread, 1.0)))
