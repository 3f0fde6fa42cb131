"""The groups that rates are reported for."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.columns import sorted_codes
from multistage._design.frames import get_column
from multistage._engine.arrays import Array
from multistage._engine.collapse import examples_of, number_combinations
from multistage._messages import shown
from multistage.errors import SpecificationError


class Grouping(NamedTuple):
    keys: pd.DataFrame  # one row a group
    codes: Array  # each used row's group


def group_rows(frame: pd.DataFrame, used: Array, by: Any) -> Grouping:
    columns = {name: get_column(frame, name, "named by by=") for name in column_list(by)}
    each = (sorted_codes(column.iloc[used], name) for name, column in columns.items())
    codes = number_combinations(each, len(used))
    examples = used[examples_of(codes)]
    keys = {name: column.iloc[examples].reset_index(drop=True) for name, column in columns.items()}
    return Grouping(pd.DataFrame(keys, index=pd.RangeIndex(len(examples))), codes)


def column_list(by: Any) -> list[str]:
    if by is None:
        return []
    names = list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    if not all(isinstance(name, str) for name in names):
        found = shown(by) if np.ndim(names) == 1 else f"a {type(by).__name__}"
        raise SpecificationError(
            f"by must be a column's name or a list of names, not {found}. To group by something "
            "else, add it to the data as a column before fitting."
        )
    return names
