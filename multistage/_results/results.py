"""The result of maximising a likelihood or a posterior."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.likelihood import VALUE
from multistage._estimation.search import Search, Settings
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.delta import Delta
from multistage._inference.intervals import FitIntervals, Intervals
from multistage._inference.quantity import Average
from multistage._messages import counted
from multistage._results.checks.relabeling import Relabeling
from multistage._results.estimates import Estimates

if TYPE_CHECKING:
    from multistage._inference.checks.records import Report
    from multistage._model import Model
    from multistage._results.bootstrap import Bootstrap
    from multistage._results.check import Check
    from multistage._results.robustness import Robustness
    from multistage._results.testing.goodness import GoodnessOfFit
    from multistage._results.testing.hypotheses import LikelihoodRatio


class Results(Estimates):
    """A fitted model, which reads as a statsmodels result does.

    `Model.fit`, `Model.fit_naive` and `Model.evaluate` return it; do not build one yourself. The
    methods' examples all use the fit below.

    Examples
    --------
    >>> from multistage import Model, Stage, datasets
    >>> model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    >>> res = model.fit(datasets.hui_walter(), freq_weights="n")
    >>> round(res.llf, 2), res.converged
    (-1207.62, True)
    """

    _inference: Asymptotic

    def __init__(
        self,
        model: Model,
        design: Design,
        inference: Asymptotic,
        relabeling: Relabeling | None,
        notes: Sequence[str],
        method: str,
        prior: str | None = None,
        *,
        search: Search | None = None,
        intervals: FitIntervals | None = None,
        settings: Settings = Settings(),  # noqa: B008 (frozen)
        cov_type: str = "nonrobust",
        report: Report | None = None,
    ) -> None:
        found = inference.findings
        super().__init__(
            model, design, found.theta, inference, found, relabeling, notes, method, prior
        )
        self._likelihood, self._penalty = inference.likelihood, inference.prior
        self._search, self._settings, self._cov_type = search, settings, cov_type
        self._fit_intervals, self._report = intervals, report

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self._series(self._coefficients()["statistic"])

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from the Normal; with G clusters in H strata, from Student's t on G - H."""
        return self._series(self._coefficients()["p_value"])

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, without any prior."""
        if (self._design.rows.outcomes < 0).all():
            return math.nan
        return float(self._likelihood(self._theta[None], VALUE).value[0])

    @property
    def df_model(self) -> int:
        """The number of free coefficients, intercepts and those at a boundary included."""
        return self._findings.parameters

    @property
    def df_resid(self) -> int:
        """`nobs` less `df_model`."""
        return self.nobs - self.df_model

    @property
    def aic(self) -> float:
        """Akaike's criterion; NaN under sampling weights, where `llf` is no likelihood."""
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion; NaN under sampling weights."""
        return self._criterion(math.log(self.nobs))

    def _criterion(self, price: float) -> float:
        if self._design.weighting == "sampling":
            return math.nan
        return price * self.df_model - 2 * self.llf

    @property
    def cov_type(self) -> str:
        """``"nonrobust"``, ``"robust"`` or ``"cluster"``."""
        return self._cov_type

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a maximum. False after `Model.evaluate`."""
        search = self._search
        return search is not None and search.optima[0].converged and self._findings.maximum

    @property
    def optima(self) -> pd.DataFrame:
        """The distinct optima, best first: ``llf``, ``starts`` that reached it, ``converged``.

        With a prior they are ranked by ``log_posterior``, which omits constants.
        """
        optima = self._search.optima if self._search else []
        columns: dict[str, Any] = {"llf": [optimum.value for optimum in optima]}
        if self._penalty is not None:
            theta = np.array([optimum.theta for optimum in optima])
            columns = {"llf": self._likelihood(theta, VALUE).value, "log_posterior": columns["llf"]}
        columns["starts"] = [optimum.starts for optimum in optima]
        return pd.DataFrame(columns | {"converged": [optimum.converged for optimum in optima]})

    @property
    def trace(self) -> pd.Series | None:
        """With ``method="em"``, the log-likelihood (plus any log prior) at each iteration."""
        if not (self._search and self._search.optima[0].trace):
            return None
        return pd.Series(self._search.optima[0].trace, name="llf").rename_axis("iteration")

    def t_test(self, hypothesis: Any) -> Any:
        """Test linear combinations of the coefficients, one at a time.

        Parameters
        ----------
        hypothesis : str, list of str, array or (array, array)
            Equations written with the labels of `params`, or ``R`` or ``(R, q)`` for
            ``R @ params = q``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> test = res.t_test("mantoux[tb=1]: Intercept = tine[tb=1]: Intercept")
        >>> bool(test.pvalue > 0.05)
        True
        """
        from multistage._results.testing.hypotheses import t_test

        return t_test(self, hypothesis)

    def wald_test(self, hypothesis: Any) -> Any:
        """Test linear combinations of the coefficients jointly.

        Parameters
        ----------
        hypothesis : str, list of str, array or (array, array)
            As in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> bool(res.wald_test("tb: population[T.2] = 0").pvalue < 0.001)
        True
        """
        from multistage._results.testing.hypotheses import wald_test

        return wald_test(self, hypothesis)

    def lr_test(self, other: Results) -> LikelihoodRatio:
        """Compare two nested fits of the same rows by their likelihood ratio.

        Parameters
        ----------
        other : Results
            The smaller or the larger model.

        Returns
        -------
        LikelihoodRatio
            With ``statistic``, ``df``, ``pvalue`` and ``notes``.

        Examples
        --------
        >>> stages = [Stage("mantoux ~ 1", specificity=0.99), Stage("tine ~ 1")]
        >>> fixed = Model("tb ~ population", stages).fit(datasets.hui_walter(), freq_weights="n")
        >>> res.lr_test(fixed).df
        1
        """
        from multistage._results.testing.hypotheses import lr_test

        return lr_test(self, other)

    def profile(
        self, names: str | Sequence[str] | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return profile-likelihood intervals for coefficients, one-sided at a boundary.

        Parameters
        ----------
        names : str or list of str, optional
            Labels of `params`. By default, all.
        alpha : float
            One minus the level.

        Returns
        -------
        pandas.DataFrame
            Shaped like `conf_int`.

        Examples
        --------
        >>> res.profile("tb: population[T.2]").round(1).iloc[0].tolist()
        [4.0, 5.1]
        """
        from multistage._results.profiles import profile

        return profile(self, names, alpha=alpha)

    def profile_rates(
        self,
        by: str | Sequence[str] | None = None,
        *,
        stage: str | None = None,
        measure: str | None = None,
        given: str | None = None,
        weighting: str = "rows",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return rates with profile-likelihood intervals, one-sided at 0 or 1.

        Parameters
        ----------
        by, weighting, alpha
            As in `rates`.
        stage, measure, given : str, optional
            Keep only these rates, since each interval takes several fits. By default, all
            rates that are summed over the parents.

        Returns
        -------
        pandas.DataFrame
            Shaped like `rates`.

        Examples
        --------
        >>> table = res.profile_rates(stage="tine", measure="sensitivity")
        >>> table[["conf_low", "conf_high"]].round(2).iloc[0].tolist()
        [0.96, 0.98]
        """
        from multistage._results.profiles import profile_rates

        return profile_rates(
            self, by, stage=stage, measure=measure, given=given, weighting=weighting, alpha=alpha
        )

    def goodness_of_fit(self) -> GoodnessOfFit:
        """Compare the responses seen with those that the model expects.

        Returns
        -------
        GoodnessOfFit
            With ``patterns``, ``g2``, ``chi2``, ``df``, ``residuals`` and ``entropy``.

        Examples
        --------
        >>> res.goodness_of_fit().df
        0
        """
        from multistage._results.testing.goodness import goodness_of_fit

        return goodness_of_fit(self)

    def check(self) -> Check:
        """Test what the formulas leave out, and say what cannot be tested.

        `Model.fit` has run these tests already, unless ``check=False``.

        Returns
        -------
        Check
            Prints its findings, and has each test in ``table``.

        Examples
        --------
        >>> res.check().table["check"].unique().tolist()
        ['covariate', 'link', 'two classes', 'misclassification']
        """
        from multistage._results.check import check

        return check(self)

    def robustness(
        self,
        by: str | Sequence[str] | None = None,
        *,
        models: Mapping[str, Model] | Sequence[Model] | Model = (),
        prevalence: float | Sequence[float] = (),
        limit: int = 30,
        reference: Any = None,
        measures: str | Sequence[str] = ("prevalence", "sensitivity", "false_positive_rate"),
        stages: str | Sequence[str] | None = None,
        weighting: str = "rows",
        interval: str | None = None,
        alpha: float = 0.05,
        digits: int = 3,
        labels: Mapping[Any, str] | None = None,
    ) -> Robustness:
        """Refit neighbouring specifications, and compare their rates and gaps.

        The neighbours are the models that `check` suggests, this one without each link, and this
        one with a ``by`` column that no formula has added to each in turn. They are fitted to the
        same rows, with the same weights, clusters, strata and prior.

        Parameters
        ----------
        by : str or list of str, optional
            Columns of the data whose values form groups.
        models : dict of Model or list of Model, optional
            Further specifications, by name.
        prevalence : float or list of float, optional
            Also refit this model with the overall prevalence held at each value.
        limit : int
            The most neighbours to fit, beside those two kinds. The clearest failures go first.
        reference : optional
            The group that gaps are measured against, as in `disparities`.
        measures, stages : str or list of str, optional
            As in `rate_table`.
        weighting : {"rows", "class"}
            As in `rates`.
        interval : {"auto", "delta", "posterior"}, optional
            Give every specification intervals of this kind, which may take a second each. By
            default only this fit has them, as ``"auto"`` makes them.
        alpha, digits, labels
            As in `summary`.

        Returns
        -------
        Robustness
            Prints as `summary` does, and has the numbers in ``table`` and ``ranges``.

        Examples
        --------
        >>> table = res.robustness(prevalence=0.5, measures="prevalence").table
        >>> table.set_index("specification")["estimate"].round(2).to_dict()
        {'as fitted': 0.51, 'prevalence 0.5': 0.5}
        """
        from multistage._results.robustness import robustness

        return robustness(
            self,
            by,
            models=models,
            prevalence=prevalence,
            limit=limit,
            reference=reference,
            measures=measures,
            stages=stages,
            weighting=weighting,
            interval=interval,
            alpha=alpha,
            digits=digits,
            labels=labels,
        )

    def bootstrap(
        self,
        replicates: int = 500,
        *,
        kind: str | None = None,
        groups: Any = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Refit resampled data, for percentile intervals of coefficients, rates and disparities.

        Parameters
        ----------
        replicates : int
            The number of data sets.
        kind : {"rows", "clusters", "parametric"}, optional
            By default, clusters if the fit or `groups` gives them, else rows.
        groups : str, list of str or array, optional
            The clusters, if not those of the fit.
        seed : int
            The result depends on it, and not on `n_jobs`.
        n_jobs : int, optional
            The number of joblib workers.
        progress : bool
            Show a progress bar.

        Returns
        -------
        Bootstrap

        Examples
        --------
        >>> res.bootstrap(20, progress=False).conf_int().shape
        (6, 2)
        """
        from multistage._results.bootstrap import bootstrap

        return bootstrap(
            self, replicates, kind=kind, groups=groups, seed=seed, n_jobs=n_jobs, progress=progress
        )

    def _intervals(self, interval: str, average: Average) -> Intervals:
        if self._fit_intervals is None:  # the coefficients were given
            return Delta(self._inference)
        return self._fit_intervals(interval, average)

    def _facts(self) -> list[tuple[str, str]]:
        sampling = self._design.weighting == "sampling"
        name = "Pseudo log-likelihood" if sampling else "Log-likelihood"
        numbers = {name: self.llf, "AIC": self.aic, "BIC": self.bic}
        facts = [(key, f"{value:.3f}") for key, value in numbers.items() if not math.isnan(value)]
        if self._search is None:
            return facts
        best = self._search.optima[0]
        starts = self._search.failed + sum(optimum.starts for optimum in self._search.optima)
        both_ways = f" ({self._settings.starts}, each both ways round)" * (
            starts > self._settings.starts
        )
        covariance, design = self.cov_type, self._design
        if design.clusters is not None:
            covariance = f"{design.cluster_count} clusters of {design.cluster_name}"
        if design.strata is not None:
            covariance += f", within {design.strata.max() + 1:,} strata of {design.strata_name}"
        return [
            *facts,
            (
                "Converged",
                f"{'yes' if self.converged else 'NO'}, {counted(best.iterations, 'iteration')}",
            ),
            ("Starts at this optimum", f"{best.starts} of {starts}{both_ways}"),
            ("Covariance", covariance),
        ]
