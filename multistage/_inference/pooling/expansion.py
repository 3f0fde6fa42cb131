"""Allowing for the small number of imputations in a mixture of draws.

A mixture takes the variance between m imputations as known, and holds (m - 1) / m of it. Rubin's
(1987) rules take (m + 1) / m of it, and refer to Student's t. So the mixture is read further out,
at the percentiles where a Normal one would give Rubin's limits, as the expanded percentile interval
does for a bootstrap (Hesterberg 2015). It keeps its skew and its range.
"""

from functools import lru_cache

import numpy as np

from multistage._engine.arrays import Array


def expanded(mixed: Array, df: Array, imputations: int) -> Array:
    """Each quantity's draws, sorted and with heavier tails. `df` is Rubin's, for each."""
    # The share of the variance that lies between imputations; in percent, so that few ranks serve.
    percents = np.nan_to_num(100 * np.sqrt((imputations - 1) / df)).round().astype(int)
    ordered = np.sort(mixed, axis=0)
    for percent in np.unique(percents[percents > 0]):
        columns = percents == percent
        ordered[:, columns] = ordered[:, columns][_ranks(len(mixed), imputations, percent / 100)]
    return ordered


@lru_cache(maxsize=100)
def _ranks(draws: int, imputations: int, share: float) -> Array:
    from scipy import special

    t = special.stdtrit((imputations - 1) / share**2, (np.arange(draws) + 0.5) / draws)
    levels = special.ndtr(t / np.sqrt(1 - 2 * share / (imputations + 1)))
    return np.asarray(np.minimum(levels * draws, draws - 1), np.int32)
