"""Each row's predictions as quantities, so that every method of intervals takes them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array, even_slices
from multistage._engine.collapse import collapse
from multistage._engine.layout import Rows
from multistage._engine.predictions import Predictor
from multistage._estimation.findings import Findings
from multistage._inference.caveats import CAVEAT, NO_CAVEAT
from multistage._inference.intervals import Intervals
from multistage._inference.quantities.prediction import encoded, predictor_of
from multistage._inference.quantity import Columns, at_edge, is_certain, is_rounded

_AT_ONCE = 2000  # quantities, each with a gradient or with thousands of draws
_NUMBERS = ("std_error", "conf_low", "conf_high")


@dataclass(frozen=True)
class RowPredictions:
    """By response and distinct row. Each imputation has its own encoding of the rows.

    A posterior in long form rests on all of a subject's ratings, so there the subjects take the
    place of the distinct rows.
    """

    design: Design
    which: str
    encodings: Mapping[Design, Rows]
    responses: slice  # those that `predict` shows
    used: Array  # the rows of the data that have a prediction
    row_of: Array  # the place of each among the distinct rows
    rows: int  # distinct ones in all the data, of which these may be a part
    key: Hashable = field(default_factory=object)
    compared: ClassVar[bool] = False
    per_row: ClassVar[bool] = True
    settings: ClassVar[tuple[()]] = ()
    edges: ClassVar[None] = None

    @classmethod
    def of(
        cls, designs: Sequence[Design], data: Any, which: str, mean: pd.Series | pd.DataFrame
    ) -> RowPredictions:
        """For the rows where `mean`, the result of `predict`, has a number."""
        each = [encoded(design, data, which) for design in designs]
        known = np.flatnonzero(pd.DataFrame(mean).notna().any(axis=1))
        common = reduce(np.intersect1d, [own.used for own in each], known)
        used = each[0].used[np.isin(each[0].used, common)]
        rows, row_of = _distinct([own.rows.take(np.isin(own.used, common)) for own in each])
        only = int(predictor_of(designs[0], which).family.discrete)  # the event, or the mean
        responses = slice(None) if mean.ndim > 1 else slice(only, only + 1)
        encodings = dict(zip(designs, rows, strict=True))
        return cls(designs[0], which, encodings, responses, used, row_of, len(rows[0].first))

    @cached_property
    def _predictor(self) -> Predictor:
        return predictor_of(self.design, self.which)

    @cached_property
    def _function(self) -> Callable[[Array], Array]:
        return self._predictor.function(self.encodings[self.design])

    @cached_property
    def _first(self) -> Array:
        return self.encodings[self.design].first

    @property
    def probability(self) -> bool:
        return self._predictor.family.discrete

    @property
    def width(self) -> int:
        """The quantities of each row."""
        return len(range(self._predictor.family.responses)[self.responses])

    @property
    def count(self) -> int:
        return self.rows * self.width

    @property
    def groups(self) -> Array:
        return np.zeros_like(self.row_of)

    def __call__(self, theta: Array) -> Array:
        values = self._function(theta)[:, self.responses, self._first]
        family = self._predictor.family
        return np.asarray(family.centre + family.scale * values.reshape(len(theta), -1))

    def jacobian(self, theta: Array) -> Array:
        slopes = self._predictor.gradients(self.encodings[self.design], theta)
        slopes = slopes[self.responses, self._first].reshape(-1, len(theta))
        slopes *= self._predictor.family.scale
        if self.probability:
            slopes[is_rounded(self(theta[None])[0])] = 0
        return slopes

    def influence(self, theta: Array) -> Callable[[Array], Array]:
        """No row of the sample has any, at fixed coefficients."""
        count = self.width * len(self._first)
        return lambda members: np.zeros((1, count, len(members)))

    def on(self, design: Design, findings: Findings) -> RowPredictions:
        return replace(self, design=design)

    def probe(self) -> RowPredictions:
        """Some evenly spaced rows, on which to choose one method for all."""
        return self._part(slice(None, None, -(-self.count // _AT_ONCE)))

    def parts(self) -> Iterator[tuple[slice, RowPredictions]]:
        for span in even_slices(self.rows, max(_AT_ONCE // self.width, 1)) if self.rows else ():
            yield span, self._part(span)

    def _part(self, span: slice) -> RowPredictions:
        encodings = {design: _take(rows, span) for design, rows in self.encodings.items()}
        return replace(self, encodings=encodings, key=object())


def _distinct(each: list[Rows]) -> tuple[list[Rows], Array]:
    """The rows that differ in some imputation, and the place of every row among them."""
    if each[0].subjects is not None or not len(each[0]):
        return each, each[0].subject_of
    matrices = [m for own in each for m in (own.x, *own.z, own.outcomes, own.known[None])]
    first, row_of = collapse(matrices)
    return [own.take(first) for own in each], row_of


def _take(rows: Rows, span: slice) -> Rows:
    """Whole subjects."""
    if rows.subjects is None:
        return rows.take(span)
    return rows.take(np.isin(rows.subjects, rows.subjects[rows.first[span]]))


def row_intervals(
    predictions: RowPredictions, intervals: Intervals, alpha: float, size: int
) -> Columns:
    """Standard errors, limits and caveats, by response and row of the data."""
    names = *_NUMBERS, CAVEAT
    distinct = np.empty((len(names), predictions.width, predictions.rows))
    for span, part in predictions.parts():
        columns = intervals.quantities(part, alpha)
        columns.setdefault(CAVEAT, np.full(len(columns["estimate"]), NO_CAVEAT))
        if part.probability and intervals.method.name:
            columns |= _with_certain(columns, part, intervals.method.name != "delta")
        distinct[..., span] = [columns[name].reshape(part.width, -1) for name in names]
    numbers = np.full((*distinct.shape[:2], size), np.nan)
    numbers[..., predictions.used] = distinct[..., predictions.row_of]
    return dict(zip(names, numbers, strict=True))


def _with_certain(columns: Columns, predictions: RowPredictions, drawn: bool) -> Columns:
    """An interval of no width where the model leaves no doubt, or no draw leaves 0 or 1."""
    estimate = columns["estimate"]
    certain = at_edge(estimate) & np.isnan(columns["conf_low"])
    if not drawn:
        certain &= is_certain(predictions, predictions.design.layout.size)
    filled = zip(_NUMBERS, (0 * estimate, estimate, estimate), strict=True)
    return {name: np.where(certain, value, columns[name]) for name, value in filled}
