"""Deciding what each latent class is called: by Youden's J, its mean response or a level's name."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from multistage._design.design import Design
from multistage._engine import dual
from multistage._engine.arrays import Array
from multistage._engine.layout import Node
from multistage._engine.population import Population
from multistage._engine.probabilities import carried_stages
from multistage._engine.rates import Rates, rate_index, youden
from multistage._engine.responses import MeanResponses
from multistage._estimation.namesakes import Agreement, Namesakes, find_namesakes
from multistage._estimation.orientation import Orientation
from multistage._estimation.symmetry import Symmetry
from multistage._messages import shown, suggestion
from multistage._spec.stage import Stage
from multistage._tolerances import TIED_DECIMALS
from multistage.errors import SpecificationError

CLEAR_GAP = 2.0  # standard errors between two classes' mean responses


class Doubts(NamedTuple):
    """Pairs of classes whose match to a stage's levels is in question."""

    close: list[tuple[int, int]]  # exchanging their names would not clearly lower the agreement
    reversed: list[tuple[int, int]]  # it would raise it
    outnumbered: list[tuple[int, int]]  # the first gets the second's level clearly more often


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
    def matched_to(self) -> list[Namesakes]:
        """Those of the deciding stages, if the classes are matched to their levels."""
        layout, rows = self.design.layout, self.design.rows
        return Orientation(layout, rows, list(self.decides), self.symmetry).matched_to

    @cached_property
    def order(self) -> Array:
        design, stages = self.design, [] if self.upright else list(self.decides)
        orientation = Orientation(design.layout, design.rows, stages, self.symmetry)
        if stages and design.layout.classes == 2 and not self.matched_to:
            # The notes need every stage's J anyway.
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

    def beats_chance(self, stages: Sequence[int]) -> Array:
        """Whether each stage's class-weighted sensitivity exceeds its false positive rate, or its
        class-weighted AUC one half. J weights all rows alike, and can have the other sign."""
        layout = self.design.layout
        function = Rates(layout, Population.of(self.design.rows), by_class=True, only=stages)
        values = function(self.theta).mean(axis=0)[0]
        rates = {
            (rate.stage, rate.measure): value
            for rate, value in zip(rate_index(layout), values, strict=True)
            if rate.pattern is None
        }
        return np.array(
            [
                rates.get((stage, "sensitivity"), 0) > rates.get((stage, "false_positive_rate"), 0)
                or rates.get((stage, "auc"), 0) > 0.5
                for stage in stages
            ]
        )

    @cached_property
    def responses(self) -> MeanResponses:
        return MeanResponses.of(self.design.layout, self.design.rows)

    def means(self, matched_to: Sequence[Namesakes]) -> Array:
        """By stage and class: the mean response, or in those stages the chance of its own level."""
        means = self.responses.in_units(self.responses.scores(self.theta).mean(axis=0))
        if matched_to:
            agreement = Agreement.of(self.design.layout, self.design.rows, matched_to)
            tables = agreement.by_stage(self.theta).mean(axis=0)
            means[[each.stage for each in matched_to]] = np.diagonal(tables, axis1=1, axis2=2)
        return means

    def doubtful_names(self, namesakes: Sequence[Namesakes], root: Array) -> Doubts:
        """Given a root of the coefficients' covariance."""
        agreement = Agreement.of(self.design.layout, self.design.rows, namesakes)
        values, slopes = dual.differentiate(agreement, self.theta[:1, : len(root)])
        # By name and class: the chance, and then its errors along the root's axes.
        table = np.concatenate([values[0, ..., None], slopes[0] @ root], axis=-1)

        def is_clear(gap: Array) -> bool:
            return bool(round(gap[0], TIED_DECIMALS) > CLEAR_GAP * np.linalg.norm(gap[1:]))

        doubts = Doubts([], [], [])
        for group in map(np.ndarray.tolist, self.symmetry.groups):
            for a, b in combinations(group, 2):
                loss = table[a, a] + table[b, b] - table[a, b] - table[b, a]
                if not is_clear(loss):
                    doubts.close.append((a, b))
                if loss[0] < 0:
                    doubts.reversed.append((a, b))
            # Of two classes, a low sensitivity leaves no doubt about the names.
            for latent in group if len(table) > 2 else ():
                commonest, has_level = int(table[:, latent, 0].argmax()), table[latent].any()
                if has_level and is_clear(table[commonest, latent] - table[latent, latent]):
                    doubts.outnumbered.append((latent, commonest))
        return doubts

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


def _standing_in(design: Design, namesakes: Sequence[Namesakes]) -> list[int]:
    """The first stage whose levels stand for the classes, and any others with the same levels."""
    levels = {
        each.stage: design.codings[design.chain.stage_names[each.stage]].levels
        for each in namesakes
    }
    return [stage for stage in levels if levels[stage] == levels[namesakes[0].stage]]


def deciding_stages(design: Design, relabel: Any) -> list[int]:
    """Read the `relabel` argument."""
    names = list(design.chain.stage_names)
    if relabel is False or design.layout.classes == 1:
        return []
    summable = carried_stages(design.layout)
    directed = [stage for stage in summable if is_directed(design.layout.nodes[stage])]
    namesakes = find_namesakes(design)
    named = [each.stage for each in namesakes if each.by_name]
    if relabel is None or relabel is True:
        return named or directed[:1] or _standing_in(design, namesakes) or [0]
    if isinstance(relabel, str) and relabel == "all" and "all" not in names:
        return named or directed or list(summable)
    chosen = list(relabel) if isinstance(relabel, list | tuple) and relabel else [relabel]
    chosen = [item.name if isinstance(item, Stage) else item for item in chosen]
    for item in chosen:
        if not isinstance(item, str) or item not in names or names.index(item) not in summable:
            raise SpecificationError(
                f"relabel={shown(item)} is not a stage with a Youden's J. Use a stage's name, a "
                f'list of them, "all" or False. {suggestion(item, [names[s] for s in summable])}'
            )
    return sorted({names.index(item) for item in chosen})
