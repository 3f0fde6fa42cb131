"""The coefficients of one fit or several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from multistage._messages import import_extra, listed, shown
from multistage._presentation.alignment import aligned_coefficients, named_fits, panel_title
from multistage._presentation.coefficients import Coefficient, PrintedBlock
from multistage._presentation.options import Style, check_flag, chosen
from multistage._presentation.outcomes import effect
from multistage._presentation.report_inputs import ReportInputs
from multistage._results.estimates import Estimates
from multistage.errors import SpecificationError
from multistage.plots._canvas import CAPTION_LINE, INK, LITERAL, legend, marker_style, wrapped
from multistage.plots._forest import ForestPoint, ForestRow, Section, forest, label_estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTES = {
    "": "",
    "boundary": "no finite estimate (boundary)",
    "unidentified": "not identified",
    "unobserved": "no data",
}


def coefficients(
    fits: Estimates | Sequence[Estimates] | Mapping[str, Estimates],
    *,
    equation: str | Sequence[str] | None = None,
    intercepts: bool = False,
    odds_ratios: bool = False,
    alpha: float = 0.05,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw coefficients with their intervals, for one fit or several.

    Fits line up as in `compare`, so a naive fit's first equation is set against the latent one.
    A coefficient that has no estimate gets words in place of a marker.

    Parameters
    ----------
    fits : fit, list of fits, or dict of name to fit
        Any mix of `Results`, `Posterior` and `Bootstrap`.
    equation : str or list of str, optional
        The latent outcome or the stages to show. By default, the first equation.
    intercepts : bool
        Show the intercepts too, and any cutpoints and SDs.
    odds_ratios : bool
        Show odds ratios, on a log scale. Cutpoints are left out, and other scales refused.
    alpha : float
        One minus the intervals' level.
    labels : dict, optional
        Readable names for variables, levels, terms and stages.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from multistage import Model, Stage, datasets, plots
    >>> data = datasets.pretrial()
    >>> model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ race")])
    >>> ax = plots.coefficients([model.fit(data, prior="weak"), model.fit_naive(data)])
    >>> [text.get_text() for text in ax.get_yticklabels()]
    ['fta', 'drug']
    """
    check_flag("intercepts", intercepts)
    check_flag("odds_ratios", odds_ratios)
    style, named = Style(alpha, labels=labels), named_fits(fits)
    blocks = _blocks(named, equation, intercepts, odds_ratios, alpha)
    latent = next(iter(named.values())).design.chain.name
    sections = [
        Section(
            panel_title(style, block, latent, list(blocks)),
            [
                ForestRow(
                    style.term(term), [_point(named, *entry, odds_ratios) for entry in entries]
                )
                for term, entries in terms.items()
            ],
        )
        for block, terms in blocks.items()
    ]
    drawn = [entry for terms in blocks.values() for entries in terms.values() for entry in entries]
    scales = _scales([one for _, one in drawn], style, odds_ratios)
    ax = forest(
        ax, sections, extra_height=0.3 * (len(named) > 1) + CAPTION_LINE * scales.count("\n")
    )
    ax.axvline(1 if odds_ratios else 0, color=INK, linewidth=0.8, zorder=1)
    if odds_ratios:
        _log_scale(ax)
    if len(named) > 1:
        present = {series for series, _ in drawn}
        names = [name + " (no such terms)" * (i not in present) for i, name in enumerate(named)]
        legend(ax, [marker_style(series) for series in range(len(named))], names)
    equations = {block.equation for block in blocks}
    scale = "odds ratio" + " (intercept: odds)" * intercepts if odds_ratios else "coefficient"
    name = f"{style.name(equations.pop())}: {scale}" if len(equations) == 1 else scale.capitalize()
    label_estimates(ax, name, sections, style)
    ax.set_xlabel(ax.get_xlabel() + scales, **LITERAL)
    return ax


def _blocks(
    named: dict[str, ReportInputs], equation: Any, intercepts: bool, odds_ratios: bool, alpha: float
) -> dict[PrintedBlock, dict[str, list[tuple[int, Coefficient]]]]:
    aligned = aligned_coefficients(list(named.values()), alpha)
    known = [block.equation for own in aligned for block, _ in own]
    equations = known[:1] if equation is None else chosen("equation", equation, known)
    blocks: dict[PrintedBlock, dict[str, list[tuple[int, Coefficient]]]] = {}
    for series, own in enumerate(aligned):
        for (block, term), one in own.items():
            if block.equation not in equations:
                continue
            if odds_ratios and not one.family.log_odds:
                raise SpecificationError(
                    f"The {one.family.name} stage {block.equation!r} has no odds ratios. Use "
                    "odds_ratios=False, or choose others with equation=."
                )
            if (intercepts or not (term == "Intercept" or one.extra)) and (
                one.has_odds or not odds_ratios
            ):
                blocks.setdefault(block, {}).setdefault(term, []).append((series, one))
    if not blocks:
        raise SpecificationError(
            f"There are only intercepts in {listed(equations)}. Use intercepts=True to draw them"
            f"{', and for cutpoints odds_ratios=False' * odds_ratios}."
        )
    order = sorted(blocks, key=lambda block: (equations.index(block.equation), block.place))
    return {block: blocks[block] for block in order}


def _scales(drawn: list[Coefficient], style: Style, odds_ratios: bool) -> str:
    """Lines for the axis's label: what the numbers are, wherever they are not a plain logit's."""
    families = {one.block.equation: one.family for one in drawn if not one.family.yes_no}
    named = ((style.name(name), family) for name, family in families.items())
    lines = (f"{name}: {effect(family, name, odds_ratios)}" for name, family in named)
    return "".join("\n" + wrapped(line, 56) for line in lines)


def _point(
    named: dict[str, ReportInputs], series: int, one: Coefficient, odds_ratios: bool
) -> ForestPoint:
    values = np.array([one.estimate, one.conf_low, one.conf_high])
    if odds_ratios and (abs(values) > 100).any():
        raise SpecificationError(
            f"The odds ratio of {shown(one.term)} or its interval is too extreme for an axis. "
            "Rescale the covariate, or use odds_ratios=False."
        )
    estimate, low, high = np.exp(values) if odds_ratios else values
    note = (
        "no estimate (boundary)" if one.extra and one.status == "boundary" else _NOTES[one.status]
    )
    prefix = f"{list(named)[series]}: " * (len(named) > 1)
    return ForestPoint(series, estimate, low, high, note and prefix + note)


def _log_scale(ax: Axes) -> None:
    """Plain numbers, as 0.5, 1, 2, in place of powers of ten."""
    ticker = import_extra("matplotlib.ticker", "plot")
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 5:
        ax.xaxis.set_major_locator(ticker.AutoLocator())
    elif high / low < 1000:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
