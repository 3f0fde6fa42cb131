"""Rows rewritten so that every model is one sum of logits.

A case is a row with its missing parents filled in, one case for each way to fill them. Each
stage's columns are multiplied by +1 or -1 for the outcome seen, so that a linear predictor is
the log-odds of what was seen. What has no coefficient (fixed rates, verified labels, absent
stages) goes into an offset for each class. A formula's offset is a column whose coefficient is 1.
"""

from dataclasses import dataclass

import numpy as np

from multistage._engine.layout import (
    LATENT,
    MISSING,
    Array,
    Layout,
    Node,
    Rows,
    needed_stages,
    pattern_index,
)

IMPOSSIBLE = -1e30  # log(0), kept finite so that two of them can be subtracted


@dataclass(frozen=True)
class Cases:
    design: Array
    columns: dict[int, slice]  # the rows of `design` that belong to each stage
    offset: Array | None
    outcomes: Array
    first: Array | None  # each row's first case, then the total; None when cases are rows
    offset_columns: dict[int, int]  # the row of `design` with each formula's offset


def build_cases(layout: Layout, rows: Rows) -> Cases:
    row, outcomes = _fill_parents(layout, rows.outcomes)
    first = None
    if row is not None:
        first = np.searchsorted(row, np.arange(len(rows) + 1))
        rows = rows.take(row)
    columns = {LATENT: slice(0, layout.latent_columns)}
    for stage, node in enumerate(layout.nodes):
        start = columns[stage - 1].stop
        columns[stage] = slice(start, start + node.patterns * node.width)
    width = columns[len(layout.nodes) - 1].stop
    offsets = {stage: width + i for i, stage in enumerate(filter(layout.has_offset, columns))}
    design = np.empty((width + len(offsets), len(rows)))
    design[columns[LATENT]] = layout.columns(LATENT, rows.x)
    for stage, node in enumerate(layout.nodes):
        z = layout.columns(stage, rows.z[stage])
        _write_stage(design[columns[stage]], node, z, outcomes, stage)
    for stage, column in offsets.items():
        sign = 1 if stage == LATENT else _sign(outcomes[stage])
        design[column] = sign * np.nan_to_num(rows.matrix(stage)[0])
    return Cases(design, columns, _offset(layout, outcomes, rows.known), outcomes, first, offsets)


def _fill_parents(layout: Layout, outcomes: Array) -> tuple[Array | None, Array]:
    needed = needed_stages([node.parents for node in layout.nodes], outcomes)
    hidden = needed & (outcomes == MISSING)
    if not hidden.any():
        return None, outcomes
    ways = 2 ** hidden.sum(axis=0)
    row = np.repeat(np.arange(len(ways)), ways)
    way = np.arange(len(row)) - np.repeat(np.cumsum(ways) - ways, ways)
    filled = outcomes[:, row]
    for stage, holes in enumerate(hidden):
        hole = holes[row]
        filled[stage, hole] = way[hole] & 1
        way >>= hole
    return row, filled


def _sign(outcomes: Array) -> Array:
    return (2 * outcomes - 1) * (outcomes != MISSING)


def _write_stage(out: Array, node: Node, z: Array, outcomes: Array, stage: int) -> None:
    sign = _sign(outcomes[stage])
    if not sign.all():
        z = np.where(sign, z, 0.0)
    parents = outcomes[list(node.parents)]
    if node.additive:
        np.multiply(z, sign, out=out[: node.columns])
        np.multiply(parents, sign, out=out[node.columns :])
        return
    pattern = pattern_index(parents)
    for k in range(node.patterns):
        np.multiply(z, sign * (pattern == k), out=out[k * node.width : (k + 1) * node.width])


def _offset(layout: Layout, outcomes: Array, known: Array) -> Array | None:
    absent = outcomes == MISSING
    if not (absent.any() or layout.has_fixed_rates or (known != MISSING).any()):
        return None
    # A logit with nothing in it contributes log(1/2), which the offset takes back.
    offset = np.full((2, len(known)), 0.0 if layout.latent_columns else np.log(2))
    for side in (0, 1):
        for stage, node in enumerate(layout.nodes):
            rate = node.fixed[side]
            if rate is None:
                offset[side] += np.log(2) * absent[stage]
            else:
                logs = [np.log(p) if p > 0 else IMPOSSIBLE for p in (1 - rate, rate)]
                offset[side] += np.array([*logs, 0.0])[outcomes[stage]]
        offset[side, known == side] = IMPOSSIBLE  # side 0 is Y = 1, ruled out by a known 0
    return np.maximum(offset, IMPOSSIBLE)
