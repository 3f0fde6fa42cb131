"""The same rates and gaps under several specifications."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._engine.arrays import Array
from multistage._spec.changes import Change
from multistage._tolerances import AT_EDGE

NO_SIGN = "0 as fitted"


class ComparedRate(NamedTuple):
    """A group's rate or, if `gap`, that less the reference group's."""

    stage: str
    measure: str
    group: int
    gap: bool
    latent: Any = None  # whose prevalence it is, unless there are two classes


class Numbers(NamedTuple):
    """The arrays run over the quantities."""

    estimate: Array
    conf_low: Array
    conf_high: Array
    interval_note: str


class Specification(NamedTuple):
    name: str
    change: Change | None
    llf: float
    bic: float
    agreement: float  # the correlation of its class probabilities with the first one's
    numbers: Numbers


@dataclass(frozen=True)
class Comparison:
    """The first specification is the user's own fit."""

    keys: pd.DataFrame
    reference: int
    quantities: list[ComparedRate]
    specifications: list[Specification]

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """Each quantity's lowest and highest estimate."""
        estimates = self._estimates
        return np.fmin.reduce(estimates), np.fmax.reduce(estimates)

    @cached_property
    def signs(self) -> list[str]:
        """For each gap: "positive", "negative", `NO_SIGN` or "varies"; empty with one estimate."""
        (low, high), alone = self.limits, np.isfinite(self._estimates).sum(axis=0) < 2
        cases = {
            "": alone | [not quantity.gap for quantity in self.quantities],
            "positive": low > AT_EDGE,
            "negative": high < -AT_EDGE,
            NO_SIGN: np.abs(self._estimates[0]) <= AT_EDGE,
        }
        return np.select(list(cases.values()), list(cases), "varies").tolist()

    def frame(self) -> pd.DataFrame:
        labels, frames = self._labels(), []
        for own in self.specifications:
            estimate, low, high, _ = own.numbers
            numbers = {"estimate": estimate, "conf_low": low, "conf_high": high}
            frames.append(labels.assign(**numbers, llf=own.llf, bic=own.bic))
            frames[-1].insert(0, "specification", own.name)
        return pd.concat(frames, ignore_index=True)

    def ranges(self) -> pd.DataFrame:
        keeps = [{"positive": True, "negative": True, "varies": False}.get(s) for s in self.signs]
        return self._labels().assign(
            estimate=self._estimates[0],
            lowest=self.limits[0],
            highest=self.limits[1],
            keeps_sign=pd.array(keeps, dtype="boolean"),
        )

    @property
    def _estimates(self) -> Array:
        return np.array([own.numbers.estimate for own in self.specifications])

    def _labels(self) -> pd.DataFrame:
        stages, measures, groups, gaps, classes = zip(*self.quantities, strict=True)
        keys = self.keys.iloc[list(groups)].reset_index(drop=True)
        contrast = np.where(gaps, "difference", "rate")
        latent = {} if classes[0] is None else {"latent": classes}
        return keys.assign(stage=stages, **latent, measure=measures, contrast=contrast)
