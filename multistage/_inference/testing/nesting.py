"""Whether two fits share their rows, and whether one model is a special case of the other."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from multistage._design.columns import sorted_codes
from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import collapse
from multistage._engine.layout import LATENT, MISSING
from multistage._engine.states import needed_stages
from multistage._messages import listed, shown
from multistage._tolerances import NEGLIGIBLE, REPRODUCED, SPANNED
from multistage.errors import DataError, SpecificationError

_SAME_ROWS = "Fit both models to one data frame, with the same weights, event= and known=."


def check_same_rows(first: Design, second: Design) -> None:
    """Compare outcomes, labels and covariates, in any order and however they are counted."""
    stages = first.chain.stage_names
    if set(stages) != set(second.chain.stage_names):
        raise SpecificationError(
            f"The fits explain different outcomes: {listed(stages)} against "
            f"{listed(second.chain.stage_names)}. A likelihood ratio needs the same stages in both."
        )
    if first.nobs != second.nobs:
        raise DataError(
            f"The fits use different rows: {first.nobs:,} against {second.nobs:,}. {_SAME_ROWS} "
            "First drop the rows that lack a covariate of either model."
        )
    designs = first, second
    columns = [np.hstack([_responses(design, stages) for design in designs])]
    for name in dict.fromkeys([*first.covariates, *second.covariates]):
        if name in first.frame and name in second.frame:
            values = [design.frame[name].iloc[design.used].astype(object) for design in designs]
            columns.append(sorted_codes(pd.concat(values, ignore_index=True), name))
    kinds = collapse([np.vstack(columns)])[1]
    weights = np.append(first.weights, -second.weights)
    gaps, totals = np.bincount(kinds, weights), np.bincount(kinds, np.abs(weights))
    if (np.abs(gaps) > NEGLIGIBLE * totals).any():
        raise DataError(
            f"The fits use different rows: each has {first.nobs:,}, but their values differ. "
            + _SAME_ROWS
        )


def _responses(design: Design, stages: tuple[str, ...]) -> Array:
    order = [design.chain.stage_names.index(name) for name in stages]
    return np.vstack([design.rows.outcomes[order], design.rows.known])[:, design.row_of]


def why_not_nested(small: Design, large: Design) -> str | None:
    """What `small` has that `large` cannot reproduce. Their rows must be the same."""
    if absent := [name for name in small.covariates if name not in large.frame]:
        return f"the data of the larger model has no column {shown(absent[0])}"
    frame = large.frame.iloc[large.used]
    responses = _responses(large, small.chain.stage_names)
    inner, outer = _logits(small, frame, responses[:-1]), _logits(large, frame, None)
    if not small.naive and not _reproduces(outer[None], inner[None]):
        return f"only the smaller model has some term of {shown(small.chain.formula)}"
    for stage, node in zip(small.chain.stages, small.layout.nodes, strict=True):
        name = stage.name
        other = large.layout.nodes[large.chain.stage_names.index(name)]
        for rate, fixed in zip(node.fixed, other.fixed, strict=True):
            if fixed is not None and rate != fixed:
                return (
                    f"the larger model fixes a rate of {name!r}, and the smaller does not share it"
                )
            needs = inner[name] if rate is None else inner[name].fixed_at(rate)
            if fixed is None and not _reproduces(outer[name], needs):
                return f"only the smaller model gives {name!r} some term, or some dependence"
    return None


class _Logit(NamedTuple):
    """An equation's columns, parents included, and what it adds to them. NaN where not needed."""

    constant: Array
    offset: Array
    columns: Array

    def fixed_at(self, rate: float) -> _Logit:
        """The equation with a fixed rate. Only a free constant can reach a rate of 0 or 1."""
        if rate in (0, 1):
            return self._replace(offset=0 * self.constant, columns=self.constant[None])
        return self._replace(
            offset=np.log(rate / (1 - rate)) * self.constant, columns=self.columns[:0]
        )


def _logits(
    design: Design, frame: pd.DataFrame, outcomes: Array | None
) -> dict[str | None, _Logit]:
    """Each equation's logit. Each row comes twice, with its missing outcomes as 0 and as 1."""
    if outcomes is None:
        outcomes = design.rows.outcomes[:, design.row_of]
    twice = np.tile(np.arange(len(frame)), 2)
    rows = design.encode(frame).rows.take(twice)
    filled = np.hstack([np.where(outcomes == MISSING, value, outcomes) for value in (0, 1)])
    cases = build_cases(design.layout, replace(rows, outcomes=filled))
    needed = needed_stages(list(design.chain.parents), outcomes)[:, twice]
    signs = np.vstack([np.ones(len(twice)), np.where(needed, 2 * filled - 1, np.nan)])
    logits = {}
    for stage, (name, sign) in enumerate(
        zip([None, *design.chain.stage_names], signs, strict=True), LATENT
    ):
        row = cases.offset_columns.get(stage)
        offset = 0 * sign + (0 if row is None else cases.design[row])
        logits[name] = _Logit(sign, offset, cases.design[cases.columns[stage]])
    return logits


def _reproduces(outer: _Logit, inner: _Logit) -> bool:
    needs = np.vstack([inner.offset - outer.offset, inner.columns])
    both = ~(np.isnan(outer.columns).any(axis=0) | np.isnan(needs).any(axis=0))
    columns, needs = outer.columns[:, both].T, needs[:, both].T
    left = needs - columns @ np.linalg.lstsq(columns, needs, rcond=SPANNED)[0]
    return bool(np.abs(left).max(initial=0) < REPRODUCED)
