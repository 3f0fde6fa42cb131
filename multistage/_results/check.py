"""A fit's checks of its own model."""

from __future__ import annotations

import pandas as pd

from multistage._design.design import Design
from multistage._estimation.fit import Fit
from multistage._inference.checks.report import run_checks
from multistage._inference.checks.stand_in import confirmed, ratings_share_an_effect
from multistage._inference.neighbours import plain_fit, without_unused_levels
from multistage._inference.verified.bounds import find_never_verified
from multistage._messages import is_silenced, quietly
from multistage._notes import Note
from multistage._presentation.check import CheckWording, unchecked_note
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.summary import Summary
from multistage.errors import AssumptionWarning, EstimationError, SpecificationError


class Check(Summary):
    """The result of `Results.check`. It prints and converts as a `Summary` does.

    Examples
    --------
    >>> res.check().notes[0]
    'Nothing that the formulas leave out can be tested on this data.'
    """

    def __init__(self, wording: CheckWording, fit: ReportInputs) -> None:
        super().__init__(wording.grids(fit))
        self._table, self._findings = wording.frame(fit), tuple(wording.findings(fit))

    @property
    def table(self) -> pd.DataFrame:
        """``check, stage, term, statistic, df, p_value, largest_change, suggestion``.

        The p-values are adjusted for the number of tests. What cannot be tested has none, as
        with the ``labels`` of a stage whose outcome can rule out a label.
        """
        return self._table.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """The findings in words, the gravest first."""
        return self._findings


def check_report(fit: Fit, method: str) -> CheckWording:
    """Run the checks for `method`, which the errors name."""
    fit.design.require_classes(f"latent class model for {method}()")
    if _is_crossed(fit.design):
        fit.design.require_plain(f"{method}()")
    if fit.search is None:
        raise SpecificationError(
            f"{method}() needs the result of model.fit(), not coefficients that were given."
        )
    if fit.findings.unbounded:
        raise EstimationError(
            f"{method}() needs a fit that converged, but an SD collapsed. See the fit's notes."
        )
    if not fit.search.optima[0].converged:
        raise EstimationError(
            f'{method}() needs a fit that converged. Raise maxiter, or fit with prior="weak".'
        )
    unverified = find_never_verified(fit.design)
    mixed, retested = fit, ratings_share_an_effect(fit.design)
    if stands_in := fit.design.layout.plain is not fit.design.layout:
        with quietly():  # the data has had its say
            fit = plain_fit(fit)
    design, fit = fit.design, without_unused_levels(fit)  # advice keeps the user's own levels
    report = run_checks(
        fit.design,
        fit.likelihood,
        fit.theta,
        fit.prior,
        boundary=bool(fit.findings.infinite.size),
        identified=fit.findings.identified,
        robust=fit.cov_type != "nonrobust",
        selecting=unverified.selecting_stages if unverified else (),
    )
    if retested:
        report = confirmed(report, mixed)
    return CheckWording(report, design, stands_in, retested)


def _is_crossed(design: Design) -> bool:
    """Whether no clusters can stand in for its random intercepts."""
    return bool(design.layout.effects) and design.outermost_factor is None


def check_while_fitting(fit: Fit) -> tuple[CheckWording | None, list[Note]]:
    """The report and what the fit says of it. A study's replicates, being quiet, skip both."""
    settled = fit.search and fit.search.optima[0].converged and not fit.findings.unbounded
    if is_silenced(AssumptionWarning) or not settled:
        return None, []
    if _is_crossed(fit.design):
        advice = f"To check it, fit it {fit.design.without_effects}."
        return None, [Note(f"The model was not checked. {advice}")]
    try:
        report = check_report(fit, "check")
        return report, list(report.notes())
    except Exception as error:  # the estimates stand whatever went wrong; check() raises it again
        return None, [unchecked_note(error)]
