"""The front door: a model's description, and each way to estimate it."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from multistage._design.design import Design, build_design, check_same_formulas
from multistage._engine.simulate import draw_outcomes
from multistage._estimation.arguments import in_units_of, to_theta
from multistage._estimation.fit import evaluate, maximise
from multistage._estimation.sampling import sample
from multistage._estimation.search import MOST_STARTS, Settings
from multistage._inference.testing.simulated import Effort
from multistage._messages import check_between, check_choice, check_count, listed, warn
from multistage._presentation.options import check_flag
from multistage._results.class_comparison import ClassComparison, class_counts, compare_classes
from multistage._results.estimates import Estimates
from multistage._results.posterior import Posterior
from multistage._results.results import Results
from multistage._spec.chain import Chain, build_chain
from multistage._spec.stage import Stage
from multistage._tolerances import FINAL_GAIN
from multistage.errors import DataWarning, SpecificationError


class _NotOneLogit(SpecificationError, AttributeError):
    """Statsmodels asked a model for the names of its one equation."""


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """An outcome that nobody observes, and the stages that try to detect it.

    Parameters
    ----------
    formula : str
        ``"name ~ covariates"``. The left side names the latent outcome; a column of that name
        is never read. ``(1|g)`` adds a Normal random intercept for each value of ``g``, here or in
        a stage. A formula is code: do not take one from someone you do not trust.
    stages : list of Stage
        In the order in which they happen.
    data : data frame, optional
        Used by any method that is called without data.
    known : str, optional
        A column with the true outcome where it was verified, and missing values elsewhere.
        Being verified may depend on the covariates and the stages, but not further on the truth.
        It holds the classes' names or their numbers.
    classes : int or list of str
        How many classes the latent outcome has, numbered from 0, or their names from the lowest
        to the highest. Beyond two, `formula` is a multinomial logit against the first. With one,
        the stages are independent, and its covariates only choose the rows.
    subject : str, optional
        For data in long form, with a row for each rating: the column that says who was rated.
        The rows of one subject share one latent class.

    Examples
    --------
    >>> from multistage import Model, Stage, datasets
    >>> model = Model(
    ...     "fail ~ fta + unemployed + drug + violent",
    ...     stages=[Stage("vpraI ~ race"), Stage("judge ~ race", depends_on=...)],
    ... )
    >>> model.fit(datasets.pretrial(), prior="weak").nobs
    1990
    """

    _chain: Chain
    data: Any = field(compare=False)

    def __init__(
        self,
        formula: str,
        stages: Sequence[Stage],
        data: Any = None,
        *,
        known: str | None = None,
        classes: int | Sequence[str | int] = 2,
        subject: str | None = None,
    ) -> None:
        chain = build_chain(formula, stages, known, depth=1, subject=subject)
        object.__setattr__(self, "_chain", chain.with_classes(classes))
        object.__setattr__(self, "data", data)

    @property
    def formula(self) -> str:
        """The latent outcome's formula."""
        return self._chain.formula

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The stages, in order."""
        return self._chain.stages

    @property
    def known(self) -> str | None:
        """The column of verified outcomes."""
        return self._chain.known

    @property
    def classes(self) -> int | tuple[str | int, ...]:
        """The number of classes, or their names if they have any."""
        names = self._chain.class_names
        return len(names) if names == tuple(range(len(names))) else names

    @property
    def subject(self) -> str | None:
        """The column that says who was rated, if the data is in long form."""
        return self._chain.subject

    def __repr__(self) -> str:
        classes = "" if self.classes == 2 else f", classes={self.classes!r}"
        known = "" if self.known is None else f", known={self.known!r}"
        subject = "" if self.subject is None else f", subject={self.subject!r}"
        return f"Model({self.formula!r}, stages={list(self.stages)!r}{known}{classes}{subject})"

    def fit(
        self,
        data: Any = None,
        *,
        method: str = "hybrid",
        starts: int = 10,
        start_params: Any = None,
        seed: int = 0,
        maxiter: int | None = None,
        tol: float = 1e-10,
        prior: Any = None,
        relabel: Any = None,
        missing: str = "keep",
        freq_weights: Any = None,
        weights: Any = None,
        cov_type: str | None = None,
        groups: Any = None,
        strata: Any = None,
        check: bool = True,
    ) -> Results:
        """Maximise the likelihood, or with a prior the posterior.

        Parameters
        ----------
        data : data frame, optional
            A pandas or polars frame, an Arrow table or a dict of columns.
        method : {"hybrid", "em"}
            EM finished by Newton steps, or accelerated EM alone, which keeps `Results.trace`.
        starts : int
            The first start comes from the data and the others are random. Where known labels,
            fixed rates or the prior tell the classes apart, each is tried in several orders.
        start_params : array, Series or dict, optional
            Replaces the first start.
        seed : int
            For the random starts, and for any posterior intervals.
        maxiter : int, optional
            For each start. By default 300, or 2,000 for EM alone.
        tol : float
            Stop when a Newton step would raise the log-likelihood by less than this. Boundaries
            show only at full convergence, so a value above 1e-9 acts as 1e-9.
        prior : "weak", a prior or dict, optional
            See `multistage.priors`.
        relabel : str, list of str, "all" or False, optional
            The stages whose mean Youden's J is made positive, or whose mean response puts more
            than two classes in order. By default, those whose levels are the classes' names, which
            are matched by agreement; otherwise the first.
        missing : {"keep", "drop", "raise"}
            ``"keep"`` uses whatever outcomes a row has, and drops a row only if it lacks a
            covariate that it needs. ``"drop"`` uses complete rows only.
        freq_weights : str or array, optional
            How many times each row occurs.
        weights : str or array, optional
            Sampling weights, which imply a robust covariance.
        cov_type : {"nonrobust", "robust", "cluster"}, optional
            By default, what `weights`, `groups` and `strata` imply.
        groups : str, list of str or array, optional
            The clusters. Several columns are combined.
        strata : str, list of str or array, optional
            A survey's strata, within which the clusters, or else the rows, were drawn.
        check : bool
            Run `Results.check`, and warn if the data contradicts the model.

        Returns
        -------
        Results

        Examples
        --------
        >>> model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
        >>> res = model.fit(datasets.hui_walter(), freq_weights="n")
        >>> float(res.params["tb: population[T.2]"].round(2))
        4.52
        """
        check_choice("method", method, ("hybrid", "em"))
        check_count("starts", starts, most=MOST_STARTS)
        check_count("seed", seed, 0)
        check_count("maxiter", 1 if maxiter is None else maxiter)
        check_between("tol", tol, 0, 1)
        check_flag("check", check)
        design = self._design(
            data,
            missing=missing,
            freq_weights=freq_weights,
            weights=weights,
            groups=groups,
            strata=strata,
        )
        fit = maximise(
            design,
            Settings(method, starts, seed, maxiter, min(tol, 10 * FINAL_GAIN)),
            start_params=start_params,
            prior=prior,
            relabel=relabel,
            cov_type=cov_type,
        )
        return Results(self, fit, check=check)

    def fit_naive(
        self,
        data: Any = None,
        *,
        prior: Any = None,
        missing: str = "keep",
        freq_weights: Any = None,
        weights: Any = None,
        cov_type: str | None = None,
        groups: Any = None,
        strata: Any = None,
    ) -> Results:
        """Fit the plain regressions that take every stage at face value.

        The first stage is regressed on the latent outcome's covariates, and each later stage on
        its own, within each pattern of its parents.

        Parameters
        ----------
        data, prior, missing, freq_weights, weights, cov_type, groups, strata
            As in `fit`.

        Returns
        -------
        Results
            Without rates, since it assumes that there are no errors.

        Examples
        --------
        >>> naive = model.fit_naive(datasets.hui_walter(), freq_weights="n")
        >>> naive.params.round(2).to_dict()["mantoux: population[T.2]"]
        4.22
        """
        design = self._design(
            data,
            chain=self._chain.naive(),
            missing=missing,
            freq_weights=freq_weights,
            weights=weights,
            groups=groups,
            strata=strata,
        )
        return Results(self, maximise(design, Settings(starts=1), prior=prior, cov_type=cov_type))

    def compare_classes(
        self,
        data: Any = None,
        classes: Iterable[int] = range(1, 5),
        *,
        bootstrap: int = 0,
        starts: int = 20,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool = True,
        **options: Any,
    ) -> ClassComparison:
        """Fit these formulas with each number of classes, and tabulate what tells them apart.

        Parameters
        ----------
        data, starts
            As in `fit`.
        classes : list of int
            The numbers of classes.
        bootstrap : int
            Test each number against one fewer, on this many data sets drawn from the smaller model
            (McLachlan 1987). Each is fitted with both.
        seed : int
            For the starts and the bootstrap. The result does not depend on `n_jobs`.
        n_jobs, progress
            As in `Results.bootstrap`.
        **options
            Any others of `fit`, such as ``freq_weights``. ``check`` is False by default.

        Returns
        -------
        ClassComparison
            Prints as a table, and has the numbers in ``table`` and the fits in ``fits``.

        Examples
        --------
        >>> found = model.compare_classes(datasets.hui_walter(), [1, 2], freq_weights="n")
        >>> found.table["parameters"].to_dict()
        {1: 2, 2: 6}
        """
        effort, counts = Effort(bootstrap, seed, n_jobs, progress).checked(), class_counts(classes)
        if self.known is not None or "start_params" in options:
            raise SpecificationError(
                f"{'known' if self.known else 'start_params'}= has a meaning only for one number "
                "of classes. Leave it out to compare them."
            )
        self._chain.with_classes(counts[-1])  # refuses what needs two classes, before any fit
        options.setdefault("check", False)

        def fit_with(count: int) -> Results:
            same = count == self._chain.classes  # then the classes keep their names
            model = self if same else self._with_chain(self._chain.with_classes(count))
            return model.fit(data, starts=starts, seed=seed, **options)

        return compare_classes(fit_with, counts, effort)

    def evaluate(
        self,
        data: Any = None,
        params: Any = None,
        *,
        missing: str = "keep",
        freq_weights: Any = None,
        weights: Any = None,
    ) -> Results:
        """Return the rates, predictions and likelihood at given coefficients.

        Parameters
        ----------
        data : data frame, optional
            The stages' outcomes are needed only for the likelihood.
        params : a fit, array, Series or dict
            Coefficients in the order of `param_names`, or by label. A fit also brings its levels,
            and what ``center``, ``poly`` or a spline learnt, which would else be learnt anew.
        missing, freq_weights, weights
            As in `fit`.

        Returns
        -------
        Results
            Without standard errors.

        Examples
        --------
        >>> given = model.evaluate(datasets.hui_walter(), [0, 0, 2, -2, 2, -2])
        >>> given.rates()["estimate"].round(2).tolist()[:3]
        [0.5, 0.88, 0.88]
        """
        design, params = self._given(
            data,
            params,
            purpose="evaluate",
            missing=missing,
            freq_weights=freq_weights,
            weights=weights,
        )
        return Results(self, evaluate(design, params))

    def simulate(
        self, data: Any = None, params: Any = None, *, seed: int | np.random.Generator = 0
    ) -> pd.DataFrame:
        """Draw the latent outcome and every stage for each row of covariates.

        Parameters
        ----------
        data : data frame, optional
            The covariates.
        params : a fit, array, Series or dict
            Coefficients in the order of `param_names`, or by label. A fit also brings its levels,
            and what ``center``, ``poly`` or a spline learnt, which would else be learnt anew.
        seed : int or numpy.random.Generator
            The same seed gives the same draws.

        Returns
        -------
        pandas.DataFrame
            A copy of the data with the stages' columns and the truth, as ``true_<name>``.

        Examples
        --------
        >>> list(model.simulate({"population": ["A", "B"]}, [0, 1, 2, -2, 2, -2], seed=1))
        ['population', 'mantoux', 'tine', 'true_tb']
        """
        if not isinstance(seed, np.random.Generator):
            check_count("seed", seed, 0)
        design, params = self._given(data, params, purpose="simulate")
        theta, rng = to_theta(design, params, "params"), np.random.default_rng(seed)
        return design.with_outcomes(*draw_outcomes(design.layout, theta, design.rows, rng))

    def param_names(self, data: Any = None) -> list[str]:
        """Return the coefficients' labels, in order, without fitting.

        Parameters
        ----------
        data : data frame, optional
            The covariates, whose levels decide the columns.

        Examples
        --------
        >>> model.param_names(datasets.hui_walter())[:3]
        ['tb: Intercept', 'tb: population[T.2]', 'mantoux[tb=1]: Intercept']
        """
        return list(self._design(data, purpose="evaluate").terms.index)

    def sample(
        self,
        data: Any = None,
        *,
        prior: Any = "weak",
        draws: int = 1000,
        tune: int = 500,
        chains: int = 4,
        seed: int = 0,
        relabel: Any = None,
        missing: str = "keep",
        freq_weights: Any = None,
        naive: bool = False,
        progress: bool = True,
    ) -> Posterior:
        """Draw from the posterior by Hamiltonian Monte Carlo.

        Parameters
        ----------
        data, relabel, missing, freq_weights
            As in `fit`.
        prior : "weak", a prior or dict
            See `multistage.priors`. Coefficients that a dict does not name get ``"weak"``.
        draws, tune : int
            The draws kept, and those discarded while tuning, in each chain.
        chains : int
            The number of chains.
        seed : int
            The same seed gives the same draws.
        naive : bool
            Sample the plain regressions of `fit_naive` instead.
        progress : bool
            Show a progress bar, on a terminal or in a notebook.

        Returns
        -------
        Posterior

        Examples
        --------
        >>> post = model.sample(datasets.hui_walter(), freq_weights="n", progress=False)
        >>> bool(4.4 < post.params["tb: population[T.2]"] < 4.7)
        True
        """
        chain = self._chain.naive() if naive else self._chain
        design = self._design(data, chain, missing=missing, freq_weights=freq_weights)
        sampled = sample(
            design,
            prior=prior,
            draws=draws,
            tune=tune,
            chains=chains,
            seed=seed,
            relabel=relabel,
            progress=progress,
        )
        return Posterior(self, sampled)

    def _with_chain(self, chain: Chain) -> Model:
        """A copy whose formulas are not read again, so they keep what they captured."""
        model = copy.copy(self)
        object.__setattr__(model, "_chain", chain)
        return model

    def _given(self, data: Any, params: Any, **options: Any) -> tuple[Design, Any]:
        """The design on which `params`, a fit or bare coefficients, has its meaning."""
        if isinstance(params, Estimates):
            check_same_formulas(self._chain, params._design)
            return self._design(data, like=params._design, **options), params.params
        design = self._design(data, **options)
        if design.learnt_terms and params is not None:
            warn(
                f"The meaning of {listed(design.learnt_terms)} was learnt from these rows, so "
                "coefficients from a fit to other rows mean something else here. Pass the fit "
                "itself in place of its params, or write the term with fixed numbers.",
                DataWarning,
            )
        return in_units_of(design, params), params

    if not TYPE_CHECKING:  # which would take any misspelt attribute for valid

        def __getattr__(self, name):
            if name in ("exog_names", "endog_names"):
                raise _NotOneLogit(
                    "A table from statsmodels takes one logit at a time, as in "
                    "summary_col([res.equation(name)]). For the whole fit, use compare([res])."
                )
            return object.__getattribute__(self, name)

    def _design(self, data: Any, chain: Chain | None = None, **options: Any) -> Design:
        if data is None and self.data is None:
            raise SpecificationError(
                "There is no data. Pass it to this method, or to Model(data=)."
            )
        return build_design(chain or self._chain, self.data if data is None else data, **options)
