"""Each row's probabilities, summed over the stages that come before."""

from collections.abc import Iterator, Sequence

import numpy as np

from multistage._engine.layout import LATENT, Array, Layout, Rows, pattern_index, pattern_values

MAX_LINKED = 8  # earlier stages whose joint distribution is carried at one time
_CHUNK_NUMBERS = 100_000


def expit(eta: Array) -> Array:
    return 1 / (1 + np.exp(-np.maximum(eta, -700)))


def class_probability(layout: Layout, theta: Array, x: Array) -> Array:
    """P(Y = 1 | x), by vector and row. Without a latent equation, everyone is in class 1."""
    if not layout.latent_columns:
        return np.ones((len(theta), x.shape[1]))
    return expit(layout.log_odds(LATENT, theta[:, : layout.latent_columns], x))


def event_probability(layout: Layout, theta: Array, stage: int, z: Array) -> Array:
    """P(stage = 1), by vector, side, pattern of parents and row."""
    node = layout.nodes[stage]
    out = np.empty((len(theta), 2, 2 ** len(node.parents), z.shape[1]))
    for side, rate in enumerate(node.fixed):
        if rate is not None:
            out[:, side] = rate
            continue
        own = theta[:, layout.spans[stage, side]].reshape(-1, node.width)
        eta = layout.log_odds(stage, own[:, : node.columns], z)
        eta = eta.reshape(len(theta), node.patterns, -1)
        if node.additive:
            eta = eta + (own[:, node.columns :] @ pattern_values(len(node.parents)))[..., None]
        out[:, side] = expit(eta)
    return out


def carried_stages(layout: Layout) -> dict[int, list[int]]:
    """For each stage whose parents can be summed out, the stages still needed after it."""
    last_use = {p: stage for stage, node in enumerate(layout.nodes) for p in node.parents}
    plan: dict[int, list[int]] = {}
    carried: list[int] = []
    for stage, node in enumerate(layout.nodes):
        if set(node.parents) <= set(carried):
            kept = [earlier for earlier in [*carried, stage] if last_use.get(earlier, -1) > stage]
            plan[stage] = carried = kept[:MAX_LINKED]
    return plan


def walk(
    layout: Layout, theta: Array, rows: Rows, last: int | None = None
) -> Iterator[tuple[int, Array, Array]]:
    """Yield each stage with P(parents | class) and P(stage = 1 | class, parents).

    Only the stages that a later one depends on are carried, so a chain costs no more per stage
    than independent tests do.
    """
    carried: list[int] = []
    joint = np.ones((len(theta), 2, 1, len(rows)))
    for stage, kept in carried_stages(layout).items():
        parents = layout.nodes[stage].parents
        event = event_probability(layout, theta, stage, np.nan_to_num(rows.z[stage]))
        yield stage, _marginal(joint, carried, parents), event
        if stage == last:
            return
        if stage in kept:
            states = pattern_values(len(carried))[[carried.index(p) for p in parents]]
            positive = joint * event[:, :, pattern_index(states)]
            joint = np.stack([positive, joint - positive], axis=3).reshape(
                len(theta), 2, -1, len(rows)
            )
            carried = [*carried, stage]
        joint, carried = _marginal(joint, carried, kept), kept


def _marginal(joint: Array, carried: list[int], wanted: Sequence[int]) -> Array:
    """Sum out all carried stages but those wanted, which are in the same order."""
    axes = tuple(2 + i for i, stage in enumerate(carried) if stage not in wanted)
    if not axes:
        return joint
    cube = joint.reshape(len(joint), 2, *[2] * len(carried), joint.shape[-1])
    return cube.sum(axis=axes).reshape(len(joint), 2, -1, joint.shape[-1])


def available(layout: Layout, rows: Rows) -> Array:
    """The rows that have the covariates of each stage and of all its ancestors."""
    usable = np.array([~np.isnan(z).any(axis=0) for z in rows.z])
    for stage, node in enumerate(layout.nodes):
        for parent in node.parents:
            usable[stage] &= usable[parent]
    return usable


def pieces(layout: Layout, vectors: int, rows: Rows) -> Iterator[tuple[slice, slice]]:
    """Slices of vectors and of rows that are small enough to `walk`."""
    states = 2 ** (1 + max(len(kept) for kept in carried_stages(layout).values()))
    row_step = max(1, min(len(rows), max(64, _CHUNK_NUMBERS // (states * min(vectors, 32)))))
    step = max(1, _CHUNK_NUMBERS // (states * row_step))
    for start in range(0, len(rows), row_step):
        for first in range(0, vectors, step):
            yield slice(first, first + step), slice(start, start + row_step)


def youden(layout: Layout, theta: Array, rows: Rows, stages: list[int]) -> Array:
    """Average sensitivity plus average specificity, less 1, by vector and stage."""
    weights = available(layout, rows)[stages] * rows.weights
    sums = np.zeros((len(theta), len(stages)))
    for vectors, part in pieces(layout, len(theta), rows):
        for stage, parents, event in walk(layout, theta[vectors], rows.take(part), max(stages)):
            if stage in stages:
                i, positive = stages.index(stage), (parents * event).sum(axis=2)
                sums[vectors, i] += (positive[:, 0] - positive[:, 1]) @ weights[i, part]
    sums[:, [stage not in carried_stages(layout) for stage in stages]] = np.nan
    with np.errstate(invalid="ignore"):
        return sums / weights.sum(axis=1)


def stage_probability(layout: Layout, theta: Array, rows: Rows, stage: int) -> Array:
    """P(stage = 1) from the covariates alone, by vector and row."""
    out = np.full((len(theta), len(rows)), np.nan)
    for vectors, part in pieces(layout, len(theta), rows):
        for reached, parents, event in walk(layout, theta[vectors], rows.take(part), stage):
            if reached == stage:
                one = class_probability(layout, theta[vectors], rows.x[:, part])
                positive = (parents * event).sum(axis=2)
                out[vectors, part] = one * positive[:, 0] + (1 - one) * positive[:, 1]
    return np.where(available(layout, rows)[stage], out, np.nan)
