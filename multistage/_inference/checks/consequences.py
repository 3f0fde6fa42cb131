"""How far mending an omission would move the rates, from one scoring step (Oberski 2014)."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT, Layout, Rows
from multistage._engine.objective import WEAK_SCALE
from multistage._engine.population import Population
from multistage._engine.probabilities import widest
from multistage._engine.rates import MAIN_MEASURES, Rates, measures, rate_index
from multistage._engine.responses import Responses
from multistage._estimation.starts import systematic
from multistage._inference.checks.records import MOST_GROUPS
from multistage._inference.checks.widening import Widened
from multistage._spec.changes import Change

_RATE_ROWS = 2_000  # enough for a change in a rate to two decimals
# Summing over normal parents takes thousands of states a row, so fewer rows must do.
_RATE_STATES, _LEAST_ROWS = 32_000, 50


@dataclass(frozen=True)
class Consequences:
    design: Design
    theta: Array
    precision: Array  # of the prior, which holds a step back
    columns: dict[int, Array]  # that the equations could gain, whose coefficients are added first
    information: Array  # of the fitted coefficients and then the added ones
    slope: Array  # the added ones' efficient scores
    places: dict[Change, Array]  # among the added, of each change that can be followed

    def __call__(self, changes: Sequence[Change]) -> dict[Change, float]:
        """The largest difference from the fitted rates, for everyone or in a group."""
        known = [change for change in changes if change in self.places]
        terms, links = [c for c in known if c.terms], [c for c in known if not c.terms]
        with np.errstate(all="ignore"):
            return (self._of_terms(terms) if terms else {}) | (
                self._of_links(links) if links else {}
            )

    def _of_terms(self, changes: list[Change]) -> dict[Change, float]:
        wide = Widened.by_columns(self.design.layout, self.design.rows, self.columns)
        fitted, added = self._steps(changes)
        points = wide.points(fitted, added[:, : len(wide.added)])
        moved = _moved(
            wide.layout,
            self._population(wide.rows, _rate_rows(wide.layout)),
            points,
            range(LATENT, len(wide.layout.nodes)),
        )
        return dict(zip(changes, np.fmax.reduce(list(moved.values())).tolist(), strict=True))

    def _of_links(self, changes: list[Change]) -> dict[Change, float]:
        """Only a link's stage and its descendants need the larger model; the rest go together."""
        design, (fitted, added) = self.design, self._steps(changes)
        layout, population, found = design.layout, cache(partial(self._population, design.rows)), {}
        shared = _moved(
            layout, population(_rate_rows(layout)), fitted, range(LATENT, len(layout.nodes))
        )
        for place, change in enumerate(changes):
            additive = change.changed_stage(design.chain).dependence == "additive"
            if additive and layout.patterns(change.stage) > 1:
                continue  # that model does not contain this one
            wide = Widened.by_link(layout, design.rows, change.stage, change.source, additive)
            both = [0, place + 1]
            points = wide.points(fitted[both], added[both][:, self.places[change]])
            moved = {stage: values[place] for stage, values in shared.items()}
            some = population(_rate_rows(wide.layout))
            reached = _moved(wide.layout, some, points, _descendants(layout, change.stage))
            moved |= {stage: values[0] for stage, values in reached.items()}
            found[change] = float(np.fmax.reduce(list(moved.values())))
        return found

    def _steps(self, changes: list[Change]) -> tuple[Array, Array]:
        """The fitted point, then one step from it towards each larger model's mode."""
        k = len(self.theta)
        cross = self.information[:k, k:]
        follow = np.linalg.solve(self.information[:k, :k] + self.precision, cross)
        steps = np.zeros((1 + len(changes), len(self.slope)))
        for step, at in zip(steps[1:], map(self.places.__getitem__, changes), strict=True):
            curvature = self.information[np.ix_(k + at, k + at)] - cross[:, at].T @ follow[:, at]
            step[at] = np.linalg.solve(curvature + np.eye(len(at)) / WEAK_SCALE**2, self.slope[at])
        return self.theta - steps @ follow.T, steps

    def _population(self, rows: Rows, most: int) -> Population:
        """Some of the rows, among everyone and at each level of the stages' factors."""
        design, weights = self.design, rows.weights
        chance = np.minimum(1, weights * most / weights.sum() if len(rows) > most else weights**0)
        kept = np.flatnonzero(systematic(chance)[design.row_of])
        groups = [np.zeros(len(kept), int)]
        for codes in self._factors:
            groups.append(groups[-1].max() + 1 + codes[kept])
        counted = design.weights * design.parts()
        row_of, weights = (np.tile(own[kept], len(groups)) for own in (design.row_of, counted))
        return Population.grouped(rows, row_of, np.hstack(groups), weights / chance[row_of])

    @cached_property
    def _factors(self) -> list[Array]:
        design = self.design
        names = {
            name for stage in range(len(design.layout.nodes)) for name in design.factors(stage)
        }
        groupings = (design.grouping(name).codes for name in sorted(names))
        return [codes for codes in groupings if codes.max() < MOST_GROUPS]


def _rate_rows(layout: Layout) -> int:
    states = widest(layout, np.zeros((1, layout.size)), {})
    return min(max(_RATE_STATES // states, _LEAST_ROWS), _RATE_ROWS)


def _moved(
    layout: Layout, population: Population, points: Array, equations: Collection[int]
) -> dict[int, Array]:
    """From the first point to each other. A stage without rates has its levels' probabilities."""
    plain = [s for s in equations if s != LATENT and not measures(layout, s)]
    values = {}
    if rated := [stage for stage in equations if stage not in plain]:
        rates, index = Rates(layout, population, only=rated)(points), rate_index(layout)
        main = np.array([rate.pattern is None and rate.measure in MAIN_MEASURES for rate in index])
        stages = np.array([rate.stage for rate in index])
        values = {stage: rates[..., main & (stages == stage)] for stage in rated}
    if plain:
        ends = np.cumsum([layout.classes * layout.nodes[s].family.responses for s in plain])
        shares = np.split(Responses(layout, population, False, plain)(points), ends[:-1], axis=-1)
        values |= dict(zip(plain, shares, strict=True))
    return {s: np.fmax.reduce(np.abs(own[1:] - own[0]), axis=(1, 2)) for s, own in values.items()}


def _descendants(layout: Layout, stage: int) -> list[int]:
    """With the stage itself."""
    reached = [stage]
    for later in range(stage + 1, len(layout.nodes)):
        if set(layout.nodes[later].parents) & set(reached):
            reached.append(later)
    return reached
