"""From every replicate's estimates to bias, rMSE and coverage."""

import numpy as np
import pandas as pd

from multistage._tolerances import NEGLIGIBLE

RAW = ["truth", "estimate", "std_error", "conf_low", "conf_high", "boundary"]
MEASURES = ["truth", "mean", "bias", "rmse", "coverage", "width", "boundary", "finite", "intervals"]
PROBLEMS = ["failed", "not_converged", "boundary", "unidentified"]


def performance(raw: pd.DataFrame, keys: list[str], *, tests: bool = False) -> pd.DataFrame:
    """Summarise each estimator's estimates of each quantity. NaN marks what is left out."""
    truth, low, high = (raw[name].astype(float) for name in ("truth", "conf_low", "conf_high"))
    estimate = raw["estimate"].astype(float).replace([np.inf, -np.inf], np.nan)
    interval = low.notna() & high.notna()

    def inside(value: pd.Series) -> pd.Series:
        holds = (low - NEGLIGIBLE <= value) & (value <= high + NEGLIGIBLE)
        return holds.astype(float).where(interval & value.notna())

    scores = {
        "truth": truth,
        "mean": estimate,
        "bias": estimate - truth,
        "rmse": (estimate - truth) ** 2,
        "coverage": inside(truth),
        "width": high - low,
        "boundary": raw["boundary"].astype(float),
        "finite": estimate.notna(),
        "intervals": interval,
    }
    if tests:
        scores["rejected"] = 1 - inside((raw["contrast"] == "ratio").astype(float))
    # A mean width would follow the few intervals that are nearly infinite.
    how = dict.fromkeys(scores, "mean") | {"width": "median", "finite": "sum", "intervals": "sum"}
    by = [raw[name] for name in ["estimator", *keys]]
    table = pd.DataFrame(scores).groupby(by, sort=False, dropna=False, observed=True).agg(how)
    return table.assign(rmse=np.sqrt(table["rmse"])).reset_index()


def reliability(fits: pd.DataFrame) -> pd.DataFrame:
    """The share of data sets on which each estimator met each kind of problem."""
    groups = fits.groupby("estimator", sort=False)
    return groups.size().to_frame("replicates").join(groups[PROBLEMS].mean()).reset_index()
