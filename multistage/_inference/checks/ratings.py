"""Dependence between the ratings of one subject, within its class.

The alternative shifts a rating's predictors by a multiple of the residuals of the subject's earlier
ratings. Its score is that for the variance of a random effect of the subject, such as its
difficulty, less the terms that pair a rating with itself (Commenges and Jacqmin-Gadda 1997).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from multistage._design.columns import sorted_codes
from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import examples_of, number_combinations
from multistage._engine.information import Addition
from multistage._engine.steps import Step
from multistage._engine.subject_information import earlier_sums


def rater_column(design: Design, stage: int) -> str | None:
    """Of the stage's factors that vary within a subject, the one with the most levels."""
    names = [name for name in design.factors(stage) if varies_within(design, name)]
    return max(names, key=lambda name: level_codes(design, name).max(), default=None)


def varies_within(design: Design, name: str) -> bool:
    codes, rows = level_codes(design, name), design.rows
    return bool((codes != codes[rows.first][rows.subject_of]).any())


def level_codes(design: Design, name: str) -> Array:
    """For each of the engine's rows, in the order of `Design.grouping`."""
    return sorted_codes(design.frame[name].iloc[design.used[examples_of(design.row_of)]], name)


def dependence_groups(design: Design, stage: int) -> Iterator[tuple[str, Array]]:
    """Each test that the data allows, with the groups of rows that may go together."""
    subjects, seen = design.rows.subject_of, design.rows.seen[stage]
    groups = {"dependence": subjects}
    if name := rater_column(design, stage):
        groups["repeats"] = number_combinations([subjects, level_codes(design, name)], len(seen))
    return ((check, own) for check, own in groups.items() if np.bincount(own, seen).max() > 1)


def dependence(stage: int, groups: Array) -> Addition:
    """One coefficient in each block."""

    def scores(steps: Mapping[int, Step], row: Array) -> Array:
        step = steps[stage]
        return agreement(step.predictors, earlier(step, groups[row], step.present)[:, :, 0])

    return Addition(stage, 1, scores)


def earlier(step: Step, groups: Array, chosen: Array) -> Array:
    """The residuals of the rows before each in its group, by class, predictor, choice and row."""
    residuals = step.predictors[:, :, -1:] * (step.present & chosen)
    order = np.argsort(groups, kind="stable")
    flat = residuals.reshape(-1, len(order)).T
    sums = np.empty(flat.shape)
    sums[order] = earlier_sums(flat[order], groups[order])
    return sums.T.reshape(residuals.shape)


def agreement(slopes: Array, residuals: Array) -> Array:
    """Their products over every level. The first's are minus the sums, so any may be first."""
    products = (slopes * residuals[:, :, None]).sum(axis=1, keepdims=True)
    return np.asarray(
        products + slopes.sum(axis=1, keepdims=True) * residuals.sum(axis=1)[:, None, None]
    )
