"""The summary of a fit: which tables it has, and in what order."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from multistage._design.design import Design
from multistage._engine.layout import LATENT
from multistage._engine.rates import MAIN_MEASURES
from multistage._inference.intervals import INTERVALS
from multistage._messages import check_choice, listed, shown
from multistage._presentation import dense
from multistage._presentation.account import Account
from multistage._presentation.class_grids import classification_grid
from multistage._presentation.coefficients import equation_grids
from multistage._presentation.footnotes import each_note_once
from multistage._presentation.formats import html, latex, text
from multistage._presentation.grid import Grid, prose
from multistage._presentation.options import Style, as_list, check_flag, chosen
from multistage._presentation.outcomes import all_binary
from multistage._presentation.overview import grave_notes, header_grid, relabeling_grids
from multistage._presentation.rate_grids import RateGrids
from multistage._presentation.responses import response_grid, told_by_responses
from multistage._presentation.table import WIDTH, Table
from multistage._presentation.weightings import Rate
from multistage.errors import SpecificationError

_OF_CLASSES = ("responses", "rates", "disparities", "classification")  # which a naive fit lacks
_SECTIONS = ("header", "coefficients", "relabeling", *_OF_CLASSES, "notes")
_MOST_LEVELS = 8  # of a factor that is used as groups without being asked for
_MOST_PARENTS = 2  # of a stage whose rates are listed for each pattern
_CONDITIONAL = ("sensitivity", "specificity", "auc")
_CONTRASTED = (*MAIN_MEASURES, "ppv", "npv")


class Summary:
    """The tables that describe a fit. It prints as text and shows as HTML in a notebook.

    Examples
    --------
    >>> from multistage import Model, Stage, datasets
    >>> model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ race")])
    >>> fit = model.fit(datasets.pretrial(), prior="weak")
    >>> [table.caption for table in fit.summary(sections=["rates", "disparities"]).tables]
    ['Rates by race', 'Disparities by race']
    """

    def __init__(self, grids: Sequence[Grid], *, brief: bool = False) -> None:
        self._grids, self._printed, self._brief = tuple(grids), each_note_once(grids), brief

    @property
    def tables(self) -> list[Table]:
        """Each table on its own, with all its notes, in the order printed."""
        return [Table(grid) for grid in self._grids]

    def as_text(self) -> str:
        """Return plain text of at most 100 columns."""
        if self._brief:
            return dense.write(self._printed, WIDTH)
        return "\n\n".join(text.write(grid, WIDTH, least=WIDTH) for grid in self._printed)

    def as_latex(self) -> str:
        """Return LaTeX that sets the tables in order, without floats. It needs booktabs."""
        return "\n\n".join(latex.write_in_place(grid) for grid in self._printed) + "\n"

    def as_html(self) -> str:
        """Return an HTML fragment that carries its own style."""
        return "\n".join(html.write(grid, min_width=50) for grid in self._printed) + "\n"

    def as_markdown(self) -> str:
        """Return Markdown pipe tables."""
        return "\n".join(Table(grid).as_markdown() for grid in self._printed)

    def as_csv(self) -> str:
        """Return the tables as CSV, with an empty line between them."""
        return "\n".join(Table(grid).as_csv() for grid in self._printed)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


class _Grouping(NamedTuple):
    by: list[str]
    stages: Sequence[str]
    size: int = 1


def summarize(
    estimates: Account,
    *,
    by: str | Sequence[str] | None = None,
    reference: Any = None,
    alpha: float = 0.05,
    digits: int = 3,
    odds_ratios: bool = False,
    labels: Mapping[Any, str] | None = None,
    sections: str | Sequence[str] | None = None,
    weighting: str = "rows",
    interval: str = "auto",
    detail: bool = False,
) -> Summary:
    style, design = Style(alpha, digits, labels), estimates.design
    check_flag("odds_ratios", odds_ratios)
    check_flag("detail", detail)
    check_choice("weighting", weighting, ("rows", "class"))
    check_choice("interval", interval, INTERVALS)
    wanted = (
        _usual_sections(design) if sections is None else chosen("sections", sections, _SECTIONS)
    )
    if design.chain.is_naive:
        _refuse_groups(by)
        by, wanted = [], [section for section in wanted if section not in _OF_CLASSES]
    groupings, skipped = _groupings(design, by)
    _check_reference(reference, groupings)
    rates = RateGrids(estimates, style, weighting, interval, brief=not detail)
    replaced = (
        told_by_responses(design)
        if {"coefficients", "responses"} <= set(wanted) and not detail
        else []
    )
    asked = [] if by is None else as_list(by)
    above = grave_notes(estimates) if "header" in wanted else []
    notes = [
        note for note in [*map(str, estimates.notes), *design.notes, *skipped] if note not in above
    ]
    builders: dict[str, Callable[[], list[Grid]]] = {
        "header": lambda: [header_grid(estimates)],
        "coefficients": lambda: equation_grids(estimates, style, odds_ratios, not detail, replaced),
        "relabeling": lambda: relabeling_grids(estimates, style),
        "responses": lambda: [response_grid(rates.cells, asked, weighting, replaced)],
        "rates": lambda: _rate_grids(rates, groupings, detail),
        "disparities": lambda: _disparity_grids(rates, groupings, reference, detail),
        "classification": lambda: [classification_grid(estimates, style)],
        "notes": lambda: _note_grids(notes),
    }
    return Summary([grid for section in wanted for grid in builders[section]()], brief=not detail)


def _usual_sections(design: Design) -> list[str]:
    """Without two classes, the responses say what each class is, and so come first."""
    if design.layout.classes == 2:
        left_out = ["classification", *["responses"] * all_binary(design)]
        return [section for section in _SECTIONS if section not in left_out]
    if design.layout.classes == 1:
        return ["header", "responses", "coefficients", "notes"]
    first = ["header", "rates", "responses", "coefficients", "disparities"]
    return first + [section for section in _SECTIONS if section not in first]


def _refuse_groups(by: Any) -> None:
    if by is not None and as_list(by):
        raise SpecificationError(
            f"by={shown(by)} asks for rates, but a naive fit has none: it takes the first "
            "stage for the truth. Leave by= out, or use Model.fit."
        )


def _groupings(design: Design, by: Any) -> tuple[list[_Grouping], list[str]]:
    """The groups to show, and a note on any factor that has too many."""
    if by is not None and as_list(by):
        return [_grouping(design, as_list(by), design.chain.stage_names)], []
    factors = {} if by is not None else _stages_by_factor(design)
    if by is None and design.layout.classes != 2:  # the only rates are the prevalences
        factors = {name: [] for name in design.factors(LATENT)}
    found = [_grouping(design, [name], stages) for name, stages in factors.items()]
    many = [own.by[0] for own in found if own.size > _MOST_LEVELS]
    note = (
        f"Rates are not shown by {listed(many)}: there are more than {_MOST_LEVELS} groups. "
        "Ask for them with by=."
    )
    return [own for own in found if own.size <= _MOST_LEVELS], [note] if many else []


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


def _check_reference(reference: Any, groupings: list[_Grouping]) -> None:
    if reference is not None and len(groupings) != 1:
        raise SpecificationError(
            f"reference={shown(reference)} names a group, but not its column. Give by= as well."
        )


def _rate_grids(rates: RateGrids, groupings: list[_Grouping], detail: bool) -> list[Grid]:
    chain = rates.estimates.design.chain

    def is_shown(rate: Rate) -> bool:
        if not rate.given:
            return detail or rate.measure in MAIN_MEASURES
        few_parents = len(rates.estimates.design.names.conditions[rate.given]) <= _MOST_PARENTS
        return detail and rate.measure in _CONDITIONAL and few_parents

    def selection(stages: Sequence[str]) -> Callable[[Rate], bool]:
        return lambda rate: rate.stage in (chain.name, *stages) and is_shown(rate)

    if len(groupings) == 1:
        return [rates.rates(groupings[0].by, selection(chain.stage_names), overall=True)]
    return [
        rates.rates(by, selection(stages), overall=False)
        for by, stages, _ in [_Grouping([], chain.stage_names), *groupings]
    ]


def _disparity_grids(
    rates: RateGrids, groupings: list[_Grouping], reference: Any, detail: bool
) -> list[Grid]:
    design, measures = rates.estimates.design, _CONTRASTED if detail else MAIN_MEASURES

    def selection(stages: Sequence[str]) -> Callable[[Rate], bool]:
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
