"""The notes of a bootstrap."""

from collections.abc import Iterator

import numpy as np

from multistage._estimation.bootstrap import Replicates
from multistage._messages import counted, listed
from multistage._notes import Doubt, Gravity, Note, of_category
from multistage._presentation.notes.findings import about_data, finding_notes
from multistage._presentation.notes.fit import cluster_notes
from multistage._presentation.notes.labels import BEYOND_THE_LABELS
from multistage._presentation.notes.limits import MANY_FAILURES
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.verdict import UNCHECKED
from multistage.errors import (
    AssumptionWarning,
    BoundaryWarning,
    ConvergenceWarning,
    RelabelingWarning,
)

_FEW_REPLICATES = 200


def bootstrap_notes(fit: ReportInputs, replicates: Replicates) -> list[Note]:
    """Those that it announces. Resampling can pass for a cure of missing labels, and is none."""
    unverified = [note for note in fit.notes if note.doubt == BEYOND_THE_LABELS]
    return [*unverified, *_replicate_notes(fit, replicates), *_widening_notes(replicates)]


def inherited_notes(fit: ReportInputs) -> list[Note]:
    """The fit's notes on the model and the data, which hold however uncertainty is measured."""
    of_intervals = list(cluster_notes(fit.design, fit.df))
    warned = of_category(fit.notes, AssumptionWarning, RelabelingWarning)
    notes = [*finding_notes(fit.design, fit.findings), *warned, *about_data(fit.design)]
    if not fit.checked and not fit.design.chain.is_naive:
        notes.append(Note("The model was not checked. See the fit's check().", doubt=UNCHECKED))
    return [
        note
        for note in dict.fromkeys(notes)
        if note not in of_intervals and note.doubt != BEYOND_THE_LABELS
    ]


def _replicate_notes(fit: ReportInputs, replicates: Replicates) -> Iterator[Note]:
    values, asked, kind = replicates.values, replicates.asked, replicates.kind
    if failures := replicates.failures:
        yield Note(
            f"{failures} of {counted(asked, 'replicate')} did not converge and were left out, so "
            "the intervals may be too narrow.",
            ConvergenceWarning if failures > MANY_FAILURES * asked else None,
            Doubt(Gravity.CAVEAT, "failed replicates may make their intervals too narrow"),
        )
    lacking = ~np.isfinite(values) & (fit.findings.status == "")
    if lacking.any():
        labels = fit.design.terms.index[lacking.any(axis=0)]
        yield Note(
            f"In {lacking.any(axis=1).sum()} of {counted(len(values), 'replicate')} there is no "
            f"finite estimate for some of {listed(labels)}. These "
            "have no standard error, and their intervals may reach infinity.",
            BoundaryWarning,
        )
    if lacking.any() or (fit.findings.status == "boundary").any():
        yield Note("Intervals of rates that touch 0 or 1 are widened to cover the fit's.")
    if len(values) < _FEW_REPLICATES:
        yield Note(f"With {len(values)} replicates the limits are rough. Use 500 or more.")
    if fit.design.clusters is not None and kind != "clusters":
        yield Note(f'kind="{kind}" ignores the clusters that the fit was given.')


def _widening_notes(replicates: Replicates) -> Iterator[Note]:
    widened = "so each interval is widened to cover the fit's."
    if replicates.under_prior:
        yield Note(f"The replicates do not vary where the prior decides, {widened}")
    if count := replicates.few_clusters:
        yield Note(f"Resampling only {count} clusters understates the uncertainty, {widened}")
