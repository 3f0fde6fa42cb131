"""The summary of a fit: which tables it has, and in what order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from multistage._design.design import Design
from multistage._inference.intervals import INTERVALS
from multistage._messages import check_choice, shown
from multistage._presentation import dense
from multistage._presentation.footnotes import each_note_once
from multistage._presentation.formats import html, latex, text
from multistage._presentation.grid import Grid
from multistage._presentation.options import Style, check_flag, chosen, group_columns
from multistage._presentation.outcomes import all_binary
from multistage._presentation.rate_grids import RateGrids
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.sections import TOO_LONG, Sections, groups_for
from multistage._presentation.table import WIDTH, Table
from multistage.errors import SpecificationError

_OF_CLASSES = ("responses", "rates", "disparities", "classification")  # which a naive fit lacks
_SECTIONS = ("header", "coefficients", "relabeling", *_OF_CLASSES, "notes")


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


def summarize(
    estimates: ReportInputs,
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
    _check_reference(reference, len(groups_for(design, by)[0]))
    rates = RateGrids(estimates, style, weighting, interval, brief=not detail)
    for grids in Sections(rates, wanted, by, reference, odds_ratios, detail).versions():
        summary = Summary(grids, brief=not detail)
        if sum(len(grid.rows) for grid in grids) < TOO_LONG and _lines(summary) < TOO_LONG:
            break
    return summary


def _lines(summary: Summary) -> int:
    return summary.as_text().count("\n") + 1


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
    if group_columns(by):
        raise SpecificationError(
            f"by={shown(by)} asks for rates, but a naive fit has none: it takes the first "
            "stage for the truth. Leave by= out, or use Model.fit."
        )


def _check_reference(reference: Any, count: int) -> None:
    if reference is not None and count != 1:
        raise SpecificationError(
            f"reference={shown(reference)} names a group, but not its column. Give by= as well."
        )
