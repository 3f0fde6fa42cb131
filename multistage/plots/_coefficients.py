"""The coefficients of one fit or several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from multistage._messages import import_extra, listed, shown
from multistage._presentation.account import Account
from multistage._presentation.alignment import aligned_coefficients, named_fits, panel_title
from multistage._presentation.coefficients import Block, Coefficient
from multistage._presentation.options import Style, check_flag, chosen
from multistage._results.estimates import Estimates
from multistage.errors import SpecificationError
from multistage.plots._canvas import INK, legend, marker_style
from multistage.plots._forest import Point, Row, Section, forest, label_estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTES = {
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
        Show the intercepts too.
    odds_ratios : bool
        Show exponentiated coefficients, on a log scale.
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
    style, named = Style(alpha, 3, labels), named_fits(fits)
    blocks = _blocks(named, equation, intercepts, odds_ratios, alpha)
    latent = next(iter(named.values())).design.chain.name
    sections = [
        Section(
            panel_title(style, block, latent, list(blocks)),
            [Row(style.term(term), points) for term, points in terms.items()],
        )
        for block, terms in blocks.items()
    ]
    ax = forest(ax, sections, extra_height=0.3 * (len(named) > 1))
    ax.axvline(1 if odds_ratios else 0, color=INK, linewidth=0.8, zorder=1)
    if odds_ratios:
        _log_scale(ax)
    if len(named) > 1:
        legend(ax, [marker_style(series) for series in range(len(named))], list(named))
    equations = {block.equation for block in blocks}
    scale = "odds ratio" + " (intercept: odds)" * intercepts if odds_ratios else "coefficient"
    name = f"{style.name(equations.pop())}: {scale}" if len(equations) == 1 else scale.capitalize()
    label_estimates(ax, name, sections, style)
    return ax


def _blocks(
    named: dict[str, Account], equation: Any, intercepts: bool, odds_ratios: bool, alpha: float
) -> dict[Block, dict[str, list[Point]]]:
    aligned = aligned_coefficients(list(named.values()), alpha)
    known = [block.equation for own in aligned for block, _ in own]
    equations = known[:1] if equation is None else chosen("equation", equation, known)
    blocks: dict[Block, dict[str, list[Point]]] = {}
    for series, (name, own) in enumerate(zip(named, aligned, strict=True)):
        for (block, term), one in own.items():
            if block.equation in equations and (intercepts or term != "Intercept"):
                point = _point(series, one, f"{name}: " * (len(named) > 1), odds_ratios)
                blocks.setdefault(block, {}).setdefault(term, []).append(point)
    if not blocks:
        raise SpecificationError(
            f"There are only intercepts in {listed(equations)}. Use intercepts=True to draw them."
        )
    return dict(sorted(blocks.items(), key=lambda item: equations.index(item[0].equation)))


def _point(series: int, one: Coefficient, prefix: str, odds_ratios: bool) -> Point:
    values = np.array([one.estimate, one.conf_low, one.conf_high])
    if odds_ratios and (abs(values) > 100).any():
        raise SpecificationError(
            f"The odds ratio of {shown(one.term)} or its interval is too extreme for an axis. "
            "Rescale the covariate, or use odds_ratios=False."
        )
    estimate, low, high = np.exp(values) if odds_ratios else values
    return Point(series, estimate, low, high, one.status and prefix + _NOTES[one.status])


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
