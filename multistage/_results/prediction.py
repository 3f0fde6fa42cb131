"""Predictions with their uncertainty."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from multistage._engine.arrays import Array
from multistage._engine.recent import Recent
from multistage._inference.intervals import Intervals
from multistage._inference.quantities.row_predictions import RowPredictions, row_intervals
from multistage._inference.quantity import Columns
from multistage._messages import check_between
from multistage._presentation.intervals import described
from multistage._results.diagnostics_elsewhere import DiagnosticsElsewhere


class Prediction(DiagnosticsElsewhere):
    """The result of `get_prediction`, which reads as that of statsmodels does.

    The intervals are for each row's probability or mean, and not for a new outcome.

    Examples
    --------
    >>> list(res.get_prediction(which="posterior").summary_frame())
    ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
    """

    _diagnostics_advice = "Use res.{}, where res is the fit that made these predictions."

    def __init__(
        self,
        mean: pd.Series | pd.DataFrame,
        rows: RowPredictions,
        intervals: Intervals,
    ) -> None:
        self._mean, self._rows, self._intervals = mean, rows, intervals
        self._recent: Recent[tuple[Columns, Array]] = Recent()

    def __repr__(self) -> str:
        return f"<Prediction: {self._rows.which}; {len(self._mean):,} rows; see summary_frame()>"

    @property
    def predicted_mean(self) -> pd.Series | pd.DataFrame:
        """What `predict` returns."""
        return self._mean.copy()

    @property
    def se_mean(self) -> pd.Series | pd.DataFrame:
        """The standard errors, in the same shape."""
        return self.summary_frame()["mean_se"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns ``mean_ci_lower`` and ``mean_ci_upper`` of `summary_frame`.

        Parameters
        ----------
        alpha : float
            One minus the level.

        Examples
        --------
        >>> res.get_prediction({"population": [2]}).conf_int().round(2).iloc[0].tolist()
        [0.69, 0.74]
        """
        return self.summary_frame(alpha)[["mean_ci_lower", "mean_ci_upper"]]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each row's prediction, standard error and interval.

        Parameters
        ----------
        alpha : float
            One minus the level.

        Returns
        -------
        pandas.DataFrame
            ``mean, mean_se, mean_ci_lower, mean_ci_upper``, with the index of the data. Where
            `predict` has a column for each level or class, so has each of these. ``attrs`` is as
            in `rates`.

        Examples
        --------
        >>> res.get_prediction(which="tine").summary_frame(alpha=0.1).shape
        (8, 4)
        """
        check_between("alpha", alpha, 0, 1)
        numbers, caveats = self._recent(alpha, lambda: self._numbers(alpha))
        parts: dict[str, Any] = {}
        for name, values in numbers.items():
            parts[name] = self._mean.copy()
            parts[name].iloc[:] = values.T.reshape(self._mean.shape)
        table = pd.concat(parts, axis=1)
        return described(table, self._intervals.method, False, alpha, caveats)

    def _numbers(self, alpha: float) -> tuple[Columns, Array]:
        """By response and row; and each row's caveat."""
        mean = pd.DataFrame(self._mean).to_numpy().T
        columns = row_intervals(self._rows, self._intervals, alpha, mean.shape[1])
        error, low, high, caveats = (np.where(np.isnan(mean), np.nan, c) for c in columns.values())
        numbers = {"mean": mean, "mean_se": error, "mean_ci_lower": low, "mean_ci_upper": high}
        return numbers, np.bitwise_or.reduce(np.nan_to_num(caveats).astype(int))
