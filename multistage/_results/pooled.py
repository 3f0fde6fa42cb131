"""The result of pooling fits over imputed data sets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._estimation.findings import Findings
from multistage._inference.intervals import FitIntervals, Intervals
from multistage._inference.pooling import alignment
from multistage._inference.pooling.agreement import check_imputations
from multistage._inference.pooling.members import in_each
from multistage._inference.pooling.mixtures import PooledCredible, PooledDraws
from multistage._inference.pooling.rubin import Rubin, RubinCoefficients
from multistage._inference.quantity import Average
from multistage._messages import counted, quietly
from multistage._notes import Note, announce, of_category
from multistage._presentation import facts, relabeling
from multistage._presentation.methods import pooled_uncertainty
from multistage._presentation.notes.pooling import gathered_notes, pooling_notes
from multistage._presentation.report_inputs import ReportInputs
from multistage._results.diagnostics_elsewhere import DiagnosticsElsewhere
from multistage._results.estimates import Estimates
from multistage._results.posterior import Posterior
from multistage._results.results import Results
from multistage.errors import (
    AssumptionWarning,
    EstimationError,
    RelabelingWarning,
    SpecificationError,
)


def pool(fits: Iterable[Results] | Iterable[Posterior]) -> Pooled:
    """Combine one model's fits to several imputations of a data set.

    The imputation model must use the stages' outcomes, or the coefficients are pulled toward 0.

    Parameters
    ----------
    fits : list of Results, or list of Posterior
        One for each imputed data set, with the same rows in the same order. Classes are matched
        to those of the first.

    Returns
    -------
    Pooled

    Examples
    --------
    >>> import numpy as np
    >>> from multistage import Model, Stage, datasets, pool
    >>> data, rng = datasets.pretrial(), np.random.default_rng(0)
    >>> lost = data.index < 200
    >>> def impute():  # from rows with the same outcomes
    ...     donors = data["drug"].mask(lost).groupby([data["vpraI"], data["judge"]])
    ...     drawn = donors.transform(lambda x: rng.choice(x.dropna(), len(x)))
    ...     return data.assign(drug=data["drug"].mask(lost, drawn))
    >>> model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ race")])
    >>> pooled = pool([model.fit(impute(), prior="weak") for _ in range(5)])
    >>> pooled.fmi.idxmax()
    'fail: drug'
    """
    members = _read(fits)
    members[0]._design.require_no_effects("pool()", "Fit each imputation without it, with groups=.")
    for place, other in enumerate(members[1:], 1):
        _check_estimator(members[0], other, place)
        check_imputations(members[0]._design, other._design, place)
    return Pooled(members, _aligned(members))


class Pooled(Estimates, DiagnosticsElsewhere):
    """Estimates over several imputations, which read as a `Results` does.

    `pool` returns it; do not build one yourself. Where each fit would use the delta method,
    intervals follow Rubin's rules, and elsewhere they mix the posteriors' draws. `tidy` and the
    frames of rates, responses, gaps and effects also have ``fmi``, the fraction of missing
    information. A coefficient that some fit cannot estimate is NaN. There is no likelihood: for
    checks and goodness of fit, see each of `fits`.

    Examples
    --------
    >>> from multistage import pool
    >>> pooled = pool([res, res])
    >>> len(pooled.fits), float(pooled.fmi.max())
    (2, 0.0)
    """

    _diagnostics_advice = (
        "Look at each imputation's fit, as in pooled.fits[0].{}. If you pooled posteriors, fit the "
        "imputations with model.fit() first."
    )
    _inference: RubinCoefficients | PooledDraws

    def __init__(self, given: Sequence[Estimates], fits: Sequence[Estimates]) -> None:
        first, each_inputs = fits[0], [fit._report_inputs() for fit in fits]
        each: list[Any] = [fit._inference for fit in fits]
        inference = PooledDraws(each) if isinstance(first, Posterior) else RubinCoefficients(each)
        renamed = [place for place, fit in enumerate(fits) if fit is not given[place]]
        fmi = first._series(inference.coefficients(0.05)["fmi"])
        notes = [
            *pooling_notes(each_inputs, fmi, renamed, _identical([fit._design for fit in fits])),
            *gathered_notes(list(map(_notes, given, fits))),
        ]
        super().__init__(
            first.model,
            first._design,
            first._theta,
            inference,
            _merged([fit._findings for fit in fits]),
            relabeling.of_imputations([fit.relabeling for fit in fits], renamed),
            announce(notes),
            f"{first._method}, pooled",
            first._prior,
        )
        self._fits = tuple(fits)

    @property
    def fits(self) -> tuple[Estimates, ...]:
        """Each imputation's fit, with its classes named as they are here."""
        return self._fits

    @property
    def fmi(self) -> pd.Series:
        """Each coefficient's fraction of missing information."""
        return self._series(self._coefficients()["fmi"])

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each coefficient's t reference; NaN for posteriors."""
        if isinstance(self._inference, PooledDraws):
            return self._series(np.full(len(self._labels), np.nan))
        return self._series(self._inference.combined().df)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error; NaN for posteriors."""
        return self._series(self._coefficients()["statistic"])

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from Student's t on `df`; NaN for posteriors."""
        return self._series(self._coefficients()["p_value"])

    @property
    def converged(self) -> bool:
        """Whether every fit did."""
        return all(fit._report_inputs().converged for fit in self._fits)

    def predict(self, data: Any = None, which: str = "prior") -> pd.Series | pd.DataFrame:
        """Return the mean of the fits' predictions.

        Parameters
        ----------
        data : data frame, optional
            By default, each fit's own imputation.
        which : str
            As in `Results.predict`.

        Examples
        --------
        >>> from multistage import pool
        >>> pool([res, res]).predict({"population": [2]}).round(2).tolist()
        [0.72]
        """
        each = [fit.predict(data, which) for fit in self._fits]
        mean = each[0].copy()
        mean.iloc[:] = np.mean([own.to_numpy() for own in each], axis=0)
        return mean

    def _verified(self, *_: Any) -> pd.DataFrame:
        raise SpecificationError(
            "Verified rates are not pooled, since some are only bounds. Ask each of .fits for them."
        )

    def _intervals(self, interval: str, *averages: Average, count: int = 0) -> Intervals:
        if isinstance(self._inference, PooledDraws):
            return super()._intervals(interval)
        choices = [cast(FitIntervals, cast(Results, fit)._fit_intervals) for fit in self._fits]
        each = [in_each(average, self._inference.fits) for average in averages]
        deltas = []
        for place, choice in enumerate(choices):
            if not (delta := choice.delta(interval, *(own[place] for own in each), count=count)):
                by_fit = zip(choices, *each, strict=True)
                return PooledCredible([fit.credible(interval, *own) for fit, *own in by_fit])
            deltas.append(delta)
        return Rubin(deltas)

    @property
    def _shrunken(self) -> list[str]:
        return self._fits[0]._shrunken

    @property
    def _designs(self) -> Sequence[Design]:
        return [fit._design for fit in self._fits]

    def _report_inputs(self) -> ReportInputs:
        each_inputs = [fit._report_inputs() for fit in self._fits]
        return replace(
            super()._report_inputs(),
            kind=each_inputs[0].kind,
            facts=facts.of_pooling(each_inputs, self.fmi),
            uncertainty=pooled_uncertainty(each_inputs),
            converged=self.converged,
            df=self.df.min() if self.df.notna().any() else None,
            imputations=each_inputs,
        )


def _read(fits: Any) -> list[Estimates]:
    if isinstance(fits, Mapping):
        fits = fits.values()
    several = isinstance(fits, Iterable) and not isinstance(fits, str | pd.DataFrame)
    members = list(fits) if several else [fits]
    for place, fit in enumerate(members):
        if not isinstance(fit, Results | Posterior):
            raise SpecificationError(
                f"{f'fits[{place}]' if several else 'fits'} is a {type(fit).__name__}. Give what "
                "model.fit(), fit_naive() or sample() returns for each imputed data set."
            )
        if not fit._findings.estimated:
            raise SpecificationError(
                f"The coefficients of fits[{place}] were given, so it has no uncertainty to pool. "
                "Use model.fit()."
            )
    if len(members) < 2:
        raise SpecificationError(
            f"fits has {counted(len(members), 'fit')}, and pooling needs at least two, to tell how "
            "much the imputations differ. Give a list with a fit for each imputed data set."
        )
    return members


def _check_estimator(first: Estimates, other: Estimates, place: int) -> None:
    def traits(fit: Estimates) -> dict[str, Any]:
        method, cov_type = fit._method.removesuffix(" by EM"), getattr(fit, "cov_type", None)
        return {"method": method, "prior": fit._prior, "cov_type": cov_type}

    for (name, mine), theirs in zip(traits(first).items(), traits(other).values(), strict=True):
        if mine != theirs:
            raise SpecificationError(
                f"fits[0] and fits[{place}] differ in their {name}: {mine} against {theirs}. Fit "
                "every imputation in the same way."
            )


def _aligned(fits: list[Estimates]) -> list[Estimates]:
    design, aligned = fits[0]._design, fits[:1]
    reference = alignment.memberships(design, fits[0]._theta)
    for place, fit in enumerate(fits[1:], 1):
        own = alignment.memberships(fit._design, fit._theta)
        order = alignment.matching(reference, own, design.weights * design.parts())
        if (order == np.arange(len(order))).all():
            aligned.append(fit)
        elif isinstance(fit, Results) and alignment.can_reorder(fit._fit, order):
            with quietly():
                aligned.append(Results(fit.model, alignment.reordered(fit._fit, order)))
        else:
            raise EstimationError(
                f"The classes of fits[{place}] hold other rows than those of fits[0] with the same "
                "names, and cannot be renamed. Let an accurate stage name them with relabel=, or "
                "tell them apart with more labels or a firmer prior."
            )
    return aligned


def _notes(given: Estimates, aligned: Estimates) -> list[Note]:
    """A fit whose classes were renamed keeps the warnings that it does not raise again."""
    earlier = of_category(given._notes, AssumptionWarning, RelabelingWarning)
    return list(dict.fromkeys([*aligned._notes, *earlier]))


def _identical(designs: Sequence[Design]) -> bool:
    names = [*designs[0].covariates, *designs[0].chain.stage_names, designs[0].chain.known]
    frames = [design.frame.filter(names).reset_index(drop=True) for design in designs]
    return all(frames[0].equals(frame) for frame in frames[1:])


def _merged(each: Sequence[Findings]) -> Findings:
    """The first fit's, with whatever any fit lacks."""
    status = each[0].status
    for findings in each[1:]:
        status = np.where(status == "", findings.status, status)
    return replace(
        each[0],
        status=status,
        # The others' directions are in coordinates of their own, so they are only counted.
        infinite=np.hstack([each[0].infinite, *(0 * own.infinite for own in each[1:])]),
        identified=all(findings.identified for findings in each),
    )
