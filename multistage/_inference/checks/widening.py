"""A larger model on the same rows, with the fitted one as a special case."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT, Block, Layout, Rows
from multistage._tolerances import SPANNED, TINY

NEW = -1  # in place of a fitted coefficient's position: this one is 0 in the fitted model


@dataclass(frozen=True)
class Widened:
    """At `embedding @ theta` it is the fitted model. The `added` coefficients depart from that."""

    layout: Layout
    rows: Rows
    embedding: Array
    added: Array

    @classmethod
    def by_columns(cls, layout: Layout, rows: Rows, columns: Mapping[int, Array]) -> Widened:
        """Give some equations further columns, in each of their blocks."""
        matrices, wider = [*rows.z, rows.x], layout
        for stage, extra in columns.items():
            left = beyond(extra, layout.columns(stage, matrices[stage]), rows.weights)
            matrices[stage], node = np.vstack([matrices[stage], left]), layout.node(stage)
            wider = wider.with_node(stage, replace(node, columns=node.columns + len(extra)))
        source = np.concatenate(
            [
                _inserted(
                    layout,
                    block,
                    layout.node(block.stage).columns,
                    len(columns.get(block.stage, ())),
                )
                for block in layout.blocks
            ]
        )
        rows = replace(rows, x=matrices[LATENT], z=tuple(matrices[:LATENT]))
        return cls(wider, rows, _embedding(source), np.flatnonzero(source == NEW))

    @classmethod
    def by_link(cls, layout: Layout, rows: Rows, stage: int, parent: int) -> Widened:
        node = layout.nodes[stage]
        parents = tuple(sorted([*node.parents, parent]))
        wider, place = (
            layout.with_node(stage, replace(node, parents=parents)),
            parents.index(parent),
        )
        blocks = {block[:3]: block for block in layout.blocks}
        source, added = np.empty(wider.size, np.intp), np.zeros(wider.size, bool)
        for equation, latent, pattern, span in wider.blocks:
            if equation != stage:
                source[span] = np.r_[blocks[equation, latent, pattern].span]
            elif node.additive:
                before = layout.with_node(stage, replace(node, parents=parents[:place]))
                count = wider.regressors(stage) - layout.regressors(stage)
                block = blocks[stage, latent, 0]
                source[span] = _inserted(layout, block, before.regressors(stage), count)
            else:
                values = np.zeros((len(layout.nodes), 1))
                values[parents, 0] = wider.pattern_values(stage)[:, pattern]
                block = blocks[stage, latent, layout.pattern_index(stage, values)[0]]
                source[span], added[span] = np.r_[block.span], values[parent, 0] > 0
        return cls(wider, rows, _embedding(source), np.flatnonzero(added | (source == NEW)))

    def added_to(self, stage: int) -> Array:
        """The places in `added` of an equation's coefficients, by block and column."""
        blocks = [number for number, own in enumerate(self.layout.blocks) if own.stage == stage]
        places = np.flatnonzero(np.isin(self.layout.block_of[self.added], blocks))
        return places.reshape(len(blocks), -1)


def beyond(columns: Array, present: Array, weights: Array) -> Array:
    """What is left of each column after regression on those present, with a mean square of 1."""
    usable = ~np.isnan(present[0])
    weights, present = weights * usable, np.where(usable, present, 0.0)
    weights = weights / max(weights.sum(), TINY)
    weighted = present * weights
    left = columns - columns @ weighted.T @ np.linalg.pinv(present @ weighted.T) @ present
    size, before = np.sqrt(left**2 @ weights), np.sqrt(columns**2 @ weights)
    return left / np.where(size > SPANNED * before, size, np.inf)[:, None]


def _inserted(layout: Layout, block: Block, place: int, count: int) -> Array:
    """A block's positions, with `count` new ones at this place in each of its predictors."""
    starts = np.arange(layout.node(block.stage).family.predictors) * layout.regressors(block.stage)
    return np.insert(np.r_[block.span], np.repeat(starts + place, count), NEW)


def _embedding(source: Array) -> Array:
    return (source[:, None] == np.arange(source.max() + 1)).astype(float)
