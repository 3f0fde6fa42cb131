"""What a rate of exactly 0 or 1 would mean for the coefficients, and for the other rates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT, Block, Layout
from multistage._engine.rates import Rate, rate_index
from multistage._estimation.geometry import null_space
from multistage._inference.quantities.groups import Groups
from multistage._inference.quantity import LostCoefficients

# The rates that are tested, with the class whose share of positives each one is.
_CLASS = {"prevalence": None, "sensitivity": 1, "false_positive_rate": 0}
_SHARE_POSITIVE = {
    "sensitivity": "sensitivity",
    "false_negative_rate": "sensitivity",
    "specificity": "false_positive_rate",
    "false_positive_rate": "false_positive_rate",
}


@dataclass(frozen=True)
class RateEdges:
    within: Groups

    @property
    def _layout(self) -> Layout:
        return self.within.design.layout

    @property
    def primary(self) -> Array:
        """A measurement can always pass its threshold, so its rates have no edge."""
        layout = self._layout
        tested = [
            rate.measure in _CLASS and layout.node(rate.stage).family.discrete
            for rate in rate_index(layout)
        ]
        return np.tile(tested, len(self.within.keys))

    def emptied(self, p_values: Array) -> Array:
        place = {rate: i for i, rate in enumerate(rate_index(self._layout))}
        by_group = p_values.reshape(2, -1, len(place))
        empty = np.zeros(by_group.shape[1:])
        for rate, parent, edge in _emptying_edges(self._layout):
            column = empty[:, place[rate]]
            np.maximum(column, by_group[edge, :, place[parent]], out=column)
        return empty.ravel()

    def lost(self, position: int, edge: int) -> LostCoefficients:
        layout, index = self._layout, rate_index(self._layout)
        rows, rate = self.within.rows_of(position // len(index)), index[position % len(index)]
        df, blocks = 0, np.zeros(layout.size, bool)
        for block in (block for block in layout.blocks if _is_affected(layout, block, rate, edge)):
            columns = np.nan_to_num(layout.columns(block.stage, rows.matrix(block.stage)))
            family, event = (node := layout.node(block.stage)).family, node.event
            # Another class still determines the shared coefficients.
            shared = node.shared if len(layout.estimated(block.stage)) > 1 else 0
            own = columns[: len(columns) - shared]
            rank = layout.regressors(block.stage) - shared - null_space(own).shape[1]
            left = len(event) if edge else family.levels - len(event)
            df += family.width(rank)
            if block.stage == rate.stage and left > 1:  # the levels on one side still differ
                df -= replace(family, levels=left).width(rank)
            blocks[block.span] = True
        return LostCoefficients(max(df, 1), blocks)


def _is_affected(layout: Layout, block: Block, rate: Rate, edge: int) -> bool:
    """Whether a prevalence, sensitivity or false positive rate at an edge fixes or empties it."""
    if rate.stage == LATENT:
        return block.latent in (None, 1 - edge)
    node = layout.node(block.stage)
    if block.latent != _CLASS[rate.measure]:
        return False
    if block.stage == rate.stage:
        return node.additive or rate.pattern in (None, block.pattern)
    if rate.pattern is not None or node.additive or rate.stage not in node.parents:
        return False
    values = layout.pattern_values(block.stage)[:, block.pattern]
    return (values[node.parents.index(rate.stage)] in layout.nodes[rate.stage].event) != edge


def _emptying_edges(layout: Layout) -> Iterator[tuple[Rate, Rate, int]]:
    """Each error rate given a parent's value, and the parent's rate and edge that empty it."""
    for rate in rate_index(layout):
        if rate.pattern is not None and rate.measure in _SHARE_POSITIVE:
            values = layout.pattern_values(rate.stage)[:, rate.pattern]
            for parent, value in zip(layout.nodes[rate.stage].parents, values, strict=True):
                if event := layout.nodes[parent].event:
                    yield (
                        rate,
                        Rate(parent, None, _SHARE_POSITIVE[rate.measure]),
                        int(value not in event),
                    )
