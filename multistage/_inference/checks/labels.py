"""Whether the verified labels agree with the fitted rates.

Given all that was seen, a label is each class with the row's posterior probability, however the
rows were chosen for verification. For each stage, the alternative shifts those log-odds by one
amount at each of its levels, or in each quarter of a stage that has many values.

Where a stage's outcome decides who has a label, that would pass for a test of rates that the labels
say nothing of. Such a stage is listed as untested. The labels that do exist can still contradict
the fit, so its cells make up a test of calibration, which names no stage.
"""

from collections.abc import Collection, Iterator

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.families.base import Family
from multistage._engine.information import Addition
from multistage._engine.layout import LATENT
from multistage._engine.steps import LABEL
from multistage._inference.checks.records import Test
from multistage._inference.checks.scores import Scores
from multistage._inference.survey import Units
from multistage._spec.changes import Change

_QUARTERS = (0.25, 0.5, 0.75)
_FEW_LEVELS = 5


def label_tests(
    design: Design, theta: Array, units: Units | None, selecting: Collection[int]
) -> Iterator[Test]:
    """`selecting` lists the stages whose own outcome can rule out a label."""
    layout, rows = design.layout, design.rows
    weights, families = rows.shares * rows.labelled, [node.family for node in layout.nodes]
    cells = [_cells(family, y, weights) for family, y in zip(families, rows.outcomes, strict=True)]
    if rows.subjects is not None:  # a subject has the share of its ratings in each cell
        counts = np.diff(np.append(rows.first, len(rows)))
        sums = (np.add.reduceat(1.0 * own, rows.first, axis=1) for own in cells)
        cells = [(own / counts)[:, rows.subject_of] for own in sums]
    scores = Scores.of(layout, theta, rows, [Addition.of_columns(layout, LABEL, c) for c in cells])
    efficient = scores.efficient()

    def tested(check: str, stage: int, places: Array, largest: float) -> Test:
        statistic, df, p_value, _ = efficient.test(places, rows.weights, units)
        return Test(check, Change(stage, stage), statistic, df, p_value, largest if df else np.nan)

    untested, largest_changes = [], []
    for stage, (own, at) in enumerate(zip(cells, scores.places, strict=True)):
        counts = (weights * (rows.known == np.arange(layout.classes)[:, None])) @ own.T
        excess, ordered = (
            scores.total[layout.size + at].reshape(-1, len(own)),
            families[stage].ordered,
        )
        expected = counts - np.vstack([-excess.sum(axis=0), excess])
        largest = np.fmax.reduce(np.abs(_rates(counts, ordered) - _rates(expected, ordered)))
        one_sided = np.count_nonzero(own @ weights) < 2 <= np.count_nonzero(own @ rows.weights)
        if stage in selecting or one_sided:
            untested.append(at)
            largest_changes.append(largest)
            yield Test("labels", Change(stage, stage))
        else:
            yield tested("labels", stage, at, largest)
    if untested:
        yield tested("calibration", LATENT, np.hstack(untested), np.fmax.reduce(largest_changes))


def _cells(family: Family, y: Array, weights: Array) -> Array:
    """Indicators by cell and row. A missing outcome is in none."""
    if family.discrete and (family.levels <= _FEW_LEVELS or not family.ordered):
        return np.asarray(y == np.arange(family.levels)[:, None])
    order = np.argsort(y)
    below = np.cumsum((weights * ~np.isnan(y))[order])
    limits = np.unique(y[order][np.searchsorted(below, below[-1] * np.array(_QUARTERS))])
    return np.asarray(
        (np.searchsorted(limits, y) == np.arange(len(limits) + 1)[:, None]) & ~np.isnan(y)
    )


def _rates(counts: Array, ordered: bool) -> Array:
    """The prevalences, and each class's share in each cell, or up to it if they are ordered."""
    shares = counts / counts.sum(axis=1, keepdims=True)
    return np.append(
        counts.sum(axis=1) / counts.sum(), shares.cumsum(axis=1) if ordered else shares
    )
