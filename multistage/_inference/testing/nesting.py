"""Whether two fits share their rows, and whether one model is a special case of the other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from multistage._design.coding import Coding
from multistage._design.columns import sorted_codes
from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import collapse
from multistage._engine.layout import LATENT, Layout, Node
from multistage._engine.states import needed_stages
from multistage._messages import listed, shown
from multistage._spec.intercepts import written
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
    for name in stages:
        _check_same_outcome(name, first.codings[name], second.codings[name])
    if first.nobs != second.nobs:
        raise DataError(
            f"The fits use different rows: {first.nobs:,} against {second.nobs:,}. {_SAME_ROWS} "
            "First drop the rows that lack a covariate of either model."
        )
    designs = first, second
    columns = [np.hstack([_outcomes(design, first) for design in designs])]
    columns.append(np.hstack([design.rows.known[design.row_of] for design in designs]))
    subjects = filter(None, [first.chain.subject, second.chain.subject])
    for name in dict.fromkeys([*first.covariates, *second.covariates, *subjects]):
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


def _check_same_outcome(name: str, first: Coding, second: Coding) -> None:
    """Likelihoods compare only if they are densities of one thing, or chances of one thing."""
    one, other = first.family, second.family
    if one.ties != other.ties:
        raise SpecificationError(
            f"The stage {name!r} is {one.name} in one fit and {other.name} in the other. A density "
            "and a probability cannot be compared, even by aic or bic. Give it one family= in both."
        )
    if one.discrete != other.discrete:
        raise SpecificationError(
            f"The stage {name!r} is {one.name} in one fit and {other.name} in the other, which may "
            "not have the same values. Give it one kind of family= in both."
        )
    if one.levels != other.levels or (one.levels > 2 and set(first.levels) != set(second.levels)):
        raise SpecificationError(
            f"The stage {name!r} has the levels {listed(first.names, 12)} in one fit and "
            f"{listed(second.names, 12)} in the other. Give it the same levels= in both."
        )


def _renumbering(coding: Coding, like: Coding) -> list[int] | None:
    """Each level's number in `like`, if that lists them in another order."""
    both_binary = coding.family.yes_no and like.family.yes_no  # whose 1 is what event= says
    if both_binary or coding.levels == like.levels or set(coding.levels) != set(like.levels):
        return None
    return [like.levels.index(level) for level in coding.levels]


def _outcomes(design: Design, like: Design) -> Array:
    """Of each used row, with the stages and their levels in the order of `like`."""
    order = [design.chain.stage_names.index(name) for name in like.chain.stage_names]
    outcomes = design.rows.outcomes[order][:, design.row_of]
    for name, y in zip(like.chain.stage_names, outcomes, strict=True):
        if numbers := _renumbering(design.codings[name], like.codings[name]):
            y[~np.isnan(y)] = np.take(numbers, y[~np.isnan(y)].astype(np.intp))
    return outcomes


def why_not_nested(small: Design, large: Design) -> str | None:
    """What `small` has that `large` cannot reproduce. Their rows must be the same."""
    if absent := [name for name in small.covariates if name not in large.frame]:
        return f"the data of the larger model has no column {shown(absent[0])}"
    ours, theirs = intercepts(small), intercepts(large)
    for (name, factor), count in ours.items():
        if count > theirs.get((name, factor), 0):
            term = written(tuple(sorted(factor))) + " in each class" * ((name, factor) in theirs)
            return f"only the smaller model gives {name or small.chain.name!r} {term}"
    inner, outer = _predictors(small, large), _predictors(large, large)
    if small.layout.copies(LATENT) and not outer[None].reproduces(inner[None]):
        return f"only the smaller model has some term of {shown(small.chain.formula)}"
    for name, node in zip(small.chain.stage_names, small.layout.nodes, strict=True):
        other = large.layout.nodes[large.chain.stage_names.index(name)]
        alike = _same_regression(small.codings[name], large.codings[name])
        if _varies_in_one_class(node) and not _has_fixed_rate(other):
            # What the larger model shares would move the fixed rate too.
            inner[name] = inner[name]._replace(shared=0)
            if any((name, factor) in ours for factor in _shared_factors(large, name)):
                return f"the larger model's shared intercept would move a fixed rate of {name!r}"
        for latent in small.layout.listed_classes:
            rate, fixed = node.rate(latent), other.rate(latent)
            if fixed is not None and rate != fixed:
                return (
                    f"the larger model fixes a rate of {name!r}, and the smaller does not share it"
                )
            needs = inner[name] if rate is None else inner[name].fixed_at(rate)
            contains = outer[name].reproduces if alike else outer[name].saturates
            if fixed is not None or ((alike or node.family.discrete) and contains(needs)):
                continue
            if alike:
                return f"only the smaller model gives {name!r} some term, or some dependence"
            return (
                f"they give {name!r} different families, or orders of levels, and the larger does "
                "not leave its levels free wherever the smaller lets them differ"
            )
    return None


def intercepts(design: Design) -> dict[tuple[str, frozenset[str]], int]:
    """The number of SDs of each random intercept, by its equation and its factor."""
    formulas = design.chain.formulas
    return {
        (
            "" if own.stage == LATENT else formulas[own.stage].name,
            frozenset(formulas[own.stage].intercepts[own.number]),
        ): len(own.classes)
        for own in design.layout.effects
    }


def _has_fixed_rate(node: Node) -> bool:
    return any(rate is not None for rate in node.fixed)


def _varies_in_one_class(node: Node) -> bool:
    """A rate of 0 or 1 does not count: it is a limit, which no finite term moves."""
    return any(rate not in (None, 0, 1) for rate in node.fixed)


def _shared_factors(design: Design, name: str) -> list[frozenset[str]]:
    stage = design.chain.stage_names.index(name)
    pairs = zip(
        design.chain.formulas[stage].intercepts, design.layout.nodes[stage].groupings, strict=True
    )
    return [frozenset(factor) for factor, grouping in pairs if grouping.shared]


def _same_regression(first: Coding, second: Coding) -> bool:
    """Whether the second family is, or contains, the first.

    Any family of two levels is a logit, and any level can be the one without an equation.
    """
    one, other = first.family, second.family
    in_order = _renumbering(first, second) is None or not (one.ordered or other.ordered)
    return in_order and (other.name in (one.name, one.limit_of) or one.levels == 2)


class _Predictor(NamedTuple):
    """An equation's columns, parents included, and what it adds to them. NaN where not needed."""

    constant: Array
    offset: Array
    columns: Array
    extras: Array  # an indicator of each set of rows with its own cutpoints or SD
    shared: int  # the last columns, whose coefficients are the same in all classes

    @property
    def own(self) -> Array:
        return self.columns[: len(self.columns) - self.shared]

    def fixed_at(self, rate: float) -> _Predictor:
        """The equation with a fixed rate. Only a free constant can reach a rate of 0 or 1."""
        if rate in (0, 1):
            return self._replace(offset=0 * self.constant, columns=self.constant[None], shared=0)
        return self._replace(
            offset=np.log(rate / (1 - rate)) * self.constant, columns=self.columns[:0], shared=0
        )

    def reproduces(self, inner: _Predictor) -> bool:
        """For two equations of one family."""
        needs = np.vstack([inner.offset - self.offset, inner.columns])
        differences = not self.shared or _spans(self.own, inner.own)
        return differences and _spans(self.columns, needs) and _spans(self.extras, inner.extras)

    def saturates(self, inner: _Predictor) -> bool:
        """Whether each set of rows that `inner` tells apart can have any chances of the levels."""
        values = np.vstack([inner.offset, inner.columns])
        needed = ~np.isnan(values).any(axis=0)
        examples, cell_of = collapse([values[:, needed]])
        free = self.extras if len(self.extras) else self.own
        if len(examples) > len(free):
            return False
        cells = 1.0 * (cell_of == np.arange(len(examples))[:, None])
        return _spans(free[:, needed], cells) and _spans(self.columns, self.offset[None])


def _predictors(design: Design, source: Design) -> dict[str | None, _Predictor]:
    """Each equation on the rows of `source`. One with gaps comes again for each level of them."""
    layout, outcomes = design.layout, _outcomes(source, design)
    levels = np.array([[max(node.family.levels, 1)] for node in layout.nodes])
    with_gaps = np.flatnonzero(np.isnan(outcomes).any(axis=0))
    copies = [np.arange(outcomes.shape[1]), *[with_gaps] * (levels.max() - 1)]
    row, copy = np.hstack(copies), np.repeat(np.arange(len(copies)), list(map(len, copies)))
    fills = copy % levels
    for fill, name in zip(fills, design.chain.stage_names, strict=True):
        if numbers := _renumbering(source.codings[name], design.codings[name]):
            fill[:] = np.take(numbers, fill)
    filled = np.where(np.isnan(outcomes[:, row]), fills, outcomes[:, row])
    rows = design.encode(source.frame.iloc[source.used]).rows.take(row)
    needed = np.vstack([np.ones(len(row)), needed_stages(design.chain.parents, outcomes)[:, row]])
    names = enumerate([None, *design.chain.stage_names], LATENT)
    return {
        name: _predictor(layout, stage, rows.matrix(stage), filled, np.where(where, 1, np.nan))
        for (stage, name), where in zip(names, needed, strict=True)
    }


def _predictor(
    layout: Layout, stage: int, matrix: Array, outcomes: Array, constant: Array
) -> _Predictor:
    patterns = np.arange(layout.patterns(stage))[:, None]
    inside = (layout.pattern_index(stage, outcomes) == patterns) * constant
    node, values = layout.node(stage), layout.regressor_values(stage, matrix, outcomes)
    shared = np.arange(node.columns - node.shared, node.columns)
    columns = inside[:, None] * np.delete(values, shared, axis=0)
    offset = layout.offset(stage, matrix)
    return _Predictor(
        constant,
        constant * (0 if offset is None else offset),
        np.vstack([columns.reshape(-1, len(constant)), constant * values[shared]]),
        inside if node.family.extras else inside[:0],
        node.shared,
    )


def _spans(columns: Array, needs: Array) -> bool:
    if not len(needs):
        return True
    both = ~(np.isnan(columns).any(axis=0) | np.isnan(needs).any(axis=0))
    columns, needs = columns[:, both].T, needs[:, both].T
    left = needs - columns @ np.linalg.lstsq(columns, needs, rcond=SPANNED)[0]
    return bool(np.abs(left).max(initial=0) < REPRODUCED)
