"""Many raters or judges at once: one measure in rank order, or both rates on the ROC plane."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from multistage._engine.arrays import Array
from multistage._messages import check_choice, listed, shown
from multistage._presentation.accuracy import (
    OF_STAGES,
    Accuracy,
    chosen_raters,
    class_heading,
    is_shrunken,
    read_accuracy,
    usual_measures,
    weighting_shifts,
)
from multistage._presentation.grid import joined
from multistage._presentation.options import Style
from multistage._presentation.outcomes import event, family_of
from multistage._presentation.report_inputs import ReportInputs, report_inputs_of
from multistage._presentation.weightings import plot_caption
from multistage._results.estimates import Estimates
from multistage.errors import EstimationError, SpecificationError
from multistage.plots._canvas import CAPTION_LINE, FAINT, INK, LITERAL, axes, marker_style, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED, _MOST_CROSSED = 50, 20  # raters whose names, or both of whose intervals, have room
_ROW, _LONGEST = 0.16, 30  # inches for a name, and its characters
_EXTREMES = 3  # that are named at each end of a crowd
_LARGEST, _SMALLEST = 160, 3  # a marker's area, in square points


def caterpillar(
    fit: Estimates,
    by: str | Sequence[str] | None = None,
    *,
    measure: str | None = None,
    latent: int | str | None = None,
    stages: str | Sequence[str] | None = None,
    weighting: Literal["rows", "class"] = "rows",
    interval: Literal["auto", "delta", "posterior"] = "auto",
    alpha: float = 0.05,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one measure of each rater or judge with its interval, from the highest to the lowest.

    Up to 50 raters are named; beyond that the axis has their ranks. A dashed line is the median.

    Parameters
    ----------
    fit : Results, Posterior or Bootstrap
        A fit that is not naive.
    by, stages : optional
        Who the raters are, as in `rater_table`.
    measure : str, optional
        "sensitivity" (the default), "specificity", "false_positive_rate", "false_negative_rate",
        "ppv", "npv" or "auc" (the default for a stage without an event).
    latent : int or str, optional
        A class, to draw its response in place of a rate: the chance of the event or of its most
        usual level, or the mean. Where there are no rates, the default is the last class.
    weighting, interval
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
    >>> from multistage import Model, Stage, datasets, plots
    >>> model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ officer")])
    >>> fit = model.fit(datasets.pretrial(officer_sd=0.5), prior="weak")
    >>> len(plots.caterpillar(fit, measure="false_positive_rate").get_yticklabels())
    17
    """
    inputs, style = report_inputs_of(fit), Style(alpha, labels=labels)
    raters = chosen_raters(inputs.design, by, stages)
    measures = _one_measure(inputs, raters.stages, measure, latent)
    accuracy = read_accuracy(inputs, raters, measures, style, weighting, interval)
    wanted = None if measures else inputs.design.chain.class_names[-1] if latent is None else latent
    series, *others = [own for own in accuracy.series if own.latent == wanted]
    if others:
        raise SpecificationError(
            "These stages are of several families, whose responses cannot share an axis. Choose "
            "those of one with stages=."
        )
    estimate, low, high = series.limits
    drawn = _determined(estimate)
    order = drawn[np.lexsort((-low[drawn], -estimate[drawn]))]
    rank, named = np.arange(1, len(order) + 1), len(order) <= _MOST_NAMED
    name = joined(series.name, class_heading(inputs.design, style, series), by=" in ")
    caption = wrapped(name + f" with {style.level} interval" * bool(np.isfinite(low).any()), 56)
    caption += "\nDashed: the median" + _caveats(inputs, accuracy, drawn, weighting)
    height = 0.7 + CAPTION_LINE * caption.count("\n") + (_ROW * len(order) if named else 4)
    ax, look = axes(ax, height=max(height, 2)), marker_style(0)
    width = min(1.4, 200 / len(order))
    ax.hlines(
        rank, low[order], high[order], look["color"], linewidth=width, alpha=1 if named else 0.5
    )
    look |= (
        {"markersize": 4.5} if named else {"markersize": 2, "color": INK, "markerfacecolor": INK}
    )
    ax.plot(estimate[order], rank, linestyle="", clip_on=False, zorder=3, **look)
    ax.axvline(float(np.median(estimate[order])), color=INK, linewidth=0.8, linestyle="--")
    margin = max(0.7, len(order) / 60)
    ax.set(ylim=(len(order) + margin, 1 - margin), axisbelow=True)
    if named:
        ax.set_yticks(rank, [_short(accuracy.names[rater]) for rater in order], **LITERAL)
        ax.tick_params(axis="y", length=0, labelsize="small")
    else:
        ax.set_yticks([1, *(tick for tick in ax.get_yticks() if 1 < tick <= len(order))])
    if series.measure != "mean":
        ax.set_xlim(-0.02, 1.02)
    ax.grid(axis="x", color=FAINT, linewidth=0.6)
    ax.set_xlabel(caption, **LITERAL)
    whose = _whose(inputs, accuracy, style)
    ax.set_ylabel(wrapped(whose + f": rank among {len(order):,}" * (not named), 40), **LITERAL)
    return ax


def operating_points(
    fit: Estimates,
    by: str | Sequence[str] | None = None,
    *,
    stages: str | Sequence[str] | None = None,
    weighting: Literal["rows", "class"] = "rows",
    interval: Literal["auto", "delta", "posterior"] = "auto",
    alpha: float = 0.05,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each rater's or judge's sensitivity against its false positive rate.

    The best are at the upper left, and those on the diagonal do no better than chance. Up to 20
    raters have both intervals drawn, and up to 50 are named where there is room. Among more, that
    goes for the most clearly high and low. A marker's area grows with the rater's cases.

    Parameters
    ----------
    fit : Results, Posterior or Bootstrap
        A fit with two classes. A stage that is not binary needs an ``event`` or a ``threshold``.
    by, stages : optional
        Who the raters are, as in `rater_table`.
    weighting, interval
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
    >>> from multistage import Model, Stage, datasets, plots
    >>> model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    >>> ax = plots.operating_points(model.fit(datasets.hui_walter(), freq_weights="n"))
    >>> sorted(text.get_text() for text in ax.texts)
    ['mantoux', 'tine']
    """
    inputs, style = report_inputs_of(fit), Style(alpha, labels=labels)
    raters, both = chosen_raters(inputs.design, by, stages), ["sensitivity", "false_positive_rate"]
    accuracy = read_accuracy(inputs, raters, both, style, weighting, interval)
    (y, y_low, y_high), (x, x_low, x_high) = (own.limits for own in accuracy.series)
    drawn, cases = _determined(x + y), accuracy.cases
    ends = np.array([rater for end in accuracy.extremes(_EXTREMES) for rater in end], int)
    crossed = drawn if len(drawn) <= _MOST_CROSSED else ends
    caption = wrapped(accuracy.series[1].name, 50)
    if np.isfinite([x_low, y_low]).any():
        caption += f"\nBars: {style.level} intervals" + " of the extremes" * (crossed is ends)
    area = np.full(len(drawn), 30.0 if len(drawn) <= _MOST_NAMED else 12.0)
    if np.ptp(cases[drawn]):
        area = np.maximum(
            cases[drawn] * min(area[0] / cases[drawn].mean(), _LARGEST / cases.max()), _SMALLEST
        )
        caption += f"\nArea: cases, from {cases[drawn].min():,.0f} to {cases[drawn].max():,.0f}"
    caption += _caveats(inputs, accuracy, drawn, weighting)
    ax = axes(ax, height=4.8 + CAPTION_LINE * caption.count("\n"), width=5.2)
    colour = marker_style(0)["color"]
    ax.plot([0, 1], [0, 1], color=INK, linewidth=0.8, zorder=1)
    bars: dict[str, Any] = {"color": colour, "linewidth": 0.8, "alpha": 0.4}
    ax.hlines(y[crossed], x_low[crossed], x_high[crossed], **bars)
    ax.vlines(x[crossed], y_low[crossed], y_high[crossed], **bars)
    opacity = float(np.clip(8 / np.sqrt(len(drawn)), 0.25, 0.9))
    ax.scatter(x[drawn], y[drawn], area, colour, alpha=opacity, linewidths=0, zorder=3)
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), axisbelow=True)
    ax.set_box_aspect(1)
    ax.grid(color=FAINT, linewidth=0.6)
    ax.set_xlabel(caption, **LITERAL)
    whose = _whose(inputs, accuracy, style) if raters.column else ""
    ax.set_ylabel(wrapped(joined(accuracy.series[0].name, whose, by=" of "), 50), **LITERAL)
    named = [*ends, *np.setdiff1d(drawn, ends)] if len(drawn) <= _MOST_NAMED else list(ends)
    _name_points(ax, [(x[rater], y[rater], _short(accuracy.names[rater])) for rater in named])
    return ax


def _one_measure(fit: ReportInputs, stages: Sequence[str], measure: Any, latent: Any) -> list[str]:
    """Or none, for a response."""
    classes = fit.design.chain.class_names
    if measure is not None and latent is not None:
        raise SpecificationError(
            f"measure={shown(measure)} asks for a rate, and latent={shown(latent)} for a class's "
            "response. Keep one of them."
        )
    if measure is not None:
        check_choice("measure", measure, OF_STAGES)
        return [measure]
    if latent is not None and not (np.ndim(latent) == 0 and latent in classes):
        raise SpecificationError(
            f"latent={shown(latent)} is not a class. Choose from {listed(classes, 12)}."
        )
    return usual_measures(fit.design, stages)[:1] if latent is None else []


def _determined(estimates: Array) -> Array:
    if np.isnan(estimates).all():
        raise EstimationError(
            "The data determines no rater's estimate, so there is nothing to draw. See fit.notes "
            "for what would help."
        )
    return np.flatnonzero(~np.isnan(estimates))


def _whose(fit: ReportInputs, accuracy: Accuracy, style: Style) -> str:
    column, (stage, *_) = accuracy.raters
    if column is None:
        return "Stage"
    counts = accuracy.series[0].latent is None and accuracy.series[0].measure != "auc"
    plain = not counts or family_of(fit.design, stage).yes_no
    return (
        f"{style.name(stage) if plain else event(fit.design, stage, style)} by {style.name(column)}"
    )


def _caveats(fit: ReportInputs, accuracy: Accuracy, drawn: Array, weighting: str) -> str:
    """Further lines for an axis's label."""
    caption = plot_caption(weighting, weighting_shifts(fit, accuracy))
    caption += "\nEach is shrunken towards the others" * is_shrunken(fit.design, accuracy.raters)
    if absent := [_short(name) for name in np.delete(np.array(accuracy.names, object), drawn)]:
        names = listed(absent, _EXTREMES, quote=False)
        caption += "\n" + wrapped(f"Not drawn, for lack of an estimate: {names}", 50)
    return caption


def _short(name: str) -> str:
    """On one line, with both ends, since either may be what tells it from the others."""
    name, half = " ".join(name.splitlines()), _LONGEST // 2
    return name if len(name) <= _LONGEST else f"{name[: half - 2]}...{name[1 - half :]}"


def _name_points(ax: Axes, points: Sequence[tuple[float, float, str]]) -> None:
    """Put each name at the first corner of its point where it covers no other name or point."""
    scale = min(ax.bbox.size) * 72 / ax.figure.dpi  # roughly, since the layout is yet to come
    taken = [(x * scale, y * scale, 1.5, 1.5) for x, y, _ in points]  # centres and half sides
    for x, y, name in points:
        wide, tall = 2.3 * len(name) + 0.5, 4.0
        for right, up in (1, 1), (1, -1), (-1, 1), (-1, -1):
            a, b = x * scale + right * (wide + 2.5), y * scale + up * (tall + 2)
            free = all(abs(a - c) >= wide + w or abs(b - d) >= tall + h for c, d, w, h in taken)
            if free and -0.03 * scale < a - wide and a + wide < 1.06 * scale and b > 0:
                taken.append((a, b, wide, tall))
                ax.annotate(
                    name,
                    (x, y),
                    xytext=(3 * right, 2 * up),
                    textcoords="offset points",
                    ha="left" if right > 0 else "right",
                    va="bottom" if up > 0 else "top",
                    fontsize=7,
                    color=INK,
                    bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.2},
                    zorder=4,
                    **LITERAL,
                )
                break
