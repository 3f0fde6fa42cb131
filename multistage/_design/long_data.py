"""Telling that data without `subject=` has a row for each rating.

Some unused column then repeats. Its rows share their latent covariates and tend to share their
outcome, as a cluster's may too; but unlike a cluster's, they avoid having the same rater twice.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import examples_of, number_combinations
from multistage._engine.layout import LATENT

_SCREENED = 20_000  # rows that rule out most columns. Among ten million, they have 20 pairs.
_FEWEST_SUBJECTS = 20
_DISTINCT = 2 / 3  # of the rows, at least, are a rater's first rating of their subject
_CLEAR = 3.0  # standard errors beyond chance


class Suspects(NamedTuple):
    subject: str
    rater: str


def unnamed_subject(design: Design) -> Suspects | None:
    if (
        design.subjects is not None
        or design.weighting == "frequency"
        or design.clusters is not None
    ):
        return None
    count, chain = len(design.used), design.chain
    latent = design.variables(LATENT)
    raters = {
        name: stage
        for stage in range(len(chain.stages))
        for name in design.factors(stage)
        if name not in latent
    }
    taken = {*design.covariates, *chain.stage_names, chain.known, design.strata_name}
    unused = [name for name in design.frame.columns if isinstance(name, str) and name not in taken]
    if not raters or not unused:
        return None
    every = np.arange(count)
    some = np.random.default_rng(0).choice(count, min(count, _SCREENED), replace=False)
    screen, whole = _Rows(design, some, {}), _Rows(design, every, {})
    for subject in unused:
        for rater in screen.raters(subject, list(raters)):
            if whole.are_ratings(subject, rater, raters[rater]):
                return Suspects(subject, rater)
    return None


class _Rows(NamedTuple):
    """Some of the used rows."""

    design: Design
    rows: Array
    known: dict[str, Array]

    def codes(self, name: str) -> Array:
        """From 0. A column that could name no subject has the same in every row."""
        if name not in self.known:
            column = self.design.frame[name].iloc[self.design.used[self.rows]]
            try:
                self.known[name] = pd.factorize(column, use_na_sentinel=False)[0].ravel()
            except (TypeError, ValueError, NotImplementedError):  # lists, or two of one name
                self.known[name] = np.zeros(len(column), np.intp)
        return self.known[name]

    def raters(self, subject: str, factors: list[str]) -> Iterator[str]:
        """Those for which all holds that must hold in any part of long data."""
        subjects = self.codes(subject)
        if not _FEWEST_SUBJECTS <= subjects.max() + 1 < len(subjects):
            return
        example = examples_of(subjects)[subjects]
        for name in self.design.variables(LATENT):
            if (self.codes(name) != self.codes(name)[example]).any():
                return
        # With several stages, two rows to a cluster are more likely a couple or a matched pair.
        fewest = 2 if len(self.design.chain.stages) == 1 else 3
        for name in factors:
            enough = self.codes(name).max() + 1 >= fewest
            if enough and self._cells(subject, name).max() + 1 >= _DISTINCT * len(subjects):
                yield name

    def are_ratings(self, subject: str, rater: str, stage: int) -> bool:
        if not list(self.raters(subject, [rater])):
            return False
        subjects, raters = self.codes(subject), self.codes(rater)
        by_chance = _pairs(subjects) * _pairs(raters) / _pairs(np.zeros_like(raters))
        if _pairs(self._cells(subject, rater)) > by_chance - _CLEAR * np.sqrt(by_chance):
            return False
        return _agree(self.design.rows.outcomes[stage][self.design.row_of], subjects, raters)

    def _cells(self, subject: str, rater: str) -> Array:
        return number_combinations([self.codes(subject), self.codes(rater)], len(self.rows))


def _pairs(codes: Array) -> float:
    """Of rows that have the same code."""
    sizes = np.bincount(codes).astype(float)
    return float(sizes @ (sizes - 1) / 2)


def _agree(outcomes: Array, subjects: Array, raters: Array) -> bool:
    """Whether the outcomes of one subject are correlated, beyond each rater's mean."""
    seen = ~np.isnan(outcomes)
    outcomes, subjects, raters = outcomes[seen], subjects[seen], raters[seen]
    if not seen.any():
        return False
    residuals = outcomes - np.bincount(raters, outcomes)[raters] / np.bincount(raters)[raters]
    products = (np.bincount(subjects, residuals) ** 2 - np.bincount(subjects, residuals**2)) / 2
    return bool(products.sum() > _CLEAR * np.mean(residuals**2) * np.sqrt(_pairs(subjects)))
