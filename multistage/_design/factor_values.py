"""The values of a formula's factors, checked before formulaic makes columns of them.

A factor here is one part of a term: `x:log(z)` has the factors `x` and `log(z)`. Its value is a
vector of numbers, a vector of categories, or several columns, as a spline's is.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec
from formulaic.errors import FactorEvaluationError
from formulaic.parser.types import Factor

from multistage._design.columns import Column, read_column
from multistage._design.factor_code import FactorCode, unwrapped
from multistage._design.factors import WithLevels
from multistage._design.functions import TooWide
from multistage._design.levels import check_text
from multistage._design.width import FactorWidth, check_level_count, excess_columns, too_wide
from multistage._engine.arrays import Array
from multistage._spec.expressions import Expression
from multistage._spec.formula import Formula
from multistage._spec.terms import quoted
from multistage.errors import DataError, MultistageError, SpecificationError


@dataclass
class Factors:
    """Those of `formula`, on `size` rows that have no missing values. Each goes by its text.

    A formula that is being learnt has `room`, the most columns that it may take. One that was
    learnt before has none, and its categorical factors have their `levels`.
    """

    formula: Formula
    expressions: Mapping[str, Expression]
    columns: Mapping[str, Column]
    size: int
    room: int | None = None
    counts: Array | None = None  # how often each row was observed
    levels: dict[str, list[Any]] = field(default_factory=dict)

    # What `evaluate` finds.
    values: dict[str, Any] = field(default_factory=dict, init=False)
    categories: dict[str, pd.Categorical[Any]] = field(default_factory=dict, init=False)
    # The factors, like `x - x.mean()`, that depend on the other rows.
    pooled: list[str] = field(default_factory=list, init=False)
    # Those, like `center(x)`, that remember what they saw of them.
    learnt: list[str] = field(default_factory=list, init=False)
    # Those that compared a NaN.
    undefined: list[str] = field(default_factory=list, init=False)

    @property
    def is_learning(self) -> bool:
        return self.room is not None

    def evaluate(self, spec: ModelSpec) -> None:
        """Find every value. What the transforms learn is added to `spec.transform_state`."""
        for factor in dict.fromkeys(factor for term in spec.formula for factor in term.factors):
            text = factor.expr
            try:
                if factor.eval_method is Factor.EvalMethod.LOOKUP:
                    self.values[text] = self._from_column(text, self.columns[text])
                elif factor.eval_method is Factor.EvalMethod.PYTHON:
                    self.values[text] = self._from_code(text, spec)
            except MultistageError:
                raise
            except TooWide as error:
                raise self._too_wide(f"has {error.args[0]:,} columns in {text!r}") from None
            except Exception as error:  # a value of a form that we cannot read
                raise FactorEvaluationError(
                    f"Unable to evaluate factor `{factor}`. [{type(error).__name__}: {error}]"
                ) from error
        if self.room is not None:
            widths = {text: self._width(text) for text in self.values}
            if excess := excess_columns(spec.formula, widths, self.room):
                raise self._too_wide(excess)

    def _from_code(self, text: str, spec: ModelSpec) -> Any:
        expression, scope = self.expressions[text], self.formula.scope
        code = FactorCode(text, expression, self.columns, scope, spec, self._room_left())
        value = code.evaluate(self.counts)
        checked = self._checked(code, value)
        if code.compared_nan:
            self.undefined.append(text)
        if self.is_learning and not expression.is_whole_column:
            if code.depends_on_other_rows(value, spec.transform_state):
                self.pooled.append(text)
            elif spec.transform_state and code.depends_on_other_rows(value, self.formula.state):
                self.learnt.append(text)
        return checked

    def _checked(self, code: FactorCode, value: Any) -> Any:
        """What the code returned, with a single column read as the data's own would be."""
        text, inner = code.text, unwrapped(value)
        if isinstance(inner, dict):
            return value
        if np.shape(inner)[:1] != (self.size,):
            raise SpecificationError(f"The term {text!r} must give one value for each row.")
        if np.ndim(inner) > 1:
            return value
        column = read_column(pd.Series(inner, copy=False), text)
        if not isinstance(value, FactorValues):
            if column.kind == "text" and re.search("[*+]", text):  # which repeat and join text
                code.check_text_columns()
            return self._from_column(text, column)
        metadata = value.__formulaic_metadata__
        if metadata.kind is not Factor.Kind.CATEGORICAL:
            return value
        if self.is_learning and isinstance(value, WithLevels) and value.given_levels:
            self.levels[text] = value.given_levels
        return FactorValues(self._as_categories(text, column), metadata=metadata)

    def _from_column(self, text: str, column: Column) -> Any:
        if column.kind == "number":
            numbers = column.values.astype(float, copy=False)
            if column.missing.any():
                numbers = np.where(column.missing, np.nan, numbers)
            return FactorValues(numbers, kind="numerical")
        if column.kind == "date":
            raise DataError(
                f"{text!r} holds dates or times. Convert it to a number, such as the year or the "
                f"days since a start. If its values are categories, write C({quoted(text)})."
            )
        if column.kind == "text" and self.is_learning:
            check_text(text, column)
        return self._as_categories(text, column)

    def _as_categories(self, text: str, column: Column) -> pd.Series[Any]:
        if self.is_learning:
            observations = self.size if self.counts is None else self.counts.sum()
            check_level_count(text, column, observations, self.expressions)
        values = self.categories[text] = column.categorical()
        if text in self.levels and _needs_recoding(column, values, self.levels[text]):
            # Formulaic would warn of a value outside the levels, so it gets the first level.
            # Its row is refused later, from `categories`.
            place = {level: code for code, level in enumerate(self.levels[text])}
            codes = np.array([*(place.get(level, 0) for level in values.categories), 0])
            values = pd.Categorical.from_codes(codes[values.codes], pd.Index(self.levels[text]))
        return pd.Series(values, copy=False)

    def _width(self, text: str) -> FactorWidth:
        value = self.values[text]
        inner = unwrapped(value)
        if text in self.categories:
            count = len(self.levels.get(text, self.categories[text].categories))
        else:
            count = len(inner) if isinstance(inner, dict) else math.prod(np.shape(inner)[1:])
        if isinstance(value, FactorValues):
            return FactorWidth(count, value.__formulaic_metadata__.spans_intercept)
        return FactorWidth(count, spans_intercept=text in self.categories)

    def _room_left(self) -> int | None:
        """Less the columns that the splines and polynomials already built are sure to take."""
        if self.room is None:
            return None
        return self.room - sum(self._width(text).columns - 1 for text in self.learnt)

    def _too_wide(self, excess: str) -> SpecificationError:
        level_counts = {text: self._width(text).columns for text in self.categories}
        return too_wide(self.formula.text, excess, self.room or 0, level_counts, self.expressions)


def _needs_recoding(column: Column, values: pd.Categorical[Any], levels: list[Any]) -> bool:
    """Only text is safely compared with its levels: 1 equals True, and is not the same level."""
    return bool(column.kind != "text" or column.missing.any() or list(values.categories) != levels)
