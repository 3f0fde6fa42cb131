"""The expected information, of a model's coefficients and of further ones that it holds at zero.

A row's outcomes are revealed one at a time, and its label last. Its score then moves as a
martingale, whose variance is estimated by the sum of each move's variance given what came before
(the predictable variation; Hall and Heyde 1980). That needs no list of all patterns, allows an
outcome to be missing because of earlier ones, and is steady where patterns are rare.

A move has two parts: the revealed equation's own scores, and the earlier equations' scores times
the shift in the hidden states' probabilities. Summing the shifts' variances backwards gives the
whole matrix for the cost of one product of the scores.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array, even_slices
from multistage._engine.layout import LATENT, Layout, Rows
from multistage._engine.states import fill_parents
from multistage._engine.steps import LABEL, Step, products

_PART_NUMBERS = 1_000_000  # in one working array
_FEW_STATES = 32  # of a row, beyond which a matrix over their pairs costs more than it saves


class Addition(NamedTuple):
    """Further coefficients: `width` in each block of an equation, or if `shared`, in all at once.

    `scores` gives theirs as a `Step` holds them, from the steps and each case's row.
    """

    stage: int
    width: int
    scores: Callable[[Mapping[int, Step], Array], Array]
    shared: bool = False

    @classmethod
    def of_columns(cls, layout: Layout, stage: int, columns: Array) -> Addition:
        """Covariates, by column and row, in each of an equation's predictors."""
        width = len(columns) * layout.node(max(stage, LATENT)).family.predictors
        return cls(
            stage, width, lambda steps, row: products(steps[stage].predictors, columns[:, row])
        )


class Moments(NamedTuple):
    """Of the scores of the model's coefficients, and then of the additions'."""

    total: Array
    information: Array
    complete: Array  # the additions' information if the states were seen
    by_row: Array
    places: list[Array]  # of each addition among the added, by class as listed, pattern and score


class _Move(NamedTuple):
    """By class, value, case and row. Each is scaled so that sums of products are expectations."""

    shift: Array  # in the states' probabilities, if the outcome is seen
    after: Array  # those probabilities
    complete: Array


def score_moments(
    layout: Layout, theta: Array, rows: Rows, additions: Sequence[Addition], *, by_row: bool = True
) -> Moments:
    stages = revealed_stages(layout, rows)
    positions, places, size = positions_of(layout, stages, additions)
    flat = np.concatenate([own.ravel() for own in positions.values()])
    information, complete = np.zeros((2, len(flat), len(flat)))
    total, scores = np.zeros(size + 1), np.zeros((size + 1, len(rows) * by_row))
    for row, cases in parts(layout, rows, positions):
        weights = rows.weights[row]
        steps, moves, last = forward(layout, theta, stages, rows.take(row), cases)
        row_of = np.tile(row, len(cases) // len(row))
        tables = (
            equation_scores(layout, s, steps, additions, cases, row_of) for s in reversed(stages)
        )
        found = _backward(tables, moves, information, complete)
        part = np.zeros((size + 1, len(row)))
        for own, actual in zip(reversed(positions.values()), found, strict=True):
            for at, values in zip(own, np.einsum("kwmn,kmn->kwn", actual, last), strict=True):
                part[at] += values
        total += part @ weights
        if by_row:
            scores[:, row] = part
    pairs = (flat[:, None] * (size + 1) + flat).ravel()
    merged, whole = (
        np.bincount(pairs, square.ravel(), (size + 1) ** 2).reshape(size + 1, -1)[:-1, :-1]
        for square in (information, complete)
    )
    added = slice(layout.size, None)
    return Moments(total[:-1], merged, whole[added, added], scores[:-1], places)


def revealed_stages(layout: Layout, rows: Rows) -> list[int]:
    stages = [*range(LATENT if layout.classes > 1 else 0, len(layout.nodes))]
    return stages + [LABEL] * bool(layout.classes > 1 and rows.labelled.any())


def positions_of(
    layout: Layout, stages: list[int], additions: Sequence[Addition]
) -> tuple[dict[int, Array], list[Array], int]:
    """Each equation's coefficients, by class and score. A fixed class gets a spare, the last."""

    def table(stage: int, starts: Mapping[int | None, int], width: int) -> Array:
        firsts = [starts.get(k, starts.get(None, -width)) for k in range(layout.classes)]
        return np.add.outer(firsts, np.arange(width))

    tables: dict[int, list[Array]] = {stage: [] for stage in stages}
    for stage in (stage for stage in stages if stage != LABEL):
        starts = {latent: layout.spans[stage, latent].start for latent in layout.estimated(stage)}
        tables[stage].append(table(stage, starts, layout.patterns(stage) * layout.width(stage)))
    size, places = layout.size, []
    for stage, width, _, shared in additions:
        single = shared or stage == LABEL
        classes, width = (
            ([None], width) if single else (layout.estimated(stage), width * layout.patterns(stage))
        )
        tables[stage].append(
            table(stage, {k: size + i * width for i, k in enumerate(classes)}, width)
        )
        places.append(np.arange(size, size := size + len(classes) * width) - layout.size)
    joined = {s: np.hstack([np.zeros((layout.classes, 0), int), *own]) for s, own in tables.items()}
    return {s: np.where(own < 0, size, own) for s, own in joined.items()}, places, size


def parts(
    layout: Layout, rows: Rows, positions: Mapping[int, Array]
) -> Iterator[tuple[Array, Rows]]:
    """Rows with equally many cases, and those: each row's first, then its second, and so on."""
    cases, first = fill_parents(layout, rows)
    first = np.arange(len(rows) + 1) if first is None else first
    values = [layout.node(max(s, LATENT)).family.node_count(layout.classes) for s in positions]
    sizes = np.array([own.size for own in positions.values()])
    numbers = int(max(layout.classes * sizes.sum(), *sizes * values))
    counts = np.diff(first)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for span in even_slices(len(alike), max(1, _PART_NUMBERS // (numbers * count))):
            yield alike[span], cases.take((first[alike[span]] + np.arange(count)[:, None]).ravel())


def forward(
    layout: Layout, theta: Array, stages: list[int], rows: Rows, cases: Rows
) -> tuple[dict[int, Step], list[_Move], Array]:
    """Each step and its move, and the states' probabilities at the end."""
    shape = (layout.classes, len(cases) // len(rows), len(rows))
    before = np.full(shape, 1 / (shape[0] * shape[1]))
    log_before, steps, moves = np.log(before), {}, []
    for stage in stages:
        if stage == LABEL:
            step, seen = Step.of_label(layout, cases, before), rows.labelled
        else:
            step = Step.of(layout, theta, stage, cases, before)
            seen = ~np.isnan(rows.outcomes[stage]) & (stage != LATENT)
        joint = log_before[:, None] + step.log_density.reshape(shape[0], -1, *shape[1:])
        top = joint.max(axis=(0, 2), keepdims=True)
        joint -= top
        after = np.exp(joint)
        total = after.sum(axis=(0, 2), keepdims=True)
        after /= total
        chances = np.exp(top[0, :-1, 0] + step.log_measure) * total[0, :-1, 0]
        mass = (chances * rows.weights * step.present[: len(rows)])[:, None]
        possible, root = after[:, :-1], np.sqrt(mass * seen)
        moves.append(
            _Move((possible - before[:, None]) * root, possible * root, np.sqrt(possible * mass))
        )
        steps[stage], before, log_before = step, after[:, -1], joint[:, -1] - np.log(total[:, -1])
    return steps, moves, before


def equation_scores(
    layout: Layout,
    stage: int,
    steps: Mapping[int, Step],
    additions: Sequence[Addition],
    cases: Rows,
    row: Array,
) -> Array:
    """All of an equation's, in the order of `positions_of`."""
    tables = [(steps[stage].block_scores(), False)]
    tables += [(own.scores(steps, row), own.shared) for own in additions if own.stage == stage]
    if stage >= 0 and (patterns := layout.patterns(stage)) > 1:
        inside = layout.pattern_index(stage, cases.outcomes) == np.arange(patterns)[:, None]
        tables = [(own if shared else _in_patterns(own, inside), shared) for own, shared in tables]
    scores = np.concatenate([own for own, _ in tables], axis=1)
    scores[:, :, -1] *= steps[stage].present
    return scores


def _in_patterns(scores: Array, inside: Array) -> Array:
    return (scores[:, None] * inside[:, None, None]).reshape(len(scores), -1, *scores.shape[2:])


def _backward(
    tables: Iterator[Array], moves: list[_Move], information: Array, complete: Array
) -> Iterator[Array]:
    """Add to the matrices, from the last equation to the first; yield the actual scores."""
    classes, _, count, rows = moves[0].shift.shape
    # How each later score covaries with the probability of each state.
    carried, stop = np.empty((classes, len(information), count * rows)), len(information)
    later = LaterShifts(classes, count, rows)
    for table, move in zip(tables, reversed(moves), strict=True):
        width, values = table.shape[1], table.shape[2] - 1
        span, size = slice(stop - classes * width, stop), classes * width
        table = table.reshape(classes, width, values + 1, count, rows)
        possible, actual = table[:, :, :-1], table[:, :, -1]
        own = np.einsum("kwvmn,kvmn->kwvn", possible, move.after).reshape(size, values, rows)
        carried[:, span] = later.times(actual).reshape(classes, size, count * rows)
        flat = actual.reshape(classes, width, count * rows)
        band = flat @ carried[:, span.start :].swapaxes(1, 2)
        band = band.reshape(size, len(information) - span.start)
        information[span, span.start :] += band
        information[stop:, span] += band[:, size:].T
        information[span, span] += _squares(own.reshape(size, values * rows))
        direct = np.einsum("kvmn,wvn->kwmn", move.shift, own)
        carried[:, span] += direct.reshape(classes, size, count * rows)
        seen = (possible * move.complete[:, None]).reshape(classes, width, values * count * rows)
        for start, scores in zip(span.start + width * np.arange(classes), seen, strict=True):
            complete[start : start + width, start : start + width] += _squares(scores)
        later.add(move.shift)
        stop = span.start
        yield actual


def _squares(scores: Array) -> Array:
    return np.asarray(scores @ scores.T)


class LaterShifts:
    """The covariance, within each row, of the shifts in the states' probabilities still to come."""

    def __init__(self, classes: int, count: int, rows: int) -> None:
        few = classes * count <= _FEW_STATES
        self._matrix = np.zeros((classes, count, classes, count, rows)) if few else None
        self._shifts = np.zeros((classes, 0, count, rows))

    def add(self, shift: Array) -> None:
        if self._matrix is None:
            self._shifts = np.concatenate([self._shifts, shift], axis=1)
        else:
            self._matrix += np.einsum("jvcn,kvmn->jckmn", shift, shift)

    def of_rows(self, at: Array | slice) -> LaterShifts:
        some = copy.copy(self)
        some._matrix = None if self._matrix is None else self._matrix[..., at]
        some._shifts = self._shifts[..., at]
        return some

    def times(self, scores: Array) -> Array:
        if self._matrix is None:
            moves = np.einsum("kvmn,kwmn->kwvn", self._shifts, scores)
            return np.asarray(np.einsum("jvcn,kwvn->jkwcn", self._shifts, moves))
        return np.asarray(np.einsum("jckmn,kwmn->jkwcn", self._matrix, scores))
