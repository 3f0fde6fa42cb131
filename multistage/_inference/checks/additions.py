"""The scores of the coefficients that would add a link, or drop what a family assumes."""

from __future__ import annotations

from collections.abc import Mapping

from multistage._engine.arrays import Array
from multistage._engine.families.base import Assumption
from multistage._engine.information import Addition
from multistage._engine.layout import Layout
from multistage._engine.steps import Step, products


def link(layout: Layout, stage: int, parent: int, additive: bool) -> Addition:
    """The parent shifts the stage's predictors, or else each of its coefficients."""

    def scores(steps: Mapping[int, Step], _: Array) -> Array:
        own = steps[stage].predictors if additive else steps[stage].block_scores()
        return products(own, steps[parent].shifts())

    shifted = layout.nodes[stage].family.predictors if additive else layout.width(stage)
    return Addition(stage, shifted * max(layout.nodes[parent].family.levels - 1, 1), scores)


def departure(layout: Layout, stage: int, assumption: Assumption) -> Addition:
    """From what the stage's family assumes."""

    def scores(steps: Mapping[int, Step], _: Array) -> Array:
        step = steps[stage]
        parameters, slopes = step.parameters.swapaxes(0, 1), step.slopes.swapaxes(0, 1)
        own = assumption.scores(parameters, slopes, step.y[:, 0]).swapaxes(0, 1)
        return products(own, step.regressors[1:]) if assumption.by_covariate else own

    columns = layout.regressors(stage) - 1 if assumption.by_covariate else 1
    return Addition(stage, assumption.width * columns, scores)


def coefficients(layout: Layout, addition: Addition) -> int:
    """How many it has, over all blocks."""
    return addition.width * len(layout.estimated(addition.stage)) * layout.patterns(addition.stage)
