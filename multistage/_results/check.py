"""A fit's checks of its own model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from multistage._design.design import Design
from multistage._engine.objective import Prior
from multistage._inference.checks.records import Report
from multistage._inference.checks.report import run_checks
from multistage._inference.findings import Findings
from multistage._messages import is_silenced
from multistage._notes import Note
from multistage._presentation.check import CheckWording
from multistage._presentation.summary import Summary
from multistage.errors import AssumptionWarning, EstimationError, SpecificationError

if TYPE_CHECKING:
    from multistage._results.results import Results


class Check(Summary):
    """The result of `Results.check`. It prints and converts as a `Summary` does.

    Examples
    --------
    >>> res.check().notes[0]
    'Nothing that the formulas leave out can be tested on this data.'
    """

    def __init__(self, wording: CheckWording) -> None:
        super().__init__(wording.grids())
        self._wording = wording

    @property
    def table(self) -> pd.DataFrame:
        """``check, stage, term, statistic, df, p_value, largest_change, suggestion``.

        The p-values are adjusted for the number of tests. What cannot be tested has none.
        """
        return self._wording.frame()

    @property
    def notes(self) -> tuple[str, ...]:
        """The findings in words, the gravest first."""
        return tuple(self._wording.findings())


def check(fit: Results) -> Check:
    return Check(CheckWording(report_of(fit, "check"), fit._design))


def report_of(fit: Results, method: str) -> Report:
    """The fit's own report, made now if the fit skipped it."""
    if fit._design.naive or fit._search is None:
        kind = "a naive fit" if fit._design.naive else "coefficients that were given"
        raise SpecificationError(f"{method}() needs the result of model.fit(), not {kind}.")
    if not fit._search.optima[0].converged:
        raise EstimationError(
            f'{method}() needs a fit that converged. Raise maxiter, or fit with prior="weak".'
        )
    if fit._report is None:
        fit._report = _run(fit._design, fit._findings, fit._penalty, fit.cov_type)
    return fit._report


def check_while_fitting(
    design: Design, findings: Findings, prior: Prior | None, cov_type: str
) -> tuple[Report | None, list[Note]]:
    """The report and what the fit says of it. A study's replicates, being quiet, skip both."""
    if is_silenced(AssumptionWarning):
        return None, []
    try:
        report = _run(design, findings, prior, cov_type)
        return report, list(CheckWording(report, design).notes())
    except Exception as error:  # the estimates stand whatever went wrong; check() raises it again
        text = f"The model could not be checked ({type(error).__name__}: {error})."
        return None, [Note(text, AssumptionWarning)]


def _run(design: Design, findings: Findings, prior: Prior | None, cov_type: str) -> Report:
    return run_checks(
        design,
        findings.theta,
        prior,
        boundary=bool(findings.infinite.size),
        identified=findings.identified,
        robust=cov_type != "nonrobust",
    )
