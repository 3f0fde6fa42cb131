"""Deciding which latent class is called 1, by Youden's J."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.layout import Node
from multistage._engine.objective import Prior
from multistage._engine.probabilities import carried_stages
from multistage._engine.rates import youden
from multistage._messages import shown, suggestion
from multistage._spec.stage import Stage
from multistage.errors import (
    SpecificationError,
)


@dataclass(frozen=True, eq=False)
class Labeling:
    """The classes switch if the deciding stages' mean J is negative and nothing else fixes them."""

    design: Design
    found: Array  # coefficient vectors before any switch, over which J is averaged
    deciding: tuple[int, ...] = ()  # the stages that `relabel` names
    fixed_by: str | None = None  # as `asymmetry` gives it

    @classmethod
    def of(
        cls, design: Design, found: Array, deciding: list[int], fixed_by: str | None
    ) -> "Labeling | None":
        """None if there is one class."""
        return cls(design, found, tuple(deciding), fixed_by) if design.layout.classes > 1 else None

    @property
    def decides(self) -> tuple[int, ...]:
        return () if self.fixed_by else self.deciding

    @property
    def switched(self) -> bool:
        return bool(self.decides and self._youden_as_found[list(self.decides)].mean() < 0)

    @property
    def theta(self) -> Array:
        return self.design.layout.mirror(self.found) if self.switched else self.found

    @property
    def youden(self) -> Array:
        return -self._youden_as_found if self.switched else self._youden_as_found

    @cached_property
    def _youden_as_found(self) -> Array:
        layout, rows = self.design.layout, self.design.rows
        each = youden(layout, self.found, rows, list(range(len(layout.nodes))))
        return np.asarray(each.mean(axis=0))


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


def asymmetry(design: Design, prior: Prior | None) -> str | None:
    """What tells the two classes apart before any rule does."""
    if design.rows.labelled.any():
        return "labels"
    if design.layout.has_fixed_rates:
        return "rates"
    if design.layout.latent.has_offset:
        return "offset"
    if prior is not None and not prior.symmetric:
        return "prior"
    return None
