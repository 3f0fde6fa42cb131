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

LATENT = -1  # stands for the latent equation where a stage's number is expected
UNKNOWN = -1  # a class that was not verified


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
    # With a factor of many levels, the share of the rows in which each column is not zero.
    shares: tuple[float, ...] = ()

    @classmethod
    def latent(cls, classes: int, columns: int = 0, has_offset: bool = False) -> Node:
        family = Binary() if classes == 2 else Categorical(classes)
        return cls(columns, family, has_offset=has_offset)

    def rate(self, latent: int | None) -> float | None:
        """The fixed P(stage = 1) in a class, if there is one."""
        return self.fixed[latent] if self.fixed and latent is not None else None

    def family_in(self, latent: int | None) -> Family:
        rate = self.rate(latent)
        return self.family if rate is None else Fixed(rate=rate)


class Block(NamedTuple):
    """The parameters of one regression: an equation, a class and a pattern of parents."""

    stage: int
    latent: int | None  # None in the latent equation
    pattern: int
    span: slice


@dataclass(frozen=True)
class Layout:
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
        return self.node(stage).family.width(self.regressors(stage))

    def copies(self, stage: int) -> int:
        """How many coefficients an equation gains with each column."""
        blocks = len(self.estimated(stage)) * self.patterns(stage)
        return blocks * self.node(stage).family.predictors

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        blocks, start = [], 0
        for stage in range(LATENT, len(self.nodes)):
            width = self.width(stage)
            for latent, pattern in product(self.estimated(stage), range(self.patterns(stage))):
                blocks.append(Block(stage, latent, pattern, slice(start, start := start + width)))
        return tuple(blocks)

    @cached_property
    def spans(self) -> dict[tuple[int, int | None], slice]:
        """The coefficients of each equation in each class, over all its patterns."""
        spans: dict[tuple[int, int | None], slice] = {}
        for stage, latent, _, span in self.blocks:
            spans[stage, latent] = slice(spans.get((stage, latent), span).start, span.stop)
        return spans

    @cached_property
    def size(self) -> int:
        return self.blocks[-1].span.stop

    @cached_property
    def block_of(self) -> Array:
        """The number of each coefficient's block."""
        widths = [block.span.stop - block.span.start for block in self.blocks]
        return np.repeat(np.arange(len(widths)), widths)

    @cached_property
    def membership(self) -> Array:
        """Multiplying by this sums over the coefficients of each block."""
        return np.eye(len(self.blocks))[self.block_of]

    @cached_property
    def extras(self) -> dict[type[Family], list[int]]:
        """The places of each family's extra parameters."""
        places: dict[type[Family], list[int]] = {}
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
        return matrix[int(self.node(stage).has_offset) :]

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
        return matrix[0] / node.family.scale if node.has_offset else None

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
        return renamed


@dataclass(frozen=True)
class Rows:
    """Covariates (NaN where a stage's are unavailable), outcomes, verified classes and weights.

    An equation's offset, if it has one, is the first row of its matrix, so that it goes wherever
    the covariates go. Read a matrix through `Layout.columns` and `Layout.offset`.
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
