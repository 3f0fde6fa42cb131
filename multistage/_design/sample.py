"""Reading the data that a model names, and choosing its usable rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multistage._design.columns import Column
from multistage._design.frames import get_column, read_frame
from multistage._design.matrices import RightSide
from multistage._design.outcomes import Coding, read_known, read_outcome
from multistage._design.selection import Selection, without_orphans
from multistage._design.units import Labels, Sampling, column_names, number_units
from multistage._design.weights import Weighting, read_weights
from multistage._engine.layout import LATENT, MISSING, Array, needed_stages
from multistage._spec.chain import Chain
from multistage.errors import DataError, SpecificationError


@dataclass(frozen=True)
class Sample:
    """`frame` and `columns` hold every row; the arrays hold the used ones."""

    frame: pd.DataFrame
    index: pd.Index[Any]
    purpose: str
    rights: dict[int, RightSide]
    columns: dict[str, Column]
    codings: dict[str, Coding]
    used: Array
    outcomes: Array
    known: Array
    weights: Array
    weighting: Weighting
    sampling: Sampling
    dropped: dict[str, int]

    @property
    def counts(self) -> Array | None:
        return self.weights if self.weighting == "frequency" else None

    def count(self, rows: Array) -> int:
        """The observations in some of the used rows."""
        return int(rows.sum() if self.counts is None else self.counts[rows].sum())


def read_sample(
    chain: Chain,
    data: Any,
    purpose: str,
    missing: str,
    freq_weights: Any,
    weights: Any,
    groups: Any,
    strata: Any,
    rights: dict[int, RightSide],
    fitted: Mapping[str, Coding],
) -> Sample:
    """A fit may give the `rights` that it matched, and the codings that it `fitted`."""
    frame, index = read_frame(data)
    if purpose == "evaluate" and not any(name in frame.columns for name in chain.stage_names):
        purpose = "simulate"
    error = DataError if rights else SpecificationError
    rights = rights or _right_sides(chain, frame, purpose, (freq_weights, weights, groups, strata))
    columns: dict[str, Column] = {}
    for right in rights.values():
        right.read(frame, columns, error)
    outcomes, known, codings = _read_responses(chain, frame, purpose, fitted)
    amounts, weighting = read_weights(frame, index, freq_weights, weights)
    clusters = None if groups is None else Labels.read(frame, index, groups, "groups")
    layers = None if strata is None else Labels.read(frame, index, strata, "strata")

    selection = Selection(amounts if weighting == "frequency" else np.ones(len(frame)), missing)
    _select(selection, chain, rights, columns, None if purpose == "simulate" else outcomes, known)
    if weighting:
        selection.require("weight", np.isnan(amounts))
        selection.drop(amounts == 0, "zero weight")
    for name, labels in (("group", clusters), ("stratum", layers)):
        if labels is not None:
            selection.require(name, labels.missing)
    used = selection.positions()

    amounts = amounts[used] / (amounts[used].mean() if weighting == "sampling" else 1)
    sampling = number_units(clusters, layers, used, selection.counts[used])
    return Sample(
        *(frame, index, purpose, rights, columns, codings, used),
        *(outcomes.take(used, axis=1), known[used], amounts, weighting, sampling),
        selection.dropped,
    )


def _right_sides(
    chain: Chain, frame: pd.DataFrame, purpose: str, vectors: tuple[Any, ...]
) -> dict[int, RightSide]:
    reserved = {chain.name, chain.truth_column, chain.known, *chain.stage_names}
    names = (vector.name if isinstance(vector, pd.Series) else vector for vector in vectors)
    reserved.update(name for own in names for name in column_names(own, frame))
    formulas = {stage: chain.formulas[stage] for stage in range(LATENT, len(chain.stages))}
    if purpose == "naive":
        formulas[0] = formulas.pop(LATENT)
    return {stage: RightSide.match(formula, frame, reserved) for stage, formula in formulas.items()}


def _read_responses(
    chain: Chain, frame: pd.DataFrame, purpose: str, fitted: Mapping[str, Coding]
) -> tuple[Array, Array, dict[str, Coding]]:
    outcomes = np.full((len(chain.stages), len(frame)), MISSING, dtype=np.int8)
    known = np.full(len(frame), MISSING, dtype=np.int8)
    codings = {s.name: Coding(1 if s.event is None else s.event) for s in chain.stages} | dict(
        fitted
    )
    if purpose == "simulate":
        return outcomes, known, codings
    for values, stage in zip(outcomes, chain.stages, strict=True):
        column = get_column(frame, stage.name, "the outcome of a stage")
        values[:], codings[stage.name] = read_outcome(column, stage, fitted.get(stage.name))
    if purpose == "naive":
        return without_orphans(chain.parents, outcomes), known, codings
    if chain.known is not None:
        known = read_known(get_column(frame, chain.known, "named by known="), chain.known)
    return outcomes, known, codings


def read_new_responses(
    chain: Chain, frame: pd.DataFrame, codings: Mapping[str, Coding]
) -> tuple[Array, Array]:
    """Read the outcomes and verified labels that new data has; the others are missing."""
    if not any(name in frame.columns for name in chain.stage_names):
        raise DataError(
            f"The data has none of the stages' outcomes. Add at least one of {chain.stage_names}."
        )
    outcomes = np.full((len(chain.stages), len(frame)), MISSING, dtype=np.int8)
    for values, stage in zip(outcomes, chain.stages, strict=True):
        if stage.name in frame.columns:
            column = get_column(frame, stage.name, "the outcome of a stage")
            values[:] = read_outcome(column, stage, codings[stage.name])[0]
    if chain.known is None or chain.known not in frame.columns:
        return outcomes, np.full(len(frame), MISSING, dtype=np.int8)
    return outcomes, read_known(get_column(frame, chain.known, "named by known="), chain.known)


def _select(
    selection: Selection,
    chain: Chain,
    rights: Mapping[int, RightSide],
    columns: Mapping[str, Column],
    outcomes: Array | None,
    known: Array,
) -> None:
    needed: Any = [True] * len(chain.stages)
    if outcomes is not None:
        absent = outcomes == MISSING
        for name, gaps in zip(chain.stage_names, absent, strict=True):
            selection.require(name, gaps, needed=False)
        selection.drop(absent.all(axis=0) & (known == MISSING), "no stage outcome")
        needed = needed_stages(list(chain.parents), outcomes)
    first = min(rights)  # every row needs the latent formula, which a naive fit gives to stage 0
    for stage in sorted(rights):
        for name in rights[stage].variables:
            selection.require(name, columns[name].missing, stage == first or needed[stage])
