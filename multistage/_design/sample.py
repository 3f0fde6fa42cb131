"""Reading the data that a model names, and choosing its usable rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multistage._design.binary import read_known
from multistage._design.coding import Coding, coding_without_outcomes, read_outcome
from multistage._design.columns import Column
from multistage._design.frames import get_column, read_frame
from multistage._design.ids import id_cautions
from multistage._design.matrices import RightSide
from multistage._design.sampling import Sampling, number_units
from multistage._design.selection import Selection, without_orphans
from multistage._design.subjects import Subjects
from multistage._design.units import Labels, column_names
from multistage._design.weights import Weighting, read_weights
from multistage._engine.arrays import Array
from multistage._engine.collapse import examples_of
from multistage._engine.layout import LATENT, UNKNOWN
from multistage._engine.states import needed_stages
from multistage._messages import warn
from multistage._spec.chain import Chain
from multistage.errors import DataError, DataWarning, SpecificationError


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
    subjects: Subjects | None
    dropped: dict[str, int]
    cautions: list[str]  # about the ids; they have been warned of

    @property
    def counts(self) -> Array | None:
        return self.weights if self.weighting == "frequency" else None

    @property
    def leads(self) -> Array:
        """Which used rows stand for a subject: one of each."""
        if self.subjects is None:
            return np.ones(len(self.used), bool)
        return np.isin(np.arange(len(self.used)), examples_of(self.subjects.codes))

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
    rights = rights or _right_sides(chain, frame, (freq_weights, weights, groups, strata))
    columns: dict[str, Column] = {}
    for right in rights.values():
        right.read(frame, columns, error)
    outcomes, known, codings = _read_responses(chain, frame, purpose, fitted)
    amounts, weighting = read_weights(frame, index, freq_weights, weights)
    clusters = None if groups is None else Labels.read(frame, index, groups, "groups")
    layers = None if strata is None else Labels.read(frame, index, strata, "strata")
    subjects = None if chain.subject is None else _read_subjects(frame, chain.subject, weighting)
    known = known if subjects is None else subjects.spread(known, chain.known)

    selection = Selection(amounts if weighting == "frequency" else np.ones(len(frame)), missing)
    _select(selection, chain, rights, columns, None if purpose == "simulate" else outcomes, known)
    if weighting:
        selection.require("weight", np.isnan(amounts))
        selection.drop(amounts == 0, "zero weight")
    named = [(subjects.labels.name, subjects.labels)] if subjects else []
    for name, labels in (("group", clusters), ("stratum", layers), *named):
        if labels is not None:
            selection.require(name, labels.missing)
    used = selection.positions()

    cautions = _id_cautions(chain, frame, subjects, clusters, layers)
    if subjects is not None:
        needed = {name: frame[name] for name in columns}
        if weighting:
            needed[weights if isinstance(weights, str) else "weights"] = pd.Series(amounts)
        for labels in filter(None, (clusters, layers)):
            needed.update(labels.named_columns())
        rated = ~np.isnan(outcomes).all(axis=0)
        cautions += subjects.lost_rating_cautions(needed, rated & ~selection.keep)
    for caution in cautions:  # now, since they may explain an error below
        warn(caution, DataWarning)

    sampling = number_units(
        clusters, layers, subjects, used, selection.counts, weighted=weighting == "sampling"
    )
    subjects, amounts = subjects and subjects.among(used), amounts[used]
    parts = np.ones(len(used)) if subjects is None else subjects.parts()
    amounts = amounts / (np.average(amounts, weights=parts) if weighting == "sampling" else 1)
    if subjects is not None:
        subjects.check_covariates(frame, rights[LATENT].variables if LATENT in rights else [])
        subjects.check_sampling(
            {"weights": amounts, "strata": sampling.strata, "groups": sampling.clusters}
        )
    outcomes = outcomes.take(used, axis=1)
    for values, stage in zip(outcomes, chain.stages, strict=True):
        if purpose != "simulate" and not stage._kind.yes_no and stage.name not in fitted:
            # Levels and units are learnt from the rows that are used.
            column = frame[stage.name].iloc[used].where(~np.isnan(values))
            values[:], codings[stage.name] = read_outcome(column, stage, weights=amounts)
    return Sample(
        *(frame, index, purpose, rights, columns, codings, used),
        *(outcomes, known[used], amounts, weighting, sampling, subjects),
        selection.dropped,
        cautions,
    )


def _id_cautions(
    chain: Chain,
    frame: pd.DataFrame,
    subjects: Subjects | None,
    clusters: Labels | None,
    strata: Labels | None,
) -> list[str]:
    """A column that has several roles is described in the first."""
    roles = {"subject": subjects and subjects.labels, "cluster": clusters, "stratum": strata}
    ids: dict[str, tuple[pd.Series[Any], str]] = {}
    for unit, labels in roles.items():
        for name, column in labels.named_columns() if labels else ():
            ids.setdefault(name, (column, unit))
    for factor in chain.intercepts:
        for name in factor:
            ids.setdefault(name, (frame[name], "level"))
    return [
        text for name, (column, unit) in ids.items() for text in id_cautions(name, column, unit)
    ]


def _read_subjects(frame: pd.DataFrame, name: str, weighting: Weighting) -> Subjects:
    if weighting == "frequency":
        raise SpecificationError(
            "freq_weights= does not go with subject=, since it could count ratings or subjects. "
            "Repeat the rows, with a new subject for each copy of one."
        )
    return Subjects.read(frame, name)


def _right_sides(
    chain: Chain, frame: pd.DataFrame, vectors: tuple[Any, ...]
) -> dict[int, RightSide]:
    reserved = {chain.name, chain.truth_column, chain.known, chain.subject, *chain.stage_names}
    names = (vector.name if isinstance(vector, pd.Series) else vector for vector in vectors)
    reserved.update(name for own in names for name in column_names(own, frame))
    return {s: RightSide.match(chain.formulas[s], frame, reserved) for s in chain.equations}


def _read_responses(
    chain: Chain, frame: pd.DataFrame, purpose: str, fitted: Mapping[str, Coding]
) -> tuple[Array, Array, dict[str, Coding]]:
    (outcomes, known), codings = no_responses(chain, len(frame)), {}
    for values, stage in zip(outcomes, chain.stages, strict=True):
        name = stage.name
        if purpose == "simulate":
            codings[name] = fitted.get(name) or coding_without_outcomes(stage, frame.get(name))
        else:
            column = get_column(frame, name, "the outcome of a stage")
            values[:], codings[name] = read_outcome(column, stage, fitted.get(name))
    if purpose == "simulate":
        return outcomes, known, codings
    return *_with_labels(chain, frame, outcomes, chain.known), codings


def no_responses(chain: Chain, size: int) -> tuple[Array, Array]:
    return np.full((len(chain.stages), size), np.nan), np.full(size, UNKNOWN, dtype=np.int8)


def read_new_responses(
    chain: Chain, frame: pd.DataFrame, codings: Mapping[str, Coding]
) -> tuple[Array, Array]:
    """Read the outcomes and verified labels that new data has; the others are missing."""
    if not any(name in frame.columns for name in chain.stage_names):
        raise DataError(
            f"The data has none of the stages' outcomes. Add at least one of {chain.stage_names}."
        )
    outcomes = no_responses(chain, len(frame))[0]
    for values, stage in zip(outcomes, chain.stages, strict=True):
        if stage.name in frame.columns:
            column = get_column(frame, stage.name, "the outcome of a stage")
            values[:] = read_outcome(column, stage, codings[stage.name])[0]
    return _with_labels(chain, frame, outcomes, chain.known if chain.known in frame else None)


def _with_labels(
    chain: Chain, frame: pd.DataFrame, outcomes: Array, known: str | None
) -> tuple[Array, Array]:
    """A naive fit reads no label, and sums over nothing hidden."""
    if chain.is_naive:
        outcomes, known = without_orphans(chain.parents, outcomes), None
    if known is None:
        return outcomes, np.full(len(frame), UNKNOWN, dtype=np.int8)
    return outcomes, read_known(
        get_column(frame, known, "named by known="), known, chain.class_names
    )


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
        absent = np.isnan(outcomes)
        for name, gaps in zip(chain.stage_names, absent, strict=True):
            selection.require(name, gaps, needed=False)
        selection.drop(absent.all(axis=0) & (known == UNKNOWN), "no stage outcome")
        needed = needed_stages(chain.parents, outcomes)
    for stage in sorted(rights):
        for name in rights[stage].variables:
            selection.require(name, columns[name].missing, stage == chain.outcome or needed[stage])
