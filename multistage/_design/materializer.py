"""Formulaic's materializer, stopped before it can encode anything wrongly or too large."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.materializers import PandasMaterializer
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor
from formulaic.utils.stateful_transforms import stateful_eval

from multistage._design.columns import Column, read_column
from multistage._design.functions import FUNCTIONS
from multistage._design.levels import check_text, quoted
from multistage._engine.layout import Array
from multistage._messages import counted, shown
from multistage._spec.expressions import Expression, alias
from multistage.errors import DataError, MultistageError, SpecificationError

MAX_COEFFICIENTS = 1000
MAX_EXPANDED_ROWS = 50_000_000
_FEW_LEVELS = 50  # above this, a factor with under two observations a level is an identifier
_WHOLE_COLUMN = re.compile(r"(C\()?_column_\w+($|[,)])")


def is_whole_column(expression: Expression) -> bool:
    """Whether the factor is a column as it stands, or `C(column, ...)`."""
    return bool(_WHOLE_COLUMN.match(expression.code))


class Materializer(PandasMaterializer):  # type: ignore[misc]
    """Builds a matrix with one row a coefficient, from columns that have no missing values.

    `room` is the most columns that a formula being learnt may have; None applies a learnt one.
    """

    INTERFACE_EXPLICIT_OVERRIDES = False

    def __init__(
        self,
        columns: Mapping[str, Column],
        size: int,
        expressions: Mapping[str, Expression],
        scope: Mapping[str, Any],
        room: int | None = None,
        counts: Array | None = None,
    ) -> None:
        super().__init__({})
        self.columns, self.size, self.expressions = columns, size, expressions
        self.scope, self.room, self.counts = scope, room, counts
        self.categories: dict[str, pd.Categorical[Any]] = {}
        self.pooled: list[str] = []  # factors, like `x - x.mean()`, that depend on the other rows

    def _init(self) -> None:
        """There is no frame to prepare."""

    @property
    def nrows(self) -> int:
        return self.size

    def _lookup(self, name: str) -> tuple[Any, set[Any]]:
        return self._cleaned(name, self.columns[name]), set()

    def _evaluate(self, expr: str, metadata: Any, spec: ModelSpec) -> tuple[Any, set[Any]]:
        try:
            if self.counts is not None:
                self._learn_from_counts(expr, self.counts, spec)
            value = self._run(expr, self.columns, spec.transform_state, spec)
        except MultistageError:
            raise
        except Exception as error:  # the user's code may raise anything
            raise self._failure(expr, error) from error
        checked = self._checked(expr, value)
        if self.room is not None and self._is_pooled(expr, value, spec):
            self.pooled.append(expr)
        return checked, set()

    def _is_pooled(self, expr: str, value: Any, spec: ModelSpec) -> bool:
        """Whether the lowest or highest row gets another value when the rest are taken away."""
        if is_whole_column(self.expressions[expr]):
            return False
        own = {name: self.columns[name] for name in self.expressions[expr].columns}
        for row in {find(c.values) for c in own.values() for find in (np.argmin, np.argmax)}:
            alone = {name: column.take(np.array([row, row])) for name, column in own.items()}
            try:
                again = self._run(expr, alone, spec.transform_state, spec)
                if not _same(_row(again, 0), _row(value, row)):
                    return True
            except Exception:  # as pandas.qcut does, with one distinct value
                return True
        return False

    def _run(self, expr: str, columns: Mapping[str, Column], state: Any, spec: ModelSpec) -> Any:
        expression = self.expressions[expr]
        names = {alias(name): _argument(columns[name], expression) for name in expression.columns}
        return stateful_eval(expression.code, {**FUNCTIONS, **self.scope, **names}, {}, state, spec)

    def _learn_from_counts(self, expr: str, counts: Array, spec: ModelSpec) -> None:
        """Let `center`, `bs` and the like see each row as often as it was counted."""
        state: dict[str, Any] = {}
        self._run(expr, self.columns, state, spec)
        if not state:
            return
        if counts.sum() > MAX_EXPANDED_ROWS:
            raise DataError(
                f"The term {expr!r} learns from the expanded rows, and freq_weights sum to more "
                f"than {MAX_EXPANDED_ROWS:,}. Compute it as a column before fitting."
            )
        rows = np.repeat(np.arange(self.size), counts.astype(np.intp))
        expanded = {name: self.columns[name].take(rows) for name in self.expressions[expr].columns}
        self._run(expr, expanded, spec.transform_state, spec)

    def _check_text_arguments(self, expr: str) -> None:
        for name in self.expressions[expr].columns:
            if self.columns[name].kind == "text":
                check_text(name, self.columns[name].used_levels())

    def _failure(self, expr: str, error: Exception) -> MultistageError:
        if isinstance(error, NameError):
            return SpecificationError(
                f"The term {expr!r} cannot be computed: {error}. To survive pickling, a function "
                "must be defined at the top level of a module."
            )
        self._check_text_arguments(expr)
        kinds = (f"{n!r} is {self.columns[n].kind}" for n in self.expressions[expr].columns)
        return DataError(
            f"The term {expr!r} cannot be computed ({type(error).__name__}: {error}). "
            f"Check it against the data, in which the type of {', '.join(kinds)}."
        )

    def _checked(self, expr: str, value: Any) -> Any:
        """Clean what a factor's code returned."""
        inner = getattr(value, "__wrapped__", value)
        if isinstance(inner, dict):
            return value
        if np.shape(inner)[:1] != (self.size,):
            raise SpecificationError(f"The term {expr!r} must give one value for each row.")
        if np.ndim(inner) > 1:
            return value
        column = read_column(pd.Series(inner, copy=False), expr)
        if not isinstance(value, FactorValues):
            if column.kind == "text" and re.search("[*+]", expr):  # which repeat and join text
                self._check_text_arguments(expr)
            return self._cleaned(expr, column)
        if value.__formulaic_metadata__.kind is not Factor.Kind.CATEGORICAL:
            return value
        return FactorValues(self._factor(expr, column), metadata=value.__formulaic_metadata__)

    def _cleaned(self, name: str, column: Column) -> Any:
        if column.kind == "number":
            return np.where(column.missing, np.nan, column.values)
        if column.kind == "date":
            raise DataError(
                f"{name!r} holds dates or times. Convert it to a number, such as the year or the "
                f"days since a start. If its values are categories, write C({quoted(name)})."
            )
        if column.kind == "text" and self.room is not None:
            check_text(name, column.used_levels())
        return self._factor(name, column)

    def _factor(self, name: str, column: Column) -> pd.Series[Any]:
        if self.room is not None:
            self._check_levels(name, column)
        self.categories[name] = column.categorical()
        return pd.Series(self.categories[name], copy=False)

    def _check_levels(self, name: str, column: Column) -> None:
        levels, rows = column.used_levels(), self.size if self.counts is None else self.counts.sum()
        if len(levels) > min(MAX_COEFFICIENTS, max(_FEW_LEVELS, rows / 2)):
            raise SpecificationError(
                f"The factor {name!r} has {len(levels):,} levels in {rows:,.0f} rows, such as "
                f"{shown(levels[0])}, and each would need a coefficient (the limit is "
                f"{MAX_COEFFICIENTS:,} in all). If it is an identifier, leave it out or pass it "
                "as groups=; otherwise merge its levels."
            )

    def _build_model_matrix(self, spec: ModelSpec, drop_rows: Sequence[int]) -> Any:
        if self.room is not None:
            self._check_size(spec, self.room)
        return super()._build_model_matrix(spec, drop_rows)

    def _check_size(self, spec: ModelSpec, room: int) -> None:
        terms: Any = spec.formula
        if sum(math.prod(self._width(f.expr) for f in term.factors) for term in terms) <= room:
            return
        widths = {
            str(term): sum(
                math.prod(self._width(f.factor.expr) - f.reduced for f in part.factors)
                for part in parts
            )
            for term, parts in self._get_scoped_terms(terms)
        }
        if sum(widths.values()) > room:
            widest = max(widths, key=widths.__getitem__)
            cause = f"it runs out at the term {widest!r}, with {counted(widths[widest], 'column')}"
            raise too_many_coefficients(cause)

    def _width(self, expr: str) -> int:
        if expr in self.categories:
            return len(self.categories[expr].categories)
        values = self.factor_cache[expr].values.__wrapped__
        return len(values) if isinstance(values, dict) else math.prod(np.shape(values)[1:])

    def _combine_columns(self, cols: Any, spec: ModelSpec, drop_rows: Sequence[int]) -> Any:
        matrix = np.empty((len(cols), self.size))
        for row, (_, values) in zip(matrix, cols, strict=True):
            row[:] = values
        return matrix


def too_many_coefficients(cause: str) -> SpecificationError:
    return SpecificationError(
        f"The model has more than {MAX_COEFFICIENTS:,} coefficients, which is the limit: {cause}. "
        "A stage repeats its columns for both classes and each pattern of its parents. Use fewer "
        'terms or levels, or dependence="additive".'
    )


def _row(value: Any, row: Any) -> Array:
    inner = getattr(value, "__wrapped__", value)
    if isinstance(inner, dict):
        return np.hstack([_row(v, row) for k, v in inner.items() if not str(k).startswith("__")])
    return np.atleast_1d(getattr(inner, "iloc", inner)[row])


def _same(first: Array, second: Array) -> bool:
    if first.dtype.kind == second.dtype.kind == "f":
        return np.allclose(first, second, rtol=1e-9, atol=1e-12, equal_nan=True)
    return np.array_equal(first, second)


def _argument(column: Column, expression: Expression) -> pd.Series[Any]:
    if column.kind == "text" and is_whole_column(expression):
        return pd.Series(column.categorical())  # spares C() from reading the text again
    integers = column.kind == "number" and column.values.dtype.kind == "i"
    if integers and re.search(r"\*|power|square", expression.code) and expression.code[:2] != "C(":
        return column.series().astype(float)  # a product of integers overflows silently
    return column.series()
