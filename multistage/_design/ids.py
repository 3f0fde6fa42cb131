"""Signs that a column of ids does not group the rows as the user takes it to.

Subjects, clusters, strata and the levels of a random intercept are used as they were typed. A
stray space splits one of them in two, and a word for "missing" merges many into one.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from multistage._design.columns import read_column
from multistage._design.levels import BLANKS, level_cautions
from multistage._engine.arrays import Array
from multistage._messages import counted, shown
from multistage.errors import DataError

# A factor may well have the level "none" or "unknown". An id that says so names nobody.
_NO_ID = (*BLANKS, "na", "nat", "none", "unknown", "missing", "-", "--", "?")
_FEW_IDS = 5  # up to here, no pattern shows, and numbers such as -1, 0 and 1 are taken as meant


def _check_exact(name: str, ids: pd.Series[Any]) -> None:
    """Refuse floats so large that neighbouring whole numbers have become one."""
    if ids.dtype.kind != "f" or ids.isna().all():
        return
    digits = np.finfo(getattr(ids.dtype, "numpy_dtype", ids.dtype)).nmant + 1
    if (largest := ids.abs().max()) >= 2**digits:
        raise DataError(
            f"{name!r} holds floats as large as {largest:.3g}, which are too coarse to keep "
            "identifiers apart. Read it again as text or as Int64."
        )


def id_cautions(name: str, ids: pd.Series[Any], unit: str) -> list[str]:
    """`unit` says what one id stands for, such as "subject". Merged floats are refused."""
    _check_exact(name, ids)
    column = read_column(ids, name)
    distinct, holes = column.used_levels(), int(column.missing.sum())
    cautions = []
    if column.kind in ("text", "category"):
        cautions += level_cautions(name, distinct.tolist(), unit, _NO_ID)
    if column.kind == "number" and len(distinct) > _FEW_IDS:
        cautions += _code_cautions(name, column.values[~column.missing], unit)
    if holes >= len(distinct) > _FEW_IDS and holes + len(distinct) == len(ids):
        cautions.append(
            f"{name!r} is missing in {counted(holes, 'row')}, and none of its values repeats, so "
            f"each {unit} keeps only one row. If it was typed on the first row of each, as in "
            f"merged cells, fill it down with data[{shown(name)}].ffill()."
        )
    return cautions


def _code_cautions(name: str, numbers: Array, unit: str) -> list[str]:
    negative = numbers[numbers < 0]
    if len(negative) < 2 or np.ptp(negative) > 0:
        return []
    return [
        f"{name!r} is {negative[0]:g} in {counted(len(negative), 'row')}, and no other id is "
        f"negative. That looks like a code for missing, but is used as one {unit}. If it means "
        "missing, replace it with NaN."
    ]
