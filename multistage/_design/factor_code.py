"""Running the code of one factor, such as `log(x)` or `bs(age, df=4)`.

A transform such as `bs` keeps what it learns from the data (its knots) in a `state`, and uses that
on any later data. Code such as `x - x.mean()` also depends on the other rows, but remembers
nothing. Both are recognised by running the code again on a few of the rows.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec
from formulaic.utils.stateful_transforms import stateful_eval

from multistage._design.columns import Column
from multistage._design.functions import FUNCTIONS, TooWide, within
from multistage._design.levels import check_text
from multistage._design.operators import Misreading, comparisons
from multistage._engine.arrays import Array
from multistage._spec.expressions import Expression, alias
from multistage._spec.formula import advice_for_r
from multistage._spec.scope import Lost, Scope
from multistage._tolerances import NEGLIGIBLE, ROUNDING
from multistage.errors import DataError, MultistageError, SpecificationError

_MAX_EXPANDED_ROWS = 50_000_000
_TRIAL_ROWS = 200  # enough to notice that a term's values have changed
_OVERFLOWS = re.compile(r"\*(?!\*)|_Pow|power|square|poly")  # on integers, and silently


class FactorCode:
    """The factor written as `text`, with the columns that it reads.

    The state is that of `spec`. A call that asks for more than `room` columns raises `TooWide`.
    """

    def __init__(
        self,
        text: str,
        expression: Expression,
        columns: Mapping[str, Column],
        scope: Scope,
        spec: ModelSpec,
        room: int | None,
    ) -> None:
        self.text, self.expression, self.scope, self.spec = text, expression, scope, spec
        self.columns = {name: columns[name] for name in expression.columns}
        self.functions = FUNCTIONS if room is None else FUNCTIONS | within(room)
        self.compared_nan = False

    def evaluate(self, counts: Array | None) -> Any:
        """Its value in every row. A transform learns as if each row were there `counts` times."""
        self._check_scope()
        try:
            if counts is not None:
                self._learn_from_counts(counts)
            return self._run(self.spec.transform_state)
        except (MultistageError, TooWide):
            raise
        except Misreading as error:
            self.check_text_columns()
            advice = advice_for_r(self.text)
            raise DataError(f"The term {self.text!r} {error}. {advice}".strip()) from None
        except Exception as error:  # the user's code may raise anything
            self.check_text_columns()
            kinds = (f"{name!r} is {column.kind}" for name, column in self.columns.items())
            raise DataError(
                f"The term {self.text!r} cannot be computed ({type(error).__name__}: {error}). "
                f"Check it against the data, in which the type of {', '.join(kinds)}. "
                f"{advice_for_r(self.text)}".strip()
            ) from error

    def depends_on_other_rows(self, value: Any, state: Mapping[str, Any]) -> bool:
        """Whether some rows lose their `value` when the rest are taken away, knowing `state`."""
        for rows in self._telling_subsets():
            try:
                alone = self._run(dict(state), rows)
                if not same(_at(alone, np.arange(len(rows))), _at(value, rows)):
                    return True
            except Exception:  # as pandas.qcut does, with one distinct value
                return True
        return False

    def check_text_columns(self) -> None:
        """Numbers that were read as text are the likeliest cause of a failure."""
        for name, column in self.columns.items():
            if column.kind == "text":
                check_text(name, column)

    def _check_scope(self) -> None:
        for name in (*self.expression.values, *self.expression.functions):
            value = self.scope.get(name)
            if isinstance(value, Lost):
                raise SpecificationError(
                    f"The term {self.text!r} needs {name!r}, which did not survive pickling "
                    f"({value.reason}). Build the model again in this process."
                )

    def _run(self, state: dict[str, Any], rows: Array | None = None) -> Any:
        """On some `rows`, or else on all. A transform that is not in `state` adds itself."""

        def note_nan() -> None:
            if rows is None:
                self.compared_nan = True

        arguments = {
            alias(name): self._argument(column if rows is None else column.take(rows))
            for name, column in self.columns.items()
        }
        names = self.functions | comparisons(note_nan) | self.scope | arguments
        return stateful_eval(self.expression.code, names, {}, state, self.spec)

    def _argument(self, column: Column) -> pd.Series[Any]:
        if column.kind == "text" and self.expression.is_whole_column:
            return pd.Series(column.categorical())  # spares C() from reading the text again
        code = self.expression.code
        is_integer = column.kind == "number" and column.values.dtype.kind == "i"
        if is_integer and _OVERFLOWS.search(code) and not code.startswith("C("):
            return column.series().astype(float)
        return column.series()

    def _learn_from_counts(self, counts: Array) -> None:
        state: dict[str, Any] = {}
        self._run(state)
        if not state:  # there is nothing to learn
            return
        if counts.sum() > _MAX_EXPANDED_ROWS:
            raise DataError(
                f"The term {self.text!r} learns from the expanded rows, and freq_weights sum to "
                f"more than {_MAX_EXPANDED_ROWS:,}. Compute it as a column before fitting."
            )
        repeated = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
        self._run(self.spec.transform_state, repeated)

    def _telling_subsets(self) -> Iterator[Array]:
        """Each column's lowest row, its highest, and some of its lower half."""
        for column in self.columns.values():
            some = trial_rows(len(column.values))
            yield np.repeat(column.values.argmin(), 2)
            yield np.repeat(column.values.argmax(), 2)
            yield some[np.argsort(column.values[some])[: len(some) // 2 + 1]]


def trial_rows(size: int) -> Array:
    """The positions of a few rows, evenly spread."""
    return np.arange(0, size, -(-size // _TRIAL_ROWS))


def same(first: Array, second: Array) -> bool:
    """Equal, but for rounding."""
    if first.dtype.kind == second.dtype.kind == "f":
        return np.allclose(first, second, rtol=NEGLIGIBLE, atol=ROUNDING, equal_nan=True)
    return np.array_equal(first, second)


def unwrapped(value: Any) -> Any:
    """The array, series or dict of columns in a value that a transform may have annotated."""
    return value.__wrapped__ if isinstance(value, FactorValues) else value


def _at(value: Any, rows: Array) -> Array:
    inner = unwrapped(value)
    if isinstance(inner, dict):  # in which formulaic skips the keys that start with "__"
        parts = [part for key, part in inner.items() if not str(key).startswith("__")]
        return np.hstack([_at(part, rows) for part in parts])
    return np.asarray(getattr(inner, "iloc", inner)[rows])
