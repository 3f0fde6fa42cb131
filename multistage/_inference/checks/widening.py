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
    """It is the fitted model until the `added` coefficients depart from their `source`."""

    layout: Layout
    rows: Rows
    source: Array  # each coefficient's position in the fitted model
    added: Array

    @classmethod
    def by_columns(cls, layout: Layout, rows: Rows, columns: Mapping[int, Array]) -> Widened:
        """Give some equations further columns, in each of their blocks."""
        matrices, wider = [*rows.z, rows.x], layout
        for stage, extra in columns.items():
            matrices[stage], node = np.vstack([matrices[stage], extra]), layout.node(stage)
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
        return cls(wider, rows, source, np.flatnonzero(source == NEW))

    @classmethod
    def by_link(
        cls, layout: Layout, rows: Rows, stage: int, parent: int, additive: bool
    ) -> Widened:
        """The added coefficients run over the present ones that they shift, then the shifts."""
        node = replace(layout.nodes[stage], additive=additive)
        parents = tuple(sorted([*node.parents, parent]))
        wider = layout.with_node(stage, replace(node, parents=parents))
        blocks = {block[:3]: block for block in layout.blocks}
        source, level = np.empty(wider.size, np.intp), np.zeros(wider.size)
        outcomes = np.zeros((len(layout.nodes), wider.patterns(stage)))
        if not additive:
            outcomes[list(parents)] = wider.pattern_values(stage)
        before = layout.with_node(stage, replace(node, parents=parents[: parents.index(parent)]))
        count, present = (
            wider.regressors(stage) - layout.regressors(stage),
            layout.pattern_index(stage, outcomes),
        )
        for equation, latent, pattern, span in wider.blocks:
            if equation != stage:
                own = blocks[equation, latent, pattern].span
                source[span] = np.arange(own.start, own.stop)
            else:
                block = blocks[stage, latent, present[pattern]]
                source[span] = _inserted(layout, block, before.regressors(stage), count)
                level[span] = outcomes[parent, pattern]
        added = np.flatnonzero((level > 0) | (source == NEW))
        return cls(wider, rows, source, added[np.lexsort((level[added], source[added]))])

    def points(self, theta: Array, added: Array) -> Array:
        """Its coefficients, from vectors of the fitted model's and of the added ones."""
        points = np.where(self.source == NEW, 0.0, theta[:, self.source])
        points[:, self.added] += added
        return points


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
