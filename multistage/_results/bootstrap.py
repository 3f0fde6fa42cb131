"""The result of the bootstrap."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from multistage._inference.percentiles import Percentiles
from multistage._notes import announce
from multistage._presentation import facts
from multistage._presentation.methods import bootstrap_uncertainty
from multistage._presentation.notes.bootstrap import bootstrap_notes, inherited_notes
from multistage._presentation.report_inputs import ReportInputs
from multistage._results.diagnostics_elsewhere import DiagnosticsElsewhere
from multistage._results.estimates import Estimates

if TYPE_CHECKING:
    from multistage._results.estimates import Model


class Bootstrap(Estimates, DiagnosticsElsewhere):
    """A fit's estimates with bootstrap uncertainty, which read as a `Results` does.

    `Results.bootstrap` returns it; do not build one yourself. Intervals are percentiles of the
    replicates, and standard errors their standard deviations.

    Examples
    --------
    >>> from multistage import Model, Stage, datasets
    >>> model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    >>> res = model.fit(datasets.hui_walter(), freq_weights="n")
    >>> boot = res.bootstrap(20, progress=False)
    >>> boot.kind, boot.failures, boot.replicates.shape
    ('rows', 0, (20, 6))
    """

    _diagnostics_advice = "Use res.{}, where res is the fit that you called bootstrap() on."
    _inference: Percentiles

    def __init__(self, model: Model, fit: ReportInputs, inference: Percentiles) -> None:
        notes = announce(bootstrap_notes(fit, inference.replicates))
        super().__init__(
            model,
            fit.design,
            fit.theta,
            inference,
            fit.findings,
            fit.relabeling,
            (*notes, *inherited_notes(fit)),
            f"{fit.method}, bootstrapped",
            fit.prior,
        )
        self._replicates = inference.replicates

    @property
    def kind(self) -> str:
        """``"rows"``, ``"clusters"`` or ``"parametric"``."""
        return self._replicates.kind

    @property
    def failures(self) -> int:
        """The number of replicates that did not converge, and were left out."""
        return self._replicates.failures

    @property
    def replicates(self) -> pd.DataFrame:
        """Each replicate's coefficients: infinite at a boundary, and NaN if undetermined."""
        table = pd.DataFrame(self._replicates.values, columns=self._labels, copy=True)
        return table.rename_axis("replicate")

    @property
    def pvalues(self) -> pd.Series:
        """Twice the share of replicates on the far side of 0; at least 2 / (replicates + 1)."""
        return self._series(self._coefficients()["p_value"])

    @property
    def _replicate_count(self) -> int:
        return len(self._replicates.theta)

    def _report_inputs(self) -> ReportInputs:
        return replace(
            super()._report_inputs(),
            kind="bootstrap",
            facts=facts.of_bootstrap(self._replicates),
            uncertainty=bootstrap_uncertainty(self._replicates),
            replicates=self._replicate_count,
        )
