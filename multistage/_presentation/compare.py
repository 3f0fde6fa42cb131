"""Several fits side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from multistage._messages import check_between, check_choice
from multistage._presentation.alignment import aligned_coefficients, named_fits, panel_title
from multistage._presentation.coefficients import (
    BASELINE_ODDS,
    Coefficient,
    PrintedBlock,
    printed,
)
from multistage._presentation.grid import ABSENT, Cell, Column, Grid, Panel, Row, joined
from multistage._presentation.methods import same_data, uncertainty_notes
from multistage._presentation.options import Style, as_list, check_flag, chosen
from multistage._presentation.outcomes import conventions, effect
from multistage._presentation.report_inputs import Fitted, ReportInputs
from multistage._presentation.table import Table
from multistage._presentation.wording import (
    cautions,
    error_heading,
    event_notes,
    interval_heading,
    interval_name,
    regressions,
)

_STATISTICS = {"nobs": "Observations", "llf": "Log-likelihood", "aic": "AIC", "bic": "BIC"}
_STARS = (0.05, 0.01, 0.001)
_INCOMPARABLE = (
    "Log-likelihood, AIC and BIC cannot be compared between fits of different data, and these "
    "differ in their rows, stages, weights or known labels."
)


def compare(
    fits: Fitted | Sequence[Fitted] | Mapping[str, Fitted],
    *,
    equation: str | Sequence[str] | None = None,
    uncertainty: Literal["se", "interval", "none"] | None = None,
    layout: Literal["below", "beside"] = "below",
    stars: bool | Sequence[float] = False,
    odds_ratios: bool = False,
    statistics: Sequence[str] = ("nobs", "llf", "aic", "bic"),
    alpha: float = 0.05,
    digits: int = 3,
    labels: Mapping[Any, str] | None = None,
    caption: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] = (),
) -> Table:
    """Set the coefficients of several fits side by side.

    A naive fit takes its first stage for the truth. Beside a corrected fit, its first equation
    therefore lines up with the latent equation, and its block given first stage = k with the
    block for true class k. An ordinal first stage lines up by its slopes; a categorical or normal
    one is on another scale, and keeps its own rows.

    Parameters
    ----------
    fits : list of fits, or dict of heading to fit
        Any mix of `Results`, `Posterior` and `Bootstrap`.
    equation : str or list of str, optional
        The latent outcome or the stages to show. The default is all of them.
    uncertainty : {"se", "interval", "none"}, optional
        What goes with each estimate: by default standard errors, or intervals for odds ratios.
    layout : {"below", "beside"}
        Where that goes.
    stars : bool or list of float
        Star p-values below 0.05, 0.01 and 0.001, or below the levels listed.
    odds_ratios : bool
        Show log odds as odds ratios. Means, SDs and cutpoints stay as they are.
    statistics : list of str
        The rows at the foot, out of "nobs", "llf", "aic" and "bic".
    alpha : float
        Intervals have level 1 - alpha.
    digits : int
        Decimals. A coefficient whose standard error would print as zero gets more.
    labels : dict, optional
        Readable text for variables, levels, terms and stages.
    caption, label, notes : str, optional
        See `Table.annotate`.

    Returns
    -------
    Table

    Examples
    --------
    >>> from multistage import Model, Stage, compare, datasets
    >>> data = datasets.pretrial()
    >>> model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ race")])
    >>> fits = {"Corrected": model.fit(data, prior="weak"), "Naive": model.fit_naive(data)}
    >>> list(compare(fits, equation="fail").to_frame().columns)
    ['Corrected', 'Corrected: SE', 'Naive', 'Naive: SE']
    """
    check_flag("odds_ratios", odds_ratios)
    shown = ("interval" if odds_ratios else "se") if uncertainty is None else uncertainty
    check_choice("uncertainty", shown, ("se", "interval", "none"))
    check_choice("layout", layout, ("below", "beside"))
    style, named = Style(alpha, digits, labels), named_fits(fits)
    aligned = aligned_coefficients(list(named.values()), alpha)
    equations = list(dict.fromkeys(block.equation for own in aligned for block, _ in own))
    if equation is not None:
        equations = chosen("equation", equation, equations)
    drawn = [[one for (b, _), one in own.items() if b.equation in equations] for own in aligned]
    odds = [one.has_odds for own in drawn for one in own if odds_ratios]
    entry = _Entry(style, shown, layout == "beside", _levels(stars), any(odds), all(odds))
    scales = _scale_notes(list(named), drawn, style, entry.odds_ratios)
    scales += _spread_notes(list(named.values()), drawn, entry)
    panels = _panels(list(named.values()), aligned, equations, entry)
    wanted = chosen("statistics", statistics, _STATISTICS, empty=True)
    foot = _statistics(named, wanted, entry)
    grid = Grid(
        entry.title + (f" for {style.name(equations[0])}" if len(equations) == 1 else ""),
        [column for name, fit in named.items() for column in entry.columns(name, fit)],
        [*panels, Panel("", foot)] if foot else panels,
        _notes(named, equations, entry, panels, scales) + _likelihood_notes(named, wanted),
    )
    return Table(grid).annotate(caption=caption, label=label, notes=notes)


@dataclass(frozen=True)
class _Entry:
    """How one coefficient of one fit is laid out."""

    style: Style
    uncertainty: str
    beside: bool
    levels: list[float]
    odds_ratios: bool
    only_ratios: bool  # with odds ratios, no cutpoint, mean or SD stands among them

    @property
    def title(self) -> str:
        if not self.odds_ratios:
            return "Coefficients"
        return "Odds ratios" if self.only_ratios else "Odds ratios and other estimates"

    @property
    def paired(self) -> bool:
        return self.beside and self.uncertainty != "none"

    @property
    def _all_ratios(self) -> bool:
        return self.odds_ratios and self.only_ratios

    def columns(self, name: str, fit: ReportInputs) -> list[Column]:
        intervals = self.uncertainty == "interval"
        second = error_heading(fit) + (" of log" if self._all_ratios else "")
        if intervals:
            second = interval_heading(fit, self.style)
        if self.paired:
            first = "Odds ratio" if self._all_ratios else "Est."
            return [Column(first, name), Column(second, name, joined=True)]
        return [Column(name, below="" if self.uncertainty == "none" else second, centred=intervals)]

    def cells(self, one: Coefficient | None) -> list[Cell]:
        if one is None:
            return [ABSENT] * (1 + self.paired)
        cell, error, interval = printed(one, self.style, self.odds_ratios)
        cell = cell._replace(stars="*" * sum(one.p_value < level for level in self.levels))
        if self.paired:
            return [cell, Cell(error if self.uncertainty == "se" else interval)]
        below = {"se": error and f"({error})", "interval": interval, "none": ""}
        return [cell._replace(below=below[self.uncertainty])]

    def explanation(self, kinds: set[str]) -> str:
        sentences = []
        if self.uncertainty == "interval":
            sentences.append(
                f"{self.style.level} {' or '.join(sorted(kinds))} intervals in brackets."
            )
        elif self.uncertainty == "se" and not self.beside:
            scale = " of the log odds ratios" if self._all_ratios else ""
            spread = " (for a posterior, standard deviations)" if "credible" in kinds else ""
            sentences.append(f"Standard errors{scale} in parentheses{spread}.")
        if self.odds_ratios and not self.only_ratios and self.uncertainty == "se":
            sentences.append("The standard error of an odds ratio is that of its log.")
        if self.odds_ratios:
            sentences.append(BASELINE_ODDS)
        if self.levels:
            key = (f"{'*' * count} p<{level:g}" for count, level in enumerate(self.levels, 1))
            sentences.append(
                ", ".join(key) + "; a posterior has no stars" * ("credible" in kinds) + "."
            )
        return " ".join(sentences)


def _levels(stars: Any) -> list[float]:
    if isinstance(stars, bool):
        return list(_STARS) if stars else []
    for level in as_list(stars):
        check_between("stars", level, 0, 1)
    return sorted(set(as_list(stars)), reverse=True)


def _panels(
    fits: list[ReportInputs],
    aligned: list[dict[tuple[PrintedBlock, str], Coefficient]],
    equations: list[str],
    entry: _Entry,
) -> list[Panel]:
    rows: dict[PrintedBlock, dict[str, None]] = {}
    latents: dict[PrintedBlock, str] = {}
    patterns: dict[PrintedBlock, int] = {}
    for fit, own in zip(fits, aligned, strict=True):
        for (block, term), one in own.items():
            rows.setdefault(block, {})[term] = None
            latents.setdefault(block, fit.design.chain.name)
            patterns.setdefault(block, one.pattern)
    blocks = sorted(
        (block for block in rows if block.equation in equations), key=patterns.__getitem__
    )
    # In the order of `params`, whichever fit comes first.
    blocks.sort(
        key=lambda b: (b.latent is not None, _class_order(b), list(dict(b.given))), reverse=True
    )
    blocks.sort(key=lambda block: (equations.index(block.equation), block.place))
    return [
        Panel(
            panel_title(entry.style, block, latents[block], blocks),
            [
                Row(
                    entry.style.term(term),
                    [cell for own in aligned for cell in entry.cells(own.get((block, term)))],
                )
                for term in rows[block]
            ],
        )
        for block in blocks
    ]


def _class_order(block: PrintedBlock) -> tuple[int, int]:
    """To be reversed. Two classes are listed downwards, and more upwards."""
    count = len(block.classes)
    return -count, (block.latent or 0) * (1 if count == 2 else -1)


def _statistics(named: dict[str, ReportInputs], names: list[str], entry: _Entry) -> list[Row]:
    rows = []
    for name in names:
        values = [
            fit.design.nobs if name == "nobs" else fit.statistics.get(name, math.nan)
            for fit in named.values()
        ]
        spec = ",.0f" if name == "nobs" else ",.1f"
        cells = [Cell(format(value, spec)) if math.isfinite(value) else Cell() for value in values]
        if name == "llf":
            cells = [_flag_pseudo(*pair) for pair in zip(cells, named.values(), strict=True)]
        if any(cell.text for cell in cells):
            spread = [part for cell in cells for part in [cell, Cell()][: 1 + entry.paired]]
            rows.append(Row(_STATISTICS[name], spread))
    return rows


def _likelihood_notes(named: dict[str, ReportInputs], statistics: list[str]) -> list[str]:
    scored = [
        fit
        for fit in named.values()
        if any(math.isfinite(fit.statistics.get(s, math.nan)) for s in statistics)
    ]
    return [] if same_data(scored) else [_INCOMPARABLE]


def _flag_pseudo(llf: Cell, fit: ReportInputs) -> Cell:
    if llf.text and fit.design.weighting == "sampling":
        return llf._replace(note="A pseudo log-likelihood, since the rows have sampling weights.")
    return llf


def _scale_notes(
    names: list[str], drawn: list[list[Coefficient]], style: Style, odds_ratios: bool
) -> list[str]:
    """What the numbers are, wherever they are not a plain logit's. Fits that differ are named."""
    owners: dict[str, list[str]] = {}
    for name, own in zip(names, drawn, strict=True):
        families = {one.block.equation: one.family for one in own if not one.family.yes_no}
        latent = {one.block.equation for one in own if one.block.is_of_classes}
        for equation, family in families.items():
            stage = style.name(equation)
            role, words = "Stage", effect(family, stage, odds_ratios)
            if equation in latent:
                role, words = "True outcome", words.replace("each level", "each class", 1)
            note = [f"{role} {stage}: {words}."]
            note += conventions(family, stage, odds_ratios)
            owners.setdefault(" ".join(note), []).append(name)
    return [joined(", ".join(own) * (own != names), note, by=". ") for note, own in owners.items()]


def _spread_notes(
    fits: list[ReportInputs], drawn: list[list[Coefficient]], entry: _Entry
) -> list[str]:
    kinds = {
        fit.kind
        for fit, own in zip(fits, drawn, strict=True)
        if any(one.block.is_random for one in own)
    }
    rough = "fit" in kinds and entry.uncertainty == "interval"
    return [
        "SDs and correlations are not ratios." * (bool(kinds) and entry.odds_ratios),
        "For random intercepts, variance_components() has intervals that hold near a boundary."
        * rough,
    ]


def _notes(
    named: dict[str, ReportInputs],
    equations: list[str],
    entry: _Entry,
    panels: list[Panel],
    scales: list[str],
) -> list[str]:
    general = [entry.explanation({interval_name(fit) for fit in named.values()})]
    if any(ABSENT in row.cells for panel in panels for row in panel.rows):
        general.append("A dash marks a term that the model does not have.")
    notes = [joined(*general, by=" "), *scales]
    if entry.uncertainty != "none" or entry.levels:
        notes += uncertainty_notes(named)
    for name, fit in named.items():
        if fit.design.chain.is_naive:
            first = entry.style.name(fit.design.chain.stage_names[0])
            notes.append(
                f"{name}: plain {regressions(fit.design)} that take {first} for the truth."
            )
        notes += event_notes(fit, entry.style, equations) + cautions(fit, name)
    return [note for note in dict.fromkeys(notes) if note]
