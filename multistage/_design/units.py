"""The columns that say which subject, cluster or stratum a row belongs to."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.columns import read_column, sorted_codes
from multistage._design.frames import get_column, get_vector
from multistage._engine.arrays import Array
from multistage._engine.collapse import number_combinations


class Labels(NamedTuple):
    """The columns whose combinations label the rows, as `groups` or `strata` gives them."""

    name: str
    columns: list[pd.Series[Any]]

    @classmethod
    def read(cls, frame: pd.DataFrame, index: pd.Index[Any], value: Any, argument: str) -> Labels:
        if isinstance(value, pd.DataFrame):
            columns = [get_vector(frame, index, own, argument) for _, own in value.items()]
            return cls(" and ".join(map(str, value.columns)), columns)
        if names := column_names(value, frame):
            columns = [get_column(frame, name, f"named by {argument}=") for name in names]
            return cls(" and ".join(names), columns)
        name = value.name if isinstance(value, pd.Series) else None
        column = get_vector(frame, index, value, argument)
        return cls(name if isinstance(name, str) else argument, [column])

    @property
    def missing(self) -> Array:
        return np.any([read_column(column, self.name).missing for column in self.columns], axis=0)

    def codes(self, used: Array, within: Array | None = None) -> Array:
        """Number the combinations in the used rows from 0, apart for each value of `within`."""
        codes = [] if within is None else [within]
        codes += [sorted_codes(column.iloc[used], self.name) for column in self.columns]
        return number_combinations(codes, len(used))

    def named_columns(self) -> list[tuple[str, pd.Series[Any]]]:
        return [(c.name if isinstance(c.name, str) else self.name, c) for c in self.columns]

    def value(self, row: int) -> Any:
        values = tuple(column.iloc[[row]].tolist()[0] for column in self.columns)
        return values[0] if len(values) == 1 else values


def column_names(value: Any, frame: pd.DataFrame) -> list[str]:
    """The columns that an argument names; none if it holds a value for each row."""
    if isinstance(value, str):
        return [value]
    if not (isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)):
        return []
    each_row = len(value) == len(frame) and not all(item in frame.columns for item in value)
    return [] if each_row else list(value)
