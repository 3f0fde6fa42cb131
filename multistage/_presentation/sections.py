"""The tables of each section of a summary, in full or shortened for many raters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from multistage._design.design import Design
from multistage._design.raters import FEW, Raters, many_levels
from multistage._engine.layout import LATENT
from multistage._engine.rates import MAIN_MEASURES
from multistage._messages import counted, listed
from multistage._presentation import abridging
from multistage._presentation.accuracy import read_accuracy, usual_measures
from multistage._presentation.class_grids import classification_grid
from multistage._presentation.coefficients import equation_grids
from multistage._presentation.grid import Grid, prose
from multistage._presentation.intercepts import spread_grid
from multistage._presentation.label_bounds import bounds_grids
from multistage._presentation.options import as_list, group_columns
from multistage._presentation.overview import grave_notes, header_grid, relabeling_grids
from multistage._presentation.rate_grids import RateGrids
from multistage._presentation.rater_tables import RaterGrid
from multistage._presentation.responses import response_grid, told_by_responses
from multistage._presentation.weightings import RateName
from multistage._presentation.wording import class_members
from multistage.errors import DataError, SpecificationError

TOO_LONG = 150  # lines, from which a summary leaves out what grows with the raters
_RATER_ROWS = (TOO_LONG, 20, 10, 4, 0)  # in each table of them, until the summary is short enough
_FEW_WITH_LEVELS = 3  # stages that keep their tables in any case, beside a large factor
_MOST_GROUPS = 4  # of an ordinary factor that keeps its contrasts in any case
_MOST_PARENTS = 2  # of a stage whose rates are listed for each pattern
_CONDITIONAL = ("sensitivity", "specificity", "auc")
_CONTRASTED = (*MAIN_MEASURES, "ppv", "npv")


class _Grouping(NamedTuple):
    by: list[str]
    stages: Sequence[str]
    size: int = 1


@dataclass(frozen=True)
class Sections:
    rates: RateGrids
    wanted: Sequence[str]
    by: Any
    reference: Any
    odds_ratios: bool
    detail: bool
    levels: bool = True  # whether each level of a large factor has its coefficients
    stages: bool = True  # whether each stage has its tables
    instead: str | None = None  # the raters' column, if their table stands in for by=
    judges: Sequence[str] = ()  # factors with few levels that are shown as if they had many
    _raters: dict[tuple[str | None, str], RaterGrid | str] = field(default_factory=dict)

    def versions(self) -> Iterator[list[Grid]]:
        """Ever shorter ones. A model with few stages and few levels has only the first."""
        design, count = self._design, len(self._design.chain.stages)
        has_levels = bool(self.judges) or any(many_levels(design, e) for e in design.equations)
        # The table of raters says in few lines what by= would with a column for each.
        by_raters = self.reference is None and self._asked in [[c] for c, _ in self._factors]
        groups = len(design.grouping(self._asked).keys) if by_raters else 0
        if self.detail or max(count, groups) < TOO_LONG // 2:  # each takes two lines at least
            yield self._grids(None)
        if self.detail:
            return
        if not self.judges and (judges := self._few_judges()):
            yield from replace(self, judges=judges).versions()
            return
        short = replace(self, levels=False)
        if by_raters:
            short = replace(short, by=[], instead=self._asked[0])
        if has_levels and count <= FEW:
            yield from map(short._grids, _RATER_ROWS)
        if count > (_FEW_WITH_LEVELS if has_levels else FEW):
            yield from map(replace(short, stages=False)._grids, _RATER_ROWS)

    @property
    def _design(self) -> Design:
        return self.rates.estimates.design

    @property
    def _asked(self) -> list[str]:
        return group_columns(self.by)

    def _few_judges(self) -> list[str]:
        """The factors with a column and a contrast for each level, whose levels may be judges."""
        design, stages = self._design, range(len(self._design.chain.stages))
        has_table = len(stages) <= FEW and self._raters_section in self.wanted
        if self.reference is not None or not has_table:
            return []

        def may_be_judges(name: str, size: int) -> bool:
            if any(name in design.chain.formulas[stage].grouping_columns for stage in stages):
                return True
            # A trait of the cases, such as race, has fewer levels or is in several formulas.
            having = [own for own in design.equations if name in design.factors(own)]
            alone = len(having) == 1 and having != [LATENT]
            return self.by is None and size > _MOST_GROUPS and alone

        return [
            by[0]
            for by, _, size in groups_for(design, self.by)[0]
            if len(by) == 1 and size <= FEW and may_be_judges(by[0], size)
        ]

    @cached_property
    def _factors(self) -> list[Raters]:
        return [
            Raters(factor, [name])
            for stage, name in enumerate(self._design.chain.stage_names)
            for factor in self._design.factors(stage)
            if factor in self.judges or factor in many_levels(self._design, stage)
        ]

    def _grids(self, most: int | None) -> list[Grid]:
        """With at most this many raters in each table of them."""
        grids = []
        for section in self.wanted:
            grids += self._sections[section]
            if section == self._raters_section:
                grids += [own(most) for own in self._rater_grids if isinstance(own, RaterGrid)]
        return grids

    @property
    def _raters_section(self) -> str:
        return "rates" if self._design.layout.classes == 2 else "responses"

    @cached_property
    def _rater_grids(self) -> list[RaterGrid | str]:
        """Or the reason that there is none."""
        chain = self._design.chain
        if self._raters_section not in self.wanted:
            return []
        if not self.stages:
            return [self._rater_grid(Raters(None, chain.stage_names))]
        if self.by is not None:
            return [self._rater_grid(own) for own in self._factors if own.column == self.instead]
        few = self.detail or len(chain.stages) <= FEW
        return [self._rater_grid(own) for own in self._factors if few]

    def _rater_grid(self, raters: Raters) -> RaterGrid | str:
        rates, key = self.rates, (raters.column, raters.stages[0])
        if key not in self._raters:
            measures = usual_measures(self._design, raters.stages)
            options = rates.style, rates.weighting, rates.interval
            try:
                accuracy = read_accuracy(rates.estimates, raters, measures, *options)
                self._raters[key] = RaterGrid(accuracy, rates.cells, rates.weighting)
            except (DataError, SpecificationError) as error:  # too many, or a reserved name
                self._raters[key] = f"Rates are not shown by {raters.column!r}. {error}"
        return self._raters[key]

    @cached_property
    def _sections(self) -> dict[str, list[Grid]]:
        rates, design, detail = self.rates, self._design, self.detail
        estimates, (groupings, skipped) = rates.estimates, groups_for(design, self.by)
        if self.by is None and self.stages:
            groupings = [own for own in groupings if own.by[0] not in self.judges]
        kept = design.chain.stage_names if self.stages else ()
        if not self.stages:  # of the rates, the prevalence is left
            skipped += [name for own in groupings for name in own.by]
            skipped += [self.instead] if self.instead else []
            groupings = [] if self.by is None else [own._replace(stages=()) for own in groupings]
        both = {"coefficients", "responses"} <= set(self.wanted)
        replaced = told_by_responses(design) if both and not detail else []
        builders: dict[str, Callable[[], list[Grid]]] = {
            "header": lambda: [self._header()],
            "coefficients": lambda: self._coefficients(replaced),
            "relabeling": self._relabeling,
            "responses": lambda: (
                [response_grid(rates.cells, self._asked, rates.weighting, replaced)] if kept else []
            ),
            "rates": lambda: _rate_grids(rates, groupings, kept, detail),
            "disparities": lambda: _disparity_grids(rates, groupings, self.reference, detail),
            "classification": lambda: [classification_grid(estimates, rates.style)],
            "notes": lambda: _note_grids(self._notes(skipped)),
        }
        sections = {section: builders[section]() for section in self.wanted}
        if "rates" in sections:  # after the gaps, so that every fit has those in the same place
            last = "disparities" if "disparities" in sections else "rates"
            sections[last] += _bounds_grids(rates, groupings, kept, detail)
        return sections

    def _header(self) -> Grid:
        grid = header_grid(self.rates.estimates)
        return grid if self.stages else abridging.short_header(grid, self._design)

    def _coefficients(self, replaced: Sequence[str]) -> list[Grid]:
        estimates, style, chain = self.rates.estimates, self.rates.style, self._design.chain
        # Where no other equation has coefficients, the first stage's carry the note.
        hidden = chain.stage_names[int(self._design.layout.classes == 1) :]
        left_out = replaced if self.stages else hidden
        grids = equation_grids(estimates, style, self.odds_ratios, not self.detail, left_out)
        if not self.stages:
            note = (
                f"The tables of {counted(len(hidden), 'stage')} are left out: "
                "summary(detail=True) has them, and tidy() their coefficients."
            )
            grids = [replace(grid, notes=[*grid.notes, note]) for grid in grids]
        grids = grids if self.levels else abridging.without_levels(grids, self._design, style)
        return [*grids, *self._spreads()]

    def _spreads(self) -> list[Grid]:
        if not any(self.stages or own.stage == LATENT for own in self._design.layout.effects):
            return []
        estimates, style, chain = self.rates.estimates, self.rates.style, self._design.chain
        table = estimates.variance_components(alpha=style.alpha, interval=self.rates.interval)
        table = table if self.stages else table[table["equation"] == chain.name]
        members = class_members(style, chain.name, chain.class_names)
        truths = dict(zip(chain.class_names, members, strict=True))
        return [spread_grid(table, self._design, style, truths, self.rates.cells.bracket)]

    def _relabeling(self) -> list[Grid]:
        grids = relabeling_grids(self.rates.estimates, self.rates.style)
        return grids if self.stages else list(map(abridging.short_relabeling, grids))

    def _notes(self, skipped: Sequence[str]) -> list[str]:
        estimates, grids = self.rates.estimates, self._rater_grids
        above = grave_notes(estimates) if "header" in self.wanted else []
        notes = [*map(str, estimates.notes), *self._design.notes]
        notes = [note for note in notes if note not in above]
        if not self.levels:
            notes = abridging.short_notes(notes, self._design)
        if self.judges and self.stages:
            notes.append(
                f"Disparities by {listed(self.judges)} are left out, for lack of room. "
                "summary(detail=True) has them."
            )
        tried = [column for column, _ in self._raters] if grids and self.stages else []
        if skipped := [name for name in skipped if name not in tried]:
            names = listed(skipped)
            notes.append(
                f"Rates are not shown by {names}: there are more than {FEW} groups. Ask for them "
                "with by=."
                if self.stages
                else f"The stages' rates are not shown by {names}, for lack of room. Ask "
                "rate_table(), rates() or responses() for them."
            )
        return notes + [own for own in grids if isinstance(own, str)]


def groups_for(design: Design, by: Any) -> tuple[list[_Grouping], list[str]]:
    """The groups to show, and the factors that have too many."""
    if group_columns(by):
        return [_grouping(design, as_list(by), design.chain.stage_names)], []
    factors = {} if by is not None else _stages_by_factor(design)
    if by is None and design.layout.classes != 2:  # the only rates are the prevalences
        factors = {name: [] for name in design.factors(LATENT)}
    large = {name for equation in design.equations for name in many_levels(design, equation)}
    found = [_grouping(design, [name], own) for name, own in factors.items() if name not in large]
    few = [own for own in found if own.size <= FEW]
    return few, [name for name in factors if [name] not in [own.by for own in few]]


def _grouping(design: Design, by: list[str], stages: Sequence[str]) -> _Grouping:
    return _Grouping(by, stages, len(design.grouping(by).keys))


def _stages_by_factor(design: Design) -> dict[str, list[str]]:
    """Each factor of the stages' formulas, with the stages it reaches directly or by a parent."""
    reached: dict[str, list[str]] = {}
    names = design.chain.stage_names
    for stage, parents in enumerate(design.chain.parents):
        inherited = [f for f, own in reached.items() if any(names[p] in own for p in parents)]
        for factor in dict.fromkeys([*design.factors(stage), *inherited]):
            reached.setdefault(factor, []).append(names[stage])
    return reached


def _rate_grids(
    rates: RateGrids, groupings: list[_Grouping], every: Sequence[str], detail: bool
) -> list[Grid]:
    chain = rates.estimates.design.chain

    def is_shown(rate: RateName) -> bool:
        if not rate.given:
            return detail or rate.measure in MAIN_MEASURES
        few_parents = len(rates.estimates.design.names.conditions[rate.given]) <= _MOST_PARENTS
        return detail and rate.measure in _CONDITIONAL and few_parents

    def selection(stages: Sequence[str]) -> Callable[[RateName], bool]:
        return lambda rate: rate.stage in (chain.name, *stages) and is_shown(rate)

    if len(groupings) == 1:
        return [rates.rates(groupings[0].by, selection(every), overall=True)]
    return [
        rates.rates(by, selection(stages), overall=False)
        for by, stages, _ in [_Grouping([], every), *groupings]
    ]


def _bounds_grids(
    rates: RateGrids, groupings: list[_Grouping], every: Sequence[str], detail: bool
) -> list[Grid]:
    """By each grouping, or else for everyone."""
    fit, measures = rates.estimates, _CONTRASTED if detail else MAIN_MEASURES

    def is_shown(rate: RateName) -> bool:
        return rate.stage in (fit.design.chain.name, *every) and rate.measure in measures

    columns = [grouping.by for grouping in groupings] or [[]]
    return [grid for by in columns for grid in bounds_grids(fit, by, is_shown, rates.style)]


def _disparity_grids(
    rates: RateGrids, groupings: list[_Grouping], reference: Any, detail: bool
) -> list[Grid]:
    design, measures = rates.estimates.design, _CONTRASTED if detail else MAIN_MEASURES

    def selection(stages: Sequence[str]) -> Callable[[RateName], bool]:
        shown_stages = (design.chain.name, *stages)
        return lambda rate: (
            rate.stage in shown_stages and rate.measure in measures and not rate.given
        )

    return [
        rates.disparities(by, reference, selection(stages), ["difference", "ratio"])
        for by, stages, size in groupings
        if size > 1
    ]


def _note_grids(notes: list[str]) -> list[Grid]:
    lines = [(f"{number}.", note) for number, note in enumerate(dict.fromkeys(notes), 1)]
    return [prose("Notes", lines)] if lines else []
