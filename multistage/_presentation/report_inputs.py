"""What tables and plots are told about a fit, a posterior or a bootstrap."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._estimation.findings import Findings
from multistage._notes import Note
from multistage._presentation.relabeling import Relabeling
from multistage.errors import SpecificationError


class Uncertainty(NamedTuple):
    heading: str  # what sets it apart from the default for its kind of fit
    words: str


@dataclass(frozen=True, eq=False)
class ReportInputs:
    design: Design
    theta: Array
    findings: Findings
    relabeling: Relabeling | None
    notes: Sequence[Note]
    method: str
    prior: str | None
    # The result's public methods of these names.
    tidy: Callable[..., pd.DataFrame]
    rates: Callable[..., pd.DataFrame]
    disparities: Callable[..., pd.DataFrame]  # of the rates alone
    responses: Callable[..., pd.DataFrame]  # which also takes `only`, the stages to compute
    classification_table: Callable[..., pd.DataFrame]
    variance_components: Callable[..., pd.DataFrame]
    # What depends on the kind of result.
    kind: Literal["fit", "posterior", "bootstrap"] = "fit"
    facts: Sequence[tuple[str, str]] = ()  # for the summary's header
    statistics: Mapping[str, float] = field(default_factory=dict)  # llf, aic and bic
    uncertainty: Uncertainty = Uncertainty("", "")  # noqa: RUF009 (a tuple)
    converged: bool = True
    checked: bool = True  # False for a fit whose checks have not been run
    df: float | None = None  # of the t reference (the least, if pooled); None for the Normal
    replicates: int = 0  # of a bootstrap, whose p-values count them
    imputations: Sequence[ReportInputs] = ()  # if pooled; `design` and `theta` are then the first's


class Fitted:
    """A `Results`, a `Posterior` or a `Bootstrap`."""

    def _report_inputs(self) -> ReportInputs:
        raise NotImplementedError


def report_inputs_of(fit: Any, argument: str = "fit") -> ReportInputs:
    if not isinstance(fit, Fitted):
        raise SpecificationError(
            f"{argument} is a {type(fit).__name__}, not a fit. Pass what Model.fit, fit_naive, "
            "evaluate or sample returns, or a bootstrap."
        )
    return fit._report_inputs()
