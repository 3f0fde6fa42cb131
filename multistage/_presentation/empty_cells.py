"""Marking the rows of a frame that have no estimate because they are 0/0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from multistage._engine.arrays import Array
from multistage._inference.pooling.members import Member, in_each
from multistage._inference.quantity import NUMBERS, Average, Columns, Method, SubgroupRates
from multistage._messages import quietly

EMPTY_CELL = (
    "The data cannot determine this number. No one in the group is estimated to have the class or "
    "the result that the rate is a share of, so it is 0/0."
)


def mark_empty_cells(
    table: pd.DataFrame, build: Callable[..., pd.DataFrame], fits: Sequence[Member]
) -> None:
    """List such rows in `attrs["empty_cells"]`. `build` made the table, from some intervals."""
    with quietly():  # it has warned once already
        marks = build(_Marks(fits), 0.05)
    empty = table["estimate"].isna() & marks["estimate"].isna()
    if empty.any():
        table.attrs["empty_cells"] = tuple(table.index[empty].tolist())


@dataclass(frozen=True)
class _Marks:
    """Stands in for intervals, so that each mark lands in the same row as its quantity.

    A quantity is NaN if its cell is empty in any of the fits, and a gap if either rate's is.
    """

    fits: Sequence[Member]
    method = Method(None)

    def quantities(self, average: Average, alpha: float) -> Columns:
        empty = np.zeros(average(self.fits[0].findings.theta[None]).shape[1], bool)
        for fit, its_average in zip(self.fits, in_each(average, self.fits), strict=True):
            if isinstance(its_average, SubgroupRates):
                empty |= its_average.has_no_one(fit.findings)
        return {name: np.where(empty, np.nan, 0.0) for name in NUMBERS}

    def contrasts(
        self, average: Average, first: Array, second: Array, alpha: float
    ) -> tuple[Columns, Columns]:
        marks = self.quantities(average, alpha)
        gaps = {name: values[first] - values[second] for name, values in marks.items()}
        return gaps, gaps
