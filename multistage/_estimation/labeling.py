"""Deciding what each latent class is called: by Youden's J, or by its mean response."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from multistage._design.design import Design
from multistage._engine import dual
from multistage._engine.arrays import Array
from multistage._engine.layout import Node
from multistage._engine.probabilities import carried_stages
from multistage._engine.rates import youden
from multistage._engine.responses import MeanResponses
from multistage._estimation.orientation import Orientation
from multistage._estimation.symmetry import Symmetry
from multistage._messages import shown, suggestion
from multistage._spec.stage import Stage
from multistage._tolerances import TIED_DECIMALS
from multistage.errors import SpecificationError

CLEAR_GAP = 2.0  # standard errors between two classes' mean responses


@dataclass(frozen=True, eq=False)
class Labeling:
    """The classes go in the order of the deciding stages, as far as nothing else fixes them."""

    design: Design
    found: Array  # coefficient vectors before any switch, over which J and the means are averaged
    symmetry: Symmetry
    deciding: tuple[int, ...] = ()  # the stages that `relabel` names
    upright: bool = False  # the vectors have their names already, as draws do

    @classmethod
    def of(
        cls,
        design: Design,
        found: Array,
        symmetry: Symmetry,
        deciding: Sequence[int] = (),
        upright: bool = False,
    ) -> "Labeling | None":
        """None if there is one class."""
        several = design.layout.classes > 1
        return cls(design, found, symmetry, tuple(deciding), upright) if several else None

    @property
    def fixed_by(self) -> str | None:
        return self.symmetry.fixed_by

    @property
    def decides(self) -> tuple[int, ...]:
        return self.deciding if self.symmetry.groups else ()

    @cached_property
    def order(self) -> Array:
        design, stages = self.design, [] if self.upright else list(self.decides)
        orientation = Orientation(design.layout, design.rows, stages, self.symmetry)
        if stages and design.layout.classes == 2:  # the notes need every stage's J anyway
            return orientation.by_youden(self._youden_as_found[None, :, stages].mean(axis=1))[0]
        return orientation.orders(self.found.mean(axis=0, keepdims=True))[0]

    @property
    def switched(self) -> bool:
        return bool((self.order != self.symmetry.identity).any())

    @property
    def theta(self) -> Array:
        return self.design.layout.permuted(self.found, self.order)

    @property
    def youden(self) -> Array:
        """By stage, for two classes."""
        return np.asarray(self._youden_as_found.mean(axis=0) * (-1 if self.switched else 1))

    @cached_property
    def _youden_as_found(self) -> Array:
        layout, rows = self.design.layout, self.design.rows
        return youden(layout, self.found, rows, list(range(len(layout.nodes))))

    @cached_property
    def responses(self) -> MeanResponses:
        return MeanResponses.of(self.design.layout, self.design.rows)

    @cached_property
    def means(self) -> Array:
        """By stage and class."""
        return self.responses.in_units(self.responses.scores(self.theta).mean(axis=0))

    def close_pairs(self, root: Array) -> list[tuple[int, int]]:
        """Neighbours in the order that another sample might reverse, given a covariance's root."""
        values, slopes = dual.differentiate(self.responses.scores, self.theta[:1, : len(root)])
        scores, errors = (
            own[0, list(self.decides)].mean(axis=0) for own in (values, slopes @ root)
        )
        return [
            (low, high)
            for group in self.symmetry.groups
            for low, high in pairwise(group.tolist())
            if round(scores[high] - scores[low], TIED_DECIMALS)
            <= CLEAR_GAP * np.linalg.norm(errors[high] - errors[low])
        ]


def is_directed(node: Node) -> bool:
    """Whether the sign of a stage's J means something: it has an order, or an event."""
    return node.family.ordered or bool(node.event)


def deciding_stages(design: Design, relabel: Any) -> list[int]:
    """Read the `relabel` argument."""
    names = list(design.chain.stage_names)
    if relabel is False or design.layout.classes == 1:
        return []
    summable = carried_stages(design.layout)
    directed = [stage for stage in summable if is_directed(design.layout.nodes[stage])]
    if relabel is None or relabel is True:
        return directed[:1] or [0]
    if isinstance(relabel, str) and relabel == "all" and "all" not in names:
        return directed or list(summable)
    chosen = list(relabel) if isinstance(relabel, list | tuple) and relabel else [relabel]
    chosen = [item.name if isinstance(item, Stage) else item for item in chosen]
    for item in chosen:
        if not isinstance(item, str) or item not in names or names.index(item) not in summable:
            raise SpecificationError(
                f"relabel={shown(item)} is not a stage with a Youden's J. Use a stage's name, a "
                f'list of them, "all" or False. {suggestion(item, [names[s] for s in summable])}'
            )
    return sorted({names.index(item) for item in chosen})
