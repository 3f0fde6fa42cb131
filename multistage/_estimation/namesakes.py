"""Stages whose levels are the classes' names, or stand for them.

A rater who answers "cat" or "dog" says which class is which. Each name then goes to the class that
gets that level, so that the chances of agreement sum to the most: an assignment problem.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from multistage._design.binary import _key
from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.layout import Layout, Rows
from multistage._engine.probabilities import carried_stages
from multistage._engine.responses import MeanResponses, Responses


class Namesakes(NamedTuple):
    """The level of a stage that goes with each class."""

    stage: int
    levels: tuple[int | None, ...]  # None for a class that has no level
    by_name: bool  # the user named the classes so; otherwise the levels only stand for them


def find_namesakes(design: Design) -> tuple[Namesakes, ...]:
    if design.layout.classes == 1:
        return ()
    stages = (_of_stage(design, stage) for stage in carried_stages(design.layout))
    return tuple(namesakes for namesakes in stages if namesakes is not None)


def _of_stage(design: Design, stage: int) -> Namesakes | None:
    names, node = tuple(design.chain.class_names), design.layout.nodes[stage]
    coding = design.codings[design.chain.stage_names[stage]]
    place = {_key(level): number for number, level in enumerate(coding.levels)}
    levels = tuple(place.get(_key(name)) for name in names)
    as_many = len(coding.levels) == len(names)
    all_match = as_many and None not in levels
    # Words may have further levels beside them, such as "unsure", or leave one class without a
    # level. Numbers must match exactly, since grades 1 to 5 hold the names 1 to 3 by chance.
    words = [k for name, k in zip(names, levels, strict=True) if isinstance(name, str)]
    words_match = len(words) - words.count(None) >= max(len(names) - 1, 2)
    if names != tuple(range(len(names))) and (all_match or words_match):
        return Namesakes(stage, levels, by_name=True)
    if as_many and not (node.family.ordered or node.event):
        return Namesakes(stage, levels if all_match else tuple(range(len(names))), by_name=False)
    return None


@dataclass(frozen=True)
class Agreement:
    """The chance that a class gets the level of each name, averaged over all rows."""

    namesakes: Sequence[Namesakes]
    responses: Responses

    @classmethod
    def of(cls, layout: Layout, rows: Rows, namesakes: Sequence[Namesakes]) -> Agreement:
        population = MeanResponses.of(layout, rows).population
        stages = [each.stage for each in namesakes]
        return cls(namesakes, Responses(layout, population, by_class=False, stages=stages))

    def by_stage(self, theta: Array) -> Array:
        """By vector, stage, name and class. It is 0 for a name that has no level."""
        layout, values, tables = self.responses.layout, self.responses(theta)[:, 0], []
        rank_of_class = np.argsort(layout.listed_classes)
        for stage, levels, _ in self.namesakes:
            count = layout.nodes[stage].family.levels
            places = np.add.outer([level or 0 for level in levels], count * rank_of_class)
            has_level = np.array([[level is not None] for level in levels])
            tables.append(values[:, places] * has_level)
            values = values[:, count * layout.classes :]
        return np.stack(tables).swapaxes(0, 1)

    def __call__(self, theta: Array) -> Array:
        """The mean over the stages, by vector, name and class."""
        total: Array = self.by_stage(theta).sum(axis=1)
        return total / len(self.namesakes)
