"""Counting a formula's columns, so that too many are refused before any memory is spent on them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from formulaic import FactorValues, ModelSpec, SimpleFormula

from multistage._design.columns import Column
from multistage._design.expansion import expand
from multistage._messages import counted, shown
from multistage._spec.expressions import Expression
from multistage._spec.terms import MAX_COEFFICIENTS, quoted, too_many_coefficients
from multistage.errors import SpecificationError

_FEW_LEVELS = 50  # above this, a factor with under two observations a level is an identifier
_LEVELS_FOR_A_VARIANCE = 10


class FactorWidth(NamedTuple):
    columns: int  # with one for every level
    spans_intercept: bool  # whether they sum to 1, so that one of them may be left out


def excess_columns(terms: SimpleFormula, widths: Mapping[str, FactorWidth], room: int) -> str:
    """Words such as "has 1,200 columns" if there are more than `room`, and otherwise none."""
    at_most = {
        term: math.prod(widths[f.expr].columns for f in term.factors if f.expr in widths)
        for term in terms
    }
    if sum(at_most.values()) <= room:
        return ""
    largest = max(at_most, key=at_most.__getitem__)
    if at_most[largest] > max(room, MAX_COEFFICIENTS):  # counting exactly could take minutes
        return f"has {at_most[largest]:,} columns in {str(largest)!r}"
    exactly = _columns_by_term(terms, widths)
    total = sum(exactly.values())
    if total <= room:
        return ""
    widest = max(exactly, key=exactly.__getitem__)
    share = f", {exactly[widest]:,} of them in {widest!r}" if exactly[widest] > 1 else ""
    return f"has {counted(total, 'column')}{share}"


def _columns_by_term(terms: SimpleFormula, widths: Mapping[str, FactorWidth]) -> dict[str, int]:
    """A factor loses a column wherever earlier terms make it redundant.

    Where that is depends only on which factors span the intercept. So formulaic is asked with a
    single number standing in for each factor.
    """
    stand_ins = {
        text: FactorValues(np.zeros(1), kind="numerical", spans_intercept=width.spans_intercept)
        for text, width in widths.items()
    }
    _, spec = expand(ModelSpec(formula=terms, na_action="ignore"), stand_ins, size=1)
    counts = {}
    for entry in spec.structure or ():
        counts[str(entry.term)] = sum(
            math.prod(widths[part.factor.expr].columns - part.reduced for part in product.factors)
            for product in entry.scoped_terms
        )
    return counts


def too_wide(
    formula: str,
    excess: str,
    room: int,
    level_counts: Mapping[str, int],
    expressions: Mapping[str, Expression],
) -> SpecificationError:
    is_shared = room != MAX_COEFFICIENTS  # with other equations, or among a stage's classes
    limit = f", and there is room for {max(room, 0):,}" if is_shared else ""
    return too_many_coefficients(
        f"{shown(formula)} {excess}{limit}",
        repeated=is_shared,
        remedy=random_intercept_advice(level_counts, expressions),
    )


def check_level_count(
    factor: str, column: Column, observations: float, expressions: Mapping[str, Expression]
) -> None:
    if column.levels is not None and len(column.levels) <= _FEW_LEVELS:
        return  # without a pass over the rows
    levels = column.used_levels()
    if len(levels) > min(MAX_COEFFICIENTS, max(_FEW_LEVELS, observations / 2)):
        raise SpecificationError(
            f"The factor {factor!r} has {len(levels):,} levels in {observations:,.0f} rows, such "
            f"as {shown(levels[0])}, and each would need a coefficient (the limit is "
            f"{MAX_COEFFICIENTS:,} in all). If it is an identifier, leave it out or pass it "
            "as groups=; otherwise merge its levels."
            + random_intercept_advice({factor: len(levels)}, expressions)
        )


def random_intercept_advice(
    level_counts: Mapping[str, int], expressions: Mapping[str, Expression]
) -> str:
    """A sentence on the factor with most levels, if it is a column that has enough for one."""
    columns = {
        expressions[term].columns[0]: count
        for term, count in level_counts.items()
        if expressions[term].is_whole_column and count >= _LEVELS_FOR_A_VARIANCE
    }
    if not columns:
        return ""
    name = quoted(max(columns, key=columns.__getitem__))
    return (
        f" For many raters, sites or the like, write (1|{name}) in place of the factor: a random "
        "intercept needs no coefficient for each level."
    )
