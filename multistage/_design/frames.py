"""The caller's table, and vectors that go with it, as pandas objects of our own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from multistage._messages import shown, suggestion
from multistage.errors import DataError, MultistageError, SpecificationError

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def read_frame(data: Any) -> tuple[pd.DataFrame, pd.Index[Any]]:
    """Return a copy with a plain index, and the caller's index."""
    source = _as_pandas(data)
    if isinstance(source.columns, pd.MultiIndex):
        raise DataError("The data's columns have several levels. Give each column one name.")
    if len(source) == 0:
        raise DataError("The data has no rows. Check any filter that was applied to it.")
    frame = source.copy(deep=not _COPY_ON_WRITE)
    frame.index = pd.RangeIndex(len(frame))
    return frame, source.index


def _as_pandas(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    try:
        if hasattr(data, "get_columns"):
            return pd.DataFrame({part.name: _from_polars(part) for part in data.get_columns()})
        if hasattr(data, "to_pandas") and hasattr(data, "column_names"):
            return pd.DataFrame(data.to_pandas())
        if isinstance(data, Mapping):
            return pd.DataFrame({name: _as_vector(values) for name, values in data.items()})
        if isinstance(data, np.ndarray) and data.dtype.names:
            return pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"The data cannot be read as a table ({error}). Each column must be a list or "
            "vector, and all of the same length."
        ) from error
    advice = " Call .collect() on it first." if hasattr(data, "collect") else ""
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        advice = " Read the file first, with pandas.read_csv for example."
    raise DataError(
        "data must be a pandas or polars DataFrame, an Arrow table or a dict of columns, "
        f"not a {type(data).__name__}.{advice}"
    )


def _as_vector(values: Any) -> Any:
    library = type(values).__module__.partition(".")[0]
    if library == "polars":
        return _from_polars(values)
    return values.to_pandas().array if library == "pyarrow" else values


def _from_polars(series: Any) -> Any:
    """Polars' own `to_pandas` needs pyarrow."""
    if hasattr(series.dtype, "categories") and type(series.dtype).__name__ == "Enum":
        return pd.Categorical(series.to_numpy(), categories=series.dtype.categories.to_list())
    values = series.to_numpy()
    if type(series.dtype).__name__ == "Categorical":
        return pd.Categorical(values)
    return values if values.ndim == 1 else series.to_list()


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
