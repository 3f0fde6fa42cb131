"""The levels of a random intercept, and each row's number among them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from multistage._design.columns import Column
from multistage._design.factors import as_text
from multistage._design.levels import folded
from multistage._engine.arrays import Array
from multistage._engine.collapse import examples_of, is_nested, number_combinations
from multistage._engine.layout import LATENT, Effects, Layout, Rows
from multistage._messages import listed, shown
from multistage._spec.chain import Chain
from multistage._spec.intercepts import Factor, factor_name, written
from multistage.errors import DataError

# Levels that were not fitted take turns at these. Several may rate one subject, and must differ.
SPARE_LEVELS = 16


@dataclass(frozen=True)
class Levels:
    factor: Factor
    values: pd.MultiIndex

    @classmethod
    def learn(cls, factor: Factor, columns: Mapping[str, Column]) -> Levels:
        return cls(factor, _combined(factor, columns).unique().sort_values())

    @property
    def name(self) -> str:
        return factor_name(self.factor)

    @property
    def labels(self) -> list[object]:
        """A column's own values; for several columns, their texts joined."""
        return [own[0] if len(own) == 1 else ":".join(map(str, own)) for own in self.values]

    def numbers(self, columns: Mapping[str, Column]) -> Array:
        """A level that was not fitted gets one of the spare numbers, after the fitted ones."""
        values = pd.MultiIndex.from_arrays(
            [
                _as_fitted(columns[name].series(), fitted)
                for name, fitted in zip(self.factor, self.values.levels, strict=True)
            ]
        )
        numbers = self.values.get_indexer(values)
        if (new := numbers < 0).any():
            numbers[new] = len(self.values) + values[new].factorize()[0] % SPARE_LEVELS
        return np.asarray(numbers)

    def cautions(self, columns: Mapping[str, Column]) -> list[str]:
        """Of levels in new data that count as new, but may be fitted ones written otherwise."""
        cautions = []
        for name, fitted in zip(self.factor, self.values.levels, strict=True):
            given = pd.Series(columns[name].used_levels())
            new = given[~_as_fitted(given, fitted).isin(fitted)].tolist()
            if not new:
                continue
            by_spelling = {folded(level): level for level in fitted}
            twins = [level for level in new if folded(level) in by_spelling]
            retyped = isinstance(new[0], str) != isinstance(fitted[0], str)
            if twins or (retyped and len(new) == len(given)):
                example = by_spelling[folded(twins[0])] if twins else fitted[0]
                cautions.append(
                    f"{name!r} has the level {listed(twins or new)}, where the fitted data had "
                    f"levels such as {shown(example)}. Each is taken for a new level, and gets the "
                    "average over all levels. If they were fitted, write them as they were then."
                )
        return cautions

    def spares(self, codes: Array, subjects: Array) -> Array:
        """Numbers for the new levels with these codes, such that no subject has two in one."""
        pairs = number_combinations([subjects, codes], len(codes))
        ranks = pairs - np.searchsorted(subjects[examples_of(pairs)], subjects)
        if ranks.max() >= SPARE_LEVELS:
            raise DataError(
                f"A subject has {ranks.max() + 1:,} levels of {self.name!r} that were not fitted, "
                f"and at most {SPARE_LEVELS} can be averaged over. Fit the model with those rows."
            )
        return np.asarray(len(self.values) + ranks)


def _combined(factor: Factor, columns: Mapping[str, Column]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([columns[name].series() for name in factor])


def _as_fitted(ids: pd.Series[Any], fitted: pd.Index[Any]) -> pd.Series[Any]:
    """An id keeps its meaning when its type changes: 7, 7.0 and "7" are one, as in R."""
    codes, distinct = pd.factorize(ids)
    if distinct.isin(fitted).all():
        return ids
    by_text = {as_text(level): level for level in fitted}
    levels = [each if each in fitted else by_text.get(as_text(each), each) for each in distinct]
    return pd.Series(np.array(levels, dtype=object)[codes], dtype=object)


def check_groupings(chain: Chain, layout: Layout, rows: Rows) -> None:
    """Refuse a random intercept whose variance the data cannot tell from anything else."""
    for first, second in combinations(layout.effects, 2):
        if first.stage == second.stage and first.shape[0] == second.shape[0]:
            matrix, formula = rows.matrix(first.stage), chain.formulas[first.stage]
            pairs = np.array([layout.level_numbers(own, matrix) for own in (first, second)])
            if is_nested(*(pairs if first.stage == LATENT else pairs[:, rows.seen[first.stage]])):
                terms = " and ".join(written(formula.intercepts[e.number]) for e in (first, second))
                raise DataError(f"{terms} in {shown(formula.text)} make the same groups. Keep one.")
    for effects in layout.effects:
        formula, stage = chain.formulas[effects.stage], effects.stage
        term = f"{written(formula.intercepts[effects.number])} in {shown(formula.text)}"
        count = layout.node(stage).groupings[effects.number].levels
        cases = rows.shares.sum() if stage == LATENT else rows.weights @ rows.seen[stage]
        if count < 2:
            raise DataError(
                f"{term} has one level in the rows used, and a variance needs several. Remove it."
            )
        if count >= round(cases):
            raise DataError(
                f"{term} has {count:,} levels for as many observations, so its variance cannot be "
                "told from chance. Group by something that repeats, or remove it."
            )
        if len(effects.classes) > 1 and _within_subjects(layout, effects, rows):
            raise DataError(
                f"Each level of {term} has one subject, and so one class, which leaves the "
                "correlation between the classes' effects unknown. Give them one effect, with "
                f"shared={written(formula.intercepts[effects.number])!r}."
            )


def _within_subjects(layout: Layout, effects: Effects, rows: Rows) -> bool:
    """Whether no level has ratings of two subjects."""
    if rows.subjects is None:
        return False
    levels = layout.level_numbers(effects, rows.matrix(effects.stage))
    seen = rows.seen[effects.stage]
    return is_nested(levels[seen], rows.subjects[seen])
