"""A larger model on the same rows, with the fitted one as a special case."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT, Layout, Rows, pattern_index, pattern_values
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
        matrices = [*rows.z, rows.x]
        widths = [*(node.columns for node in layout.nodes), layout.latent_columns]
        sources = [
            np.insert(np.r_[span], widths[stage], [NEW] * len(columns.get(stage, ())))
            for stage, _, _, span in layout.blocks
        ]
        for stage, extra in columns.items():
            left = _beyond(extra, layout.columns(stage, matrices[stage]), rows.weights)
            matrices[stage] = np.vstack([matrices[stage], left])
            widths[stage] += len(extra)
        nodes = tuple(replace(node, columns=widths[s]) for s, node in enumerate(layout.nodes))
        wider = replace(layout, latent_columns=widths[LATENT], nodes=nodes)
        source = np.concatenate(sources)
        rows = replace(rows, x=matrices[LATENT], z=tuple(matrices[:LATENT]))
        return cls(wider, rows, _embedding(source), np.flatnonzero(source == NEW))

    @classmethod
    def by_link(cls, layout: Layout, rows: Rows, stage: int, parent: int) -> Widened:
        node, nodes = layout.nodes[stage], list(layout.nodes)
        nodes[stage] = replace(node, parents=tuple(sorted([*node.parents, parent])))
        wider, place = replace(layout, nodes=tuple(nodes)), nodes[stage].parents.index(parent)
        spans = {block[:3]: np.r_[block.span] for block in layout.blocks}
        source, added = np.empty(wider.size, np.intp), np.zeros(wider.size, bool)
        for own, side, pattern, span in wider.blocks:
            if own != stage:
                source[span] = spans[own, side, pattern]
            elif node.additive:
                source[span] = np.insert(spans[own, side, 0], node.columns + place, NEW)
            else:
                values = pattern_values(len(node.parents) + 1)[:, pattern]
                source[span] = spans[own, side, int(pattern_index(np.delete(values, place)))]
                added[span] = values[place]
        return cls(wider, rows, _embedding(source), np.flatnonzero(added | (source == NEW)))

    def added_to(self, stage: int) -> Array:
        """The places in `added` of an equation's coefficients, by block and column."""
        blocks = [number for number, own in enumerate(self.layout.blocks) if own.stage == stage]
        places = np.flatnonzero(np.isin(self.layout.block_of[self.added], blocks))
        return places.reshape(len(blocks), -1)


def _beyond(columns: Array, present: Array, weights: Array) -> Array:
    """What is left of each column after regression on those present, with a mean square of 1."""
    usable = ~np.isnan(present[0])
    weights, present = weights * usable, np.where(usable, present, 0.0)
    weights = weights / max(weights.sum(), TINY)
    weighted = present * weights
    left = columns - columns @ weighted.T @ np.linalg.pinv(present @ weighted.T) @ present
    size, before = np.sqrt(left**2 @ weights), np.sqrt(columns**2 @ weights)
    return left / np.where(size > SPANNED * before, size, np.inf)[:, None]


def blocks_of(layout: Layout, stage: int) -> int:
    """How many coefficients an equation gains with each column."""
    return 1 if stage == LATENT else layout.nodes[stage].blocks


def _embedding(source: Array) -> Array:
    return (source[:, None] == np.arange(source.max() + 1)).astype(float)
