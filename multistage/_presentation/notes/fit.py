"""The notes of a maximum: its search, its findings, its labels and its clusters."""

from collections.abc import Iterator

from multistage._design.design import Design
from multistage._estimation.findings import Findings
from multistage._estimation.fit import CLOSE_OPTIMA, Fit
from multistage._estimation.search import Search, Settings
from multistage._messages import counted, listed
from multistage._notes import Doubt, Gravity, Note
from multistage._presentation.intercepts import integration_notes
from multistage._presentation.notes.findings import about_data, finding_notes
from multistage._presentation.relabeling import relabeling_notes
from multistage.errors import (
    AssumptionWarning,
    ConvergenceWarning,
)

_FEW_CLUSTERS, _TOO_FEW_CLUSTERS = 30, 9  # degrees of freedom


def fit_notes(fit: Fit, df: int | None) -> list[Note]:
    design, findings = fit.design, fit.findings
    if fit.search is None:
        given = Note("The coefficients were given, not estimated, so nothing has an interval.")
        return [given, *integration_notes(fit.likelihood), *about_data(design)]
    return [
        *_convergence_notes(fit.search, fit.settings, findings),
        *integration_notes(fit.likelihood),
        *finding_notes(design, findings),
        *_set_aside_notes(design, fit.search),
        *_optima_notes(fit.search, fit.finite_optimum is not None),
        *(relabeling_notes(fit.labeling, findings.root) if findings.identified else []),
        *about_data(design),
        *cluster_notes(design, df),
    ]


def _convergence_notes(found: Search, settings: Settings, findings: Findings) -> Iterator[Note]:
    best = found.optima[0]
    if not best.converged:
        yield Note(
            f"The fit did not converge in {counted(best.iterations, 'iteration')}, so do not rely "
            f'on its numbers. Raise maxiter (now {settings.limit}), or fit with prior="weak".',
            ConvergenceWarning,
        )
    elif not (findings.maximum or findings.unbounded):
        yield Note(
            "The fit stopped at a saddle point, not a maximum. Raise starts or move start_params.",
            ConvergenceWarning,
        )


def _set_aside_notes(design: Design, found: Search) -> Iterator[Note]:
    if found.collapsed:
        blocks = {block.stage for optimum in found.collapsed for block in optimum.collapsed}
        names = listed((design.chain.stage_names[stage] for stage in sorted(blocks)), quote=False)
        starts = counted(sum(optimum.starts for optimum in found.collapsed), "start")
        yield Note(
            f"In {starts}, a class collapsed onto a few values of {names}, with an SD near 0. Such "
            "a boundary is no estimate however high its likelihood, so it was set aside. Look for "
            "outliers or heaps of equal values, and consider a log."
        )


def _optima_notes(found: Search, widened: bool) -> Iterator[Note]:
    best, *others = found.optima
    if found.failed:
        yield Note(f"{counted(found.failed, 'start')} failed and had to be skipped.")
    if widened:
        yield Note(
            "A finite optimum fits almost as well (see optima). The coefficients' intervals and "
            "p-values are widened to hold at both; their standard errors describe the highest."
        )
    elif others and (gap := best.value - others[0].value) < CLOSE_OPTIMA:
        yield Note(
            f"Another optimum is only {gap:.2g} lower in log-likelihood, and the coefficients' "
            "intervals describe the highest. See optima, and check them with model.sample()."
        )
    if others and best.starts == 1:
        yield Note("Only one start reached this optimum. Raise starts to look for a higher one.")


def cluster_notes(design: Design, df: float | None) -> Iterator[Note]:
    if df is not None and df < _FEW_CLUSTERS:
        yield Note(
            f"There are only {design.cluster_count} clusters. Intervals and tests use Student's t "
            f"with {counted(df, 'degree')} of freedom, and may still be too narrow.",
            AssumptionWarning if df < _TOO_FEW_CLUSTERS else None,
            Doubt(Gravity.CAVEAT, "with so few clusters their intervals may be too narrow"),
        )
