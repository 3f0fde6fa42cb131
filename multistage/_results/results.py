"""The result of maximising a likelihood or a posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from multistage._engine.arrays import Array
from multistage._engine.likelihood import VALUE
from multistage._estimation.bootstrap import resample
from multistage._estimation.fit import Fit
from multistage._inference import profile_limits
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.delta import Delta
from multistage._inference.intervals import FitIntervals, Intervals
from multistage._inference.percentiles import Percentiles
from multistage._inference.quantity import Average
from multistage._inference.testing import hypotheses
from multistage._inference.testing.goodness import bootstrapped, goodness
from multistage._inference.testing.simulated import Effort
from multistage._notes import Note, announce
from multistage._presentation import facts, relabeling
from multistage._presentation.check import CheckWording
from multistage._presentation.goodness import GoodnessOfFit, check_can_bootstrap, goodness_of_fit
from multistage._presentation.likelihood_ratio import LikelihoodRatio, likelihood_ratio
from multistage._presentation.methods import fit_uncertainty
from multistage._presentation.notes.fit import fit_notes
from multistage._presentation.notes.profiles import reported_limits, reported_rates
from multistage._presentation.report_inputs import ReportInputs
from multistage._results.bootstrap import Bootstrap
from multistage._results.check import Check, check_report, check_while_fitting
from multistage._results.estimates import Estimates
from multistage._results.robustness import Robustness, robustness
from multistage.errors import SpecificationError

if TYPE_CHECKING:
    from multistage._results.estimates import Model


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

    def __init__(self, model: Model, fit: Fit, *, check: bool = False) -> None:
        inference = Asymptotic.of(fit)
        report, failures = check_while_fitting(fit) if check else (None, [])
        describe = relabeling.of_given if fit.search is None else relabeling.of_maximum
        super().__init__(
            model,
            fit.design,
            fit.theta,
            inference,
            fit.findings,
            None if fit.labeling is None else describe(fit.labeling),
            announce([*failures, *fit_notes(fit, inference.df)]),
            facts.fit_method(fit),
            fit.prior_words,
        )
        self._fit, self._report = fit, report
        self._later_notes: tuple[Note, ...] = ()  # of checks that were put off until asked for
        self._fit_intervals = (
            None
            if fit.search is None
            else FitIntervals(
                inference, fit.search, fit.prior_argument, fit.orientation, fit.settings.seed
            )
        )

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self._series(self._coefficients()["statistic"])

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from the Normal; with G clusters in H strata, from Student's t on G - H."""
        return self._series(self._coefficients()["p_value"])

    @property
    def llf(self) -> float:
        """The log-likelihood, without any prior."""
        return self._fit.llf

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
        return self._fit.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion; NaN under sampling weights."""
        return self._fit.bic

    @property
    def cov_type(self) -> str:
        """``"nonrobust"``, ``"robust"`` or ``"cluster"``."""
        return self._fit.cov_type

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a maximum. False after `Model.evaluate`."""
        return self._fit.converged

    @property
    def optima(self) -> pd.DataFrame:
        """The distinct optima, best first: ``llf``, ``starts`` that reached it, ``converged``.

        With a prior they are ranked by ``log_posterior``, which omits constants. Those at which a
        normal stage's SD collapses are left out, and named in the notes.
        """
        optima = self._fit.search.optima if self._fit.search else []
        columns: dict[str, Any] = {"llf": [optimum.value for optimum in optima]}
        if self._fit.prior is not None:
            theta = np.array([optimum.theta for optimum in optima])
            columns = {
                "llf": self._fit.likelihood(theta, VALUE).value,
                "log_posterior": columns["llf"],
            }
        columns["starts"] = [optimum.starts for optimum in optima]
        return pd.DataFrame(columns | {"converged": [optimum.converged for optimum in optima]})

    @property
    def trace(self) -> pd.Series | None:
        """With ``method="em"``, the log-likelihood (plus any log prior) at each iteration."""
        if not (self._fit.search and self._fit.search.optima[0].trace):
            return None
        return pd.Series(self._fit.search.optima[0].trace, name="llf").rename_axis("iteration")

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
        return hypotheses.t_test(self._fit, self._inference, hypothesis)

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
        return hypotheses.wald_test(self._fit, self._inference, hypothesis)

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
        if not isinstance(other, Results):
            raise SpecificationError(
                f"lr_test() compares two fits, but other is a {type(other).__name__}. Give the "
                "result of model.fit()."
            )
        return likelihood_ratio(hypotheses.lr_test(self._fit, other._fit))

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
        return reported_limits(
            profile_limits.profile(self._fit, self._inference, names, alpha=alpha)
        )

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
        profiled = profile_limits.profile_rates(
            self._fit,
            self._inference,
            by,
            stage=stage,
            measure=measure,
            given=given,
            weighting=weighting,
            alpha=alpha,
        )
        return reported_rates(profiled)

    def goodness_of_fit(
        self, *, bootstrap: int = 0, seed: int = 0, n_jobs: int | None = None, progress: bool = True
    ) -> GoodnessOfFit:
        """Compare the responses seen with those that the model expects.

        Parameters
        ----------
        bootstrap : int
            Take the p-values of G2 and chi-square from this many data sets, drawn from the fit and
            refitted. They hold where the table is too sparse for the chi-square distribution.
        seed, n_jobs, progress
            As in `bootstrap`.

        Returns
        -------
        GoodnessOfFit
            With ``patterns``, ``g2``, ``chi2``, ``df``, ``residuals`` and ``entropy``.

        Examples
        --------
        >>> res.goodness_of_fit().df
        0
        """
        effort = Effort(bootstrap, seed, n_jobs, progress).checked()
        found = goodness(self._fit, self._inference)
        if bootstrap:
            check_can_bootstrap(self._fit, found)
            found = bootstrapped(self._fit, found, effort)
        return goodness_of_fit(self._fit, found)

    def check(self) -> Check:
        """Test what the formulas leave out and the families assume, and say what cannot be tested.

        `Model.fit` has run these tests already, unless ``check=False``. They are made without
        ``shared`` terms, and with clusters in place of random intercepts, which must be nested.

        Returns
        -------
        Check
            Prints its findings, and has each test in ``table``.

        Examples
        --------
        >>> res.check().table["check"].unique().tolist()
        ['covariate', 'link', 'two classes', 'misclassification']
        """
        return Check(self._checked("check"), self._report_inputs())

    def robustness(
        self,
        by: str | Sequence[str] | None = None,
        *,
        models: Mapping[str, Model] | Sequence[Model] | Model = (),
        prevalence: float | Sequence[float] = (),
        limit: int = 30,
        reference: Any = None,
        measures: str | Sequence[str] = ("prevalence", "sensitivity", "false_positive_rate", "auc"),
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
            Further specifications, by name, with the same classes and ``subject``. Unlike this
            one, they may have random intercepts and ``shared`` terms.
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
        self._design.require_plain("robustness()")
        return robustness(
            self,
            self._fit,
            lambda: self._checked("robustness").report,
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
        drawn = resample(
            self._fit,
            replicates,
            kind=kind,
            groups=groups,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        assert self._fit_intervals is not None  # given coefficients were refused
        return Bootstrap(self.model, self._report_inputs(), Percentiles(self._fit_intervals, drawn))

    def _intervals(self, interval: str, *averages: Average, count: int = 0) -> Intervals:
        if self._fit_intervals is None:  # the coefficients were given
            return Delta(self._inference)
        return self._fit_intervals(interval, *averages, count=count)

    def _vectors(self) -> Array:
        return self._inference.vectors

    def _modes(self) -> Array | None:
        effects = self._fit.effects
        return None if effects is None else np.append(self._theta, effects.modes)

    def _checked(self, method: str) -> CheckWording:
        """The checks' report, made now if the fit skipped it."""
        if self._report is None:
            self._report = check_report(self._fit, method)
            self._later_notes = tuple(self._report.notes())
        return self._report

    def _report_inputs(self) -> ReportInputs:
        return replace(
            super()._report_inputs(),
            notes=(*self._later_notes, *self._notes),
            checked=self._report is not None,
            facts=facts.of_fit(self._fit),
            statistics={"llf": self.llf, "aic": self.aic, "bic": self.bic},
            uncertainty=fit_uncertainty(self._fit, self._inference.df),
            converged=self.converged,
            df=self._inference.df,
        )
