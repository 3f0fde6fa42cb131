"""Columns of any dtype, reduced to the few kinds that formulaic encodes correctly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from multistage._engine.arrays import Array
from multistage._messages import shown
from multistage.errors import DataError

Kind = Literal["number", "text", "category", "date"]

_NUMBERS = {"floating": float, "mixed-integer-float": float, "decimal": float, "empty": float}
_PLAIN: dict[str, Any] = _NUMBERS | {"integer": np.int64, "boolean": bool}
_DATES = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}
EXACT_INTEGERS = 2**53  # from here on, a float cannot tell neighbouring integers apart
_MOST_SORTED = 10_000  # far more levels than any factor may have


@dataclass(frozen=True)
class Column:
    """Numbers, or codes into `levels`. Where a value is missing, `values` holds anything."""

    kind: Kind
    values: Array
    missing: Array
    levels: Any = None  # a pandas Index
    ordered: bool = False

    def take(self, rows: Array | slice) -> Column:
        return replace(self, values=self.values[rows], missing=self.missing[rows])

    def used_levels(self) -> Array:
        """The distinct values, in the order in which they first occur."""
        seen = pd.unique(self.values[~self.missing])
        return np.asarray(seen if self.levels is None else self.levels.take(seen))

    def categorical(self) -> pd.Categorical[Any]:
        """The values as a factor that has no unused levels."""
        if self.levels is None:
            levels = np.unique(self.values[~self.missing])
            codes = np.where(self.missing, -1, np.searchsorted(levels, self.values))
            return pd.Categorical.from_codes(codes, pd.Index(levels))
        codes, levels = np.where(self.missing, -1, self.values), self.levels
        used = np.bincount(codes + 1, minlength=len(levels) + 1)[1:] > 0
        if not used.all():
            codes, levels = np.append(np.cumsum(used) - 1, -1)[codes], levels[used]
        return pd.Categorical.from_codes(codes, levels, ordered=self.ordered)

    def series(self) -> pd.Series[Any]:
        """The values as a formula's code expects them."""
        if self.kind == "category":
            return pd.Series(pd.Categorical.from_codes(self.values, self.levels, self.ordered))
        values = self.values if self.levels is None else self.levels.take(self.values)
        return pd.Series(values, dtype=values.dtype, copy=False)

    def decoded(self) -> Column:
        """Read a categorical column as the values that it holds."""
        if self.kind != "category" or self.missing.all():
            return self
        levels = read_column(pd.Series(self.levels), "")
        return replace(levels.take(self.values), missing=self.missing)


def read_column(series: pd.Series[Any], name: str) -> Column:
    dtype: Any = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = series.cat.codes.to_numpy().astype(np.intp)
        return Column("category", codes, codes < 0, dtype.categories, bool(dtype.ordered))
    if dtype.kind == "f":
        values = series.to_numpy(np.float64, na_value=np.nan)
        return Column("number", values, np.isnan(values))
    if dtype.kind in "iub":
        plain: Any = bool if dtype.kind == "b" else np.int64
        missing = series.isna().to_numpy()
        if dtype.kind == "u" and not missing.all() and series.max() >= 2**63:
            plain = np.uint64
        values = (
            series.to_numpy(plain, na_value=plain(0)) if missing.any() else series.to_numpy(plain)
        )
        return Column("number", values, missing)
    return _read_objects(*distinct(series, name), name)


def distinct(series: pd.Series[Any], name: str) -> tuple[Array, Array]:
    """Return each row's code (-1 where missing) and the distinct values, as objects."""
    if str(series.dtype).startswith("dictionary"):  # Arrow's, which pandas cannot factorize
        series = series.astype(object)
    try:
        codes, values = pd.factorize(series)
    except (TypeError, NotImplementedError) as error:
        raise DataError(
            f"{name!r} holds lists or other containers. Give it one number or label in each row."
        ) from error
    return codes, np.asarray(values.astype(object))


def _read_objects(codes: Array, values: Array, name: str) -> Column:
    inferred, missing = pd.api.types.infer_dtype(values), codes < 0
    if inferred in _DATES:
        return Column("date", codes, missing, pd.Index(list(values)))
    if inferred.startswith("mixed") and all(isinstance(v, int | float | np.bool_) for v in values):
        inferred = "floating"  # booleans among numbers
    if inferred in _PLAIN:
        fits = inferred != "integer" or np.abs(values).max() < 2**63
        numbers = np.append(values, 0).astype(_PLAIN[inferred] if fits else float)
        return Column("number", numbers[codes], missing)
    if inferred == "interval":
        return read_column(pd.Series(pd.Categorical(values).take(codes, allow_fill=True)), name)
    if inferred != "string":
        if not any(isinstance(value, str) for value in values):
            raise DataError(
                f"{name!r} holds values such as {shown(values[0])}, which are neither real "
                "numbers nor text. Convert it to one of those."
            )
        values = np.array([str(value) for value in values], dtype=object)
    if inferred != "string" or len(values) <= _MOST_SORTED:
        values, ranks = np.unique(values, return_inverse=True)
        codes = ranks[codes]
    return Column("text", codes, missing, pd.Index(values, dtype=object))


def sorted_codes(series: pd.Series[Any], name: str) -> Array:
    """Number the distinct values from 0, in category or sorted order; missing ones come last."""
    column = read_column(series, name)
    keys = column.values
    if keys.dtype.kind == "f" and series.dtype.kind != "f":  # long integers, or decimals
        keys = series.to_numpy(object)
    if column.kind == "date" or (column.kind == "text" and len(column.levels) > _MOST_SORTED):
        keys = np.argsort(column.levels.argsort())[keys]
    codes = np.empty(len(keys), dtype=np.intp)
    codes[~column.missing], seen = pd.factorize(keys[~column.missing], sort=True)
    codes[column.missing] = len(seen)
    return codes
