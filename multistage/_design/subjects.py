"""Long form: the rows that are ratings of one subject, and so share its class."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.columns import read_column, sorted_codes
from multistage._design.frames import get_column
from multistage._design.units import Labels
from multistage._engine.arrays import Array
from multistage._engine.collapse import examples_of, is_nested, number_combinations
from multistage._engine.layout import UNKNOWN
from multistage._messages import counted, listed, shown
from multistage.errors import DataError


class Subjects(NamedTuple):
    """Of some rows of the data."""

    labels: Labels
    rows: Array
    codes: Array  # each one's subject, from 0

    @classmethod
    def read(cls, frame: pd.DataFrame, name: str) -> Subjects:
        """For the rows that have one."""
        labels = Labels(name, [get_column(frame, name, "named by subject=")])
        rows = np.flatnonzero(~labels.missing)
        if not len(rows):
            raise DataError(f"The subject= column {name!r} is missing in every row. Fill it in.")
        return cls(labels, rows, labels.codes(rows))

    def among(self, rows: Array) -> Subjects:
        return Subjects(self.labels, rows, self.labels.codes(rows))

    def parts(self, groups: Array | None = None) -> Array:
        """Each row's part of its subject, or of the subject's rows in its group."""
        codes = (
            self.codes if groups is None else number_combinations([self.codes, groups], len(groups))
        )
        return 1 / np.bincount(codes)[codes]

    def _check_constant(self, values: Array, what: str, fix: str) -> None:
        varies = np.unique(self.codes[values != values[examples_of(self.codes)][self.codes]])
        if len(varies):
            subject = self.labels.value(self.rows[np.argmax(self.codes == varies[0])])
            others = f" and {counted(len(varies) - 1, 'other')}" if len(varies) > 1 else ""
            raise DataError(
                f"{what} varies within the subject {self.labels.name} = {shown(subject)}{others}. "
                f"A subject has one value: {fix}."
            )

    def check_covariates(self, frame: pd.DataFrame, names: list[str]) -> None:
        for name in names:
            fix = "correct it, or move it to the formula of a stage"
            codes = sorted_codes(frame[name].iloc[self.rows], name)
            self._check_constant(codes, f"The latent covariate {name!r}", fix)

    def check_sampling(self, arguments: Mapping[str, Array | None]) -> None:
        for argument, values in arguments.items():
            if values is not None:
                self._check_constant(values, f"{argument}=", "give all its rows the same")

    def lost_rating_cautions(
        self, columns: Mapping[str, pd.Series[Any]], left_out: Array
    ) -> list[str]:
        """Of ratings that were left out for lack of a value which their subject has elsewhere.

        `columns` and `left_out` cover all the data. A column is taken to describe the subject if
        no subject has two values of it.
        """
        left_out = left_out[self.rows]
        names, lost = [], np.zeros(len(self.rows), bool)
        for name, column in columns.items() if left_out.any() else ():
            column = column.iloc[self.rows]
            given = ~read_column(column, name).missing
            lacking = left_out & ~given & np.isin(self.codes, self.codes[given])
            if lacking.any() and is_nested(self.codes[given], sorted_codes(column, name)[given]):
                names.append(name)
                lost |= lacking
        if not names:
            return []
        return [
            f"{listed(names)} {'is' if len(names) == 1 else 'are'} given on only some of a "
            f"subject's rows, so {counted(lost.sum(), 'other rating')} of those subjects could not "
            "be used. If a value holds for the whole subject, copy it to every row, as with "
            f"data[{names[0]!r}] = data.groupby({self.labels.name!r})[{names[0]!r}]"
            ".transform('first')."
        ]

    def spread(self, known: Array, name: str | None) -> Array:
        """A label on any of a subject's rows is the subject's. `known` covers all the data."""
        labelled = known[self.rows] != UNKNOWN
        if not labelled.any():
            return known
        rows = self.rows[labelled]
        self.among(rows)._check_constant(known[rows], f"The label {name!r}", "correct it")
        labels, spread = np.full(self.codes.max() + 1, UNKNOWN, known.dtype), known.copy()
        labels[self.codes[labelled]] = known[rows]
        spread[self.rows] = labels[self.codes]
        return spread
