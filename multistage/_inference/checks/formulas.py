"""Testing each omission, and how far mending it would move the rates (Oberski 2014)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from multistage._design.design import Design
from multistage._design.selection import check_hidden_parents
from multistage._engine.arrays import Array
from multistage._engine.objective import WEAK_SCALE
from multistage._engine.population import Population
from multistage._engine.rates import MAIN_MEASURES, Rates, rate_index
from multistage._engine.states import needed_stages
from multistage._estimation.starts import systematic
from multistage._inference.checks.omissions import Omission
from multistage._inference.checks.records import MOST_GROUPS, Test
from multistage._inference.checks.scores import Scores
from multistage._inference.checks.untestable import leaves_no_instrument
from multistage._inference.checks.widening import Widened
from multistage._inference.survey import Units
from multistage.errors import DataError

_RATE_ROWS = 2_000  # enough for a change in a rate to two decimals


@dataclass(frozen=True)
class FormulaTests:
    design: Design
    theta: Array
    precision: Array  # of the prior, which holds a step back
    units: Units | None

    def __call__(self, omissions: list[Omission], pool: Array) -> list[Test]:
        terms = [own for own in omissions if own.check != "link"]
        links = [own for own in omissions if own.check == "link"]
        return [*(self._terms(terms, pool) if terms else ()), *map(self._link, links)]

    def _terms(self, omissions: list[Omission], pool: Array) -> Iterator[Test]:
        """One model holds all the further columns, so its scores are computed once."""
        columns: dict[int, dict[int, int]] = {}
        for own in omissions:
            places = columns.setdefault(own.change.stage, {})
            for column in own.columns:
                places.setdefault(column, len(places))
        extra = {stage: pool[list(places)] for stage, places in columns.items()}
        wide = Widened.by_columns(self.design.layout, self.design.rows, extra)
        added = {stage: wide.added_to(stage) for stage in columns}
        chosen = [
            added[stage][:, [columns[stage][column] for column in own]].ravel()
            for _, (stage, _, _), own in omissions
        ]
        return self._tests(wide, omissions, chosen)

    def _link(self, omission: Omission) -> Test:
        stage, parent, _ = omission.change
        design, chain = self.design, self.design.chain
        layout, rows = design.layout, design.rows
        if chain.stages[stage].dependence == "additive":
            nodes = list(layout.nodes)
            nodes[stage] = replace(nodes[stage], additive=True)
            layout = replace(layout, nodes=tuple(nodes))
        wide = Widened.by_link(layout, rows, stage, parent)
        parents = [node.parents for node in wide.layout.nodes]
        lacking = np.isnan([z[0] for z in rows.z]) & needed_stages(parents, rows.outcomes)
        try:
            check_hidden_parents(chain, wide.layout, rows.outcomes)
        except DataError:
            return Test("link", omission.change)
        if lacking.any():  # the linked model would lose these rows
            return Test("link", omission.change)
        return next(self._tests(wide, [omission], [np.arange(len(wide.added))]))

    def _tests(
        self, wide: Widened, omissions: list[Omission], chosen: list[Array]
    ) -> Iterator[Test]:
        scores = Scores.of(wide, self.theta, expected=True)
        efficient = scores.efficient()
        changes = self._changes(wide, self._steps(wide, scores, efficient.total, chosen))
        for (check, change, _), own, moved in zip(omissions, chosen, changes, strict=True):
            statistic, df, p_value, separable = efficient.test(own, wide.rows.weights, self.units)
            mendable = separable and not leaves_no_instrument(self.design, change)
            moved = moved if separable else np.nan
            yield Test(check, change, statistic, df, p_value, float(moved), mendable)

    def _steps(self, wide: Widened, scores: Scores, slope: Array, chosen: list[Array]) -> Array:
        """The fitted point, then one scoring step from it towards each larger model's mode."""
        k = scores.fitted
        own, cross = scores.information[:k, :k] + self.precision, scores.information[:k, k:]
        follow = np.linalg.solve(own, cross)
        curvature = scores.information[k:, k:] - cross.T @ follow
        curvature += np.eye(len(curvature)) / WEAK_SCALE**2
        steps = np.zeros((1 + len(chosen), len(curvature)))
        for step, places in zip(steps[1:], chosen, strict=True):
            step[places] = np.linalg.solve(curvature[np.ix_(places, places)], slope[places])
        points = (self.theta - steps @ follow.T) @ wide.embedding.T
        points[:, wide.added] += steps
        return points

    def _changes(self, wide: Widened, points: Array) -> Array:
        """The largest difference from the first point's rates, for everyone or in a group."""
        rates = Rates(wide.layout, Population.grouped(wide.rows, *self._members))(points)
        main = [r.pattern is None and r.measure in MAIN_MEASURES for r in rate_index(wide.layout)]
        moved = np.abs(rates[1:] - rates[0])[..., main].reshape(len(points) - 1, -1)
        return np.fmax.reduce(moved, axis=1)

    @cached_property
    def _members(self) -> tuple[Array, Array, Array]:
        """Some rows, and their weights among everyone and at each level of the stages' factors."""
        design, count = self.design, len(self.design.rows)
        factors = {name for s in range(len(design.layout.nodes)) for name in design.factors(s)}
        groupings = [design.grouping(name).codes for name in sorted(factors)]
        weights = design.rows.weights
        chance = np.minimum(1, weights * _RATE_ROWS / weights.sum()) if count > _RATE_ROWS else 1
        chance = np.broadcast_to(chance, count)
        kept = np.flatnonzero(systematic(chance)[design.row_of])
        groups = [np.zeros(len(kept), int)]
        for codes in groupings:
            if codes.max() < MOST_GROUPS:
                groups.append(groups[-1].max() + 1 + codes[kept])
        row_of = np.tile(design.row_of[kept], len(groups))
        return (
            row_of,
            np.hstack(groups),
            np.tile(design.weights[kept], len(groups)) / chance[row_of],
        )
