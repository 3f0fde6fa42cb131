"""What may have gone wrong in profiling."""

import pandas as pd

from multistage._inference.profile_limits import Profiled
from multistage._messages import listed, warn
from multistage._tolerances import SLIGHT_GAIN
from multistage.errors import ConvergenceWarning


def reported_limits(profiled: Profiled) -> pd.DataFrame:
    """The table, after any warning about it."""
    if profiled.excess > SLIGHT_GAIN:
        warn(
            f"Profiling found a log-likelihood {profiled.excess:.2f} higher than the fit's, so the "
            "fit is not the maximum and these intervals are too wide. Refit with more starts.",
            ConvergenceWarning,
        )
    if profiled.failed:
        warn(
            f"A profile limit of {listed(profiled.failed)} was not found, and is NaN. The data may "
            'barely tell the two classes apart. Try a fit with prior="weak", or bootstrap().',
            ConvergenceWarning,
        )
    return profiled.table


def reported_rates(profiled: Profiled) -> pd.DataFrame:
    table = reported_limits(profiled)
    table.attrs = {"interval": "profile", "interval_note": "Intervals: profile likelihood."}
    return table
