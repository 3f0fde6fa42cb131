"""Quantities that are averaged within groups of rows, perhaps with some covariates set."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine import dual
from multistage._engine.arrays import Array
from multistage._engine.averages import Averages
from multistage._engine.collapse import examples_of, number_combinations
from multistage._engine.layout import Layout, Rows
from multistage._engine.population import Population
from multistage._engine.recent import Recent
from multistage._estimation.findings import Findings
from multistage._inference.identification import identified_with
from multistage._inference.quantities.empty_cells import Among, CellShares, separated_rows
from multistage._inference.quantity import POOLED, Edges
from multistage._messages import check_choice, listed, shown, suggestion, warn
from multistage._tolerances import AT_EDGE
from multistage.errors import AssumptionWarning, DataError, SpecificationError


@dataclass(frozen=True)
class Groups:
    design: Design
    keys: pd.DataFrame  # a row for each setting and group
    settings: list[Rows]
    codes: Array  # each used row's group
    row_of: Array  # and its place in every setting
    at: Mapping[str, Any] | None = None

    @classmethod
    def of(cls, design: Design, by: Any, at: Mapping[str, Any] | None = None) -> Groups:
        keys, codes = design.grouping(by)
        _check_groups(design, list(keys.columns))
        if at is None:
            return cls(design, keys, [design.rows], codes, design.row_of)
        grid = _grid(design, at, keys.columns)
        distinct, row_of = _distinct_rows(design)
        settings = [design.encode(distinct.assign(**each)).rows for each in grid.to_dict("records")]
        return cls(design, grid.merge(keys, how="cross"), settings, codes, row_of, at)

    def on(self, design: Design) -> Groups:
        """The same groups in another imputation, where other rows may be in them."""
        by = [name for name in self.keys.columns if name not in (self.at or {})]
        self.check_names(POOLED)
        check_same_groups(self.design, design, by)
        return Groups.of(design, by, self.at)

    @cached_property
    def parts(self) -> Array:
        return self.design.parts(self.codes)

    @property
    def weights(self) -> Array:
        return self.design.weights * self.parts

    @cached_property
    def populations(self) -> list[Population]:
        members = self.row_of, self.codes, self.weights

        def compute() -> list[Population]:
            return [Population.grouped(rows, *members) for rows in self.settings]

        as_fitted = self.settings[0] is self.design.rows
        return self.design.recent((Population, *self.keys), compute) if as_fitted else compute()

    def rows_of(self, key: int) -> Rows:
        """Those behind one row of `keys`, with their weights."""
        setting, group = divmod(key, len(self.keys) // len(self.settings))
        rows, inside = self.settings[setting], self.codes == group
        return replace(rows, subjects=None).reweighted(
            np.bincount(self.row_of[inside], self.weights[inside], len(rows))
        )

    def empty(self, cells: Sequence[Among], findings: Findings) -> Array:
        """Whether a fit leaves no one in each cell, by row of `keys` and cell."""
        layout, groups = self.design.layout, len(self.keys) // len(self.settings)
        empty = np.zeros((len(self.settings), groups, len(cells)), bool)
        for setting, rows in enumerate(self.settings if findings.estimated else []):
            for place, separated in enumerate(
                separated_rows(layout, self.design.rows, rows, cells)
            ):
                if separated.any():
                    empty[setting, :, place] = np.bincount(self.codes, ~separated[self.row_of]) == 0
            if findings.infinite.size:
                shares = CellShares(layout, self.populations[setting], cells=cells)
                empty[setting] |= shares(findings.theta[None])[0] < AT_EDGE
        return empty.reshape(len(self.keys), -1)

    def check_names(self, reserved: tuple[str, ...]) -> None:
        for name in set(self.keys.columns) & set(reserved):
            raise DataError(
                f"The column {shown(name)} has the name of a column of the result. Rename it "
                f'before fitting, as in data.rename(columns={{"{name}": "{name}_"}}).'
            )


@dataclass(frozen=True)
class GroupAverage:
    """Maps coefficients to every quantity of every group, as `labels` lists them."""

    within: Groups
    averages: Callable[[Layout, Population], Averages]
    kinds: dict[str, Any]  # the columns that name one group's quantities
    name: Hashable  # sets it apart from others on the same groups
    cells: Sequence[Among]  # that one group's quantities describe
    probability: bool = True
    compared: bool = False
    _empty: Recent[Array] = field(default_factory=Recent, init=False, compare=False)
    per_row: ClassVar[bool] = False

    @property
    def keys(self) -> pd.DataFrame:
        return self.within.keys

    @cached_property
    def key(self) -> Hashable:
        return self.name, repr(self.keys.to_dict("list")), len(self.within.settings)

    @property
    def groups(self) -> Array:
        return self.within.codes

    @property
    def row_of(self) -> Array:
        return self.within.row_of

    @property
    def rows(self) -> int:
        return sum(population.rows for population in self.within.populations)

    @property
    def count(self) -> int:
        """The quantities of each group."""
        return len(next(iter(self.kinds.values())))

    @property
    def settings(self) -> list[str]:
        return list(self.within.at or ())

    @property
    def edges(self) -> Edges | None:
        return None

    def __call__(self, theta: Array) -> Array:
        parts = [averages(theta) for averages in self._each_setting()]
        return np.concatenate(parts, axis=1).reshape(len(theta), -1)

    def has_no_one(self, findings: Findings) -> Array:
        key = findings.theta.tobytes()
        return self._empty(key, lambda: self.within.empty(self.cells, findings).ravel())

    def is_zero_over_zero(self, findings: Findings) -> Array:
        standardised = np.tile([cell.standardised for cell in self.cells], len(self.keys))
        return self.has_no_one(findings) & ~standardised

    def jacobian(self, theta: Array) -> Array:
        return dual.differentiate(self, theta[None])[1][0]

    def influence(self, theta: Array) -> Callable[[Array], Array]:
        within = self.within
        each = [averages.influence(theta) for averages in self._each_setting()]

        def of_members(members: Array) -> Array:
            index, group = within.row_of[members], within.codes[members[0]]
            return within.parts[members] * np.array(
                [f(r.take(index), group) for f, r in zip(each, within.settings, strict=True)]
            )

        return of_members

    def on(self, design: Design, findings: Findings) -> GroupAverage:
        return replace(self, within=self.within.on(design))

    def _each_setting(self) -> list[Averages]:
        layout = self.within.design.layout
        return [self.averages(layout, population) for population in self.within.populations]

    def labels(self, groups: Array | None = None, repeats: int = 1) -> dict[Any, Any]:
        """The key columns, and then those of `kinds`."""
        groups = np.arange(len(self.keys)) if groups is None else groups
        rows = np.repeat(groups, self.count * repeats)
        kinds = np.tile(np.repeat(np.arange(self.count), repeats), len(groups))
        keys = {name: column.array.take(rows) for name, column in self.keys.items()}
        return keys | {name: np.asarray(values)[kinds] for name, values in self.kinds.items()}


def check_same_groups(first: Design, other: Design, by: Any) -> None:
    mine, theirs = (design.grouping(by).keys.astype(object) for design in (first, other))
    if not mine.equals(theirs):
        raise DataError(
            f"The imputations do not all have the same groups of {listed(mine.columns)}. Impute it "
            "as a factor with the levels that were seen, and merge any that are rare."
        )


def is_by_class(weighting: str) -> bool:
    check_choice("weighting", weighting, ("rows", "class"))
    return weighting == "class"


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
    stages = design.chain.equations
    blind = {name: [s for s in stages if name not in design.variables(s)] for name in by}
    if not (blind := {name: where for name, where in blind.items() if where}):
        return None
    formulas = design.chain.formulas
    clauses = [
        f"{name} is not in the formula of {listed((formulas[s].name for s in where), quote=False)}"
        for name, where in blind.items()
    ]
    advice = " Add it to test for one." * (
        design.layout.plain is design.layout and identified_with(design, blind)
    )
    return f"{'; '.join(clauses)}, so a direct difference there is assumed to be 0.{advice}"


def _distinct_rows(design: Design) -> tuple[pd.DataFrame, Array]:
    """The distinct rows of covariates, and which of them each used row is."""
    used = design.frame.iloc[design.used]
    codes = (pd.factorize(used[name])[0] + 1 for name in design.covariates)
    each = number_combinations(codes, len(used))
    return used.iloc[examples_of(each)], each


def _grid(design: Design, at: Mapping[str, Any], by: pd.Index) -> pd.DataFrame:
    if not isinstance(at, Mapping) or not at:
        raise SpecificationError(f'at={shown(at)} is not valid. Use a dict, as in {{"x": [0, 1]}}.')
    variables = design.covariates
    values = {name: [v] if np.ndim(v) == 0 else list(v) for name, v in at.items()}
    for name, chosen in values.items():
        if name not in variables:
            raise SpecificationError(
                f"at= names {shown(name)}, which is in no formula. {suggestion(name, variables)}"
            )
        if name in by:
            raise SpecificationError(f"{shown(name)} is in both at= and by=. Keep one of them.")
        if not chosen or pd.isna(chosen).any():
            raise SpecificationError(
                f"at= gives {name} as {shown(chosen)}. Give values, none missing."
            )
    return pd.DataFrame(itertools.product(*values.values()), columns=list(values))
