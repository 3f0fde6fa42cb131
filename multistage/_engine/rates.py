"""The rows' probabilities, averaged into prevalence and error rates."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from multistage._engine.layout import LATENT, Array, Block, Layout, Rows, pattern_values
from multistage._engine.probabilities import (
    available,
    carried_stages,
    class_probability,
    pieces,
    walk,
)

MEASURES = (
    "sensitivity",
    "specificity",
    "false_positive_rate",
    "false_negative_rate",
    "ppv",
    "npv",
)
MAIN_MEASURES = ("prevalence", "sensitivity", "false_positive_rate")  # the rest follow from these
# For each error rate, the share of its class that is positive.
_SHARE_POSITIVE = {
    "sensitivity": "sensitivity",
    "false_negative_rate": "sensitivity",
    "specificity": "false_positive_rate",
    "false_positive_rate": "false_positive_rate",
}
_MAX_LISTED_PARENTS = 3  # an additive stage with more has no rates by pattern


class Rate(NamedTuple):
    stage: int
    pattern: int | None  # None: summed over the parents
    measure: str


def rate_index(layout: Layout) -> list[Rate]:
    index = [Rate(LATENT, None, "prevalence")]
    for stage in range(len(layout.nodes)):
        for pattern in [None, *range(_listed_patterns(layout, stage))]:
            index += [Rate(stage, pattern, measure) for measure in MEASURES]
    return index


def used_coefficients(layout: Layout) -> Array:
    """Which coefficients enter a rate: all but those of stages with too many ancestors."""
    summed = {LATENT, *carried_stages(layout)}
    return np.array([block.stage in summed for block in layout.blocks])[layout.block_of]


def blocks_at_edge(layout: Layout, rate: Rate, edge: int) -> list[Block]:
    """Those that a prevalence, sensitivity or false positive rate of 0 or 1 fixes or empties."""
    if rate.stage == LATENT:
        return [block for block in layout.blocks if block.stage == LATENT or block.side == edge]

    def is_affected(block: Block) -> bool:
        node = layout.nodes[block.stage]
        if block.stage == rate.stage:
            return node.additive or rate.pattern in (None, block.pattern)
        if rate.pattern is not None or node.additive or rate.stage not in node.parents:
            return False
        values = pattern_values(len(node.parents))[:, block.pattern]
        return bool(values[node.parents.index(rate.stage)] != edge)

    side = int(rate.measure == "false_positive_rate")
    return [b for b in layout.blocks if b.stage != LATENT and b.side == side and is_affected(b)]


def emptying_edges(layout: Layout) -> Iterator[tuple[Rate, Rate, int]]:
    """Each error rate given a parent's value, and the parent's rate and edge that empty it."""
    for rate in rate_index(layout):
        if rate.pattern is not None and rate.measure in _SHARE_POSITIVE:
            parents = layout.nodes[rate.stage].parents
            values = pattern_values(len(parents))[:, rate.pattern]
            for parent, value in zip(parents, values, strict=True):
                yield rate, Rate(parent, None, _SHARE_POSITIVE[rate.measure]), 1 - value


def _listed_patterns(layout: Layout, stage: int) -> int:
    node = layout.nodes[stage]
    if not node.parents or (node.additive and len(node.parents) > _MAX_LISTED_PARENTS):
        return 0
    return int(2 ** len(node.parents))


def average_rates(layout: Layout, theta: Array, rows: Rows, groups: Any, by_class: bool) -> Array:
    """Every rate of `rate_index`, by vector, group and rate.

    `groups` is a sparse matrix with each row's weight in each group.
    """
    count, usable = groups.shape[1], available(layout, rows)
    listed = [_listed_patterns(layout, stage) for stage in range(len(layout.nodes))]
    prevalence = np.zeros((len(theta), count))
    sums = [np.zeros((3, len(theta), 2, 1 + patterns, count)) for patterns in listed]
    for vectors, part in pieces(layout, len(theta), rows):
        weights = groups[part].toarray()
        one = class_probability(layout, theta[vectors], rows.x[:, part])
        prevalence[vectors] += one @ weights
        classes = np.stack([one, 1 - one], axis=1)[:, :, None]
        for stage, parents, event in walk(layout, theta[vectors], rows.take(part)):
            own = weights * usable[stage, part, None]
            positive = parents * event
            total = sums[stage][:, vectors]
            total[0, :, :, 0] += _times(positive, own).sum(axis=2)
            both, size = _times(classes * positive, own), _times(classes * parents, own)
            total[1:, :, :, 0] += both.sum(axis=2), size.sum(axis=2)
            if listed[stage]:
                total[:, :, :, 1:] += _times(event, own), both, size
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = [(prevalence / (groups.T @ np.ones(len(rows))))[..., None]]
        for stage, total in enumerate(sums):
            sizes = groups.T @ usable[stage].astype(float)
            summed = stage in carried_stages(layout)
            columns.append(_measures(total, sizes if summed else sizes * np.nan, by_class))
    return np.clip(np.concatenate(columns, axis=-1), 0, 1)


def _times(values: Array, weights: Array) -> Array:
    return (values.reshape(-1, len(weights)) @ weights).reshape(*values.shape[:-1], -1)


def _measures(sums: Array, rows: Array, by_class: bool) -> Array:
    """From sums of P(event | class), P(class, event) and P(class) to the six measures."""
    event, both, size = sums
    positive = both / size if by_class else event / rows
    hit, false = positive[:, 0], positive[:, 1]
    negative = size - both
    ppv, npv = both[:, 0] / both.sum(axis=1), negative[:, 1] / negative.sum(axis=1)
    table = np.stack([hit, 1 - false, false, 1 - hit, ppv, npv], axis=-1)
    return table.transpose(0, 2, 1, 3).reshape(len(table), table.shape[2], -1)


def row_terms(layout: Layout, theta: Array, rows: Rows, by_class: bool) -> tuple[Array, Array]:
    """Each row's part in every rate's numerator and denominator, for one vector."""
    one = class_probability(layout, theta[None], rows.x)
    classes, usable = np.stack([one, 1 - one], axis=1)[0, :, None], available(layout, rows)
    terms = np.zeros((2, len(rate_index(layout)), len(rows)))
    terms[0, 0], terms[1, 0] = one[0], 1
    first = np.cumsum([1, *(6 * (1 + _listed_patterns(layout, s)) for s in range(len(usable)))])
    for stage, parents, event in walk(layout, theta[None], rows):
        listed, positive = _listed_patterns(layout, stage), (parents * event)[0].sum(axis=1)
        event = np.hstack([positive[:, None], event[0, :, :listed]])
        size = classes * np.hstack([np.ones_like(event[:, :1]), parents[0, :, :listed]])
        both, weight = size * event, size if by_class else np.ones_like(size)
        yes, no = weight * event, weight * (1 - event)
        tops = [yes[0], no[1], yes[1], no[0], both[0], (size - both)[1]]
        bottoms = [*weight[[0, 1, 1, 0]], both.sum(axis=0), (size - both).sum(axis=0)]
        own = np.array([tops, bottoms]).transpose(0, 2, 1, 3).reshape(2, -1, len(rows))
        terms[:, first[stage] : first[stage + 1]] = own * usable[stage]
    return terms[0], terms[1]
