"""Each row's distribution of each outcome, summed over the stages that come before."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array
from multistage._engine.families.base import Family
from multistage._engine.families.discrete import Discrete
from multistage._engine.families.numeric import Numeric
from multistage._engine.layout import LATENT, Layout, Rows

# Earlier stages whose joint distribution is carried at one time, and their joint states.
MAX_LINKED, MAX_STATES = 8, 4096
# A measured parent's grid has so many steps, doubled until each moves a child by under an SD.
_STEPS, _STEEP, _MOST_DOUBLINGS = 48, 3.0, 6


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
    for effects in random_shifts(layout, theta, stage, latent, z):
        eta = eta + effects[:, :, None]
    place = node.columns
    for family, value in zip(layout.parent_families(stage), values, strict=False):
        columns = family.shifts(value.swapaxes(0, 2)[0])
        shift = sum(coefficients[..., place + i, None] * c for i, c in enumerate(columns))
        place += len(columns)
        eta = eta[:, :, :, None] + cast(Array, shift)[:, :, None]
        eta = eta.reshape(*eta.shape[:2], -1, eta.shape[-1])
    return Distribution(node.family, eta, extras)


def random_shifts(
    layout: Layout, theta: Array, stage: int, latent: int | None, z: Array
) -> Iterator[Array]:
    """Each random intercept's, by (predictor, vector, row). Vectors without effects give none."""
    for own in layout.effects if theta.shape[1] > layout.size else ():
        if own.stage == stage:
            table = theta[:, layout.size :][:, own.span].reshape(len(theta), *own.shape)
            table = table[:, :, own.classes.index(latent) if latent in own.classes else 0]
            yield np.moveaxis(table, 2, 0).take(layout.level_numbers(own, z), axis=2)


def _parameters(
    layout: Layout, theta: Array, stage: int, latent: int | None
) -> tuple[Array, Array]:
    """Coefficients by (predictor, vector, pattern, column), and extras likewise, in one column."""
    node = layout.node(stage)
    family, columns = node.family, layout.regressors(stage) - node.shared
    blocks = theta[:, layout.spans[stage, latent]].reshape(len(theta), -1, family.width(columns))
    split, shape = family.predictors * columns, blocks.shape[:2]
    coefficients = blocks[..., :split].reshape(*shape, family.predictors, columns)
    if node.shared:
        common = theta[:, layout.shared[stage]].reshape(len(theta), 1, family.predictors, -1)
        common, own = common * np.ones((shape[1], 1, 1)), node.columns - node.shared
        parts = [coefficients[..., :own], common, coefficients[..., own:]]
        coefficients = np.concatenate(parts, axis=3)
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
    for shift in random_shifts(layout, theta[None], stage, latent, rows.z[stage]):
        eta = eta + shift[:, 0]
    return Distribution(layout.node(stage).family, eta, extras[:, 0, pattern, 0])


def class_probabilities(layout: Layout, theta: Array, x: Array) -> Array:
    """P(class | x), by class, vector and row."""
    family, eta, extras = distribution(layout, theta, LATENT, None, x)
    return cast(Discrete, family).probabilities(eta, extras)[:, :, 0]


@lru_cache(maxsize=16)
def carried_stages(layout: Layout) -> dict[int, list[int]]:
    """For each stage whose parents can be summed out, the stages still needed after it."""
    last_use = {p: stage for stage, node in enumerate(layout.nodes) for p in node.parents}
    sizes = [node.family.levels or _STEPS + 1 for node in layout.nodes]
    plan: dict[int, list[int]] = {}
    carried: list[int] = []
    for stage, node in enumerate(layout.nodes):
        if set(node.parents) <= set(carried):
            kept = [earlier for earlier in [*carried, stage] if last_use.get(earlier, -1) > stage]
            while len(kept) > MAX_LINKED or math.prod(sizes[s] for s in kept) > MAX_STATES:
                kept.pop()
            plan[stage] = carried = kept
    return plan


def _support_sizes(layout: Layout, theta: Array) -> list[int]:
    """How many values stand for each parent: for a measurement, more if a child is steep."""
    sizes, slopes = [node.family.levels for node in layout.nodes], dict[int, float]()
    if all(sizes):
        return sizes
    for stage, latent in layout.spans:
        node, place = layout.node(stage), layout.node(stage).columns
        for parent, family in zip(node.parents, layout.parent_families(stage), strict=True):
            if not family.discrete:
                slope = np.abs(_parameters(layout, theta, stage, latent)[0][..., place]).max(axis=0)
                steepness = slope / spread(layout, theta, stage, latent)
                steepness *= spread(layout, theta, parent, latent).max(axis=1, keepdims=True)
                slopes[parent] = max(slopes.get(parent, 0), np.nan_to_num(steepness).max())
            place += max(family.levels - 1, 1)
    most = max(_MOST_DOUBLINGS // max(len(slopes), 1) - len(slopes) // 2, 0)
    doublings = {p: min(math.ceil(math.log2(max(s / _STEEP, 1))), most) for p, s in slopes.items()}
    return [size or 1 + _STEPS * 2 ** doublings.get(s, 0) for s, size in enumerate(sizes)]


def spread(layout: Layout, theta: Array, stage: int, latent: int | None) -> Array:
    """The SD of a stage about its predictor, by vector and pattern; for levels, the logistic's."""
    family = layout.node(stage).family
    if not isinstance(family, Numeric):
        return np.full((len(theta), 1), np.pi / np.sqrt(3))
    extras = _parameters(layout, theta, stage, latent)[1]
    typical = np.zeros((1, *extras.shape[1:]))
    return family.moments(typical, extras)[1][..., 0] / family.scale


def widest(layout: Layout, theta: Array, readings: Mapping[int, int]) -> int:
    """The most numbers in an array for one vector and row, with so many read from some stages."""
    sizes, before, most = _support_sizes(layout, theta), 1, 1
    for stage, kept in carried_stages(layout).items():
        parents = math.prod(sizes[parent] for parent in layout.nodes[stage].parents)
        most = max(
            most, before * (sizes[stage] if stage in kept else 1), parents * readings.get(stage, 0)
        )
        before = math.prod(sizes[s] for s in kept)
    return most


def walk(
    layout: Layout, theta: Array, latent: int, z: Sequence[Array], wanted: Collection[int]
) -> Iterator[tuple[int, Array, Distribution]]:
    """Yield each wanted stage with P(parents | class) and its distribution given those.

    Only the stages that a later one depends on are carried, so a chain costs no more per stage
    than independent tests do. The parents' states are in the order of their patterns.
    """
    carried: dict[int, int] = {}  # each one's number of values
    values: dict[int, Array] = {}
    sizes = _support_sizes(layout, dual.value(theta))
    joint, last = np.ones((1, 1, 1)), max(wanted, default=LATENT)
    for stage, kept in carried_stages(layout).items():
        if stage > last:
            return
        node = layout.nodes[stage]
        if stage in wanted or stage in kept:
            shifting = [values[parent] for parent in node.parents if node.additive]
            found = _distribution(layout, theta, stage, latent, np.nan_to_num(z[stage]), shifting)
        if stage in wanted:
            yield stage, _marginal(joint, carried, node.parents), found
        if stage == last:
            return
        if stage in kept:
            values[stage], chances = found.family.support(found.eta, found.extras, sizes[stage])
            joint = _extended(joint, carried, node.parents, chances)
            carried[stage] = sizes[stage]
        joint, carried = _marginal(joint, carried, kept), {s: sizes[s] for s in kept}


def _extended(
    joint: Array, carried: dict[int, int], parents: Sequence[int], chances: Array
) -> Array:
    """The joint distribution with one more stage, whose `chances` are given its parents."""
    levels, vectors, states, rows = chances.shape
    shape = [size if states > 1 and stage in parents else 1 for stage, size in carried.items()]
    chances = chances.swapaxes(0, 1).swapaxes(1, 2).reshape(vectors, *shape, levels, rows)
    cube = joint.reshape(len(joint), *carried.values(), 1, joint.shape[-1])
    return (cube * chances).reshape(vectors, -1, rows)


def _marginal(joint: Array, carried: dict[int, int], wanted: Sequence[int]) -> Array:
    """Sum out all carried stages but those wanted, which are in the same order."""
    axes = tuple(1 + i for i, stage in enumerate(carried) if stage not in wanted)
    if not axes:
        return joint
    if not wanted:
        return np.ones((1, 1, 1))
    cube = joint.reshape(len(joint), *carried.values(), joint.shape[-1])
    return cube.sum(axis=axes).reshape(len(joint), -1, joint.shape[-1])


def available(layout: Layout, z: Sequence[Array]) -> Array:
    """The rows that have the covariates of each stage and of all its ancestors."""
    usable = np.array([~np.isnan(matrix).any(axis=0) for matrix in z])
    for stage, node in enumerate(layout.nodes):
        for parent in node.parents:
            usable[stage] &= usable[parent]
    return usable
