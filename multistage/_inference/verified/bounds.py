"""What the labels alone say of the main rates, in a fit with rows that are never verified.

Unlike `verified_rates`, this must serve every model. So with more than two classes each is set
against the rest, and a stage without an event is read one level at a time.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from multistage._design.design import Design
from multistage._engine.layout import LATENT, UNKNOWN
from multistage._engine.rates import has_curve, measures
from multistage._inference.verified.cells import VerificationCells, events, read_cells
from multistage._inference.verified.intervals import Bounds, LabelRates
from multistage._inference.verified.positivity import RowKind, never_verified
from multistage._inference.verified.regression import WorkingTerms

# A fit searches unasked, so labels that are missing at random should next to never alarm it.
_BEYOND_LUCK = 1e-4
_STRAY_LABELS = 4  # so few among many rows are no test of what the model says of those rows
_MOST_CELLS = 5_000  # for the working logits, whose errors the labels of all rows then correct


class Bounded(NamedTuple):
    """A rate or, with a `level`, the share of the class `latent` that a stage gives that level."""

    stage: int
    measure: str
    latent: int | None = None
    level: int | None = None


@dataclass(frozen=True)
class NeverVerified:
    """The kinds of row that have no label, or next to none, the largest first."""

    design: Design
    cells: VerificationCells
    terms: WorkingTerms
    kinds: list[RowKind]
    _by_class: dict[int, LabelRates] = field(default_factory=dict)

    @property
    def selecting_stages(self) -> list[int]:
        """The stages whose own outcome can rule out a label."""
        return list(dict.fromkeys(kind.stage for kind in self.kinds if kind.stage is not None))

    def bounds(self, stages: Iterable[int]) -> dict[Bounded, Bounds]:
        """For the prevalence, and then for these stages, summed over their parents."""
        bounds = dict(self._prevalences())
        for stage in stages:
            has_rates = measures(self.design.layout, stage)
            bounds.update(self._rates(stage) if has_rates else self._responses(stage))
        return bounds

    def _prevalences(self) -> Iterator[tuple[Bounded, Bounds]]:
        classes, everyone = self.design.layout.classes, np.ones(len(self.cells.counts))
        for latent in [1] if classes == 2 else range(classes):
            quantity = Bounded(LATENT, "prevalence", None if classes == 2 else latent)
            yield quantity, self._of_class(latent).table(everyone)["prevalence"]

    def _rates(self, stage: int) -> Iterator[tuple[Bounded, Bounds]]:
        node, outcomes = self.design.layout.nodes[stage], self.cells.outcomes[stage]
        table = self._of_class(1).table(events(node, outcomes)) if node.event else {}
        if has_curve(node):
            table["auc"] = self._of_class(1).area(outcomes)
        for measure in measures(self.design.layout, stage):
            yield Bounded(stage, measure), table[measure]

    def _responses(self, stage: int) -> Iterator[tuple[Bounded, Bounds]]:
        """A measurement has none: its mean in a class has no useful bounds."""
        layout, outcomes = self.design.layout, self.cells.outcomes[stage]
        family = layout.nodes[stage].family
        for level in [1] if family.yes_no else range(family.levels):
            decisions = np.where(np.isnan(outcomes), np.nan, outcomes == level)
            for latent in layout.listed_classes:
                share = self._of_class(latent).table(decisions)["sensitivity"]
                yield Bounded(stage, "probability", latent, level), share

    def _of_class(self, latent: int) -> LabelRates:
        if latent not in self._by_class:
            labels = np.where(self.cells.verified, self.cells.labels == latent, UNKNOWN)
            for kind in self.kinds:  # the bounds do without any stray labels
                labels[self.cells.with_subjects(kind.members)] = UNKNOWN
            cells = replace(self.cells, labels=labels)
            self._by_class[latent] = LabelRates(cells, self.terms, self.kinds)
        return self._by_class[latent]


def find_never_verified(design: Design, by: Iterable[str] = ()) -> NeverVerified | None:
    """None unless some rows have labels, and others lack them by more than luck."""
    labelled, groups = design.rows.labelled, list(by)
    if design.layout.classes == 1 or labelled.all() or not labelled.any():
        return None

    def search() -> tuple[NeverVerified | None]:  # in a tuple, so that None is remembered too
        cells = read_cells(design, groups)
        terms = cache(partial(WorkingTerms.of, cells, _MOST_CELLS))
        kinds = never_verified(cells, terms, _STRAY_LABELS)
        if all(kind.p_value > _BEYOND_LUCK for kind in kinds):
            return (None,)
        return (NeverVerified(design, cells, terms(), kinds),)

    return design.recent((NeverVerified, *groups), search)[0]
