"""Each coefficient's R-hat and effective sample sizes."""

import numpy as np
import pandas as pd

from multistage._engine.arrays import Array
from multistage._estimation import convergence


def diagnose(values: Array, labels: pd.Index) -> pd.DataFrame:
    """From draws by chain, draw and coefficient; NaN for a coefficient without draws."""
    drawn = ~np.isnan(values[0, 0])
    table = pd.DataFrame(np.nan, index=labels, columns=["r_hat", "ess_bulk", "ess_tail"])
    table.loc[drawn, "ess_bulk"] = convergence.bulk_size(values[..., drawn])
    table.loc[drawn, "ess_tail"] = convergence.tail_size(values[..., drawn])
    if len(values) > 1:
        table.loc[drawn, "r_hat"] = convergence.r_hat(values[..., drawn])
    return table
