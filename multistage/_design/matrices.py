"""A formula's right side on some data: its columns, its learnt encoding and its matrix."""

from __future__ import annotations

import builtins
import copy
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec

from multistage._design.columns import Column, read_column
from multistage._design.factor_code import same, trial_rows
from multistage._design.factor_values import Factors
from multistage._design.frames import column_advice, get_column
from multistage._design.functions import CONSTANTS, FUNCTIONS
from multistage._design.intercepts import Levels
from multistage._design.levels import level_cautions
from multistage._design.materializer import learnt_levels, materialize
from multistage._design.splines import EXTEND
from multistage._engine.arrays import Array
from multistage._messages import listed, shown
from multistage._spec.expressions import Expression
from multistage._spec.formula import Formula, advice_for_r
from multistage.errors import DataError, SpecificationError

Columns = Mapping[str, Column]

_LOOKS_FOR_HOLES = re.compile(r"\.(fillna|isna|isnull|notna|notnull|isnan|nan_to_num)\(")
_R_WORDS = {
    "T": "For true, write TRUE.",
    "F": "For false, write FALSE.",
    "NULL": "Leave the argument out, and name those after it.",
    "NA": "A formula cannot make a value missing: do that in the data, before fitting.",
}
_COUNTS_LEVELS = re.compile(r"\.codes\b|as_numeric|as_integer")


@dataclass(frozen=True)
class RightSide:
    """A formula whose names have been matched to the columns of some data."""

    formula: Formula
    expressions: dict[str, Expression]

    @classmethod
    def match(cls, formula: Formula, frame: pd.DataFrame, reserved: Collection[Any]) -> RightSide:
        if formula.has_dot:
            others = [name for name in frame.columns if name not in reserved]
            others = [name for name in others if name not in formula.grouping_columns]
            if odd := [name for name in others if not isinstance(name, str)]:
                raise DataError(
                    f"'.' needs columns named by text. Rename {listed(odd)}, as with "
                    "data.rename(columns=str)."
                )
            formula = formula.expanded(others, reserved)
        expressions = formula.expressions(frame.columns)
        for term, expression in expressions.items():
            _check_names(term, expression, formula, frame)
        named = {name for e in expressions.values() for name in (*e.values, *e.functions)}
        return cls(replace(formula, scope=formula.scope.frozen(named)), expressions)

    @cached_property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([*self.regressors, *self.formula.grouping_columns]))

    @cached_property
    def regressors(self) -> list[str]:
        """The variables of the terms that have coefficients, or are offsets."""
        names = (name for expression in self.expressions.values() for name in expression.columns)
        return list(dict.fromkeys(names))

    def read(self, frame: pd.DataFrame, into: dict[str, Column], error: Any) -> None:
        """Add the columns that are not `into` yet."""
        role = f"used in {shown(self.formula.text)}"
        for name in self.variables:
            if name not in into:
                into[name] = read_column(get_column(frame, name, role, error), name)

    def complete(self, columns: Columns, size: int) -> Array:
        """Whether each row has all the variables."""
        complete = np.ones(size, dtype=bool)
        for name in self.variables:
            complete &= ~columns[name].missing
        return complete

    def take(self, columns: Columns, rows: Array) -> dict[str, Column]:
        """The variables at some positions, which must be increasing."""
        own = {name: columns[name] for name in self.variables}
        return {k: c if len(rows) == len(c.values) else c.take(rows) for k, c in own.items()}


def _check_names(term: str, expression: Expression, formula: Formula, frame: pd.DataFrame) -> None:
    where = f"used in {shown(formula.text)}"
    for name in (*expression.values, *expression.functions):
        if name in formula.scope:
            value = formula.scope[name]
            if getattr(value, "shape", ())[:1] == (len(frame),):
                raise SpecificationError(
                    f"{name!r}, {where}, is an array outside the data, so it cannot be kept in "
                    "line with the rows. Make it a column."
                )
        elif name in (FUNCTIONS if name in expression.functions else CONSTANTS) or hasattr(
            builtins, name
        ):
            continue
        elif name in expression.functions:
            raise SpecificationError(
                f"The function {name!r}, {where}, is not defined. "
                + (advice_for_r(term) or "Define or import it before building the model.")
            )
        else:
            raise SpecificationError(
                f"The data has no column {name!r}, {where}. "
                + (_R_WORDS.get(name) or column_advice(name, frame))
            )
    if not expression.columns:
        advice = column_advice(expression.values[0], frame) if expression.values else ""
        advice = advice or advice_for_r(formula.text)
        raise SpecificationError(
            f"The term {term!r}, {where}, uses no column of the data. {advice}"
        )


@dataclass(frozen=True)
class Encoding:
    """What a right side learnt from the fitted rows: levels, knots, means."""

    right: RightSide
    spec: ModelSpec
    fitted: dict[str, Column]  # each variable's kind and levels, without its rows
    ranges: dict[str, tuple[float, float]]
    learnt: list[str]  # the terms whose meaning was set by the fitted rows
    undefined: list[str]  # those that compared a NaN
    pooled: dict[str, dict[str, Column]]  # the fitted values behind terms that mix the rows
    pooled_rows: Array | None  # where those were in the data
    trial: tuple[dict[str, Column], Array] | None  # some rows, as the user's code encoded them
    levels: tuple[Levels, ...] = ()  # of each random intercept

    @classmethod
    def learn(
        cls, right: RightSide, columns: Columns, rows: Array, room: int, counts: Array | None
    ) -> tuple[Encoding, Array]:
        """Learn from `rows`, each counted `counts` times, and return their matrix too."""
        own, formula = right.take(columns, rows), right.formula
        state = copy.deepcopy(dict(formula.state))
        spec = ModelSpec(
            formula=formula.right, output="numpy", na_action="ignore", transform_state=state
        )
        factors = Factors(formula, right.expressions, own, len(rows), room=room, counts=counts)
        matrix, spec = materialize(factors, spec, strict=True)
        matrix = _offset_first(matrix, spec, formula)
        pooled = {t: {n: own[n] for n in right.expressions[t].columns} for t in factors.pooled}
        if pooled and counts is not None:
            raise _pooled_error(factors.pooled[0], "it would ignore freq_weights")
        numbers = {name: column.values for name, column in own.items() if column.kind == "number"}
        runs_code = any(callable(v) or isinstance(v, ModuleType) for v in formula.scope.values())
        some = trial_rows(len(rows))
        encoding = cls(
            right,
            spec,
            fitted={name: column.take(some[:0]) for name, column in own.items()},
            ranges={name: (values.min(), values.max()) for name, values in numbers.items()},
            learnt=sorted(factors.learnt + factors.pooled),
            undefined=sorted(factors.undefined),
            pooled=pooled,
            pooled_rows=rows if pooled else None,
            trial=(right.take(own, some), matrix[:, some]) if runs_code and not pooled else None,
        ).with_levels(columns, rows)
        return encoding, encoding._numbered(matrix, own)

    def with_levels(self, columns: Columns, rows: Array) -> Encoding:
        """With the random intercepts' levels learnt from these rows. No coefficient needs them."""
        if not (factors := self.right.formula.intercepts):
            return self
        own = self._read(columns, rows)
        return replace(self, levels=tuple(Levels.learn(factor, own) for factor in factors))

    @cached_property
    def names(self) -> list[str]:
        """The columns that have coefficients, the shared ones last."""
        names = self.spec.column_names
        return [names[i] for places in _estimated(self.spec, self.right.formula) for i in places]

    @cached_property
    def shared(self) -> int:
        return len(_estimated(self.spec, self.right.formula)[1])

    @cached_property
    def has_offset(self) -> bool:
        return bool(self.right.formula.offsets)

    def blank(self, size: int) -> Array:
        """The matrix of rows that cannot be encoded."""
        return np.full((self.has_offset + len(self.levels) + len(self.names), size), np.nan)

    @property
    def factors(self) -> list[str]:
        """The variables that are used as factors just as they stand."""
        expressions = (self.right.expressions[term] for term in learnt_levels(self.spec))
        whole = [found.columns[0] for found in expressions if found.is_whole_column]
        return whole + self.right.formula.grouping_columns

    @property
    def level_counts(self) -> dict[str, int]:
        """Of each factor that has coefficients, by its term."""
        return {term: len(levels) for term, levels in learnt_levels(self.spec).items()}

    def cautions(self, columns: Columns) -> list[str]:
        cautions = []
        for term, levels in learnt_levels(self.spec).items():
            expression = self.right.expressions[term]
            name = expression.columns[0] if expression.is_whole_column else term
            cautions += level_cautions(name, levels)
            if len(levels) == 1:
                cautions.append(
                    f"{name!r} is {shown(levels[0])} in every row that "
                    f"{self.right.formula.name!r} uses, so its effect there cannot be estimated."
                )
        for term, expression in self.right.expressions.items():
            holed = [name for name in expression.columns if columns[name].missing.any()]
            if holed and _LOOKS_FOR_HOLES.search(expression.code):
                cautions.append(
                    f"The term {term!r} never sees a missing value: the rows that lack "
                    f"{listed(holed)} are left out first. Fill them in before fitting."
                )
        return cautions + [
            f"The term {term!r} compares a value that is undefined in some rows, as 0/0 is, and "
            "takes it to be neither larger, smaller nor equal. If that is wrong, leave them out."
            for term in self.undefined
        ]

    def apply(self, columns: Columns, rows: Array, *, strict: bool = True) -> Array:
        """The matrix of `rows`. Unless `strict`, a row that cannot be encoded is NaN."""
        if len(rows) == 0:
            return self.blank(0)
        own = self._read(columns, rows)
        for term, fitted in self.pooled.items():
            if not all(own[name].series().equals(c.series()) for name, c in fitted.items()):
                raise _pooled_error(term, "it would mean something else on other data")
        if self.trial and not same(
            self._matrix(self.trial[0], self.trial[1].shape[1], False), self.trial[1]
        ):
            raise SpecificationError(
                f"{shown(self.right.formula.text)} no longer gives the values that were fitted: a "
                "function that it calls, or something that the function reads, has changed. Undo "
                "the change, or fit again."
            )
        return self._numbered(self._matrix(own, len(rows), strict), own)

    def extended(self) -> Encoding:
        """The same, but a spline goes on beyond its knots, where new draws are sure to fall."""
        state = {call: own | {EXTEND: True} for call, own in self.spec.transform_state.items()}
        return replace(self, spec=self.spec.update(transform_state=state))

    def agrees_with(self, other: Encoding) -> bool:
        """Whether the terms that both have were learnt alike, so that a label means one thing."""
        mine, theirs = self.spec.transform_state, other.spec.transform_state
        references = learnt_levels(other.spec)
        return all(repr(mine[call]) == repr(theirs[call]) for call in mine.keys() & theirs) and all(
            levels[0] == references.get(term, levels)[0]
            for term, levels in learnt_levels(self.spec).items()
        )

    def _read(self, columns: Columns, rows: Array) -> dict[str, Column]:
        return {k: self._as_fitted(k, c) for k, c in self.right.take(columns, rows).items()}

    def _numbered(self, matrix: Array, own: Columns) -> Array:
        """With each row's levels between any offset and the columns, as `Rows` holds them."""
        if not self.levels:
            return matrix
        numbers = [
            np.where(np.isnan(matrix[-1]), np.nan, each.numbers(own)) for each in self.levels
        ]
        return np.insert(matrix, int(self.has_offset), numbers, axis=0)

    def _matrix(self, own: Columns, size: int, strict: bool) -> Array:
        formula, levels = self.right.formula, learnt_levels(self.spec)
        factors = Factors(formula, self.right.expressions, own, size, levels=levels)
        matrix, spec = materialize(factors, self.spec, strict=strict)
        return _offset_first(matrix, spec, formula)

    def _as_fitted(self, name: str, column: Column) -> Column:
        kind = self.fitted[name].kind
        if kind == "category":
            return self._in_fitted_order(name, column.categorical())
        if column.kind == kind:
            return column
        if kind == "text":
            return replace(read_column(pd.Series(column.categorical()), name), kind=kind)
        if (decoded := column.decoded()).kind == kind:
            return decoded
        raise DataError(
            f"{name!r} held {kind}s when the model was fitted, but now holds values such as "
            f"{shown(column.series().iloc[0])}. Convert it to {kind}s."
        )

    def _in_fitted_order(self, name: str, values: pd.Categorical[Any]) -> Column:
        """Give the values the categories that were fitted, and any new ones after those."""
        fitted = self.fitted[name]
        place = {level: code for code, level in enumerate(fitted.levels)}
        unseen = [level for level in values.categories if level not in place]
        for term, found in self.right.expressions.items() if unseen else ():
            ranks = fitted.ordered or _COUNTS_LEVELS.search(found.code)
            if ranks and name in found.columns and not found.is_whole_column:
                raise DataError(
                    f"{name!r} has the level {listed(unseen)}, which has no place in the order "
                    f"that {term!r} uses: {listed(fitted.levels, 12)}. Recode or leave out "
                    "those rows."
                )
        codes = np.array([place.setdefault(level, len(place)) for level in values.categories])
        levels = pd.Index(list(place)) if unseen else fitted.levels
        return replace(fitted, values=codes[values.codes], missing=values.codes < 0, levels=levels)


def _pooled_error(term: str, problem: str) -> DataError:
    return DataError(
        f"The term {term!r} is computed from all the rows together, so {problem}. Use center(), "
        "scale() or fixed numbers, or compute it as a column before fitting."
    )


def _offset_first(matrix: Array, spec: ModelSpec, formula: Formula) -> Array:
    """The sum of any offsets, then the columns in the order of `Encoding.names`."""
    if not (formula.offsets or formula.shared):
        return matrix
    parts = [matrix[places] for places in _estimated(spec, formula)]
    if formula.offsets:
        parts.insert(0, matrix[np.isin(spec.column_names, formula.offsets)].sum(axis=0))
    return np.vstack(parts)


def _estimated(spec: ModelSpec, formula: Formula) -> tuple[list[int], list[int]]:
    """The places of the columns that each block has, and of those that the blocks share."""
    terms = [term for term in formula.right if term in formula.shared]
    shared = [i for term in terms for i in spec.term_indices[term]]
    offsets = formula.offsets
    own = [i for i, name in enumerate(spec.column_names) if name not in offsets]
    return [i for i in own if i not in shared], shared
