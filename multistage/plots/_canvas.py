"""The look that the figures share."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

from multistage._messages import import_extra, shown
from multistage.errors import SpecificationError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDTH = 6.4  # inches: the text of a journal page
_MOST_IN_CORNER = 4
CAPTION_LINE = 0.17  # inches
INK, FAINT = "#333333", "#e3e3e3"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # "$5 to $10" is not a formula

# Okabe and Ito's colours. The lengths share no factor, so combinations are slow to repeat.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = ("o", "s", "^", "D", "v")
_LINES = ("-", "--", ":", "-.", (0, (7, 2)), (0, (4, 1, 1, 1, 1, 1)))


def axes(ax: Axes | None, height: float = 3.6, width: float = WIDTH) -> Axes:
    """The caller's axes, or those of a new figure."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    if not isinstance(ax, import_extra("matplotlib.axes", "plot").Axes):
        raise SpecificationError(
            f"ax={shown(ax)} is not valid. Pass one matplotlib Axes, or leave it out."
        )
    checked = cast("Axes", ax)
    checked.spines[["top", "right"]].set_visible(False)
    return checked


def marker_style(series: int) -> dict[str, Any]:
    colour, marker = _COLOURS[series % len(_COLOURS)], _MARKERS[series % len(_MARKERS)]
    face = "white" if series % 2 else colour
    return {"color": colour, "marker": marker, "markerfacecolor": face, "markersize": 5.5}


def line_style(series: int) -> dict[str, Any]:
    colour, line = _COLOURS[series % len(_COLOURS)], _LINES[series % len(_LINES)]
    return {"color": colour, "linestyle": line, "linewidth": 1.6}


def legend(
    ax: Axes, styles: Sequence[dict[str, Any]], names: Sequence[str], *, corner: bool = False
) -> None:
    """Name the series above the axes, where nothing is hidden, or beside them if they are many.

    A few go in the lower right `corner`, if that is known to be empty.
    """
    line = import_extra("matplotlib.lines", "plot").Line2D
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    if corner and len(names) <= _MOST_IN_CORNER:
        place = {"loc": "lower right"}
    elif sum(len(name) + 8 for name in names) <= 55:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(names)}
    handles = [line([], [], **style) for style in styles]
    box = ax.legend(handles, [""] * len(names), frameon=False, borderaxespad=0.1, **place)
    # Named afterwards, since matplotlib hides a name that starts with an underscore.
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=wrapped(name, 55 if "ncols" in place else 22), **LITERAL)


def wrapped(text: str, width: int) -> str:
    return "\n".join(textwrap.fill(line, width) for line in text.splitlines())
