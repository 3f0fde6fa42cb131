"""The predictable variation of `information.py`, in long form.

A subject's class comes first, then its ratings in the order of the data, and its label last. Each
of those is an event, and a sparse matrix holds their scores, so the work follows the ratings.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array, total_of
from multistage._engine.information import (
    Addition,
    Moments,
    positions_of,
    revealed_stages,
    score_moments,
)
from multistage._engine.layout import LATENT, Layout, Rows
from multistage._engine.steps import LABEL, Step

_PART_NUMBERS, _MOST_ROWS = 4_000_000, 8192  # in the additions' scores, and in one part
_DENSE = 0.08  # the share of a matrix that is filled, from which dense products are quicker


def expected_information(layout: Layout, theta: Array, rows: Rows) -> Array:
    if rows.subjects is None:
        return score_moments(layout, theta, rows, [], by_row=False).information
    return moments_of(layout, theta, rows, []).information


def moments_of(layout: Layout, theta: Array, rows: Rows, additions: Sequence[Addition]) -> Moments:
    """In either form. In long form `by_row` is sparse, with a subject's on its first row."""
    if rows.subjects is None:
        return score_moments(layout, theta, rows, additions)
    stages = revealed_stages(layout, rows)
    positions, places, size = positions_of(layout, stages, additions)
    information, complete = np.zeros((size, size)), np.zeros((size - layout.size,) * 2)
    by_row = []
    for span in _parts(layout, rows, size - layout.size):
        part, row = rows.take(span), np.arange(span.start, span.stop)
        steps = {
            stage: Step.of(layout, theta, stage, part, np.ones((layout.classes, 1, len(part))))
            for stage in stages
            if stage != LABEL
        }
        if LABEL in stages:
            steps[LABEL] = Step.of_label(layout, part, _before_label(steps, part))
        events = [
            _Events.of(layout, s, steps, additions, part, row, positions[s], size) for s in steps
        ]
        by_row.append(_add_part(events, part, information, complete))
    scores = sparse.vstack(by_row, format="csc").T
    return Moments(scores @ rows.weights, information, complete, scores, places)


def earlier_sums(values: Any, groups: Array) -> Any:
    """Sum the rows before each in its group, which must be together; by doubling, if sparse too."""
    place = np.arange(len(groups))
    rank = place - np.maximum.accumulate(place * (np.diff(groups, prepend=groups[:1]) != 0))

    def shifted(values: Any, lag: int) -> Any:
        has = rank >= lag
        entries = np.ones(has.sum()), place[has] - lag, np.append(0, has.cumsum())
        return sparse.csr_array(entries, (len(place), len(place))) @ values

    total, lag = shifted(values, 1), 1
    while lag < rank.max(initial=0):
        total, lag = total + shifted(total, lag), 2 * lag
    return total


def _parts(layout: Layout, rows: Rows, added: int) -> Iterator[slice]:
    """Of whole subjects."""
    values = max(node.family.node_count(layout.classes) for node in layout.nodes)
    most = min(_PART_NUMBERS // (layout.classes * (values + 1) * max(added, 1)) + 1, _MOST_ROWS)
    starts = rows.first[np.unique(rows.first // most, return_index=True)[1]]
    return map(slice, starts, [*starts[1:], len(rows)])


def _before_label(steps: Mapping[int, Step], rows: Rows) -> Array:
    """The classes' probabilities given a subject's ratings, on each of its rows."""
    logs = total_of(step.log_density[:, -1] for stage, step in steps.items() if stage != LATENT)
    joint = np.add.reduceat(logs, rows.first, axis=1) + steps[LATENT].log_density[:, -1, rows.first]
    return _normalised(joint)[0][:, None, rows.subject_of]


def _normalised(logs: Array) -> tuple[Array, Array]:
    """The classes' probabilities, and the log of their total."""
    top = logs.max(axis=0)
    total = (odds := np.exp(logs - top)).sum(axis=0)
    return odds / total, top + np.log(total)


class _Events(NamedTuple):
    """One equation's, with the entries of their scores that are not zero."""

    stage: int
    row: Array
    log_density: Array  # by class, value and event. The last value is the event's own.
    log_measure: Array | float
    pointers: Array  # each event's first entry, then the total
    places: Array  # by class and entry
    values: Array  # by class, value and entry
    size: int

    @classmethod
    def of(
        cls,
        layout: Layout,
        stage: int,
        steps: Mapping[int, Step],
        additions: Sequence[Addition],
        rows: Rows,
        row: Array,
        positions: Array,
        size: int,
    ) -> _Events:
        step, patterns = steps[stage], layout.patterns(stage) if stage >= 0 else 1
        ends = {LATENT: rows.first, LABEL: np.append(rows.first[1:], len(rows)) - 1}
        happens = ends.get(stage, np.arange(len(rows)))
        happens = happens[step.present[happens]]
        pattern = layout.pattern_index(stage, rows.outcomes) if patterns > 1 else 0 * row
        event_of, entries, start = np.full(len(rows), -1), [], 0
        event_of[happens] = np.arange(len(happens))
        tables = [(*_model_entries(step), False)]
        tables += [
            (*_entries(own.scores(steps, row)), own.shared)
            for own in additions
            if own.stage == stage
        ]
        for width, score, at, values, shared in tables:
            entries.append(
                (event_of[at], start + score + width * pattern[at] * (not shared), values)
            )
            start += width * (1 if shared else patterns)
        event, score, values = (np.concatenate(own, axis=-1) for own in zip(*entries, strict=True))
        order = np.argsort(event, kind="stable")[np.count_nonzero(event < 0) :]
        pointers = np.searchsorted(event[order], np.arange(len(happens) + 1))
        places, measure = positions[:, score[order]], step.log_measure
        measure = measure[:, happens] if isinstance(measure, np.ndarray) else measure
        values = values[..., order] * (places < size)[:, None]  # a fixed class has no coefficients
        logs = step.log_density[..., happens]
        return cls(stage, happens, logs, measure, pointers, places % size, values, size)

    def matrix(self, latent: int, values: Array) -> Any:
        """From a class's values by entry, or several sets: by set and event, then coefficient."""
        sets, count = len(np.atleast_2d(values)), self.pointers[-1]
        starts = np.add.outer(count * np.arange(sets), self.pointers[:-1])
        entries = (
            values.ravel(),
            np.tile(self.places[latent], sets),
            np.append(starts, sets * count),
        )
        return sparse.csr_array(entries, (starts.size, self.size), copy=True)

    def by_entry(self, values: Array) -> Array:
        return np.repeat(values, np.diff(self.pointers), axis=-1)

    def add_to(
        self,
        information: Array,
        complete: Array,
        log_before: Array,
        past: list[Any],
        weights: Array,
    ) -> None:
        """`past` holds the sums of each class's earlier scores, less the first class's."""
        classes, possible = range(len(log_before)), self.values[:, :-1]
        before, log_total = _normalised(log_before)
        after, logs = _normalised((log_before - log_total)[:, None] + self.log_density[:, :-1])
        roots = np.sqrt(np.exp(logs + self.log_measure) * weights)
        if len(complete):
            for k, seen in enumerate(possible * self.by_entry(roots * np.sqrt(after))):
                complete += _squares(self.matrix(k, seen)[:, -len(complete) :])
        if self.stage == LATENT:  # the class is not revealed
            return
        own, shifts = possible * self.by_entry(roots * after), (after - before[:, None]) * roots
        information += _squares(total_of(self.matrix(k, own[k]) for k in classes))
        for shift, scores in zip(shifts[1:], past, strict=True):
            direct = np.einsum("kve,ve->ke", own, self.by_entry(shift))
            halves = np.einsum("kvn,vn->kn", shifts[1:], shift) / 2
            parts = [*map(self.matrix, classes, direct), *map(_scaled, past, halves)]
            product = _products(scores, total_of(parts))
            information += product + product.T


def _entries(table: Array) -> tuple[int, Array, Array, Array]:
    """A table's width; then the score, the row and the values of what is not zero in it."""
    score, row = np.nonzero(table.any(axis=(0, 2)))
    return table.shape[1], score, row, table.swapaxes(1, 2)[:, :, score, row]


def _model_entries(step: Step) -> tuple[int, Array, Array, Array]:
    """The same for `Step.block_scores`, without making them."""
    (columns, rows), predictors = step.regressors.shape, step.predictors.shape[1]
    extras = step.slopes.shape[1] - predictors
    column, at = np.divmod(np.flatnonzero(step.regressors != 0), rows)
    slope = np.append(
        np.arange(predictors).repeat(len(at)), predictors + np.arange(extras).repeat(rows)
    )
    row = np.append(np.tile(at, predictors), np.tile(np.arange(rows), extras))
    score, values = slope + predictors * (columns - 1), step.slopes.swapaxes(1, 2)[:, :, slope, row]
    own = slice(predictors * len(at))
    score[own] = slope[own] * columns + np.tile(column, predictors)
    values[..., own] *= np.tile(step.regressors[column, at], predictors)
    return predictors * columns + extras, score, row, values


def _add_part(events: list[_Events], rows: Rows, information: Array, complete: Array) -> Any:
    """Add to the matrices, and return the scores by row and coefficient."""
    row, classes = np.concatenate([own.row for own in events]), range(len(events[0].values))
    order = np.argsort(row, kind="stable")
    subject, logs = rows.subject_of[row[order]], np.hstack([e.log_density[:, -1] for e in events])
    logs = logs.T[order]
    actual = [
        sparse.vstack([own.matrix(k, own.values[k, -1]) for own in events], format="csr")[order]
        for k in classes
    ]
    log_before = earlier_sums(logs, subject).T
    past = [earlier_sums(own - actual[0], subject) for own in actual[1:]]
    places = np.split(
        np.argsort(order), np.cumsum([len(own.row) for own in events[:-1]], dtype=int)
    )
    for own, at in zip(events, places, strict=True):
        earlier = [scores[at] for scores in past]
        own.add_to(information, complete, log_before[:, at], earlier, rows.weights[own.row])
    ones = np.ones(len(row)), (rows.first[subject], np.arange(len(row)))
    totals = sparse.csr_array(ones, (len(rows), len(row)))
    last = _normalised((totals @ logs).T)[0]
    return total_of(_scaled(totals @ actual[k], last[k]) for k in classes)


def _scaled(matrix: Any, factors: Array) -> Any:
    """Each row of a sparse matrix."""
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def _squares(matrix: Any) -> Array:
    return _products(matrix, matrix)


def _products(left: Any, right: Any) -> Array:
    if right.nnz <= _DENSE * right.shape[0] * right.shape[1]:
        return np.asarray((left.T @ right).toarray())
    dense = right.toarray()
    return np.asarray((dense if left is right else left.toarray()).T @ dense)
