"""In long form, score tests of dependence between two raters, or one rater's repeated readings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from multistage._design.design import Design
from multistage._engine.arrays import Array, even_slices
from multistage._engine.information import Addition
from multistage._engine.steps import Step
from multistage._engine.subject_information import moments_of
from multistage._inference.checks.rating_order import in_standard_order
from multistage._inference.checks.ratings import agreement, earlier, level_codes, rater_column
from multistage._inference.survey import Units
from multistage._inference.testing.pairs import FittedScores, stage_dependence

_MOST_PAIRS, _MOST_AT_ONCE = 900, 300  # the cost of a pass grows with the square of its pairs


class RaterPairs(NamedTuple):
    first: list[str]
    second: list[str]
    statistics: list[float]
    untested: int  # pairs that share fewer subjects


def rater_pairs(design: Design, theta: Array, units: Units | None) -> RaterPairs:
    """Also each two unlinked stages of one row."""
    design = in_standard_order(design)  # a subject's rows stay in its places, so `units` holds
    layout, names = design.layout, design.chain.stage_names
    labels = [(names[first], names[second]) for first, second in layout.unlinked_pairs]
    batches = [(stage_dependence(layout, *pair), True) for pair in layout.unlinked_pairs]
    untested = 0
    for stage in filter(layout.estimated, range(len(names))):
        codes, raters = _raters(design, stage)
        pairs = _shared(design, stage, codes)
        chosen = pairs[: _MOST_PAIRS // len(names)]
        labels += [(raters[first], raters[second]) for first, second in chosen]
        untested += len(pairs) - len(chosen)
        for span in even_slices(len(chosen), _MOST_AT_ONCE):
            batches.append((_dependence(design, stage, codes, chosen[span]), False))
    statistics, size = [], layout.size
    for addition, together in batches:
        found = moments_of(layout, theta, design.rows, [addition])
        fitted = FittedScores.of(found, size, design.rows.weights, units, guarded=True)
        shape = (1, -1) if together else (-1, 1)
        places = size + found.places[0].reshape(shape)
        own, cross = (
            found.information[places[:, :, None], places[:, None]],
            found.information[places, :size],
        )
        scores = sparse.csr_array(found.by_row[size:]).toarray().reshape(*places.shape, -1)
        statistics += fitted.deviates(own, cross, scores, [places.shape[1]] * len(places))
    return RaterPairs([a for a, _ in labels], [b for _, b in labels], statistics, untested)


def _raters(design: Design, stage: int) -> tuple[Array, list[str]]:
    """Each row's rater, and their names. Without a column of raters, the stage is the only one."""
    names, column = design.chain.stage_names, rater_column(design, stage)
    if column is None:
        return np.zeros(len(design.rows), np.intp), [names[stage]]
    prefix, levels = f"{names[stage]}: " * (len(names) > 1), design.grouping(column).keys[column]
    return level_codes(design, column), [f"{prefix}{column}={level}" for level in levels]


def _shared(design: Design, stage: int, codes: Array) -> Array:
    """The pairs of raters that meet in a subject, those that meet most often first."""
    seen = design.rows.seen[stage]
    counts = sparse.csr_array((1.0 * seen, (design.rows.subject_of, codes)))
    met = ((counts > 0).T @ (1.0 * (counts > 0))).toarray()
    np.fill_diagonal(met, (counts > 1).sum(axis=0))
    pairs = np.argwhere(np.triu(met))
    return np.asarray(pairs[np.argsort(-met[tuple(pairs.T)], kind="stable")])


def _dependence(design: Design, stage: int, codes: Array, pairs: Array) -> Addition:
    """Each pair's coefficient shifts a rating by either, by the other's earlier residuals."""
    subjects = design.rows.subject_of

    def scores(steps: Mapping[int, Step], row: Array) -> Array:
        step, own = steps[stage], codes[row]
        raters, partners = np.unique(pairs, return_inverse=True)
        sums = earlier(step, subjects[row], own == raters[:, None])
        pair, at = np.nonzero((pairs[:, :1] == own) | (pairs[:, 1:] == own))
        other = partners.reshape(pairs.shape)[pair, 1 * (pairs[pair, 0] == own[at])]
        table = np.zeros((len(step.slopes), len(pairs), *step.slopes.shape[2:]))
        values = agreement(step.predictors[..., at], sums[:, :, other, at])
        table.swapaxes(1, 2)[:, :, pair, at] = values[:, 0]
        return table

    return Addition(stage, len(pairs), scores, shared=True)
