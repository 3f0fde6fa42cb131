"""A subject's own effects, which are summed over within each class.

In long form, `(1|item)` gives every subject an effect that no other shares. Its posterior has a
peak for each class, so no rule that is centred on one mode can integrate it. It becomes part of
the subject's hidden state instead, which is then a class k and a node z_n of a lattice:

    L(subject) = sum over k and n of P(k) w_n P(ratings | k, effect = SD z_n).

Given the node, the SD is an ordinary coefficient, of a column that holds z_n. Any other effects,
such as the raters', are integrated out of that sum as they would be out of a sum over classes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.collapse import collapse, is_nested
from multistage._engine.layout import LATENT, Effects, InterceptFactor, Layout, Rows
from multistage._engine.mixed.lattice import MOST_AXES, Lattice
from multistage._engine.spreads import covariance_root

_FIRST_FINENESS = (0, 2, 1, 0, -1)  # by the number of axes; a search refines it where it must


def rated_levels(layout: Layout, effects: Effects, rows: Rows) -> tuple[Array, Array]:
    """The level and the subject of each rating of a random intercept's stage."""
    seen = rows.seen[effects.stage]
    return layout.level_numbers(effects, rows.z[effects.stage])[seen], rows.subject_of[seen]


def is_within_subjects(layout: Layout, effects: Effects, rows: Rows) -> bool:
    """Whether it is a stage's, and each of its levels has the ratings of one subject."""
    if effects.stage == LATENT or not rows.seen[effects.stage].any():
        return False
    return is_nested(*rated_levels(layout, effects, rows))


def _belongs_to_subjects(layout: Layout, effects: Effects, rows: Rows) -> bool:
    """Whether its levels are the subjects, under whatever name, with one effect for all classes."""
    if len(effects.classes) > 1 or not is_within_subjects(layout, effects, rows):
        return False
    levels, subjects = rated_levels(layout, effects, rows)
    return is_nested(subjects, levels)


@dataclass(frozen=True)
class SubjectEffects:
    """Those of a model; usually none, and then the lattice has one node and changes nothing."""

    layout: Layout
    effects: tuple[Effects, ...] = ()
    lattice: Lattice = Lattice(0)  # noqa: RUF009 (frozen)

    @classmethod
    def of(cls, layout: Layout, rows: Rows) -> SubjectEffects:
        if rows.subjects is None or layout.classes == 1:  # one class gives one peak
            return cls(layout)
        effects = tuple(e for e in layout.effects if _belongs_to_subjects(layout, e, rows))
        axes = sum(each.shape[2] for each in effects)
        if axes > MOST_AXES:
            return cls(layout)
        return cls(layout, effects, Lattice(axes, _FIRST_FINENESS[axes]))

    @cached_property
    def remaining(self) -> Layout:
        """The layout of the other effects. It has the same coefficients, because each of these
        random intercepts keeps one idle level, which no rating has."""
        layout = self.layout
        for effects in self.effects:
            node = layout.node(effects.stage)
            groupings = list(node.groupings)
            groupings[effects.number] = InterceptFactor(1, 0, groupings[effects.number].shared)
            layout = layout.with_node(effects.stage, replace(node, groupings=tuple(groupings)))
        return layout

    @cached_property
    def others(self) -> list[Effects]:
        """The random intercepts of that layout which are not idle."""
        pairs = zip(self.layout.effects, self.remaining.effects, strict=True)
        return [remaining for effects, remaining in pairs if effects not in self.effects]

    @cached_property
    def places(self) -> Array:
        """Where each effect of that layout is among all effects."""
        pairs = zip(self.layout.effects, self.remaining.effects, strict=True)
        return np.hstack([np.r_[full.span][: len(np.r_[kept.span])] for full, kept in pairs])

    def loadings(self, stage: int) -> dict[int, Array]:
        """For the place of each SD in a stage, what it multiplies, by predictor and node."""
        loadings, start = {}, 0
        for effects in self.effects:
            predictors = effects.shape[2]
            if effects.stage == stage:
                root = covariance_root(np.ones((1, 1)), 1, predictors)[0][0]
                nodes = self.lattice.nodes[:, start : start + predictors]
                loadings[effects.spreads.start] = root @ nodes.T
            start += predictors
        return loadings

    def merged(self, rows: Rows) -> tuple[Rows, Array]:
        """The rows without these effects' levels, and each subject's number in them.

        Subjects with the same ratings are then alike, so one stands for all, with their weight.
        """
        if not self.effects:
            return rows, np.arange(len(rows.first))
        rows = replace(rows, z=tuple(matrix.copy() for matrix in rows.z))
        for effects in self.effects:
            rows.z[effects.stage][self.layout.node(effects.stage).has_offset + effects.number] = 0
        kinds = collapse([rows.x, *rows.z, rows.outcomes, rows.known[None]])[1]
        # A sum of random keys tells sets of rows apart, whatever their order.
        keys = np.random.default_rng(0).integers(2**64, size=len(rows), dtype=np.uint64)
        sums = np.add.reduceat(keys[kinds], rows.first)
        _, examples, kind_of = np.unique(sums, return_index=True, return_inverse=True)
        weights = np.zeros(len(sums))
        weights[examples] = np.bincount(kind_of, rows.weights[rows.first])
        kept = replace(rows, weights=weights[rows.subject_of])
        kept = kept.take(np.isin(rows.subject_of, examples))
        return kept, np.argsort(np.argsort(examples))[kind_of]

    def places_by_subject(self, rows: Rows) -> Array:
        """Where each subject's are among all effects, by subject and axis; -1 if it has none."""
        tables = []
        for effects in self.effects:
            levels, subjects = rated_levels(self.layout, effects, rows)
            table = np.full((len(rows.first), effects.shape[2]), -1)
            table[subjects] = np.r_[effects.span].reshape(effects.shape[0], -1)[levels]
            tables.append(table)
        return np.hstack(tables)
