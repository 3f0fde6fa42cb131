"""The caller's table, and vectors that go with it, as pandas objects of our own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from multistage._design.columns import EXACT_INTEGERS
from multistage._messages import shown, suggestion
from multistage.errors import DataError, MultistageError, SpecificationError

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_INTEGERS = ("integer", "integer-na", "mixed-integer")


def read_frame(data: Any) -> tuple[pd.DataFrame, pd.Index[Any]]:
    """Return a copy with a plain index, and the caller's index."""
    source = _as_pandas(data)
    if isinstance(source.columns, pd.MultiIndex):
        raise DataError(
            "The data's columns have several levels. Give each column one name; in pivot(), "
            "name one column as values=."
        )
    if len(source) == 0:
        raise DataError("The data has no rows. Check any filter that was applied to it.")
    frame = source.copy(deep=not _COPY_ON_WRITE)
    frame.index = pd.RangeIndex(len(frame))
    return frame, source.index


def _as_pandas(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    try:
        if isinstance(data, Mapping):
            return pd.DataFrame({name: _as_vector(values) for name, values in data.items()})
        if isinstance(data, np.ndarray) and data.dtype.names:
            return pd.DataFrame(data)
        table = nw.from_native(data, pass_through=True)
        if isinstance(table, nw.DataFrame):
            return _from_table(table)
        if hasattr(data, "__arrow_c_array__") and hasattr(data, "column_names"):  # a record batch
            return _from_table(nw.from_arrow(data, backend="pyarrow"))
    except (TypeError, ValueError) as error:
        raise DataError(
            f"The data cannot be read as a table ({error}). Each column must be a list or "
            "vector with a name of its own, and all of the same length."
        ) from error
    advice = " Call .collect() on it first." if hasattr(data, "collect") else ""
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        advice = " Read the file first, with pandas.read_csv for example."
    raise DataError(
        "data must be a pandas or polars DataFrame, an Arrow table or a dict of columns, "
        f"not a {type(data).__name__}.{advice}"
    )


def _from_table(table: nw.DataFrame[Any]) -> pd.DataFrame:
    if table.implementation.is_polars():  # whose own conversion needs pyarrow
        return pd.DataFrame({column.name: _from_series(column) for column in table.iter_columns()})
    frame = table.to_pandas().copy(deep=False)  # which restores an index that Arrow has kept
    for name, dtype in table.schema.items():
        if dtype.is_integer() and name in frame.columns:
            frame[name] = _from_series(table[name])
    return frame


def _as_vector(values: Any) -> Any:
    if isinstance(values, list | tuple):
        return _exact(values) if pd.api.types.infer_dtype(values) in _INTEGERS else values
    if isinstance(values, pd.Series):
        return values
    if hasattr(values, "__arrow_c_array__") and hasattr(values, "type"):  # not in chunks
        import pyarrow

        values = pyarrow.chunked_array([values])
    series = nw.from_native(values, series_only=True, pass_through=True)
    return _from_series(series) if isinstance(series, nw.Series) else values


def _exact(integers: Sequence[Any]) -> Any:
    """Beside a None, pandas would make floats of them, and so merge large identifiers."""
    large = any(
        abs(int(value)) >= EXACT_INTEGERS
        for value in integers
        if isinstance(value, int | np.integer)
    )
    return np.array(integers, dtype=object) if large else integers


def _from_series(series: Any) -> Any:
    dtype = series.dtype
    if dtype in (nw.Int128, nw.UInt128):
        return np.array(series.to_list(), dtype=object)
    if dtype.is_integer() and series.null_count():
        return pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
    if not series.implementation.is_polars():
        return series.to_pandas().array
    if isinstance(dtype, nw.Enum):
        return pd.Categorical(series.to_numpy(), dtype.categories, ordered=True)
    if dtype == nw.Categorical:
        return pd.Categorical(series.to_numpy())
    return pd.Series(series.to_list(), dtype=object) if dtype.is_nested() else series.to_numpy()


def get_column(
    frame: pd.DataFrame, name: str, role: str, error: type[MultistageError] = SpecificationError
) -> pd.Series[Any]:
    """Return a column. `role` says who wants it, as in "named by known="."""
    if name not in frame.columns:
        raise error(f"The data has no column {shown(name)}, {role}. {column_advice(name, frame)}")
    column: Any = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(
            f"The data has {column.shape[1]} columns called {name!r}. Rename or drop all but one."
        )
    series: pd.Series[Any] = column
    return series


def column_advice(name: str, frame: pd.DataFrame) -> str:
    first = str(frame.columns[0]) if frame.shape[1] == 1 else ""
    if any(separator in first for separator in ";\t|,"):
        return f"Its only column is {shown(first)}: was the file read with the wrong sep=?"
    if odd := [own for own in frame.columns if not isinstance(own, str) and str(own) == name]:
        return f"Its name, {shown(odd[0])}, is not text. Use data.rename(columns=str)."
    return suggestion(name, frame.columns)


def get_vector(
    frame: pd.DataFrame, index: pd.Index[Any], value: Any, argument: str
) -> pd.Series[Any]:
    """Return an argument that is a column's name, or has one value for each row."""
    if isinstance(value, str):
        return get_column(frame, value, f"named by {argument}=")
    if isinstance(value, pd.Series):
        return _aligned(value, index, argument)
    _check_one_column(frame, value, argument)
    try:
        values = _as_vector(value)
        series = pd.Series(values) if pd.api.types.is_list_like(values, allow_sets=False) else None
    except (TypeError, ValueError):
        series = None
    if series is None or isinstance(value, Mapping) or len(series) != len(frame):
        found = shown(value) if series is None else f"{len(series):,} values"
        raise DataError(
            f"{argument} must be a column's name or hold one value for each of the "
            f"{len(frame):,} rows, but got {found}."
        )
    return series


def _check_one_column(frame: pd.DataFrame, value: Any, argument: str) -> None:
    names = list(value.columns) if isinstance(value, pd.DataFrame) else value
    if not isinstance(names, list | tuple) or not 0 < len(names) != len(frame):
        return
    if all(isinstance(name, str) and name in frame.columns for name in names):
        raise SpecificationError(
            f"{argument} has the columns {shown(names)}, but only one column is supported. "
            f"Give its name alone, as in {argument}={names[0]!r}."
        )


def _aligned(series: pd.Series[Any], index: pd.Index[Any], argument: str) -> pd.Series[Any]:
    if series.index.equals(index):
        return series
    if series.index.is_unique and index.is_unique and series.index.nlevels == index.nlevels:
        positions = series.index.get_indexer(index)
        if (positions >= 0).all():
            return series.iloc[positions]
    raise DataError(
        f"The index of {argument} does not match the data's. Make it a column of the data, or "
        "pass its .to_numpy() if the rows are in the same order."
    )
