"""The shape of a model, its rows, and where each coefficient sits in the vector."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

LATENT = -1  # stands for the latent equation where a stage's number is expected
MISSING = -1  # an outcome that was not seen


@dataclass(frozen=True)
class Node:
    """One stage. `fixed` holds P(stage = 1) for each side, or None where it is estimated."""

    columns: int
    parents: tuple[int, ...] = ()
    additive: bool = False
    fixed: tuple[float | None, float | None] = (None, None)
    has_offset: bool = False

    @property
    def patterns(self) -> int:
        """The number of coefficient vectors for each class."""
        return 1 if self.additive else 2 ** len(self.parents)

    @property
    def blocks(self) -> int:
        """The number of coefficient vectors in all."""
        return self.patterns * self.fixed.count(None)

    @property
    def width(self) -> int:
        """The length of each coefficient vector."""
        return self.columns + (len(self.parents) if self.additive else 0)


class Block(NamedTuple):
    """The coefficients of one logit: a stage, a side and a pattern of parents."""

    stage: int
    side: int
    pattern: int
    span: slice


@dataclass(frozen=True)
class Layout:
    latent_columns: int
    nodes: tuple[Node, ...]
    has_latent_offset: bool = False

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        blocks = [Block(LATENT, 0, 0, slice(0, self.latent_columns))]
        for stage, node in enumerate(self.nodes):
            for side in (0, 1):
                for pattern in range(node.patterns if node.fixed[side] is None else 0):
                    start = blocks[-1].span.stop
                    blocks.append(Block(stage, side, pattern, slice(start, start + node.width)))
        return tuple(block for block in blocks if block.span.stop > block.span.start)

    @cached_property
    def spans(self) -> dict[tuple[int, int], slice]:
        """The coefficients of each (stage, side), over all its patterns."""
        spans = {(LATENT, 0): slice(0, self.latent_columns)}
        for stage, side, _, span in self.blocks:
            spans[stage, side] = slice(spans.get((stage, side), span).start, span.stop)
        return spans

    @cached_property
    def size(self) -> int:
        return max(span.stop for span in self.spans.values())

    @cached_property
    def block_of(self) -> Array:
        """The number of each coefficient's block."""
        widths = [block.span.stop - block.span.start for block in self.blocks]
        return np.repeat(np.arange(len(widths)), widths)

    @cached_property
    def membership(self) -> Array:
        """Multiplying by this sums over the coefficients of each block."""
        return np.eye(len(self.blocks))[self.block_of]

    @property
    def has_fixed_rates(self) -> bool:
        return any(rate is not None for node in self.nodes for rate in node.fixed)

    def has_offset(self, stage: int) -> bool:
        return self.has_latent_offset if stage == LATENT else self.nodes[stage].has_offset

    def columns(self, stage: int, matrix: Array) -> Array:
        """The part of an equation's matrix that has coefficients."""
        return matrix[int(self.has_offset(stage)) :]

    def log_odds(self, stage: int, coefficients: Array, matrix: Array) -> Array:
        """An equation's linear predictor, with its offset."""
        product = coefficients @ self.columns(stage, matrix)
        return product + matrix[0] if self.has_offset(stage) else product

    def mirror(self, theta: Array) -> Array:
        """Swap the names of the two classes, in every stage that estimates both.

        A latent offset keeps its sign, so with one the mirror image has another likelihood.
        """
        mirrored = theta.copy()
        mirrored[..., : self.latent_columns] *= -1
        for stage, node in enumerate(self.nodes):
            if node.fixed == (None, None):
                one, zero = self.spans[stage, 0], self.spans[stage, 1]
                mirrored[..., one], mirrored[..., zero] = theta[..., zero], theta[..., one]
        return mirrored


@dataclass(frozen=True)
class Rows:
    """Covariates (NaN where a stage's are unavailable), outcomes, verified labels and weights.

    An equation's offset, if it has one, is the first row of its matrix, so that it goes wherever
    the covariates go. Read a matrix through `Layout.log_odds` or `Layout.columns`.
    """

    x: Array
    z: tuple[Array, ...]
    outcomes: Array
    known: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    def matrix(self, stage: int) -> Array:
        return self.x if stage == LATENT else self.z[stage]

    def take(self, index: Array | slice) -> Rows:
        return Rows(
            self.x[:, index],
            tuple(z[:, index] for z in self.z),
            self.outcomes[:, index],
            self.known[index],
            self.weights[index],
        )

    def reweighted(self, weights: Array) -> Rows:
        """The same rows under new weights, without those of weight zero."""
        return replace(self, weights=weights).take(np.flatnonzero(weights))


def pattern_values(parents: int) -> Array:
    """The parents' values in each pattern, 1 before 0: one row a parent."""
    return 1 - ((np.arange(2**parents) >> np.arange(parents)[::-1, None]) & 1)


def pattern_index(values: Array) -> Array:
    """The inverse of `pattern_values`."""
    return 2 ** np.arange(len(values))[::-1] @ (values != 1)


def needed_stages(parents: list[tuple[int, ...]], outcomes: Array) -> Array:
    """Where each stage enters a row's likelihood: it was seen, or a descendant was."""
    needed: Array = outcomes != MISSING
    for stage in reversed(range(len(parents))):
        for parent in parents[stage]:
            needed[parent] |= needed[stage]
    return needed
