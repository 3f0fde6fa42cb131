"""The bootstrap: refit data sets like the one observed, and see how the estimates vary."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from multistage._engine.layout import Array
from multistage._inference.percentiles import Percentiles
from multistage._messages import check_choice, check_count, counted, listed
from multistage._notes import Note, announce, of_category
from multistage._parallel import seeded_map
from multistage._results.checks.explanations import about_data
from multistage._results.estimates import Estimates
from multistage._results.fitting import cluster_notes
from multistage._results.replicates import resampling
from multistage._results.replicates.refitting import Refit
from multistage.errors import (
    AssumptionWarning,
    BoundaryWarning,
    ConvergenceWarning,
    EstimationError,
    RelabelingWarning,
    SpecificationError,
)

if TYPE_CHECKING:
    from multistage._results.results import Results

_FEW_CLUSTERS = 30
_FEW_REPLICATES = 200
_MANY_FAILURES = 0.02


class Bootstrap(Estimates):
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

    _inference: Percentiles

    def __init__(
        self, fit: Results, inference: Percentiles, notes: Sequence[str], kind: str, failures: int
    ) -> None:
        super().__init__(
            fit.model,
            fit._design,
            fit._theta,
            inference,
            fit._findings,
            fit.relabeling,
            notes,
            f"{fit._method}, bootstrapped",
            fit._prior,
        )
        self._kind, self._failures = kind, failures

    @property
    def kind(self) -> str:
        """``"rows"``, ``"clusters"`` or ``"parametric"``."""
        return self._kind

    @property
    def failures(self) -> int:
        """The number of replicates that did not converge, and were left out."""
        return self._failures

    @property
    def replicates(self) -> pd.DataFrame:
        """Each replicate's coefficients: infinite at a boundary, and NaN if undetermined."""
        table = pd.DataFrame(self._inference.values, columns=self._labels, copy=True)
        return table.rename_axis("replicate")

    @property
    def pvalues(self) -> pd.Series:
        """Twice the share of replicates on the far side of 0; at least 2 / (replicates + 1)."""
        return self._series(self._coefficients()["p_value"])

    @property
    def _replicate_count(self) -> int:
        return len(self._inference.theta)

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Bootstrap", self.kind),
            ("Replicates", f"{self._replicate_count:,} used, {self.failures:,} failed"),
        ]


def bootstrap(
    results: Results,
    replicates: int = 500,
    *,
    kind: str | None = None,
    groups: Any = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Bootstrap:
    check_count("replicates", replicates, 2)
    _check_fit(results)
    design = results._design
    if kind is None:
        kind = "rows" if groups is None and design.clusters is None else "clusters"
    scheme = _scheme(results, kind, groups)
    refit = Refit.like(results, scheme)
    attempts = seeded_map(
        refit, replicates, seed=seed, n_jobs=n_jobs, progress=progress, description="Bootstrap"
    )
    kept = [attempt for attempt in attempts if attempt is not None]
    if len(kept) < max(2, replicates / 2):
        raise EstimationError(
            f"Only {len(kept)} of {replicates} replicates converged. Fit with a higher maxiter, or "
            'with prior="weak", and try again.'
        )
    theta, nudges, values = map(np.array, zip(*kept, strict=True))
    cautions = list(_cautions(results, scheme, kind))
    assert results._fit_intervals is not None
    inference = Percentiles(results._fit_intervals, theta, nudges, values, bool(cautions))
    own = announce([*_replicate_notes(results, values, replicates, kind), *cautions])
    return Bootstrap(results, inference, (*own, *_fit_notes(results)), kind, replicates - len(kept))


def _check_fit(results: Results) -> None:
    if not results.identified:
        raise EstimationError(
            "The model is not identified, and resampling cannot show what the data leaves open. "
            "See the fit's notes; with informative priors, use model.sample()."
        )
    if not results.converged:
        raise EstimationError("The bootstrap needs a fit that converged. Use model.fit() first.")


def _scheme(results: Results, kind: str, groups: Any) -> resampling.Scheme:
    check_choice("kind", kind, ("rows", "clusters", "parametric"))
    if kind == "clusters":
        return resampling.by_clusters(results._design, groups)
    if groups is not None:
        raise SpecificationError(f'groups= does not go with kind="{kind}". Use kind="clusters".')
    if kind == "rows":
        return resampling.by_rows(results._design)
    return resampling.by_model(results._design, results._theta)


def _cautions(results: Results, scheme: resampling.Scheme, kind: str) -> Iterator[Note]:
    """Reasons why the replicates vary too little throughout."""
    widened = "so each interval is widened to cover the fit's."
    if results._penalty is not None:
        yield Note(f"The replicates do not vary where the prior decides, {widened}")
    if kind == "clusters" and isinstance(scheme, resampling.Resample):
        count = len(scheme.counts)
        if count < _FEW_CLUSTERS:
            yield Note(f"Resampling only {count} clusters understates the uncertainty, {widened}")


def _replicate_notes(results: Results, values: Array, asked: int, kind: str) -> Iterator[Note]:
    if failures := asked - len(values):
        yield Note(
            f"{failures} of {counted(asked, 'replicate')} did not converge and were left out, so "
            "the intervals may be too narrow.",
            ConvergenceWarning if failures > _MANY_FAILURES * asked else None,
        )
    lacking = ~np.isfinite(values) & (results._findings.status == "")
    if lacking.any():
        yield Note(
            f"In {lacking.any(axis=1).sum()} of {counted(len(values), 'replicate')} there is no "
            f"finite estimate for some of {listed(results._labels[lacking.any(axis=0)])}. These "
            "have no standard error, and their intervals may reach infinity.",
            BoundaryWarning,
        )
    if lacking.any() or results.boundary.any():
        yield Note("Intervals of rates that touch 0 or 1 are widened to cover the fit's.")
    if len(values) < _FEW_REPLICATES:
        yield Note(f"With {len(values)} replicates the limits are rough. Use 500 or more.")
    if results._design.clusters is not None and kind != "clusters":
        yield Note(f'kind="{kind}" ignores the clusters that the fit was given.')


def _fit_notes(results: Results) -> list[Note]:
    """The fit's notes on the model and the data, which hold however uncertainty is measured."""
    design = results._design
    of_intervals = list(cluster_notes(design, results._inference.df))
    warned = of_category(results._notes, AssumptionWarning, RelabelingWarning)
    notes = [*results._findings.notes, *warned, *about_data(design)]
    return [note for note in dict.fromkeys(notes) if note not in of_intervals]
