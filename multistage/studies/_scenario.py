"""A way to generate data, and the four of the paper."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from multistage._messages import check_count, shown
from multistage._model import Model
from multistage._results.estimates import Estimates
from multistage._spec.stage import Stage
from multistage.errors import DataError, SpecificationError
from multistage.studies._truth import Truth, fix_truth


@dataclass(frozen=True, eq=False)
class Scenario:
    """A model, its true coefficients, and a way to draw its covariates.

    Parameters
    ----------
    model : Model
        Generates the outcomes, and is handed to each estimator.
    params : a fit, array, Series or dict
        The true coefficients, in the order of `Model.param_names` or by label. A stage's levels,
        and what ``center``, ``poly`` or a spline learns, are fixed once for every data set: by
        the fit, if one is given, and else by ``levels=`` and the covariates of seed 0.
    covariates : callable
        ``covariates(n, rng)`` returns a data frame of ``n`` rows. Draw only from ``rng``, a
        `numpy.random.Generator`, or the same seed will not give the same data.
    n : int
        The number of rows in a data set.

    Examples
    --------
    >>> from multistage import Model, Stage, studies
    >>> scenario = studies.Scenario(
    ...     Model("ill ~ age", [Stage("swab ~ 1"), Stage("blood ~ 1")]),
    ...     params=[-1, 1.5, 2, -3, 1, -2],
    ...     covariates=lambda n, rng: {"age": rng.normal(size=n)},
    ...     n=500,
    ... )
    >>> list(scenario.simulate())
    ['age', 'swab', 'blood', 'true_ill']
    """

    model: Model
    params: Any
    covariates: Callable[[int, np.random.Generator], Any]
    n: int

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise SpecificationError(f"model={shown(self.model)} is not valid. Give a Model.")
        if not callable(self.covariates):
            raise SpecificationError(
                f"covariates= is a {type(self.covariates).__name__}. Give a function of (n, rng) "
                "that returns a data frame, as in lambda n, rng: data.sample(n, replace=True, "
                "random_state=rng)."
            )
        check_count("n", self.n)
        if not isinstance(self.params, Estimates):
            object.__setattr__(self, "params", copy.deepcopy(self.params))

    def __repr__(self) -> str:
        return f"<Scenario: {self.n:,} rows from {self.model!r}>"

    def simulate(self, seed: int = 0, n: int | None = None) -> pd.DataFrame:
        """Draw one data set.

        Parameters
        ----------
        seed : int
            The same seed gives the same data.
        n : int, optional
            The number of rows, in place of the scenario's own.

        Returns
        -------
        pandas.DataFrame
            The covariates, the stages and the latent outcome, as ``true_<name>``.

        Examples
        --------
        >>> from multistage import studies
        >>> studies.setting(1).simulate(seed=3, n=200).shape
        (200, 6)
        """
        n = self.n if n is None else n
        check_count("seed", seed, 0)
        check_count("n", n)
        rng = np.random.default_rng(seed)
        data = self._truth.model.simulate(self._draw(n, rng), self._truth.params, seed=rng)
        if len(data) != n:
            raise DataError(
                f"covariates(n, rng) returned {len(data):,} rows for n={n}. Return exactly n rows."
            )
        return data

    def _draw(self, n: int, rng: np.random.Generator) -> Any:
        covariates = self.covariates(n, rng)
        if covariates is None:
            raise DataError("covariates(n, rng) returned None. Return a data frame of n rows.")
        return covariates

    @cached_property
    def _truth(self) -> Truth:
        return fix_truth(
            self.model, self.params, lambda: self._draw(self.n, np.random.default_rng(0))
        )

    def _resized(self, n: int) -> Scenario:
        """The same truth, with another number of rows."""
        resized = replace(self, n=n)
        vars(resized)["_truth"] = self._truth
        return resized


# Each block's covariate, and its intercept and slope in settings 1 and 2.
_BLOCKS = {
    "y": ("x", 1.0, -2.0),
    "y1[y=1]": ("z1", 1.0, 1.0),
    "y1[y=0]": ("z1", -0.5, -1.5),
    "y2[y=1, y1=1]": ("z2", 1.5, 1.0),
    "y2[y=1, y1=0]": ("z2", 0.5, 0.5),
    "y2[y=0, y1=1]": ("z2", -0.5, 0.0),
    "y2[y=0, y1=0]": ("z2", -1.0, -1.0),
}
_NEARLY_PERFECT = {
    3: {"y1[y=1]": ("z1", 5.0, 5.0), "y1[y=0]": ("z1", -5.0, -5.0)},
    4: {"y2[y=0, y1=1]": ("z2", -5.0, -5.0), "y2[y=0, y1=0]": ("z2", -5.0, -5.0)},
}


def setting(k: int) -> Scenario:
    """Return one of the four simulation settings of Webb, Riley and Wells.

    The model is ``y ~ x``, with the stages ``y1 ~ z1`` and ``y2 ~ z2``, which depends on ``y1``.
    ``x`` is standard Normal. ``z1`` and ``z2`` are Gamma with scale 1 and shape 1 (2 in setting 2).

    Parameters
    ----------
    k : {1, 2, 3, 4}
        1: 1,000 rows, and both stages err often. 2: 10,000 rows, and both err less often.
        3: as 1, but the first stage almost never errs. 4: as 1, but the second stage has almost
        no false positives.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> from multistage import studies
    >>> studies.setting(3).params[["y: x", "y1[y=1]: z1"]].tolist()
    [-2.0, 5.0]
    """
    if isinstance(k, bool) or not isinstance(k, int | np.integer) or not 1 <= k <= 4:
        raise SpecificationError(f"There is no setting {shown(k)}. Use 1, 2, 3 or 4.")
    params: dict[str, float] = {}
    for block, (covariate, intercept, slope) in (_BLOCKS | _NEARLY_PERFECT.get(int(k), {})).items():
        params |= {f"{block}: Intercept": intercept, f"{block}: {covariate}": slope}
    model = Model("y ~ x", [Stage("y1 ~ z1"), Stage("y2 ~ z2", depends_on="y1")])
    n, shape = (10_000, 2) if k == 2 else (1_000, 1)
    return Scenario(model, pd.Series(params), partial(_covariates, shape=shape), n)


def _covariates(n: int, rng: np.random.Generator, shape: float) -> pd.DataFrame:
    return pd.DataFrame(
        {"x": rng.normal(size=n), "z1": rng.gamma(shape, size=n), "z2": rng.gamma(shape, size=n)}
    )
