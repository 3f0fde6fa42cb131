"""Rates by group and their disparities, as labelled frames."""

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from multistage._design.design import Design
from multistage._engine.collapse import collapse, number_combinations
from multistage._engine.layout import LATENT, Array, Rows
from multistage._engine.rates import (
    MAIN_MEASURES,
    average_rates,
    blocks_at_edge,
    emptying_edges,
    rate_index,
    row_terms,
    used_coefficients,
)
from multistage._estimation.geometry import null_space
from multistage._inference.edges import Lost
from multistage._inference.identification import identified_with
from multistage._inference.intervals import Intervals
from multistage._inference.quantity import Columns
from multistage._messages import check_choice, listed, shown, suggestion, warn
from multistage.errors import AssumptionWarning, DataError, SpecificationError

_NUMBERS = ("estimate", "std_error", "conf_low", "conf_high", "p_value", "prob_positive")
_RESERVED = ("stage", "given", "measure", *_NUMBERS[:4])
_RESERVED_BY_DISPARITIES = ("reference", "contrast", *_NUMBERS[4:])


@dataclass(frozen=True)
class RateFunction:
    """Maps coefficients to every rate of every group: group by group, as `labels` lists them."""

    design: Design
    keys: pd.DataFrame
    populations: list[tuple[Rows, Any]]  # rows, and their weights in each group
    by_class: bool
    groups: Array  # of the used rows
    row_of: Array  # each used row's distinct covariates
    merges: list[Array]  # and the row of each population that has them
    probability: ClassVar[bool] = True

    @cached_property
    def key(self) -> Hashable:
        return repr(self.keys.to_dict("list")), self.by_class, len(self.populations)

    @property
    def rows(self) -> int:
        return sum(len(rows) for rows, _ in self.populations)

    @property
    def primary(self) -> Array:
        own = [rate.measure in MAIN_MEASURES for rate in rate_index(self.design.layout)]
        return np.tile(own, len(self.keys))

    def emptied(self, p_values: Array) -> Array:
        layout = self.design.layout
        place = {rate: i for i, rate in enumerate(rate_index(layout))}
        by_group, empty = (
            p_values.reshape(2, -1, len(place)),
            np.zeros((len(self.keys), len(place))),
        )
        for rate, parent, edge in emptying_edges(layout):
            own = empty[:, place[rate]]
            np.maximum(own, by_group[edge, :, place[parent]], out=own)
        return empty.ravel()

    def lost(self, position: int, edge: int) -> Lost:
        layout, index = self.design.layout, rate_index(self.design.layout)
        key, rate = position // len(index), index[position % len(index)]
        setting, group = divmod(key, len(self.keys) // len(self.populations))
        rows, weights = self.populations[setting]
        rows = rows.take(weights[:, [group]].nonzero()[0])
        df, blocks = 0, np.zeros(layout.size, bool)
        for block in blocks_at_edge(layout, rate, edge):
            columns = np.nan_to_num(layout.columns(block.stage, rows.matrix(block.stage)))
            blocks[block.span] = True
            df += len(blocks[block.span]) - null_space(columns).shape[1]
        return Lost(max(df, 1), blocks)

    def __call__(self, theta: Array) -> Array:
        used = used_coefficients(self.design.layout)
        if not used.all():  # a Jacobian would spend most of its time on the others
            distinct, copies = np.unique(theta * used, axis=0, return_inverse=True)
            return self._rates(distinct)[copies.ravel()]
        return self._rates(theta)

    def _rates(self, theta: Array) -> Array:
        layout = self.design.layout
        parts = [average_rates(layout, theta, *each, self.by_class) for each in self.populations]
        return np.concatenate(parts, axis=1).reshape(len(theta), -1)

    def row_terms(self, theta: Array, members: Array) -> tuple[Array, Array]:
        own = zip(self.populations, self.merges, strict=True)
        parts = (rows.take(merged[self.row_of[members]]) for (rows, _), merged in own)
        terms = np.array([row_terms(self.design.layout, theta, p, self.by_class) for p in parts])
        return terms[:, 0], terms[:, 1]

    def labels(self, groups: Array | None = None, repeats: int = 1) -> dict[Any, Any]:
        """The key columns, then stage, given and measure."""
        chain, index = self.design.chain, rate_index(self.design.layout)
        groups = np.arange(len(self.keys)) if groups is None else groups
        names = {
            "stage": [chain.name if s == LATENT else chain.stage_names[s] for s, _, _ in index],
            "given": ["" if k is None else self.design.given(s, k) for s, k, _ in index],
            "measure": [rate.measure for rate in index],
        }
        rows = np.repeat(groups, len(index) * repeats)
        keys = {name: column.array.take(rows) for name, column in self.keys.items()}
        return keys | {n: np.tile(np.repeat(v, repeats), len(groups)) for n, v in names.items()}


def rate_function(
    design: Design, by: Any, weighting: str, at: Mapping[str, Any] | None = None
) -> RateFunction:
    if design.naive:
        raise SpecificationError(
            "A naive fit assumes that no stage errs, so it has no error rates. Use model.fit()."
        )
    check_choice("weighting", weighting, ("rows", "class"))
    keys, codes = design.grouping(by)
    _check_groups(design, list(keys.columns))

    settings, row_of = [design.rows], design.row_of
    if at is not None:
        grid = _grid(design, at, keys.columns)
        distinct, row_of = _distinct_rows(design)
        points = grid.to_dict("records")
        settings = [design.encode(distinct.assign(**point)).rows for point in points]
        keys = grid.merge(keys, how="cross")
    _check_names(keys, _RESERVED)
    populations, merges = [], []
    for rows in settings:
        first, merged = collapse([rows.x, *rows.z])  # rates do not depend on the outcomes
        weights = sparse.csr_array((design.weights, (merged[row_of], codes)))
        populations.append((rows.take(first), weights))
        merges.append(merged)
    return RateFunction(design, keys, populations, weighting == "class", codes, row_of, merges)


def _check_groups(design: Design, by: list[str]) -> None:
    for name in by:
        if name in (*design.chain.stage_names, design.chain.known):
            raise SpecificationError(
                f"by={name!r} groups by an outcome, but rates are averages over covariates. For "
                "those whom a stage flags, read ppv, npv and the rows with `given`, or average "
                'predict(which="posterior") over them.'
            )
    if set(by) - set(design.covariates):
        warn(str(group_caveat(design, by)), AssumptionWarning)


def group_caveat(design: Design, by: list[str]) -> str | None:
    """Say which equations cannot show a difference between the groups, if any."""
    stages = range(LATENT, len(design.layout.nodes))
    blind = {name: [s for s in stages if name not in design.variables(s)] for name in by}
    if not (blind := {name: own for name, own in blind.items() if own}):
        return None
    formulas = design.chain.formulas
    clauses = [
        f"{name} is not in the formula of {listed((formulas[s].name for s in own), quote=False)}"
        for name, own in blind.items()
    ]
    advice = " Add it to test for one." * identified_with(design, blind)
    return f"{'; '.join(clauses)}, so a direct difference there is assumed to be 0.{advice}"


def _distinct_rows(design: Design) -> tuple[pd.DataFrame, Array]:
    """The distinct rows of covariates, and which of them each used row is."""
    used = design.frame.iloc[design.used]
    codes = (pd.factorize(used[name])[0] + 1 for name in design.covariates)
    each = number_combinations(codes, len(used))
    return used.iloc[np.unique(each, return_index=True)[1]], each


def _grid(design: Design, at: Mapping[str, Any], by: pd.Index) -> pd.DataFrame:
    if not isinstance(at, Mapping) or not at:
        raise SpecificationError(f'at={shown(at)} is not valid. Use a dict, as in {{"x": [0, 1]}}.')
    variables = design.covariates
    values = {name: [v] if np.ndim(v) == 0 else list(v) for name, v in at.items()}
    for name, own in values.items():
        if name not in variables:
            raise SpecificationError(
                f"at= names {shown(name)}, which is in no formula. {suggestion(name, variables)}"
            )
        if name in by:
            raise SpecificationError(f"{shown(name)} is in both at= and by=. Keep one of them.")
        if not own or pd.isna(own).any():
            raise SpecificationError(
                f"at= gives {name} as {shown(own)}. Give values, none missing."
            )
    return pd.DataFrame(itertools.product(*values.values()), columns=list(values))


def _check_names(keys: pd.DataFrame, reserved: tuple[str, ...]) -> None:
    for name in set(keys.columns) & set(reserved):
        raise DataError(
            f"The column {shown(name)} has the name of a column of the result. Rename it before "
            f'fitting, as in data.rename(columns={{"{name}": "{name}_"}}).'
        )


def rates(function: RateFunction, intervals: Intervals, alpha: float) -> pd.DataFrame:
    return pd.DataFrame(function.labels() | intervals.quantities(function, alpha))


def disparities(
    function: RateFunction, intervals: Intervals, alpha: float, reference: Any
) -> pd.DataFrame:
    keys = function.keys
    if len(keys) < 2:
        raise SpecificationError(
            f"Disparities need at least two groups, and by={list(keys.columns)} gives one. Name a "
            "column that varies in the rows used."
        )
    _check_names(keys, _RESERVED_BY_DISPARITIES)
    design, by = function.design, list(keys.columns)
    # A stage without covariates gets no test of its errors, so only the others can mislead.
    own = [set(design.variables(stage)) for stage in range(len(design.layout.nodes))]
    if set(by) <= set(design.covariates) and any(v and not v >= set(by) for v in own):
        warn(str(group_caveat(design, by)), AssumptionWarning)
    levels = list(keys.itertuples(index=False, name=None))
    base = reference_group(levels, list(keys.columns), reference)
    others = np.delete(np.arange(len(keys)), base)
    count = len(rate_index(function.design.layout))
    first = (others[:, None] * count + np.arange(count)).ravel()
    difference, ratio = intervals.contrasts(function, first, base * count + first % count, alpha)
    labels = function.labels(others, repeats=2)
    columns: Columns = {name: labels.pop(name) for name in keys.columns}
    columns["reference"] = np.full(2 * len(first), ", ".join(map(str, levels[base])))
    columns |= labels | {"contrast": np.tile(["difference", "ratio"], len(first))}
    for name in filter(difference.__contains__, _NUMBERS):
        columns[name] = np.column_stack([difference[name], ratio[name]]).ravel()
    return pd.DataFrame(columns)


def reference_group(levels: list[tuple[Any, ...]], names: list[str], reference: Any) -> int:
    if reference is None:
        return 0
    wanted = tuple(reference) if isinstance(reference, tuple | list) else (reference,)
    for position, level in enumerate(levels):
        if not pd.isna(list(level)).any() and level == wanted:
            return position
    choices = [level[0] if len(level) == 1 else level for level in levels]
    raise SpecificationError(
        f"reference={shown(reference)} is not a group of {listed(names)}. Choose from "
        f"{listed(choices, 12)}."
    )
