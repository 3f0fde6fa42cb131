"""The information about dependence in every pair of stages, from one pass over the rows.

A pair's coefficients shift the later stage's predictors by multiples of the earlier one's
residuals, which are its scores by its own predictors. This is the predictable variation of
`information.py` without the products of one pair with another, which no test of a pair needs.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.information import (
    LaterShifts,
    equation_scores,
    forward,
    parts,
    positions_of,
    revealed_stages,
)
from multistage._engine.layout import Layout, Rows

_MOST_NUMBERS = 20_000_000  # in the information of the pairs that share a pass


class Pairs(NamedTuple):
    """Of one stage with each before it, by that one and then by score.

    The scores run over the earlier stage's predictors, padded with zeros, and then the later's.
    """

    own: Array
    cross: Array  # with the model's coefficients
    by_row: Array  # the scores themselves


def pair_moments(layout: Layout, theta: Array, rows: Rows) -> Iterator[Pairs]:
    """For each stage in turn."""
    widths = np.array([node.family.predictors for node in layout.nodes])
    numbers = np.arange(len(widths)) * widths * widths.max() * layout.size
    batch_of = numbers.cumsum() // _MOST_NUMBERS
    for batch in np.unique(batch_of):
        yield from _pass(layout, theta, rows, np.flatnonzero(batch_of == batch).tolist())


def _pass(layout: Layout, theta: Array, rows: Rows, wanted: list[int]) -> Iterator[Pairs]:
    widths = [node.family.predictors for node in layout.nodes]
    sizes = {stage: max(widths) * widths[stage] for stage in wanted}
    own = {stage: np.zeros((stage, size, size)) for stage, size in sizes.items()}
    cross = {stage: np.zeros((stage, size, layout.size)) for stage, size in sizes.items()}
    positions = positions_of(layout, revealed_stages(layout, rows), [])[0]
    kept = [
        (row, *_add_part(layout, theta, rows.take(row), cases, positions, own, cross))
        for row, cases in parts(layout, rows, positions)
    ]
    for stage, size in sizes.items():
        by_row = np.zeros((stage, size, len(rows)))
        for row, residuals, last in kept:
            weighted = residuals[stage, : widths[stage]] * last
            scores = np.einsum("slkmn,qkmn->slqn", residuals[:stage], weighted)
            by_row[..., row] = scores.reshape(stage, size, len(row))
        yield Pairs(own[stage], cross[stage], by_row)


def _add_part(
    layout: Layout,
    theta: Array,
    rows: Rows,
    cases: Rows,
    positions: dict[int, Array],
    own: dict[int, Array],
    cross: dict[int, Array],
) -> tuple[Array, Array]:
    """Add to `own` and `cross`. Return the residuals, and the states' probabilities at the end."""
    steps, moves, last = forward(layout, theta, list(positions), rows, cases)
    (classes, count, size), most = last.shape, max(n.family.predictors for n in layout.nodes)
    each, states = np.arange(classes)[:, None], (count, size)
    residuals = np.zeros((len(layout.nodes), most, *last.shape))
    # The model's scores so far, and how its later moves covary with each state's probability.
    past, carried = np.zeros((2, classes, layout.size + 1, *states))
    tables = {}
    for stage, step in steps.items():
        table = equation_scores(layout, stage, steps, [], cases, np.arange(0))
        tables[stage] = table = table.reshape(*table.shape[:3], *states)
        past[each, positions[stage]] = table[:, :, -1]
        if stage >= 0:
            actual = (step.predictors[:, :, -1] * step.present).swapaxes(0, 1)
            residuals[stage, : len(actual)] = actual.reshape(-1, *last.shape)
    later = LaterShifts(classes, count, size)
    for stage, move in zip(reversed(steps), reversed(moves), strict=True):
        if 0 <= stage < max(min(own), 1):
            break
        present = steps[stage].present[:size]
        at = slice(None) if present.all() else np.flatnonzero(present)
        shift, after = move.shift[..., at], move.after[..., at]
        past[each, positions[stage]] = 0
        moved = np.einsum("kvmn,kpmn->pvn", shift, past[..., at])
        direct = np.einsum("kwvmn,kvmn->kwvn", tables[stage][:, :, :-1, :, at], after)
        for places, values in zip(positions[stage], direct, strict=True):
            moved[places] += values
        if stage in own and shift.size:
            slopes = steps[stage].predictors
            slopes = slopes.reshape(*slopes.shape[:3], *states)[..., at]
            possible, actual = slopes[:, :, :-1] * after[:, None], slopes[:, :, -1]
            earlier = residuals[:stage][..., at]
            own[stage] += _variances(earlier, possible, actual, later.of_rows(at))
            for q in range(slopes.shape[1]):
                met = np.einsum("kvmn,pvn->kpmn", possible[:, q], moved)
                met += actual[:, q, None] * carried[..., at]
                products = sum(
                    earlier[:, :, k].reshape(stage * most, -1)
                    @ met[k, :-1].reshape(layout.size, -1).T
                    for k in range(classes)
                )
                cross[stage][:, q :: slopes.shape[1]] += np.reshape(products, (stage, most, -1))
        carried[..., at] += np.einsum("kvmn,pvn->kpmn", shift, moved)
        later.add(move.shift)
    return residuals, last


def _variances(earlier: Array, possible: Array, actual: Array, later: LaterShifts) -> Array:
    """The move when the stage is revealed, and those that its score makes with the later shifts."""
    stages, (classes, _, count, rows) = len(earlier), actual.shape
    width = earlier.shape[1] * actual.shape[1]
    moves = np.einsum("slkmn,kqvmn->slqvn", earlier, possible).reshape(stages, width, -1)
    scores = np.einsum("slkmn,kqmn->kslqmn", earlier, actual).reshape(classes, -1, count, rows)
    left, right = (
        own.reshape(classes, stages, width, -1) for own in (scores, later.times(scores).sum(axis=1))
    )
    return np.asarray(moves @ moves.swapaxes(1, 2) + (left @ right.swapaxes(2, 3)).sum(axis=0))
