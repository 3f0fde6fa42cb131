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
from multistage._inference.intervals import Intervals
from multistage._inference.quantities.prediction import encoded, predictor_of
from multistage._inference.quantity import Columns
from multistage._tolerances import NEAREST_EDGE

_AT_ONCE = 2000  # quantities, each with a gradient or with thousands of draws
_NUMBERS = ("std_error", "conf_low", "conf_high")


@dataclass(frozen=True)
class RowPredictions:
    """By response and distinct row. Each imputation has its own encoding of the rows."""

    design: Design
    which: str
    encodings: Mapping[Design, Rows]
    responses: slice  # those that `predict` shows
    used: Array  # the rows of the data that have a prediction
    row_of: Array  # the place of each among the distinct rows
    rows: int  # distinct ones in all the data, of which these may be a part
    key: Hashable = field(default_factory=object)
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
        used = reduce(np.intersect1d, [own.used for own in each], known)
        rows = [own.rows.take(np.searchsorted(own.used, used)) for own in each]
        matrices = [m for own in rows for m in (own.x, *own.z, own.outcomes, own.known[None])]
        first, row_of = collapse(matrices) if len(used) else (used, used)
        only = int(predictor_of(designs[0], which).family.discrete)  # the event, or the mean
        responses = slice(None) if mean.ndim > 1 else slice(only, only + 1)
        encodings = {d: own.take(first) for d, own in zip(designs, rows, strict=True)}
        return cls(designs[0], which, encodings, responses, used, row_of, len(first))

    @cached_property
    def _predictor(self) -> Predictor:
        return predictor_of(self.design, self.which)

    @cached_property
    def _function(self) -> Callable[[Array], Array]:
        return self._predictor.function(self.encodings[self.design])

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
        values, family = self._function(theta)[:, self.responses], self._predictor.family
        return np.asarray(family.centre + family.scale * values.reshape(len(theta), -1))

    def jacobian(self, theta: Array) -> Array:
        slopes = self._predictor.gradients(self.encodings[self.design], theta)[self.responses]
        slopes = self._predictor.family.scale * slopes.reshape(-1, len(theta))
        if self.probability:  # so near an edge, the log-odds are lost in rounding
            value = self(theta[None])[0]
            slopes[np.minimum(value, 1 - value) < NEAREST_EDGE] = 0
        return slopes

    def influence(self, theta: Array) -> Callable[[Array], Array]:
        """No row of the sample has any, at fixed coefficients."""
        count = self.width * len(self.encodings[self.design])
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
        encodings = {design: rows.take(span) for design, rows in self.encodings.items()}
        return replace(self, encodings=encodings, key=object())


def row_intervals(
    predictions: RowPredictions, intervals: Intervals, alpha: float, size: int
) -> Columns:
    """Standard errors and limits, by response and row of the data."""
    distinct = np.empty((len(_NUMBERS), predictions.width, predictions.rows))
    for span, part in predictions.parts():
        columns = intervals.quantities(part, alpha)
        distinct[..., span] = [columns[name].reshape(part.width, -1) for name in _NUMBERS]
    numbers = np.full((*distinct.shape[:2], size), np.nan)
    numbers[..., predictions.used] = distinct[..., predictions.row_of]
    return dict(zip(_NUMBERS, numbers, strict=True))
