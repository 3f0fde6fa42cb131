"""Running a study, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from multistage._inference.intervals import INTERVALS
from multistage._messages import check_between, check_choice, check_count, listed, shown, warn
from multistage._parallel import seeded_map
from multistage._spec.intercepts import written
from multistage.errors import ConvergenceWarning, SpecificationError
from multistage.studies._performance import MEASURES, RAW, performance, reliability
from multistage.studies._replicate import Estimator, Replicate, Tables
from multistage.studies._scenario import Scenario

_ESTIMATORS: dict[str, Estimator] = {
    "ml": lambda model, data: model.fit(data),
    "weak": lambda model, data: model.fit(data, prior="weak"),
    "naive": lambda model, data: model.fit_naive(data),
    "mcmc": lambda model, data: model.sample(data, progress=False),
}
_RESERVED = {"estimator", "replicate", "rejected", *RAW, *MEASURES}


@dataclass(frozen=True, eq=False)
class Study:
    """What `run` found.

    `coefficients`, `rates` and `disparities` have a row for each estimator and quantity, with:

    - ``truth``. A rate's true value is that of each data set's own rows; this is their mean.
      A disparity is about the population, so every data set is judged against that mean.
      With random intercepts, both are averaged over all possible levels.
    - ``mean``, ``bias``, ``rmse``: over the ``finite`` data sets that gave a finite estimate.
    - ``coverage``, and the median ``width``: over the ``intervals`` data sets that gave one.
    - ``boundary``: the share of fits that gave an infinite estimate, which is left out, or a rate
      of exactly 0 or 1, which is kept.

    Attributes
    ----------
    scenario : Scenario
        What generated the data, with the ``n`` that was used.
    coefficients : pandas.DataFrame
        A naive coefficient's truth is what it would estimate if the first stage never erred.
    rates : pandas.DataFrame
        As in `Results.rates`. A naive fit has none.
    disparities : pandas.DataFrame
        As in `Results.disparities`; empty without ``by``. ``rejected`` is the share of intervals
        that exclude equal rates: the test's power, or its size if the rates are equal.
    fits : pandas.DataFrame
        For each estimator, the number of ``replicates``, and the share that ``failed`` (and are
        left out), had ``not_converged`` (and are kept), had a coefficient at a ``boundary``, or
        were ``unidentified``.
    estimates : dict of pandas.DataFrame
        The rows behind each of those four tables, under its name, with their ``replicate``.
        ``estimates["fits"]`` has each ``error``, and the ``seed`` for `Scenario.simulate`.

    Examples
    --------
    >>> from multistage import studies
    >>> study = studies.run(studies.setting(1), 3, estimators=["naive"], progress=False)
    >>> study.fits
      estimator  replicates  failed  not_converged  boundary  unidentified
    0     naive           3     0.0            0.0       0.0           0.0
    """

    scenario: Scenario
    coefficients: pd.DataFrame
    rates: pd.DataFrame
    disparities: pd.DataFrame
    fits: pd.DataFrame
    estimates: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return (
            f"<Study: {self.fits['replicates'].max():,} replicates of {self.scenario.n:,} rows; "
            f"{', '.join(self.fits['estimator'])}>"
        )


def run(
    scenario: Scenario,
    replicates: int = 500,
    *,
    estimators: str | Sequence[str] | Mapping[str, Estimator | str] = ("ml", "weak", "naive"),
    n: int | None = None,
    by: str | Sequence[str] | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    alpha: float = 0.05,
    interval: str = "auto",
) -> Study:
    """Simulate many data sets, and apply each estimator to all of them.

    Parameters
    ----------
    scenario : Scenario
        What generates the data.
    replicates : int
        The number of data sets.
    estimators : list of str, or dict
        Any of ``"ml"`` (`Model.fit`), ``"weak"`` (the same under the weak prior), ``"naive"``
        (`Model.fit_naive`) and ``"mcmc"`` (`Model.sample`). A dict maps your own names to those,
        or to functions of ``(model, data)`` that return a fit, a posterior or a bootstrap.
    n : int, optional
        The number of rows, in place of the scenario's own.
    by : str or list of str, optional
        Columns that form groups: rates are then by group, and compared with the first group's.
    seed : int
        The same seed gives the same study for any ``n_jobs``, and a longer study starts with the
        data sets of a shorter one.
    n_jobs : int, optional
        The number of processes, or -1 for all cores, on joblib's active backend.
    progress : bool
        Show a progress bar.
    alpha : float
        One minus the intervals' level.
    interval : {"auto", "delta", "posterior"}
        For the rates and disparities of fits, as in `Results.rates`. The posterior takes about a
        second a fit, so ``"delta"`` is far quicker for a study of the coefficients.

    Returns
    -------
    Study

    Examples
    --------
    >>> from multistage import studies
    >>> study = studies.run(studies.setting(1), 5, estimators=["naive"], progress=False)
    >>> slope = study.coefficients.set_index("coefficient").loc["y1: x"]
    >>> float(slope["truth"]), round(slope["mean"]), float(slope["coverage"])
    (-2.0, -1, 0.0)
    """
    if not isinstance(scenario, Scenario):
        raise SpecificationError(
            f"scenario={shown(scenario)} is not valid. Give a Scenario, such as studies.setting(1)."
        )
    check_count("replicates", replicates)
    check_between("alpha", alpha, 0, 1)
    check_choice("interval", interval, INTERVALS)
    scenario = scenario._resized(scenario.n if n is None else n)
    replicate = Replicate(scenario, _resolve(estimators), _columns(by), alpha, interval)
    _check_groups(scenario, replicate.by)
    done = seeded_map(
        replicate, replicates, seed=seed, n_jobs=n_jobs, progress=progress, description="Study"
    )
    raw = _gather(done, replicate.keys)
    raw["disparities"] = _against_population(raw["disparities"], replicate.keys["disparities"])
    _warn_of_failures(raw["fits"])
    tables = {
        kind: performance(raw[kind], keys, tests=kind == "disparities")
        for kind, keys in replicate.keys.items()
    }
    return Study(scenario, **tables, fits=reliability(raw["fits"]), estimates=raw)


def _resolve(estimators: Any) -> dict[str, Estimator]:
    names = [estimators] if isinstance(estimators, str) else estimators
    if (
        not isinstance(names, Mapping | Sequence)
        or not names
        or not all(isinstance(name, str) for name in names)
    ):
        raise SpecificationError(
            f"estimators={shown(estimators)} is not valid. List some of {listed(_ESTIMATORS)}, or "
            'name your own, as in {"mine": lambda model, data: model.fit(data, starts=1)}.'
        )
    resolved = {}
    for name in names:
        estimator = names[name] if isinstance(names, Mapping) else name
        if not callable(estimator):
            check_choice("estimators", estimator, _ESTIMATORS)
            estimator = _ESTIMATORS[estimator]
        resolved[name] = estimator
    return resolved


def _columns(by: Any) -> list[str]:
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    for name in names:
        if not isinstance(name, str):
            raise SpecificationError(f"by={shown(by)} is not valid. Name one or more columns.")
        if name in _RESERVED:
            raise SpecificationError(
                f"by={shown(name)} is also a column of the study's tables. Rename that covariate."
            )
    return names


def _check_groups(scenario: Scenario, by: list[str]) -> None:
    """A level's estimate is of the effects that it drew, and the truth is an average over those."""
    for factor in scenario.model._chain.intercepts:
        if set(factor) <= set(by):
            raise SpecificationError(
                f"by={shown(by)} names the levels of {written(factor)}, whose effects are drawn "
                "anew in each data set, so a level has no one true rate. Group by other columns."
            )


def _gather(done: list[list[tuple[dict[str, Any], Tables]]], keys: dict[str, list[str]]) -> Tables:
    """Stack the replicates, estimator by estimator."""
    fits = [
        ({"estimator": fit["estimator"], "replicate": number}, fit, tables)
        for own in zip(*done, strict=True)
        for number, (fit, tables) in enumerate(own)
    ]
    raw = {"fits": pd.DataFrame([label | fit for label, fit, _ in fits])}
    for kind, names in keys.items():
        columns = ["estimator", "replicate", *names, *RAW]
        parts = [tables[kind].assign(**label) for label, _, tables in fits if kind in tables]
        stacked = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)
        raw[kind] = stacked[columns]
    return raw


def _against_population(gaps: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A disparity's interval allows for chance in the groups' covariates, so its truth must too."""
    groups = gaps.groupby(keys, dropna=False, observed=True)
    return gaps.assign(truth=groups["truth"].transform("mean"))


def _warn_of_failures(fits: pd.DataFrame) -> None:
    for name, own in fits.groupby("estimator", sort=False):
        if errors := own.loc[own["failed"], "error"].tolist():
            warn(
                f"The estimator {name!r} failed on {len(errors):,} of {len(own):,} data sets, "
                f'which are left out; see estimates["fits"]. The first error was {errors[0]}',
                ConvergenceWarning,
            )
