"""A stage's ROC curve against the latent outcome."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from multistage._messages import quietly
from multistage._presentation import options, outcomes
from multistage._presentation.grid import joined
from multistage._presentation.options import Style, number
from multistage._presentation.report_inputs import report_inputs_of
from multistage._presentation.weightings import plot_caption, shifts
from multistage._results.estimates import Estimates
from multistage.errors import AssumptionWarning, EstimationError
from multistage.plots._canvas import FAINT, INK, LITERAL, axes, legend, line_style, wrapped
from multistage.plots._rates import groups_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXES = ["false_positive_rate", "sensitivity"]
_CLEARANCE = 0.1  # how far under the diagonal a curve may dip and miss the legend
_MARK: dict[str, Any] = {"marker": "o", "markersize": 7, "markeredgewidth": 1.6, "linestyle": ""}


def roc(
    fit: Estimates,
    stage: str,
    by: str | Sequence[str] | None = None,
    *,
    weighting: Literal["rows", "class"] = "rows",
    interval: Literal["auto", "delta", "posterior"] = "auto",
    alpha: float = 0.05,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a stage's ROC curve against the latent outcome, with a pointwise band.

    The band spans the intervals of both rates at each threshold. The legend gives the area under
    the curve, and a ring marks the stage's own ``threshold`` or ``event``.

    Parameters
    ----------
    fit : Results, Posterior or Bootstrap
        A fit that is not naive.
    stage : str
        An ordinal, normal or count stage. A binary one has a single point, and no area.
    by : str or list of str, optional
        Columns of the data whose values form groups, a curve for each.
    weighting : {"rows", "class"}
        As in `Results.rates`. The axis names it where that matters.
    interval : {"auto", "delta", "posterior"}
        As in `Results.rates`.
    alpha : float
        One minus the intervals' level.
    labels : dict, optional
        Readable names for columns, levels, stages and measures.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from multistage import plots
    >>> plots.roc(res, "tine").get_ylabel()
    'tine: sensitivity'
    """
    inputs, style = report_inputs_of(fit), Style(alpha, 2, labels)
    curves = fit.roc(stage, by, weighting=weighting, alpha=alpha, interval=interval)
    stage = curves["stage"].iloc[0]
    with quietly(AssumptionWarning):  # the curves have given it
        rates = fit.rates(by, weighting=weighting, alpha=alpha, interval=interval)
    rates = rates[(rates["stage"] == stage) & (rates["given"] == "")]
    groups = groups_of(curves, by, style)
    if not any(_is_determined(curve) for _, curve in groups):
        raise EstimationError(
            f"The data does not determine the ROC curve of {stage!r}, so there is none to draw. "
            "See fit.notes for what would help."
        )
    ax, names = axes(ax, height=4.6), []
    styles: list[dict[str, Any]] = []
    ax.plot([0, 1], [0, 1], color=INK, linewidth=0.8, zorder=1)
    for (name, curve), (_, own) in zip(groups, groups_of(rates, by, style), strict=True):
        look, measures = line_style(len(styles)), own.set_index("measure")
        if determined := _is_determined(curve):
            _draw(ax, curve, measures["estimate"], look)
        styles.append(look)
        area = _area(measures, style) if determined else "not estimable"
        names.append(joined(name, area, by="\n") or style.name(stage))
    if inputs.design.codings[stage].event:
        styles.append({"color": INK, "markerfacecolor": "white", **_MARK})
        names.append(outcomes.event(inputs.design, stage, style))
    below = curves["false_positive_rate"] - curves["sensitivity"] > _CLEARANCE
    legend(ax, styles, names, corner=not below.any())
    ax.set(xlim=(0, 1), ylim=(0, 1), axisbelow=True)
    ax.set_box_aspect(1)
    ax.grid(color=FAINT, linewidth=0.6)
    drawn = (s for rate, s in shifts(inputs, by).items() if rate[:2] == (stage, ""))
    band = f"\nBand: pointwise {style.level} intervals of both rates"
    across = wrapped(style.name("false_positive_rate", "False positive rate"), 50)
    across += band * bool(curves["sensitivity_low"].notna().any()) + plot_caption(weighting, drawn)
    ax.set_xlabel(across, **LITERAL)
    ax.set_ylabel(wrapped(f"{style.name(stage)}: {style.name('sensitivity')}", 40), **LITERAL)
    return ax


def _is_determined(curve: pd.DataFrame) -> bool:
    """A line across a missing point would be invented."""
    return bool(curve[_AXES].notna().to_numpy().all())


def _draw(ax: Axes, curve: pd.DataFrame, rates: pd.Series[float], look: dict[str, Any]) -> None:
    def edge(*ends: str) -> pd.DataFrame:
        limits = {axis: curve[f"{axis}_{end}"] for axis, end in zip(_AXES, ends, strict=True)}
        return pd.DataFrame(limits).fillna(curve[_AXES])

    outline = np.vstack([edge("low", "high"), edge("high", "low")[::-1]])
    ax.fill(*outline.T, color=look["color"], alpha=0.15, linewidth=0)
    ax.plot(*curve[_AXES].to_numpy().T, clip_on=False, zorder=3, **look)
    if "sensitivity" in rates:
        ring = {"color": look["color"], "markerfacecolor": "white", **_MARK}
        ax.plot(*rates[_AXES], clip_on=False, zorder=4, **ring)


def _area(measures: pd.DataFrame, style: Style) -> str:
    if "auc" not in measures.index:
        return ""
    numbers = measures[["estimate", "conf_low", "conf_high"]].T["auc"]
    estimate, low, high = (number(value, style.digits) for value in numbers)
    return joined(style.name("auc", "AUC"), estimate or "n/a", options.interval(low, high), by=" ")
