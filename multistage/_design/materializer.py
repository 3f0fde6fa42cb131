"""Formulaic's materializer, stopped before it can encode anything wrongly or too large.

Formulaic has no public hook between evaluating a factor and encoding it, so this overrides private
methods, and pyproject.toml allows only the releases tested.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.materializers import PandasMaterializer
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor
from formulaic.utils.stateful_transforms import stateful_eval

from multistage._design.columns import Column, read_column
from multistage._design.functions import FUNCTIONS, TooWide, within
from multistage._design.levels import check_text
from multistage._design.operators import Misreading, comparisons
from multistage._engine.arrays import Array
from multistage._messages import counted, shown
from multistage._spec.expressions import Expression, alias
from multistage._spec.formula import Formula, advice_for_r
from multistage._spec.scope import Lost
from multistage._spec.terms import MAX_COEFFICIENTS, quoted, too_many_coefficients
from multistage._tolerances import NEGLIGIBLE, ROUNDING
from multistage.errors import DataError, MultistageError, SpecificationError

_MAX_EXPANDED_ROWS = 50_000_000
_FEW_LEVELS = 50  # above this, a factor with under two observations a level is an identifier
_LEVELS_FOR_A_VARIANCE = 10
_TRIAL_ROWS = 200  # enough to notice that a term's values have changed
_OVERFLOWS = re.compile(r"\*(?!\*)|_Pow|power|square|poly")  # on integers, and silently


def trial_rows(size: int) -> Array:
    return np.arange(0, size, -(-size // _TRIAL_ROWS))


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


class Materializer(PandasMaterializer):  # type: ignore[misc]
    """Builds a matrix with one row a coefficient, from columns that have no missing values.

    `room` is the most columns that a formula being learnt may have; None applies a learnt one,
    whose factors have `levels`.
    """

    INTERFACE_EXPLICIT_OVERRIDES = False

    def __init__(
        self,
        columns: Mapping[str, Column],
        size: int,
        expressions: Mapping[str, Expression],
        formula: Formula,
        *,
        levels: Mapping[str, list[Any]] | None = None,
        room: int | None = None,
        counts: Array | None = None,
    ) -> None:
        super().__init__({})
        self.columns, self.size, self.expressions = columns, size, expressions
        self.formula, self.room, self.counts = formula, room, counts
        self.levels = dict(levels or {})
        self.categories: dict[str, pd.Categorical[Any]] = {}
        self.pooled: list[str] = []  # factors, like `x - x.mean()`, that depend on the other rows
        self.learnt: list[str] = []  # those, like `center(x)`, that remember what they saw of them
        self.undefined: set[str] = set()  # those that compared a NaN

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
        except TooWide as error:
            raise self._too_wide(f"has {error.args[0]:,} columns in {expr!r}") from None
        except Misreading as error:
            self._check_text_arguments(expr)
            raise DataError(f"The term {expr!r} {error}. {advice_for_r(expr)}".strip()) from None
        except Exception as error:  # the user's code may raise anything
            raise self._failure(expr, error) from error
        checked = self._checked(expr, value)
        if self.room is not None and not self.expressions[expr].is_whole_column:
            if self._depends_on_others(expr, value, spec, spec.transform_state):
                self.pooled.append(expr)
            elif spec.transform_state and self._depends_on_others(
                expr, value, spec, self.formula.state
            ):
                self.learnt.append(expr)
        return checked, set()

    def _depends_on_others(self, expr: str, value: Any, spec: ModelSpec, state: Any) -> bool:
        """Whether some rows get other values when the rest are taken away, knowing `state`."""
        own = {name: self.columns[name] for name in self.expressions[expr].columns}
        for rows in _subsets(own, self.size):
            alone = {name: column.take(rows) for name, column in own.items()}
            try:
                again = self._run(expr, alone, dict(state), spec)
                if not same(_at(again, np.arange(len(rows))), _at(value, rows)):
                    return True
            except Exception:  # as pandas.qcut does, with one distinct value
                return True
        return False

    def _run(self, expr: str, columns: Mapping[str, Column], state: Any, spec: ModelSpec) -> Any:
        expression, scope = self.expressions[expr], self.formula.scope
        for name in (*expression.values, *expression.functions):
            if isinstance(lost := scope.get(name), Lost):
                raise SpecificationError(
                    f"The term {expr!r} needs {name!r}, which did not survive pickling "
                    f"({lost.reason}). Build the model again in this process."
                )
        names = {alias(name): _argument(columns[name], expression) for name in expression.columns}
        limited = {} if self.room is None else within(self.room - self._taken())
        compare = comparisons(lambda: self.undefined.add(expr) if columns is self.columns else None)
        return stateful_eval(
            expression.code, FUNCTIONS | limited | compare | scope | names, {}, state, spec
        )

    def _taken(self) -> int:
        """The columns that the splines and polynomials already built are sure to take."""
        return sum(self._width(expr) - 1 for expr in self.learnt if expr in self.factor_cache)

    def _learn_from_counts(self, expr: str, counts: Array, spec: ModelSpec) -> None:
        """Let `center`, `bs` and the like see each row as often as it was counted."""
        state: dict[str, Any] = {}
        self._run(expr, self.columns, state, spec)
        if not state:
            return
        if counts.sum() > _MAX_EXPANDED_ROWS:
            raise DataError(
                f"The term {expr!r} learns from the expanded rows, and freq_weights sum to more "
                f"than {_MAX_EXPANDED_ROWS:,}. Compute it as a column before fitting."
            )
        rows = np.repeat(np.arange(self.size), counts.astype(np.intp))
        expanded = {name: self.columns[name].take(rows) for name in self.expressions[expr].columns}
        self._run(expr, expanded, spec.transform_state, spec)

    def _check_text_arguments(self, expr: str) -> None:
        for name in self.expressions[expr].columns:
            if self.columns[name].kind == "text":
                check_text(name, self.columns[name])

    def _failure(self, expr: str, error: Exception) -> MultistageError:
        self._check_text_arguments(expr)
        kinds = (f"{n!r} is {self.columns[n].kind}" for n in self.expressions[expr].columns)
        return DataError(
            f"The term {expr!r} cannot be computed ({type(error).__name__}: {error}). "
            f"Check it against the data, in which the type of {', '.join(kinds)}. "
            f"{advice_for_r(expr)}".strip()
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
        if self.room is not None and (levels := getattr(value, "_self_levels", None)):
            self.levels[expr] = levels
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
            check_text(name, column)
        return self._factor(name, column)

    def _factor(self, name: str, column: Column) -> pd.Series[Any]:
        if self.room is not None:
            self._check_levels(name, column)
        values = self.categories[name] = column.categorical()
        if name in self.levels:
            # Formulaic would warn of a value outside the levels. Its row is refused later.
            place = {level: code for code, level in enumerate(self.levels[name])}
            codes = np.array([*(place.get(level, 0) for level in values.categories), 0])
            values = pd.Categorical.from_codes(codes[values.codes], pd.Index(self.levels[name]))
        return pd.Series(values, copy=False)

    def _check_levels(self, name: str, column: Column) -> None:
        levels, rows = column.used_levels(), self.size if self.counts is None else self.counts.sum()
        if len(levels) > min(MAX_COEFFICIENTS, max(_FEW_LEVELS, rows / 2)):
            raise SpecificationError(
                f"The factor {name!r} has {len(levels):,} levels in {rows:,.0f} rows, such as "
                f"{shown(levels[0])}, and each would need a coefficient (the limit is "
                f"{MAX_COEFFICIENTS:,} in all). If it is an identifier, leave it out or pass it "
                "as groups=; otherwise merge its levels."
                + random_intercept_advice({name: len(levels)}, self.expressions)
            )

    def _build_model_matrix(self, spec: ModelSpec, drop_rows: Sequence[int]) -> Any:
        if self.room is not None:
            self._check_size(spec, self.room)
        return super()._build_model_matrix(spec, drop_rows)

    def _check_size(self, spec: ModelSpec, room: int) -> None:
        terms: Any = spec.formula
        cells = {term: math.prod(self._width(f.expr) for f in term.factors) for term in terms}
        if sum(cells.values()) <= room:
            return
        largest = max(cells, key=cells.__getitem__)
        if cells[largest] > max(room, MAX_COEFFICIENTS):  # counting exactly could take minutes
            raise self._too_wide(f"has {cells[largest]:,} columns in {str(largest)!r}")
        widths = {
            str(term): sum(
                math.prod(self._width(f.factor.expr) - f.reduced for f in part.factors)
                for part in parts
            )
            for term, parts in self._get_scoped_terms(terms)
        }
        if sum(widths.values()) > room:
            widest = max(widths, key=widths.__getitem__)
            most = f", {widths[widest]:,} of them in {widest!r}" * (widths[widest] > 1)
            raise self._too_wide(f"has {counted(sum(widths.values()), 'column')}{most}")

    def _too_wide(self, size: str) -> SpecificationError:
        shared = self.room != MAX_COEFFICIENTS
        room = f", and there is room for {max(self.room or 0, 0):,}" * shared
        counts = {term: self._width(term) for term in self.categories}
        return too_many_coefficients(
            f"{shown(self.formula.text)} {size}{room}",
            repeated=shared,
            remedy=random_intercept_advice(counts, self.expressions),
        )

    def _width(self, expr: str) -> int:
        if expr in self.categories:
            return len(self.levels.get(expr, self.categories[expr].categories))
        values = self.factor_cache[expr].values.__wrapped__
        return len(values) if isinstance(values, dict) else math.prod(np.shape(values)[1:])

    def _combine_columns(self, cols: Any, spec: ModelSpec, drop_rows: Sequence[int]) -> Any:
        matrix = np.empty((len(cols), self.size))
        for row, (_, values) in zip(matrix, cols, strict=True):
            row[:] = values
        return matrix


def _subsets(columns: Mapping[str, Column], size: int) -> Iterator[Array]:
    """Each column's lowest row, its highest, and some of its lower half."""
    some = trial_rows(size)
    for column in columns.values():
        yield np.repeat(column.values.argmin(), 2)
        yield np.repeat(column.values.argmax(), 2)
        yield some[np.argsort(column.values[some])[: len(some) // 2 + 1]]


def _at(value: Any, rows: Array) -> Array:
    inner = getattr(value, "__wrapped__", value)
    if isinstance(inner, dict):
        return np.hstack([_at(v, rows) for k, v in inner.items() if not str(k).startswith("__")])
    return np.asarray(getattr(inner, "iloc", inner)[rows])


def same(first: Array, second: Array) -> bool:
    if first.dtype.kind == second.dtype.kind == "f":
        return np.allclose(first, second, rtol=NEGLIGIBLE, atol=ROUNDING, equal_nan=True)
    return np.array_equal(first, second)


def _argument(column: Column, expression: Expression) -> pd.Series[Any]:
    if column.kind == "text" and expression.is_whole_column:
        return pd.Series(column.categorical())  # spares C() from reading the text again
    integers = column.kind == "number" and column.values.dtype.kind == "i"
    if integers and _OVERFLOWS.search(expression.code) and expression.code[:2] != "C(":
        return column.series().astype(float)
    return column.series()
