"""Estimates with their intervals, a row for each, under headings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from multistage._presentation.options import Style
from multistage.plots._canvas import FAINT, LITERAL, axes, marker_style, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES, _DODGE = 0.18, 0.85  # a line of text, and the lines between the points of one row
_LABEL_WIDTH, _FULL_WIDTH = 26, 80  # characters: a row's label, and that with a heading beside it


class ForestPoint(NamedTuple):
    """An estimate, or with a `note`, the words that stand in for one."""

    series: int
    estimate: float
    low: float
    high: float
    note: str = ""


class ForestRow(NamedTuple):
    label: str
    points: Sequence[ForestPoint]


class Section(NamedTuple):
    heading: str
    rows: Sequence[ForestRow]


def forest(ax: Axes | None, sections: Sequence[Section], extra_height: float = 0) -> Axes:
    """Lay the rows out downwards; a unit of the y axis is the height of a line of text."""
    strips: list[tuple[float, float, str]] = []
    ticks: dict[float, str] = {}
    placed: list[tuple[float, ForestPoint]] = []
    depth, longest = 0.0, max(len(row.label) for _, rows in sections for row in rows)
    for heading, rows in sections:
        if text := wrapped(heading, _FULL_WIDTH - min(longest, _LABEL_WIDTH)):
            strips.append((depth, depth := depth + text.count("\n") + 1.3, text))
        depth += 0.25
        for label, points in rows:
            text = wrapped(label, _LABEL_WIDTH)
            height = 0.4 + max(text.count("\n") + 1, _DODGE * len(points) + 0.1)
            ticks[depth + height / 2] = text
            first = depth + (height - _DODGE * (len(points) - 1)) / 2
            placed += [(first + _DODGE * number, point) for number, point in enumerate(points)]
            depth += height
        depth += 0.25
    ax = axes(ax, height=0.55 + extra_height + _INCHES * depth)
    for strip in strips:
        _head(ax, *strip)
    for y, point in placed:
        _draw(ax, y, point)
    ax.set_yticks(list(ticks), list(ticks.values()), **LITERAL)
    ax.set(ylim=(depth, 0), axisbelow=True)
    ax.tick_params(axis="y", length=0, pad=8)
    ax.spines["left"].set_visible(False)
    ax.grid(False, axis="y")
    ax.grid(axis="x", color=FAINT, linewidth=0.6)
    return ax


def label_estimates(ax: Axes, quantity: str, sections: Sequence[Section], style: Style) -> None:
    """Name the axis, and the intervals if there are any."""
    lows = [point.low for _, rows in sections for row in rows for point in row.points]
    intervals = f" with {style.level} interval" if any(map(math.isfinite, lows)) else ""
    ax.set_xlabel(wrapped(quantity + intervals, 56), **LITERAL)


def _head(ax: Axes, top: float, bottom: float, text: str) -> None:
    ax.axhspan(top, bottom, facecolor="#eeeeee", linewidth=0, zorder=2)
    look = {"va": "center", "fontsize": "small", "fontweight": "bold", **LITERAL}
    ax.text(0.012, (top + bottom) / 2, text, transform=ax.get_yaxis_transform(), **look)


def _draw(ax: Axes, y: float, point: ForestPoint) -> None:
    style = marker_style(point.series)
    if math.isfinite(point.estimate):
        ax.plot([point.low, point.high], [y, y], color=style["color"], linewidth=1.4)
        # Unclipped, so that a rate of exactly 0 or 1 shows in full.
        ax.plot([point.estimate], [y], linestyle="", clip_on=False, zorder=3, **style)
    if point.note:
        _write(ax, y, point, style["color"])


def _write(ax: Axes, y: float, point: ForestPoint, colour: str) -> None:
    """Put a note beside its estimate or, if there is none, at no value of the axis."""
    alone = not math.isfinite(point.estimate)
    leftward = not alone and point.estimate > 0.5
    ax.annotate(
        point.note,
        (0 if alone else point.estimate, y),
        xycoords=ax.get_yaxis_transform() if alone else "data",
        xytext=(-7 if leftward else 7, 0),
        textcoords="offset points",
        ha="right" if leftward else "left",
        va="center",
        color=colour,
        fontsize="small",
        fontstyle="italic",
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
        **LITERAL,
    )
