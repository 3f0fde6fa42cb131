"""Who the raters are: the levels of a factor in one stage, or else the stages themselves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import is_nested
from multistage._messages import listed, shown, suggestion
from multistage.errors import DataError, SpecificationError

FEW = 8  # levels or stages, for which a summary has room


class Raters(NamedTuple):
    column: str | None  # None: each stage is a rater
    stages: Sequence[str]  # only one, if there is a column

    def check_distinct(self, design: Design) -> None:
        """Under (1|court/judge), judge 1 of one court is not judge 1 of another."""
        factors, column = design.chain.intercepts, self.column
        for *outer, inner in () if (column,) in factors else factors:
            if inner == column and len(design.grouping([*outer, inner]).keys) > _levels(
                design, inner
            ):
                raise DataError(
                    f"{inner!r} repeats its values across {listed(outer)}, so it does not name one "
                    f"rater. Give each a value of their own, or use rates(by={[*outer, inner]})."
                )

    def cases(self, design: Design) -> Array:
        """How many outcomes each has given."""
        numbers = [design.chain.stage_names.index(name) for name in self.stages]
        counts = design.weights if design.weighting == "frequency" else np.ones(len(design.used))
        if self.column is None:
            return design.rows.seen[numbers] @ np.bincount(design.row_of, counts)
        seen = design.rows.seen[numbers[0]][design.row_of]
        return np.bincount(design.grouping(self.column).codes, counts * seen)


def find_raters(design: Design, by: str | None, stages: Sequence[str]) -> Raters:
    """Among these stages. Without `by`, the choice is made only where it is clear."""
    if by is None and (by := _likely_column(design, stages)) is None:
        return Raters(None, stages)
    having = [stage for stage in stages if by in _factors(design, [stage])]
    if len(having) > 1:
        raise SpecificationError(
            f"{by!r} is in the formulas of {listed(having)}. Choose one, as in "
            f"stages={having[0]!r}."
        )
    if not having:
        raise SpecificationError(_not_a_factor(design, by, stages))
    return Raters(by, having)


def many_levels(design: Design, equation: int) -> list[str]:
    """The factors of an equation that have more than a few levels."""
    return [name for name in design.factors(equation) if _levels(design, name) > FEW]


def level_terms(design: Design, equation: int, factor: str) -> list[str]:
    """The coefficients that an equation has for each level of a factor."""
    encoding = design.equations[equation].encoding
    expressions, names = encoding.right.expressions, encoding.spec.column_names
    return [
        names[index]
        for term, indices in encoding.spec.term_indices.items()
        if len(indices) >= FEW
        and any(factor in expressions[part.expr].columns for part in term.factors)
        for index in indices
    ]


def _likely_column(design: Design, stages: Sequence[str]) -> str | None:
    if len(stages) > FEW:
        return None
    factors = _factors(design, stages)
    if design.subjects is not None:  # a rater is not a trait of the subject
        factors = [name for name in factors if _varies_within(design, design.subjects.codes, name)]
    elif len(stages) > 1:  # two groups are those of the cases
        factors = [name for name in factors if _levels(design, name) > 2]
    factors = [name for name in factors if _levels(design, name) > FEW] or factors
    if not factors and len(stages) > 1:
        return None
    if not factors:
        raise SpecificationError(
            f"No column in the formula of {stages[0]!r} seems to name the raters. Give it as by=, "
            f'after adding it as a factor, as in Stage("{stages[0]} ~ C(rater)").'
        )
    if len(factors) > 1 or (
        design.subjects is None and sum(factors[0] in _factors(design, [s]) for s in stages) > 1
    ):
        raise SpecificationError(_unclear(design, factors, stages))
    return factors[0]


def _unclear(design: Design, factors: Sequence[str], stages: Sequence[str]) -> str:
    having = [stage for stage in stages if factors[0] in _factors(design, [stage])]
    problem = f"It is not clear who the raters are: the stages have {listed(factors)}"
    if len(factors) == 1:
        problem = f"{factors[0]!r} is in the formulas of {listed(having)}"
    choice = f"by={factors[0]!r}" + f", stages={having[0]!r}" * (len(having) > 1)
    each = ", or by=[] for a row for each stage" * (len(stages) > 1)
    return f"{problem}. Choose one, as in {choice}{each}."


def _not_a_factor(design: Design, by: str, stages: Sequence[str]) -> str:
    if by not in design.frame.columns:
        return f"by={shown(by)} is not a column of the data. {suggestion(by, design.frame.columns)}"
    return (
        f"{by!r} is not a factor in the formula of {listed(stages, 3)}, so the model does not give "
        f'each its own errors. Add it, as in Stage("{stages[-1]} ~ C({by})"), and fit again.'
    )


def _factors(design: Design, stages: Sequence[str]) -> list[str]:
    numbers = map(design.chain.stage_names.index, stages)
    return list(dict.fromkeys(name for stage in numbers for name in design.factors(stage)))


def _levels(design: Design, name: str) -> int:
    return design.frame[name].iloc[design.used].nunique()


def _varies_within(design: Design, subjects: Array, name: str) -> bool:
    codes = design.frame[name].iloc[design.used].factorize()[0] + 1
    return not is_nested(subjects, codes)
