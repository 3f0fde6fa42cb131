"""What a fit, a posterior, a bootstrap and pooled fits have in common."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._estimation.findings import Findings
from multistage._inference.caveats import CAVEAT, NO_CAVEAT
from multistage._inference.classification import classification_table
from multistage._inference.intervals import INTERVALS, Inference, Intervals
from multistage._inference.quantities import intercepts, margins, prediction, rates, responses
from multistage._inference.quantities.row_predictions import RowPredictions
from multistage._inference.quantity import Average, Columns
from multistage._inference.survey import in_few_clusters
from multistage._inference.tails import thin
from multistage._messages import check_between, check_choice, quietly
from multistage._notes import Note
from multistage._presentation.empty_cells import mark_empty_cells
from multistage._presentation.equation import select_equation
from multistage._presentation.intervals import FEW_CLUSTERS, described, shrinkage_note
from multistage._presentation.relabeling import Relabeling
from multistage._presentation.report_inputs import Fitted, ReportInputs
from multistage._presentation.summary import Summary, summarize
from multistage._results.prediction import Prediction
from multistage._results.verified import verified_frame
from multistage.errors import AssumptionWarning, SpecificationError

if TYPE_CHECKING:
    # The one import against the layers. The other results take the name from here.
    from multistage._model import Model as Model


class Estimates(Fitted):
    def __init__(
        self,
        model: Model,
        design: Design,
        theta: Array,
        inference: Inference,
        findings: Findings,
        relabeling: Relabeling | None,
        notes: Sequence[Note],
        method: str,
        prior: str | None,
    ) -> None:
        self._model, self._design, self._theta = model, design, theta
        self._inference, self._findings, self._relabeling = inference, findings, relabeling
        self._notes, self._method, self._prior = tuple(notes), method, prior

    def __repr__(self) -> str:
        chain = self._design.chain
        return (
            f"<{type(self).__name__}: {chain.name} from {', '.join(chain.stage_names)}; "
            f"{self.nobs:,} {'subjects' if chain.subject else 'rows'}; {self._method}>"
        )

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._model

    @property
    def nobs(self) -> int:
        """The number of rows used; with frequency weights, their sum; in long form, subjects."""
        return self._design.nobs

    @property
    def params(self) -> pd.Series:
        """The coefficients: log-odds; a count's are logs, and a measurement's in its own units.

        Where `boundary` is True, or the model is not `identified`, the value is only where the
        optimiser stopped: it reproduces the fit but is no estimate. It is NaN for a block that
        the data never observes.
        """
        return self._series(self._coefficients()["estimate"])

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN for a coefficient that the data does not determine."""
        return self._series(self._coefficients()["std_error"])

    @property
    def boundary(self) -> pd.Series:
        """True for each coefficient that has no finite estimate."""
        return self._series(self._findings.status == "boundary")

    @property
    def identified(self) -> bool:
        """Whether the likelihood separates all the coefficients that the data observes."""
        return self._findings.identified

    @property
    def relabeling(self) -> Relabeling | None:
        """``switched``, its ``reason`` and a ``table`` of what decides; None with one class."""
        return self._relabeling

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader must know about this fit, as the summary prints it."""
        return tuple(map(str, self._notes))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients' intervals.

        Parameters
        ----------
        alpha : float
            One minus the level.

        Returns
        -------
        pandas.DataFrame
            The lower limit in column 0 and the upper in column 1, as in statsmodels.

        Examples
        --------
        >>> res.conf_int().loc["tb: population[T.2]"].round(2).tolist()
        [3.97, 5.07]
        """
        columns = self._coefficients(alpha)
        return pd.DataFrame({0: columns["conf_low"], 1: columns["conf_high"]}, index=self._labels)

    def cov_params(self) -> pd.DataFrame:
        """Return the coefficients' covariance matrix, with NaN where `bse` has it.

        Examples
        --------
        >>> res.cov_params().shape
        (6, 6)
        """
        return pd.DataFrame(self._inference.covariance(), index=self._labels, columns=self._labels)

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row for each coefficient, in the order of `params`.

        Parameters
        ----------
        alpha : float
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            ``equation, latent, given, term, estimate, std_error, statistic, p_value, conf_low,
            conf_high, boundary``. The estimate is NaN wherever the data gives none. With a
            categorical stage, or more than two classes, ``level`` comes before ``term``.

        Examples
        --------
        >>> res.tidy()[["equation", "term"]].iloc[2].tolist()
        ['mantoux', 'Intercept']
        """
        status = self._findings.status
        table = self._design.terms.drop(columns="block").reset_index(drop=True)
        if table["level"].isna().all():
            del table["level"]
        table = table.assign(**self._coefficients(alpha), boundary=status == "boundary")
        return table.assign(estimate=table["estimate"].where(status == ""))

    def rates(
        self,
        by: str | Sequence[str] | None = None,
        *,
        weighting: str = "rows",
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        interval: str = "auto",
    ) -> pd.DataFrame:
        """Return the prevalence and each stage's accuracy, with intervals.

        Parameters
        ----------
        by : str or list of str, optional
            Columns of the data, other than outcomes, whose values form groups. Where a formula
            lacks the column, the groups differ only through their other covariates.
        weighting : {"rows", "class"}
            ``"rows"`` averages each row's probability, so a false positive rate is the share that
            the stage would flag if all were truly 0 and kept their covariates. ``"class"``
            weights a row by its chance of being in the class: of those who are truly 0, the
            share flagged. They differ where the stage's errors and the latent outcome vary with
            related covariates. Prevalence and predictive values are the same under both.
        at : dict, optional
            Covariates to set for everyone, each to a value or to each of a list of values.
        alpha : float
            One minus the intervals' level.
        interval : {"auto", "delta", "posterior"}
            The delta method; the posterior under the weak prior, or the fit's own; or the first
            where the likelihood is one quadratic peak and the second elsewhere. The estimates are
            the same under each. With weights, clusters or strata, intervals are for the
            population; otherwise they hold the rows' covariates fixed.

        Returns
        -------
        pandas.DataFrame
            The ``at`` and ``by`` columns, then ``stage, given, measure, estimate, std_error,
            conf_low, conf_high``. ``given`` is empty for a rate summed over the stage's parents.
            An ordinal, normal or count stage has the measure ``auc``, and any has the others if
            it is binary or has an ``event`` or a ``threshold``.
            Unless there are two classes, there is only each one's prevalence, with the class in a
            column ``latent``; `responses` has the rest.
            A rate that is not estimable is NaN; a fixed one has no interval. If some are NaN for
            being 0/0, as the ``ppv`` is where no one is flagged, ``attrs["empty_cells"]`` lists
            their rows.
            ``attrs["interval"]`` names the method, ``attrs["interval_note"]`` describes it, and
            ``attrs["draws"]`` counts the draws or replicates behind a p-value (0 if none).
            ``attrs["rests_on_prior"]`` lists any rows whose interval a wider prior would change
            much, and ``attrs["limit_is_estimate"]`` any whose interval ends at the estimate.

        Examples
        --------
        >>> table = res.rates(by="population")
        >>> table.query("measure == 'prevalence'")["estimate"].round(3).tolist()
        [0.027, 0.717]
        """
        function = rates.rate_function(self._design, by, weighting, at)
        return self._frame(partial(rates.rates, function), interval, alpha, function)

    def disparities(
        self,
        by: str | Sequence[str],
        reference: Any = None,
        *,
        weighting: str = "rows",
        alpha: float = 0.05,
        interval: str = "auto",
    ) -> pd.DataFrame:
        """Compare every rate of each group with that of a reference group.

        The intervals and tests are about the populations behind the groups, so they also allow
        for chance differences in the groups' covariates.

        Parameters
        ----------
        by : str or list of str
            Columns of the data whose values form groups.
        reference : optional
            The reference group's value, or a tuple of values. By default, the first group.
        weighting : {"rows", "class"}
            As in `rates`.
        alpha : float
            One minus the intervals' level.
        interval : {"auto", "delta", "posterior"}
            As in `rates`.

        Returns
        -------
        pandas.DataFrame
            The ``by`` columns, then ``reference, stage, given, measure, contrast, estimate,
            std_error, conf_low, conf_high, p_value``, where ``contrast`` is ``"difference"`` or
            ``"ratio"``. A posterior has ``prob_positive`` in place of ``p_value``. Where the
            formulas make two rates equal, there is no interval and no test. Unless there are two
            classes, the gaps are in each one's prevalence and `responses`, which the further
            columns ``latent`` and ``level`` name. A mean has no ratio.

        Examples
        --------
        >>> gaps = res.disparities("population").query("measure == 'prevalence'")
        >>> gaps.set_index("contrast")["estimate"].round(2).to_dict()
        {'difference': 0.69, 'ratio': 26.71}
        """
        if self._design.layout.classes == 2:
            return self._rate_gaps(
                by, reference, weighting=weighting, alpha=alpha, interval=interval
            )
        function = replace(rates.rate_function(self._design, by, weighting), compared=True)
        with quietly(AssumptionWarning):  # said once already
            others = responses.response_functions(self._design, by, weighting)
        others = [replace(each, compared=True) for each in others]
        build = partial(responses.class_disparities, function, others, reference=reference)
        return self._frame(build, interval, alpha, function, *others)

    def responses(
        self,
        by: str | Sequence[str] | None = None,
        *,
        weighting: str = "rows",
        alpha: float = 0.05,
        interval: str = "auto",
    ) -> pd.DataFrame:
        """Return each level's probability, or the mean and SD, for each stage in each class.

        Parameters
        ----------
        by, weighting, alpha, interval
            As in `rates`.

        Returns
        -------
        pandas.DataFrame
            The ``by`` columns, then ``stage, latent, measure, level, estimate, std_error,
            conf_low, conf_high``, where ``measure`` is ``"probability"``, ``"mean"`` or ``"sd"``.
            They are taken over the group's covariates and the stage's parents, so an SD includes
            the spread that those explain.

        Examples
        --------
        >>> table = res.responses().query("stage == 'tine' and level == 1")
        >>> table.set_index("latent")["estimate"].round(2).to_dict()
        {1: 0.97, 0: 0.02}
        """
        return self._responses(by, weighting=weighting, alpha=alpha, interval=interval)

    def roc(
        self,
        stage: str,
        by: str | Sequence[str] | None = None,
        *,
        thresholds: Sequence[float] | None = None,
        weighting: str = "rows",
        alpha: float = 0.05,
        interval: str = "auto",
    ) -> pd.DataFrame:
        """Return a stage's ROC curve against the latent outcome. `rates` has its area, ``auc``.

        Parameters
        ----------
        stage : str
            An ordinal, normal or binary stage.
        thresholds : list of float, optional
            For a normal or count stage. By default, a grid that spans both classes.
        by, weighting, alpha, interval
            As in `rates`.

        Returns
        -------
        pandas.DataFrame
            The ``by`` columns, then ``stage, threshold, sensitivity, false_positive_rate``, and
            the limits of each point's intervals, such as ``sensitivity_low`` and
            ``sensitivity_high``. A value at or above the threshold is positive. Each curve runs
            from (0, 0), where the threshold is infinite, or missing for text levels, to (1, 1).

        Examples
        --------
        >>> res.roc("tine")["sensitivity"].round(2).tolist()
        [0.0, 0.97, 1.0]
        """
        function = responses.curve_function(
            self._design, self._theta, stage, by, weighting, thresholds
        )
        return self._frame(partial(responses.curve, function), interval, alpha, function)

    def verified_rates(
        self, by: str | Sequence[str] | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the rates that the ``known`` labels give, which hold even if the model is wrong.

        They are augmented inverse-probability estimates for the population. They assume that being
        verified depends only on the stages, the model's covariates, ``by`` and the sampling design.

        Parameters
        ----------
        by : str or list of str, optional
            Columns of the data whose values form groups. They need not be in any formula.
        alpha : float
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            The rows and columns of ``rates(by, weighting="class")``. Where a kind of row is never
            verified, a rate that depends on it has no estimate, and its interval holds the
            worst-case bounds, or for ``auc`` 0 to 1. A warning and ``attrs["notes"]`` name those
            rows.

        Examples
        --------
        >>> from multistage import Model, Stage, datasets
        >>> data = datasets.pretrial()
        >>> data["seen"] = data["true_fail"].where(data.index % 4 == 0)
        >>> fit = Model("fail ~ drug", [Stage("judge ~ 1")], known="seen").fit(data)
        >>> fit.verified_rates().set_index("measure")["estimate"].round(2).iloc[:3].to_dict()
        {'prevalence': 0.18, 'sensitivity': 0.85, 'specificity': 0.55}
        """
        return self._verified(rates.rates, by, alpha)

    def verified_disparities(
        self, by: str | Sequence[str], reference: Any = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Compare each group's `verified_rates` with those of a reference group.

        Parameters
        ----------
        by : str or list of str
            Columns of the data whose values form groups.
        reference : optional
            The reference group's value, or a tuple of values. By default, the first group.
        alpha : float
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            The rows and columns of a fit's `disparities`. Where a rate has only bounds, so has its
            gap, and the p-value is that of the labels least favourable to a difference.

        Examples
        --------
        >>> from multistage import Model, Stage, datasets
        >>> data = datasets.pretrial().assign(seen=lambda d: d["true_fail"].iloc[::4])
        >>> fit = Model("fail ~ drug", [Stage("judge ~ 1")], known="seen").fit(data)
        >>> gaps = fit.verified_disparities("race").query("measure == 'false_positive_rate'")
        >>> gaps.set_index("contrast")["estimate"].round(2).to_dict()
        {'difference': 0.09, 'ratio': 1.21}
        """
        build = partial(rates.disparities, reference=reference)
        return self._verified(build, by, alpha)

    def predict(self, data: Any = None, which: str = "prior") -> pd.Series | pd.DataFrame:
        """Return a probability, or a stage's expected response, for each row.

        Parameters
        ----------
        data : data frame, optional
            By default, the data that was fitted.
        which : str
            ``"prior"``: that the latent outcome is 1, given its covariates. ``"posterior"``: the
            same, given also the stages and any known label. A stage's name: given the
            covariates, that it is 1, that it has each level, or its mean if it is normal.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            With the index of the data, and NaN for rows that cannot be used. An ordinal or
            categorical stage gives a column for each level. Unless there are two classes,
            ``"prior"`` and ``"posterior"`` give a column for each class.

        Examples
        --------
        >>> both = {"population": [1], "mantoux": [1], "tine": [1]}
        >>> res.predict(both, which="posterior").round(3).tolist()
        [0.996]
        """
        findings = self._findings.for_prediction()
        return prediction.predict(self._design, findings, self._vectors(), data, which)

    def classification_table(self, *, assignment: str = "modal") -> pd.DataFrame:
        """Return the share of each true class that is assigned to each class.

        The posterior probabilities stand in for the truth, so the table is as good as the model.
        Rows, or in long form subjects, count by their weights, and one with a ``known`` label is
        never misassigned.

        Parameters
        ----------
        assignment : {"modal", "proportional"}
            Each row goes to its most probable class, or to each class by its probability.

        Returns
        -------
        pandas.DataFrame
            A row for each ``true`` class, which sums to 1, and a column for each ``assigned`` one.
            ``attrs["error"]`` is the share of all rows that are misassigned.

        Examples
        --------
        >>> res.classification_table().round(2).to_numpy().tolist()
        [[0.99, 0.01], [0.0, 1.0]]
        """
        self._design.require_classes("classes to assign rows to")
        return classification_table(self._design, self.predict(which="posterior"), assignment)

    def get_prediction(
        self, data: Any = None, which: str = "prior", *, interval: str = "auto"
    ) -> Prediction:
        """Return what `predict` does, with standard errors and intervals.

        Parameters
        ----------
        data, which
            As in `predict`.
        interval : {"auto", "delta", "posterior"}
            As in `rates`.

        Returns
        -------
        Prediction
            Its ``summary_frame(alpha)`` has the numbers, as in statsmodels.

        Examples
        --------
        >>> frame = res.get_prediction({"population": [2]}).summary_frame()
        >>> frame[["mean", "mean_ci_lower", "mean_ci_upper"]].round(2).iloc[0].tolist()
        [0.72, 0.69, 0.74]
        """
        check_choice("interval", interval, INTERVALS)
        mean = self.predict(data, which)
        rows = RowPredictions.of(self._designs, data, which, mean)
        probes = [rows.probe()] if rows.count else []
        intervals = self._intervals(interval, *probes, count=rows.count)
        return Prediction(mean, rows, intervals)

    def marginal_effects(self, *, alpha: float = 0.05, interval: str = "auto") -> pd.DataFrame:
        """Return each covariate's average effect on the probability of the latent outcome.

        Parameters
        ----------
        alpha : float
            One minus the intervals' level.
        interval : {"auto", "delta", "posterior"}
            As in `rates`.

        Returns
        -------
        pandas.DataFrame
            A slope for each number, and a change for each factor level or 0/1 variable. With
            more than two classes there is a row for each, which ``latent`` names.

        Examples
        --------
        >>> res.marginal_effects()["estimate"].round(2).tolist()
        [0.69]
        """
        effects = margins.effect_function(self._design, self._findings)
        return self._frame(partial(margins.marginal_effects, effects), interval, alpha, effects)

    def random_effects(self, *, alpha: float = 0.05, interval: str = "auto") -> pd.DataFrame:
        """Return each level's effect, shrunken towards 0, for every random intercept.

        Parameters
        ----------
        alpha, interval
            As in `rates`.

        Returns
        -------
        pandas.DataFrame
            ``equation, factor, group, latent, estimate, std_error, conf_low, conf_high``, where
            ``group`` is the factor's value, and ``latent`` is missing for an effect that is shared.
            With a logit for each level or class, ``level`` names it. A fit's estimates are the
            conditional modes, and its intervals allow for the error in the coefficients.

        Examples
        --------
        >>> from multistage import Model, Stage, datasets
        >>> exact = Stage("judge ~ 1", sensitivity=1, specificity=1)
        >>> fit = Model("detained ~ drug + (1|officer)", [exact]).fit(datasets.pretrial())
        >>> fit.random_effects(interval="delta").shape
        (17, 8)
        """
        entries = intercepts.effect_entries(self._design)
        build = partial(intercepts.random_effects, self._design, self._findings, self._modes())
        return self._frame(build, interval, alpha, entries)

    def variance_components(self, *, alpha: float = 0.05, interval: str = "auto") -> pd.DataFrame:
        """Return the SDs of the random intercepts, and their correlations between the classes.

        Parameters
        ----------
        alpha, interval
            As in `rates`.

        Returns
        -------
        pandas.DataFrame
            ``equation, factor, groups, latent, measure, estimate, std_error, conf_low, conf_high,
            boundary``, where ``groups`` counts the factor's levels and ``measure`` is ``"sd"`` or
            ``"correlation"``. An SD of 0 and a correlation at its limit are boundaries, and still
            have intervals. Beside an SD of 0, a correlation is NaN.

        Examples
        --------
        >>> from multistage import Model, Stage, datasets
        >>> exact = Stage("judge ~ 1", sensitivity=1, specificity=1)
        >>> fit = Model("detained ~ drug + (1|officer)", [exact]).fit(datasets.pretrial())
        >>> fit.variance_components(interval="delta")[["factor", "groups", "measure"]]
            factor  groups measure
        0  officer      17      sd
        """
        entries = intercepts.spread_entries(self._design)
        build = partial(intercepts.variance_components, self._design, self._findings)
        return self._frame(build, interval, alpha, entries)

    def equation(
        self, name: str, *, latent: int | str | None = None, given: Any = None, level: Any = None
    ) -> Any:
        """Return one block with plain term names, to sit beside a statsmodels fit in a table.

        Parameters
        ----------
        name : str
            The latent outcome or a stage.
        latent : int or str, optional
            The class, for a stage; or with more than two, for the latent outcome.
        given : str or dict, optional
            The parents' values, as in ``"vpraI=1"``.
        level : optional
            For a categorical stage, the level that is set against the first.

        Examples
        --------
        >>> res.equation("tb").params.index.tolist()
        ['Intercept', 'population[T.2]']
        """
        return select_equation(
            self,
            self._design.names,
            self._findings.status,
            name,
            latent=latent,
            given=given,
            level=level,
        )

    def summary(
        self,
        by: str | Sequence[str] | None = None,
        *,
        reference: Any = None,
        alpha: float = 0.05,
        digits: int = 3,
        odds_ratios: bool = False,
        labels: Mapping[str, str] | None = None,
        sections: Sequence[str] | None = None,
        weighting: str = "rows",
        interval: str = "auto",
        detail: bool = False,
    ) -> Summary:
        """Return the tables and notes that describe the fit.

        Parameters
        ----------
        by : str or list of str, optional
            The columns that form groups for the rates. By default, each factor or 0/1 variable
            in the stages' formulas, or with more than two classes in the latent one; ``[]`` for
            none.
        reference : optional
            The group that disparities are measured against.
        alpha : float
            One minus the intervals' level.
        digits : int
            Decimal places.
        odds_ratios : bool
            Show log odds as odds ratios. Means, SDs and cutpoints stay as they are.
        labels : dict, optional
            Readable names for variables, terms and stages.
        sections : list of str, optional
            Any of "header", "coefficients", "relabeling", "responses", "rates", "disparities",
            "classification" and "notes". By default all; but with two classes no classification,
            and the responses only if some stage is not binary.
        weighting : {"rows", "class"}
            As in `rates`. Where the two differ by more than 0.02, both are shown.
        interval : {"auto", "delta", "posterior"}
            As in `rates`, for the rates and disparities.
        detail : bool
            Add specificity, the false negative rate, predictive values and the rates for each
            pattern of a stage's parents, list every coefficient in full, and set the text with
            more space. Without it, a model with many raters leaves out enough to stay under 150
            lines, and says what.

        Returns
        -------
        Summary
            Prints as text, and converts to LaTeX, HTML, Markdown and CSV.

        Examples
        --------
        >>> "mantoux" in res.summary().as_text()
        True
        """
        return summarize(
            self._report_inputs(),
            by=by,
            reference=reference,
            alpha=alpha,
            digits=digits,
            odds_ratios=odds_ratios,
            labels=labels,
            sections=sections,
            weighting=weighting,
            interval=interval,
            detail=detail,
        )

    def _rate_gaps(
        self,
        by: Any,
        reference: Any = None,
        *,
        weighting: str = "rows",
        alpha: float = 0.05,
        interval: str = "auto",
    ) -> pd.DataFrame:
        function = replace(rates.rate_function(self._design, by, weighting), compared=True)
        return self._frame(
            partial(rates.disparities, function, reference=reference), interval, alpha, function
        )

    def _verified(self, build: Callable[..., pd.DataFrame], by: Any, alpha: float) -> pd.DataFrame:
        return verified_frame(build, self._design, by, alpha)

    def _responses(
        self, by: Any, *, weighting: str, alpha: float, interval: str, only: Any = None
    ) -> pd.DataFrame:
        functions = responses.response_functions(self._design, by, weighting, only)
        return self._frame(partial(responses.responses, functions), interval, alpha, *functions)

    def _frame(
        self, build: Callable[..., pd.DataFrame], interval: str, alpha: float, *averages: Average
    ) -> pd.DataFrame:
        check_between("alpha", alpha, 0, 1)
        check_choice("interval", interval, INTERVALS)
        intervals = self._intervals(interval, *averages)
        table, method = build(intervals, alpha), intervals.method
        caveats = table.pop(CAVEAT) if CAVEAT in table else np.full(len(table), NO_CAVEAT)
        notes = self._group_notes(table, averages[0])
        described(table, method, self._design.is_survey, alpha, np.asarray(caveats), notes)
        draws = np.arange(method.draws)
        used = draws if method.r_hat is None else thin(draws, averages[0].rows)
        table.attrs["draws"] = self._replicate_count or len(used)
        if "estimate" in table and table["estimate"].isna().any():
            inputs = self._report_inputs()
            mark_empty_cells(table, build, inputs.imputations or [inputs])
        return table

    def _group_notes(self, table: pd.DataFrame, average: Average) -> Iterator[Note]:
        """What a frame's intervals cannot be trusted for, because of the groups that it has."""
        if not average.per_row and in_few_clusters(self._design, average.groups).any():
            yield FEW_CLUSTERS
        named = {*table.columns, *table.get("variable", ())}  # the latter, of marginal effects
        if compared := [name for name in self._shrunken if name in named]:
            yield shrinkage_note(compared)

    @property
    def _shrunken(self) -> list[str]:
        """The columns whose levels a posterior's prior shrinks toward each other."""
        return []

    def _intervals(self, interval: str, *averages: Average, count: int = 0) -> Intervals:
        """A posterior and a bootstrap have one method each."""
        intervals = cast(Intervals, self._inference)
        if interval not in ("auto", intervals.method.name):
            raise SpecificationError(
                f"interval={interval!r} does not apply to a {intervals.method.name}, which has "
                "intervals of its own. Leave it out, or ask the result of model.fit()."
            )
        return intervals

    def _report_inputs(self) -> ReportInputs:
        return ReportInputs(
            self._design,
            self._theta,
            self._findings,
            self._relabeling,
            self._notes,
            self._method,
            self._prior,
            self.tidy,
            self.rates,
            self._rate_gaps,
            self._responses,
            self.classification_table,
            self.variance_components,
        )

    def _vectors(self) -> Array:
        """The coefficient vectors over which predictions are averaged."""
        return self._theta[None]

    def _modes(self) -> Array | None:
        """The coefficients and the most likely effects, for a fit that has any."""
        return None

    def _coefficients(self, alpha: float = 0.05) -> Columns:
        check_between("alpha", alpha, 0, 1)
        return self._inference.coefficients(alpha)

    @property
    def _designs(self) -> Sequence[Design]:
        """One for each imputation."""
        return [self._design]

    @property
    def _replicate_count(self) -> int:
        """Of a bootstrap, whose p-values count them."""
        return 0

    @property
    def _labels(self) -> pd.Index:
        return self._design.names.labels.rename(None)

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, index=self._labels, copy=True)
