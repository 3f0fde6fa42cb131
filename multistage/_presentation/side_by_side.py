"""Reading the same rates and gaps from each of several specifications."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._estimation.findings import Findings
from multistage._inference.comparison import ComparedRate, Numbers
from multistage._inference.neighbours import Neighbour
from multistage._inference.quantities.rates import rate_function, reference_group
from multistage._inference.quantity import estimable
from multistage._messages import shown
from multistage._presentation.intervals import method_note
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.weightings import RateName
from multistage.errors import DataError, SpecificationError

_NUMBERS = ["estimate", "conf_low", "conf_high"]
_RESERVED = ("specification", "contrast", "llf", "bic", "lowest", "highest", "keeps_sign")

_ByRate = dict[tuple[str, str, Any], Array]  # each rate's numbers, with a row for each group


@dataclass(frozen=True)
class Reader:
    keys: pd.DataFrame
    reference: int
    quantities: list[ComparedRate]
    weighting: str
    alpha: float

    @classmethod
    def of(
        cls,
        design: Design,
        by: Any,
        reference: Any,
        wanted: Callable[[RateName], bool],
        weighting: str,
        alpha: float,
    ) -> Reader:
        function = rate_function(design, by, weighting)
        keys, labels = function.keys, function.labels(np.zeros(1, int))
        for name in set(keys.columns) & set(_RESERVED):
            raise DataError(f"by={name!r} is the name of a column of the result. Rename it.")
        if reference is not None and len(keys) < 2:
            raise SpecificationError(f"reference={shown(reference)} needs groups. Give by=.")
        base = reference_group(_levels(keys), list(keys.columns), reference)
        rates = filter(wanted, RateName.each(labels))
        places = [(group, False) for group in range(len(keys))]
        places += [(group, True) for group in range(len(keys)) if group != base]
        quantities = [
            ComparedRate(rate.stage, rate.measure, *place, rate.latent)
            for rate in rates
            for place in places
        ]
        return cls(keys, base, quantities, weighting, alpha)

    def estimates(self, found: Neighbour, fitted: Findings) -> Numbers:
        findings = found.findings
        if found.fit is None:  # a held prevalence has the fit's formulas, and so its empty cells
            findings = replace(findings, causes=fitted.causes, infinite=fitted.infinite)
        function = rate_function(found.design, list(self.keys), self.weighting)
        estimate = estimable(findings, function, found.vectors).mean(axis=0)
        frame = pd.DataFrame(function.labels() | {"estimate": estimate})
        rates = _by_rate(frame, len(self.keys))
        gaps = {key: values - values[self.reference] for key, values in rates.items()}
        return self._chosen(rates, gaps, "")

    def with_intervals(self, fit: ReportInputs, interval: str) -> Numbers:
        by, groups = list(self.keys), len(self.keys)
        options: dict[str, Any] = {"weighting": self.weighting, "alpha": self.alpha}
        rates, gaps = fit.rates(by, interval=interval, **options), _ByRate()
        if groups > 1:
            base = _levels(self.keys)[self.reference] if self.reference else None
            frame = fit.disparities(by, base, interval=interval, **options)
            others = _by_rate(frame[frame["contrast"] == "difference"], groups - 1)
            gaps = {
                key: np.insert(values, self.reference, 0, axis=0) for key, values in others.items()
            }
        return self._chosen(_by_rate(rates, groups), gaps, method_note(rates))

    def _chosen(self, rates: _ByRate, gaps: _ByRate, note: str) -> Numbers:
        absent = np.full((len(self.keys), len(_NUMBERS)), np.nan)
        rows = [
            (gaps if gap else rates).get(_key(stage, measure, latent), absent)[group]
            for stage, measure, group, gap, latent in self.quantities
        ]
        estimate, low, high = np.transpose(rows)
        return Numbers(estimate, low, high, note)


def _levels(keys: pd.DataFrame) -> list[tuple[Any, ...]]:
    return list(keys.itertuples(index=False, name=None))


def _by_rate(frame: pd.DataFrame, groups: int) -> _ByRate:
    frame = frame[frame["given"] == ""]
    numbers = frame.reindex(columns=_NUMBERS).to_numpy(float).reshape(groups, -1, len(_NUMBERS))
    names = (_key(rate.stage, rate.measure, rate.latent) for rate in RateName.each(frame))
    return dict(zip(names, numbers.swapaxes(0, 1), strict=False))


def _key(stage: str, measure: str, latent: Any) -> tuple[str, str, Any]:
    """Another model may give the latent outcome another name."""
    return "" if measure == "prevalence" else stage, measure, latent
