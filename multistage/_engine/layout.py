"""The shape of a model, its rows, and where each coefficient sits in the vector."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple, cast

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.families.base import Family
from multistage._engine.families.binary import Binary
from multistage._engine.families.categorical import Categorical
from multistage._engine.families.discrete import Discrete
from multistage._engine.families.fixed import Fixed
from multistage._engine.spreads import Correlation, Sd

LATENT = -1  # stands for the latent equation where a stage's number is expected
UNKNOWN = -1  # a class that was not verified


class InterceptFactor(NamedTuple):
    """The factor of a random intercept."""

    levels: int
    spare: int  # further ones, which have no data and stand for new levels
    shared: bool = False  # one effect for all classes


@dataclass(frozen=True)
class Node:
    """One equation: a stage's, or that of the class."""

    columns: int
    family: Family = Binary()  # noqa: RUF009 (frozen)
    parents: tuple[int, ...] = ()
    additive: bool = False
    fixed: tuple[float | None, ...] = ()  # by class, P(stage = 1) where it is not estimated
    has_offset: bool = False
    event: tuple[float, ...] = (1,)  # what counts as positive, as `Family.is_event` reads it
    shared: int = 0  # the last columns, which have one coefficient for all its blocks
    groupings: tuple[InterceptFactor, ...] = ()
    # With a factor of many levels, the share of the rows in which each column is not zero.
    filled: tuple[float, ...] = ()

    @classmethod
    def latent(cls, classes: int, columns: int = 0, has_offset: bool = False) -> Node:
        family = Binary() if classes == 2 else Categorical(classes)
        return cls(columns, family, has_offset=has_offset)

    def rate(self, latent: int | None) -> float | None:
        """The fixed P(stage = 1) in a class, if there is one."""
        return self.fixed[latent] if self.fixed and latent is not None else None

    def without_levels(self, matrix: Array) -> Array:
        levels = np.arange(len(self.groupings)) + self.has_offset
        return np.delete(matrix, levels, axis=0) if len(levels) and len(matrix) else matrix

    def family_in(self, latent: int | None) -> Family:
        rate = self.rate(latent)
        return self.family if rate is None else Fixed(rate=rate)


class Block(NamedTuple):
    """The parameters of one regression: an equation, a class and a pattern of parents."""

    stage: int
    latent: int | None  # None in the latent equation
    pattern: int
    span: slice


class Effects(NamedTuple):
    """One random intercept. Its effects follow the coefficients, in a vector that has them."""

    stage: int
    number: int  # among its equation's groupings
    classes: tuple[int | None, ...]  # None alone, if they share an effect
    spreads: slice  # an SD for each of those, and a correlation if there are several
    span: slice
    shape: tuple[int, int, int]  # levels, classes and predictors


@dataclass(frozen=True)
class Layout:
    """Each equation has its blocks, then any shared coefficients, then any spreads of effects."""

    latent: Node
    nodes: tuple[Node, ...]

    @property
    def classes(self) -> int:
        return self.latent.family.levels

    @property
    def listed_classes(self) -> list[int]:
        return cast(Discrete, self.latent.family).order

    def node(self, stage: int) -> Node:
        return self.latent if stage == LATENT else self.nodes[stage]

    def with_node(self, stage: int, node: Node) -> Layout:
        if stage == LATENT:
            return replace(self, latent=node)
        return replace(self, nodes=(*self.nodes[:stage], node, *self.nodes[stage + 1 :]))

    def parent_families(self, stage: int) -> list[Family]:
        return [self.nodes[parent].family for parent in self.node(stage).parents]

    def estimated(self, stage: int) -> list[int | None]:
        """The classes in which an equation has coefficients, as their blocks are listed."""
        if stage == LATENT:
            return [None] * (self.classes > 1)
        return [latent for latent in self.listed_classes if self.nodes[stage].rate(latent) is None]

    def patterns(self, stage: int) -> int:
        """The number of blocks in each class."""
        parents = () if self.node(stage).additive else self.parent_families(stage)
        return math.prod(family.levels for family in parents)

    def pattern_values(self, stage: int) -> Array:
        """The values of discrete parents in each of their patterns: one row a parent."""
        return level_patterns(self.parent_families(stage))

    def pattern_index(self, stage: int, outcomes: Array) -> Array:
        """Each row's block within its class, from all stages' outcomes."""
        index, node = np.zeros(outcomes.shape[1], np.intp), self.node(stage)
        for parent in () if node.additive else node.parents:
            order = cast(Discrete, self.nodes[parent].family).order
            level = np.nan_to_num(outcomes[parent]).astype(np.intp)
            index = index * len(order) + np.argsort(order)[level]
        return index

    def in_block(self, block: Block, outcomes: Array) -> Array:
        """The cases that have a block's outcome and pattern of parents."""
        inside = self.pattern_index(block.stage, outcomes) == block.pattern
        return inside if block.stage == LATENT else inside & ~np.isnan(outcomes[block.stage])

    def regressors(self, stage: int) -> int:
        """The formula's columns, and then those of any additive parents."""
        parents = self.parent_families(stage) if self.node(stage).additive else ()
        return self.node(stage).columns + sum(max(family.levels - 1, 1) for family in parents)

    def width(self, stage: int) -> int:
        """The length of each block."""
        return self.node(stage).family.width(self.regressors(stage) - self.node(stage).shared)

    def copies(self, stage: int) -> int:
        """How many coefficients an equation gains with each column."""
        blocks = len(self.estimated(stage)) * self.patterns(stage)
        return blocks * self.node(stage).family.predictors

    @cached_property
    def _arrangement(self) -> tuple[tuple[Block, ...], dict[int, slice], list[Effects], int]:
        blocks, shared, effects, start, last = [], {}, [], 0, 0
        for stage in filter(self.estimated, range(LATENT, len(self.nodes))):
            node, width = self.node(stage), self.width(stage)
            for latent, pattern in product(self.estimated(stage), range(self.patterns(stage))):
                blocks.append(Block(stage, latent, pattern, slice(start, start := start + width)))
            if node.shared:
                shared[stage] = slice(start, start := start + node.shared * node.family.predictors)
            for number, own in enumerate(node.groupings):
                classes = (None,) if own.shared else tuple(self.estimated(stage))
                spreads = slice(start, start := start + len(classes) + (len(classes) > 1))
                shape = own.levels + own.spare, len(classes), node.family.predictors
                span = slice(last, last := last + math.prod(shape))
                effects.append(Effects(stage, number, classes, spreads, span, shape))
        return tuple(blocks), shared, effects, start

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        return self._arrangement[0]

    @cached_property
    def shared(self) -> dict[int, slice]:
        """Each equation's shared coefficients, by predictor and column."""
        return self._arrangement[1]

    @cached_property
    def effects(self) -> tuple[Effects, ...]:
        """Their spans count from the end of the coefficients."""
        return tuple(self._arrangement[2])

    @property
    def effect_count(self) -> int:
        return self.effects[-1].span.stop if self.effects else 0

    @cached_property
    def plain(self) -> Layout:
        """With no random intercepts, and a copy of each shared coefficient in every block."""
        nodes = self.latent, *self.nodes
        if not any(node.shared or node.groupings for node in nodes):
            return self
        latent, *stages = (replace(node, shared=0, groupings=()) for node in nodes)
        return Layout(latent, tuple(stages))

    @cached_property
    def places(self) -> Array:
        """The coefficient that each of the plain layout's is a copy of."""
        if self.plain is self:
            return np.arange(self.size)
        places = []
        for stage, _, _, span in self.blocks:
            node, own = self.node(stage), np.r_[span]
            split, predictors = len(own) - node.family.extras, node.family.predictors
            common = np.r_[self.shared.get(stage, slice(0))].astype(np.intp).reshape(predictors, -1)
            own_columns, shifts = np.split(
                own[:split].reshape(predictors, -1), [node.columns - node.shared], axis=1
            )
            places += [np.hstack([own_columns, common, shifts]).ravel(), own[split:]]
        return np.concatenate(places)

    @cached_property
    def ties(self) -> Array:
        """`places` as a matrix."""
        return np.eye(self.size)[self.places]

    @cached_property
    def spans(self) -> dict[tuple[int, int | None], slice]:
        """The coefficients of each equation in each class, over all its patterns."""
        spans: dict[tuple[int, int | None], slice] = {}
        for stage, latent, _, span in self.blocks:
            spans[stage, latent] = slice(spans.get((stage, latent), span).start, span.stop)
        return spans

    @cached_property
    def size(self) -> int:
        return self._arrangement[3]

    @cached_property
    def block_of(self) -> Array:
        """The number of each coefficient's block. Shared ones and spreads are numbered on."""
        spans = [block.span for block in self.blocks] + list(self.shared.values())
        numbers = np.full(self.size, -1)
        for number, span in enumerate(spans):
            numbers[span] = number
        numbers[numbers < 0] = len(spans) + np.arange((numbers < 0).sum())
        return numbers

    @cached_property
    def in_blocks(self) -> Array:
        """Which coefficients are neither shared nor spreads."""
        return np.asarray(self.block_of < len(self.blocks))

    @cached_property
    def spreads(self) -> Array:
        """Which are the SDs and correlations of random intercepts."""
        return ~np.isin(np.arange(self.size), self.places)

    @cached_property
    def membership(self) -> Array:
        """Multiplying by this sums over the coefficients of each block."""
        return np.eye(self.block_of.max() + 1)[self.block_of]

    @cached_property
    def extras(self) -> dict[type[Family | Sd] | Correlation, list[int]]:
        """The places of the parameters that are constrained, by what constrains them."""
        places: dict[type[Family | Sd] | Correlation, list[int]] = {}
        for own in self.effects:
            start, count = own.spreads.start, len(own.classes)
            places.setdefault(Sd, []).extend(range(start, start + count))
            if count > 1:
                places.setdefault(Correlation(count), []).append(start + count)
        for stage, _, _, span in self.blocks:
            if count := (family := self.node(stage).family).extras:
                places.setdefault(type(family), []).extend(range(span.stop - count, span.stop))
        return places

    def constrain(self, theta: Array) -> tuple[Array, Array, Array]:
        """The parameters with each extra in its own terms, and their two derivatives."""
        natural, slope, bend = theta.copy(), np.ones_like(theta), np.zeros_like(theta)
        for family, at in self.extras.items():
            natural[..., at], slope[..., at], bend[..., at] = family.constrain(theta[..., at])
        return natural, slope, bend

    def unconstrain(self, natural: Array) -> Array:
        theta = natural.copy()
        for family, at in self.extras.items():
            theta[..., at] = family.unconstrain(natural[..., at])
        return theta

    @property
    def unlinked_pairs(self) -> list[tuple[int, int]]:
        pairs = combinations(range(len(self.nodes)), 2)
        return [(first, later) for first, later in pairs if first not in self.nodes[later].parents]

    @property
    def has_fixed_rates(self) -> bool:
        return any(rate is not None for node in self.nodes for rate in node.fixed)

    def columns(self, stage: int, matrix: Array) -> Array:
        """The part of an equation's matrix that has coefficients."""
        return matrix[self.node(stage).has_offset + len(self.node(stage).groupings) :]

    def level_numbers(self, effects: Effects, matrix: Array) -> Array:
        """Each row's level of a random intercept; any level, if its covariates are missing."""
        numbers = matrix[self.node(effects.stage).has_offset + effects.number]
        return np.asarray(np.nan_to_num(numbers).astype(np.intp))

    def without_levels(self, rows: Rows) -> Rows:
        """The rows as the plain layout reads them."""
        z = tuple(map(Node.without_levels, self.nodes, rows.z))
        return replace(rows, x=self.latent.without_levels(rows.x), z=z)

    def regressor_values(self, stage: int, matrix: Array, outcomes: Array) -> Array:
        """The columns that `regressors` counts."""
        node, columns = self.node(stage), self.columns(stage, matrix)
        if not (node.additive and node.parents):
            return columns
        shifts = (self.nodes[p].family.shifts(outcomes[p]) for p in node.parents)
        return np.vstack([columns, *shifts])

    def offset(self, stage: int, matrix: Array) -> Array | None:
        """On the scale of the predictors."""
        node = self.node(stage)
        return (
            (matrix[0] - node.family.offset_centre) / node.family.unit if node.has_offset else None
        )

    def permuted(self, theta: Array, order: Array) -> Array:
        """Give class `order[k]` the name k, in every stage that estimates all classes.

        `order` is one permutation, or one for each vector. A latent offset keeps its sign, so with
        one the result has another likelihood.
        """
        shape, renamed = (*theta.shape[:-1], self.classes, -1), theta.copy()
        if (order == np.arange(self.classes)).all():
            return renamed
        order = np.broadcast_to(order, shape[:-1])[..., None]
        if size := self.width(LATENT):
            baseline = np.zeros_like(theta[..., : self.regressors(LATENT)])
            logits = np.concatenate([baseline, theta[..., :size]], axis=-1).reshape(shape)
            logits = np.take_along_axis(logits, order, axis=-2)
            against_first = logits[..., 1:, :] - logits[..., :1, :]
            renamed[..., :size] = against_first.reshape(*shape[:-2], size)
        for stage in range(len(self.nodes)):
            if len(self.estimated(stage)) == self.classes:
                places = np.array([np.r_[self.spans[stage, k]] for k in range(self.classes)])
                renamed[..., places] = np.take_along_axis(theta[..., places], order, axis=-2)
        for effects in self.effects:
            self._permute_effects(effects, renamed, order[..., 0])
        return renamed

    def _permute_effects(self, effects: Effects, theta: Array, order: Array) -> None:
        """In place: their SDs, and themselves if the vectors have them."""
        span = slice(self.size + effects.span.start, self.size + effects.span.stop)
        values = theta[..., span].reshape(*order.shape[:-1], -1, *effects.shape[1:])
        if effects.stage == LATENT:
            values = np.concatenate([0 * values[..., :1], values], axis=-1)
            values = np.take_along_axis(values, order[..., None, None, :], axis=-1)
            values = values[..., 1:] - values[..., :1]
        elif len(effects.classes) == self.classes:
            listed = np.array(effects.classes)
            source = np.argsort(listed)[order[..., listed]]
            sds = theta[..., effects.spreads][..., : self.classes]
            sds[:] = np.take_along_axis(sds, source, axis=-1)
            values = np.take_along_axis(values, source[..., None, :, None], axis=-2)
        theta[..., span] = values.reshape(*order.shape[:-1], -1)


@dataclass(frozen=True)
class Rows:
    """Covariates (NaN where a stage's are unavailable), outcomes, verified classes and weights.

    An equation's matrix begins with any offset, and then each row's level of any random intercepts,
    so that they go wherever the covariates go. Read it through `Layout.columns` and its like.
    """

    x: Array
    z: tuple[Array, ...]
    outcomes: Array
    known: Array
    weights: Array
    # In long form, whom each row rates. One subject's rows are together, and share x, their label
    # and their weight.
    subjects: Array | None = None

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def seen(self) -> Array:
        """By stage and row."""
        return ~np.isnan(self.outcomes)

    @property
    def labelled(self) -> Array:
        return self.known != UNKNOWN

    @property
    def first(self) -> Array:
        """The first row of each subject. In wide form every row is one."""
        if self.subjects is None:
            return np.arange(len(self))
        return np.flatnonzero(np.diff(self.subjects, prepend=-1))

    @property
    def subject_of(self) -> Array:
        """Each row's place in `first`."""
        if self.subjects is None:
            return self.first
        return np.cumsum(np.diff(self.subjects, prepend=-1) != 0) - 1

    @property
    def shares(self) -> Array:
        """Weights that count each subject once."""
        if self.subjects is None:
            return self.weights
        return self.weights / np.bincount(self.subject_of)[self.subject_of]

    def matrix(self, stage: int) -> Array:
        return self.x if stage == LATENT else self.z[stage]

    def take(self, index: Array | slice) -> Rows:
        return Rows(
            self.x[:, index],
            tuple(z[:, index] for z in self.z),
            self.outcomes[:, index],
            self.known[index],
            self.weights[index],
            None if self.subjects is None else self.subjects[index],
        )

    def reweighted(self, weights: Array) -> Rows:
        """The same rows under new weights, without those of weight zero."""
        return replace(self, weights=weights).take(np.flatnonzero(weights))


def level_patterns(families: Sequence[Family]) -> Array:
    """Every combination of some discrete families' levels, in listing order: one row a family."""
    patterns = list(product(*(cast(Discrete, family).order for family in families)))
    return np.array(patterns, np.intp).reshape(len(patterns), len(families)).T
