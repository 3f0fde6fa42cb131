"""How a stage's column stands in the engine's numbers, and the way there and back."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from multistage._design import binary, scales
from multistage._engine.arrays import Array
from multistage._engine.families.base import Family
from multistage._engine.families.binary import Binary
from multistage._engine.families.numeric import Numeric
from multistage._messages import listed, shown
from multistage._spec.stage import Stage
from multistage.errors import DataError


@dataclass(frozen=True)
class Coding:
    family: Family
    levels: tuple[Any, ...] = ()  # what 0, 1, ... stand for; None for a "no" that was never seen
    event: tuple[float, ...] = ()  # as in `Node`
    order_stated: bool = True  # False where text levels were merely sorted

    @property
    def names(self) -> tuple[Any, ...]:
        """The levels as labels show them."""
        return (0, 1) if self.family.yes_no else self.levels

    def write(self, values: Array, stage: Stage, column: pd.Series[Any] | None) -> Any:
        """The inverse of `read_outcome`. An existing `column` may supply a missing word."""
        if not self.family.discrete:
            whole = self.family.ties and not np.isnan(values).any()
            return values.astype(np.int64) if whole else values
        if not self.family.yes_no:
            return scales.write_levels(values, self.levels, self.family.ordered, self.order_stated)
        other = self.levels[0]
        if other is None and column is not None:
            with contextlib.suppress(DataError):  # it is about to be replaced, so may hold anything
                other = binary.read_binary(column, stage)[1][0]
        return binary.write_words(values, stage, other)


def read_outcome(
    column: pd.Series[Any], stage: Stage, fitted: Coding | None = None, weights: Array | None = None
) -> tuple[Array, Coding]:
    """Read a stage's column, by the coding of the `fitted` data if there is one."""
    kind = cast(type[Family], stage._kind)
    if kind.yes_no:
        values, levels = binary.read_binary(column, stage, fitted.levels[0] if fitted else None)
        return values, Coding(Binary(), levels, (1,))
    if issubclass(kind, Numeric):
        values = scales.read_numbers(column, stage, kind)
        seen = ~np.isnan(values)
        if fitted or not seen.any():
            return values, fitted or coding_without_outcomes(stage, None)
        family = kind.for_outcome(values[seen], None if weights is None else weights[seen])
        return values, Coding(family, event=_threshold(stage))
    if fitted is None:
        levels, stated = scales.find_levels(column, stage)
        fitted = Coding(kind(len(levels)), levels, scales.event_of(levels, stage, stated), stated)
    return scales.read_levels(column, stage, fitted.levels), fitted


def event_cautions(stage: Stage, coding: Coding, outcomes: Array) -> list[str]:
    """Of a threshold or an event that leaves every observed value on one side."""
    if coding.family.yes_no or (stage.threshold is None and stage.event is None):
        return []
    values = np.unique(outcomes[~np.isnan(outcomes)])
    positive = coding.family.is_event(values, coding.event)
    if positive.any() and not positive.all():
        return []
    if coding.family.discrete:
        seen = f"are {listed([coding.levels[int(number)] for number in values], 12)}"
    else:
        seen = f"run from {values[0]:g} to {values[-1]:g}"
    argument = "event" if stage.threshold is None else "threshold"
    return [
        f"{argument}={shown(getattr(stage, argument))} makes {'every' if positive.any() else 'no'} "
        f"row of {stage.name!r} positive, since its values {seen}. Its sensitivity, specificity "
        f"and predictive values then say nothing about the data. Check the {argument} against "
        "those values and their units."
    ]


def coding_without_outcomes(stage: Stage, column: pd.Series[Any] | None) -> Coding:
    """For outcomes that are yet to be drawn. Only levels are taken from an existing column."""
    if stage._kind.yes_no:
        return Coding(Binary(), (None, 1 if stage.event is None else stage.event), (1,))
    if issubclass(stage._kind, Numeric):
        return Coding(stage._kind.without_outcome(), event=_threshold(stage))
    if column is None or stage.levels is not None:
        column = pd.Series(np.zeros(0))
    return read_outcome(column, stage)[1]


def _threshold(stage: Stage) -> tuple[float, ...]:
    return () if stage.threshold is None else (float(stage.threshold),)
