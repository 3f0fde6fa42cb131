"""Data for the examples: one simulated data set and two published tables of counts."""

from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multistage._messages import check_count, shown
from multistage.errors import SpecificationError

__all__ = ["hui_walter", "pretrial", "strongyloides"]

# Published log-odds as (intercept, added for a Black defendant), indexed by [fail] for the risk
# score and by [fail][vpraI] for the judge.
_VPRAI = np.array([(-20.270, 15.341), (-0.029, 1.843)])
_JUDGE = np.array([[(-0.418, 0.459), (-6.492, 9.822)], [(0.892, 15.645), (1.576, 0.327)]])
_BLACK_SHARE = 987 / 1990
_OFFICERS = 17
_CORRELATION = 0.5  # of an officer's two effects


def pretrial(n: int = 1990, seed: int | None = 0, *, officer_sd: float = 0.0) -> pd.DataFrame:
    """Simulate pretrial detention decisions. No row describes a real person.

    The covariates' means and standard deviations by race, and the coefficients, are those that
    Webb, Riley and Wells report for Prince William County in "An assessment of racial disparities
    in pretrial decision-making using misclassification models". Their records are private. Here
    the covariates are independent of each other within each race.

    Parameters
    ----------
    n
        The number of defendants.
    seed
        The same seed gives the same data; None gives new data on every call.
    officer_sd
        How much the officers differ, which the paper does not estimate. Each adds one Normal
        effect to the log odds of detaining those who would fail, and another for those who would
        not. Both have this SD, and their correlation is 0.5. Only ``judge`` changes with it, and a
        seed gives the same officers whatever `n` is.

    Returns
    -------
    pandas.DataFrame
        One row per defendant:

        - ``fta``: the number of earlier failures to appear.
        - ``unemployed``, ``drug``: 1 if unemployed; 1 with a history of drug abuse.
        - ``violent``: the number of earlier violent arrests.
        - ``race``: "white" (the reference level) or "Black".
        - ``vpraI``: 1 if the risk score recommends detention.
        - ``judge``: 1 if the judge detains.
        - ``officer``: which of 17 judicial officers decided. It has no effect unless
          `officer_sd` is above 0.
        - ``true_fail``: 1 if the defendant would fail before trial. Real data lacks this column.

    Examples
    --------
    >>> from multistage import datasets
    >>> datasets.pretrial()["race"].value_counts().to_dict()
    {'white': 1003, 'Black': 987}
    """
    check_count("n", n)
    if seed is not None:
        check_count("seed", seed, least=0)
    if isinstance(officer_sd, bool) or not (
        isinstance(officer_sd, Real) and 0 <= float(officer_sd) < np.inf
    ):
        raise SpecificationError(
            f"officer_sd={shown(officer_sd)} is not valid. Use a number of at least 0, such as 0.5."
        )
    rng = np.random.default_rng(seed)
    black = rng.permutation(np.arange(n) < round(n * _BLACK_SHARE))

    def by_race(for_white: float, for_black: float) -> NDArray[np.float64]:
        return np.where(black, for_black, for_white)

    fta = _counts(rng, mean=by_race(0.07, 0.16), sd=by_race(0.36, 0.50))
    unemployed = rng.binomial(1, by_race(287 / 1003, 349 / 987))
    drug = rng.binomial(1, by_race(340 / 1003, 439 / 987))
    violent = _counts(rng, mean=by_race(0.75, 1.44), sd=by_race(1.60, 2.20))
    fail = _events(rng, -3.512 + 1.224 * fta + 0.732 * unemployed + 1.968 * drug + 0.280 * violent)
    vprai = _events(rng, _VPRAI[fail, 0] + _VPRAI[fail, 1] * black)
    noise, officer = rng.logistic(size=n), rng.choice(_OFFICERS, n)
    # From a stream of their own, so that they do not depend on n.
    shared, *own = rng.spawn(1)[0].normal(size=(3, _OFFICERS))
    effects = np.sqrt(_CORRELATION) * shared + np.sqrt(1 - _CORRELATION) * np.array(own)
    usual = _JUDGE[fail, vprai, 0] + _JUDGE[fail, vprai, 1] * black
    judge = (noise < usual + officer_sd * effects[fail, officer]).astype(np.int64)
    officers = np.array([f"J{number:02}" for number in range(1, _OFFICERS + 1)])
    return pd.DataFrame(
        {
            "fta": fta,
            "unemployed": unemployed,
            "drug": drug,
            "violent": violent,
            "race": pd.Categorical.from_codes(black.astype(int), ["white", "Black"]),
            "vpraI": vprai,
            "judge": judge,
            "officer": officers[officer],
            "true_fail": fail,
        }
    )


def hui_walter() -> pd.DataFrame:
    """Load the results of two tuberculosis skin tests in two populations.

    The counts are from Hui and Walter (1980), "Estimating the error rates of diagnostic tests".
    Fit them with ``freq_weights="n"``.

    Returns
    -------
    pandas.DataFrame
        One row per cell: ``population`` (1 or 2, a factor), ``mantoux`` and ``tine`` (1 if
        positive) and the count ``n``.

    Examples
    --------
    >>> from multistage import datasets
    >>> datasets.hui_walter().head(4)
      population  mantoux  tine    n
    0          1        1     1   14
    1          1        1     0    4
    2          1        0     1    9
    3          1        0     0  528
    """
    return pd.DataFrame(
        {
            "population": pd.Categorical([1, 1, 1, 1, 2, 2, 2, 2]),
            "mantoux": [1, 1, 0, 0] * 2,
            "tine": [1, 0, 1, 0] * 2,
            "n": [14, 4, 9, 528, 887, 31, 37, 367],
        }
    )


def strongyloides() -> pd.DataFrame:
    """Load the results of two tests for Strongyloides infection in one population.

    The counts are from Joseph, Gyorkos and Coupal (1995). Two tests in one population do not
    identify the model, so the study relies on these priors:

    | rate | prior |
    |---|---|
    | prevalence | Beta(1, 1) |
    | stool sensitivity | Beta(4.44, 13.31) |
    | stool specificity | Beta(71.25, 3.75) |
    | serology sensitivity | Beta(21.96, 5.49) |
    | serology specificity | Beta(4.1, 1.76) |

    Returns
    -------
    pandas.DataFrame
        One row per cell: ``stool`` and ``serology`` (1 if positive) and the count ``n``.

    Examples
    --------
    >>> from multistage import datasets
    >>> datasets.strongyloides()
       stool  serology   n
    0      1         1  38
    1      1         0   2
    2      0         1  87
    3      0         0  35
    """
    return pd.DataFrame({"stool": [1, 1, 0, 0], "serology": [1, 0, 1, 0], "n": [38, 2, 87, 35]})


def _counts(
    rng: np.random.Generator, mean: NDArray[np.float64], sd: NDArray[np.float64]
) -> NDArray[np.int64]:
    """Draw negative binomial counts with the given moments."""
    return rng.negative_binomial(mean**2 / (sd**2 - mean), mean / sd**2)


def _events(rng: np.random.Generator, log_odds: NDArray[np.float64]) -> NDArray[np.int64]:
    return (rng.logistic(size=len(log_odds)) < log_odds).astype(np.int64)
