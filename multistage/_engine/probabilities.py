"""Each row's distribution of each outcome, summed over the stages that come before."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array
from multistage._engine.families.base import Discrete, Family, support_size
from multistage._engine.layout import LATENT, Layout, Rows

# Earlier stages whose joint distribution is carried at one time, and their joint states.
MAX_LINKED, MAX_STATES = 8, 4096


class Distribution(NamedTuple):
    """An equation's parameters in one class, by (parameter, vector, state of the parents, row)."""

    family: Family
    eta: Array
    extras: Array


def distribution(
    layout: Layout, theta: Array, stage: int, latent: int | None, z: Array
) -> Distribution:
    """For each pattern of the parents; an additive stage has one, without their shifts."""
    return _distribution(layout, theta, stage, latent, z, [])


def _distribution(
    layout: Layout, theta: Array, stage: int, latent: int | None, z: Array, values: list[Array]
) -> Distribution:
    """`values` holds each additive parent's, by (value, vector, 1, row)."""
    node = layout.node(stage)
    if (stage, latent) not in layout.spans:
        none = np.zeros((0, len(theta), 1, z.shape[1]))
        return Distribution(node.family_in(latent), none, none)
    coefficients, extras = _parameters(layout, theta, stage, latent)
    flat = coefficients[..., : node.columns].reshape(-1, node.columns)
    eta = (flat @ layout.columns(stage, z)).reshape(*coefficients.shape[:3], z.shape[1])
    if (offset := layout.offset(stage, z)) is not None:
        eta = eta + offset
    place = node.columns
    for family, value in zip(layout.parent_families(stage), values, strict=False):
        columns = family.shifts(value.swapaxes(0, 2)[0])
        shift = sum(coefficients[..., place + i, None] * c for i, c in enumerate(columns))
        place += len(columns)
        eta = eta[:, :, :, None] + cast(Array, shift)[:, :, None]
        eta = eta.reshape(*eta.shape[:2], -1, eta.shape[-1])
    return Distribution(node.family, eta, extras)


def _parameters(
    layout: Layout, theta: Array, stage: int, latent: int | None
) -> tuple[Array, Array]:
    """Coefficients by (predictor, vector, pattern, column); extras by (extra, vector, pattern, 1)."""
    family, columns = layout.node(stage).family, layout.regressors(stage)
    blocks = theta[:, layout.spans[stage, latent]].reshape(len(theta), -1, family.width(columns))
    split, shape = family.predictors * columns, blocks.shape[:2]
    coefficients = blocks[..., :split].reshape(*shape, family.predictors, columns)
    extras = np.zeros((0, *shape, 1))
    if family.extras:
        free = blocks[None, ..., split:].swapaxes(0, -1)
        natural, slope, _ = family.constrain(dual.value(free))
        extras = dual.chain(free, natural, lambda: slope)
    return coefficients.swapaxes(0, 2).swapaxes(1, 2), extras


def given_parents(
    layout: Layout, theta: Array, stage: int, latent: int, rows: Rows
) -> Distribution:
    """At one vector, given each row's own parents, by (parameter, row)."""
    if (stage, latent) not in layout.spans:
        none = np.zeros((0, len(rows)))
        return Distribution(layout.node(stage).family_in(latent), none, none)
    coefficients, extras = _parameters(layout, theta[None], stage, latent)
    pattern = layout.pattern_index(stage, rows.outcomes)
    columns = layout.regressor_values(stage, rows.z[stage], rows.outcomes)
    eta = np.einsum("pnw,wn->pn", coefficients[:, 0, pattern], columns)
    offset = layout.offset(stage, rows.z[stage])
    eta = eta if offset is None else eta + offset
    return Distribution(layout.node(stage).family, eta, extras[:, 0, pattern, 0])


def class_probabilities(layout: Layout, theta: Array, x: Array) -> Array:
    """P(class | x), by class, vector and row."""
    family, eta, extras = distribution(layout, theta, LATENT, None, x)
    return cast(Discrete, family).probabilities(eta, extras)[:, :, 0]


@lru_cache(maxsize=16)
def carried_stages(layout: Layout) -> dict[int, list[int]]:
    """For each stage whose parents can be summed out, the stages still needed after it."""
    last_use = {p: stage for stage, node in enumerate(layout.nodes) for p in node.parents}
    plan: dict[int, list[int]] = {}
    carried: list[int] = []
    for stage, node in enumerate(layout.nodes):
        if set(node.parents) <= set(carried):
            kept = [earlier for earlier in [*carried, stage] if last_use.get(earlier, -1) > stage]
            while len(kept) > MAX_LINKED or math.prod(_sizes(layout, kept)) > MAX_STATES:
                kept.pop()
            plan[stage] = carried = kept
    return plan


def most_states(layout: Layout) -> int:
    """The size of the largest array of `walk`, for one vector and row."""
    before, most = 1, 1
    for stage, kept in carried_stages(layout).items():
        most = max(most, before * (_sizes(layout, [stage])[0] if stage in kept else 1))
        before = math.prod(_sizes(layout, kept))
    return most


def _sizes(layout: Layout, stages: Sequence[int]) -> list[int]:
    return [support_size(layout.nodes[stage].family) for stage in stages]


def walk(
    layout: Layout, theta: Array, latent: int, z: Sequence[Array], wanted: Collection[int]
) -> Iterator[tuple[int, Array, Distribution]]:
    """Yield each wanted stage with P(parents | class) and its distribution given those.

    Only the stages that a later one depends on are carried, so a chain costs no more per stage
    than independent tests do. The parents' states are in the order of their patterns.
    """
    carried: list[int] = []
    values: dict[int, Array] = {}
    joint, last = np.ones((1, 1, 1)), max(wanted, default=LATENT)
    for stage, kept in carried_stages(layout).items():
        if stage > last:
            return
        node = layout.nodes[stage]
        if stage in wanted or stage in kept:
            shifting = [values[parent] for parent in node.parents if node.additive]
            found = _distribution(layout, theta, stage, latent, np.nan_to_num(z[stage]), shifting)
        if stage in wanted:
            yield stage, _marginal(layout, joint, carried, node.parents), found
        if stage == last:
            return
        if stage in kept:
            values[stage], chances = _in_listed_order(found)
            joint = _extended(layout, joint, carried, node.parents, chances)
            carried = [*carried, stage]
        joint, carried = _marginal(layout, joint, carried, kept), kept


def _in_listed_order(found: Distribution) -> tuple[Array, Array]:
    values, chances = found.family.support(found.eta, found.extras)
    order = found.family.order if isinstance(found.family, Discrete) else slice(None)
    return values[order], chances[order]


def _extended(
    layout: Layout, joint: Array, carried: list[int], parents: Sequence[int], chances: Array
) -> Array:
    """The joint distribution with one more stage, whose `chances` are given its parents."""
    sizes, (levels, vectors, states, rows) = _sizes(layout, carried), chances.shape
    shape = [
        size if states > 1 and s in parents else 1 for s, size in zip(carried, sizes, strict=True)
    ]
    chances = chances.swapaxes(0, 1).swapaxes(1, 2).reshape(vectors, *shape, levels, rows)
    cube = joint.reshape(len(joint), *sizes, 1, joint.shape[-1])
    return (cube * chances).reshape(vectors, -1, rows)


def _marginal(layout: Layout, joint: Array, carried: list[int], wanted: Sequence[int]) -> Array:
    """Sum out all carried stages but those wanted, which are in the same order."""
    axes = tuple(1 + i for i, stage in enumerate(carried) if stage not in wanted)
    if not axes:
        return joint
    if not wanted:
        return np.ones((1, 1, 1))
    cube = joint.reshape(len(joint), *_sizes(layout, carried), joint.shape[-1])
    return cube.sum(axis=axes).reshape(len(joint), -1, joint.shape[-1])


def available(layout: Layout, z: Sequence[Array]) -> Array:
    """The rows that have the covariates of each stage and of all its ancestors."""
    usable = np.array([~np.isnan(matrix).any(axis=0) for matrix in z])
    for stage, node in enumerate(layout.nodes):
        for parent in node.parents:
            usable[stage] &= usable[parent]
    return usable


class_probability = None  # SHIM
