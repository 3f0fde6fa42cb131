"""From the usable rows to the engine's: check, encode, collapse, whiten."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from multistage._design.coding import event_cautions
from multistage._design.equations import Equation, bare_layout, learn_matrices
from multistage._design.intercepts import check_groupings
from multistage._design.levels import level_cautions
from multistage._design.missing_codes import code_cautions
from multistage._design.offsets import check_latent_offset, offset_cautions, with_centred_offsets
from multistage._design.sample import Sample
from multistage._design.selection import check_hidden_parents, check_observed, check_possible
from multistage._design.whitening import Whitening
from multistage._engine.arrays import Array
from multistage._engine.collapse import collapse, examples_of
from multistage._engine.layout import LATENT, UNKNOWN, Layout, Rows
from multistage._engine.states import needed_stages
from multistage._messages import counted, warn
from multistage._spec.chain import Chain
from multistage.errors import DataError, DataWarning


class Prepared(NamedTuple):
    layout: Layout
    rows: Rows
    row_of: Array
    equations: dict[int, Equation]
    notes: list[str]
    cautions: list[str]  # they have been warned of


def prepare(chain: Chain, sample: Sample, given: Mapping[int, Equation]) -> Prepared:
    """`given` holds a fit's equations, to be used as they are; if empty, they are learnt."""
    layout, needed = bare_layout(chain, sample.codings), _needed(chain, sample)
    _check(chain, layout, sample)
    layout, encodings, raw = learn_matrices(layout, sample, needed, given)
    first = row_of = np.arange(len(sample.used))
    subjects = None if sample.subjects is None else sample.subjects.codes
    if subjects is not None:
        first = np.argsort(subjects, kind="stable")
        row_of = np.argsort(first)
        if LATENT in raw:  # it was learnt from one row of each subject
            raw[LATENT] = raw[LATENT][:, examples_of(subjects)[subjects]]
    elif sample.purpose != "simulate":
        first, row_of = collapse([*raw.values(), sample.outcomes, sample.known[None]])
    weights = np.bincount(row_of, sample.weights)
    gaps = {stage: np.isnan(matrix[0]) for stage, matrix in raw.items()}
    equations, whitened = {}, {LATENT: np.empty((0, len(first)))}
    for stage, encoding in encodings.items():
        matrix, own = raw.pop(stage).take(first, axis=1), needed[stage][first]
        if given:
            equations[stage] = replace(given[stage], encoding=encoding)
            whitened[stage] = given[stage].whitening.apply(matrix)
            continue
        columns = layout.columns(stage, matrix)
        columns, shared = columns if own.all() else columns[:, own], layout.node(stage).shared
        whitening = Whitening.learn(columns, weights[own], shared)
        whitened[stage] = whitening.apply(matrix)
        layout.columns(stage, whitened[stage])[np.ix_(whitening.dependent, own)] = 0
        incomplete = bool(gaps[stage].any() and (gaps[stage] & _complete(sample, stage)).any())
        equations[stage] = Equation(encoding, whitening, incomplete)
    for stage, equation in equations.items():
        if filled := equation.whitening.filled:
            layout = layout.with_node(stage, replace(layout.node(stage), filled=filled))
    rows = Rows(
        whitened[LATENT],
        tuple(whitened[stage] for stage in range(len(chain.stages))),
        sample.outcomes.take(first, axis=1),
        sample.known[first],
        weights,
        None if subjects is None else subjects[first],
    )
    if not given:
        layout = with_centred_offsets(layout, rows)
    cautions = list(
        dict.fromkeys(
            d for encoding in encodings.values() for d in encoding.cautions(sample.columns)
        )
    )
    if sample.purpose == "fit":
        check_hidden_parents(chain, layout, rows.outcomes, layout.size)
        check_latent_offset(chain, layout, rows)
        check_groupings(chain, layout, rows)
        cautions += offset_cautions(encodings, layout, rows)
        for name, coding in sample.codings.items():
            cautions += [] if coding.order_stated else level_cautions(name, list(coding.levels))
        for declared, outcomes in zip(chain.stages, sample.outcomes, strict=True):
            cautions += code_cautions(declared, sample.codings[declared.name], outcomes)
            cautions += event_cautions(declared, sample.codings[declared.name], outcomes)
    for caution in cautions:
        warn(caution, DataWarning)
    notes = [] if chain.is_naive else list(_notes(chain, sample, gaps))
    return Prepared(layout, rows, row_of, equations, notes, cautions)


def _check(chain: Chain, layout: Layout, sample: Sample) -> None:
    if sample.purpose == "fit":
        check_observed(chain, sample.outcomes)
    if sample.purpose in ("fit", "evaluate"):
        check_possible(chain, sample.outcomes, sample.known)
        check_hidden_parents(chain, layout, sample.outcomes)


def _complete(sample: Sample, stage: int) -> Array:
    return np.asarray(sample.rights[stage].complete(sample.columns, len(sample.frame))[sample.used])


def _needed(chain: Chain, sample: Sample) -> dict[int, Array]:
    """The used rows that each equation learns its encoding from."""
    needed = {LATENT: sample.leads}
    for stage, rows in enumerate(needed_stages(chain.parents, sample.outcomes)):
        needed[stage] = rows if rows.any() else _complete(sample, stage)
        if not needed[stage].any():
            raise DataError(
                f"No usable row has the covariates of the stage {chain.stages[stage].name!r}. "
                "Fill them in, or remove the stage from the model."
            )
    return needed


def _notes(chain: Chain, sample: Sample, gaps: dict[int, Array]) -> Iterator[str]:
    if chain.name in sample.frame.columns and chain.name != chain.known:
        yield (
            f"The data has a column {chain.name!r}, which was not read: that name stands for the "
            f"latent outcome. If the column holds verified outcomes, use known={chain.name!r}."
        )
    if chain.classes == 1 and chain.terms(LATENT):
        yield (
            f"With one class, the covariates of {chain.name!r} have no coefficients. Rows that "
            "lack them are still left out, so the log-likelihood compares with more classes'."
        )
    if chain.known and sample.purpose == "fit" and (sample.known == UNKNOWN).all():
        yield f"The known= column {chain.known!r} is missing in every row used."
    for stage, rows in gaps.items():
        if rows.any():
            yield (
                f"The rates of {chain.stages[stage].name!r}, and of any stage that depends on it, "
                f"leave out {counted(sample.count(rows), 'row')} where it was not observed and "
                "its covariates are missing or take values not seen with it."
            )
