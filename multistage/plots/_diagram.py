"""The model as a graph: covariates, latent outcome, stages, and the stages' covariates."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple

from multistage._engine.layout import LATENT
from multistage._messages import import_extra
from multistage._model import Model
from multistage._presentation.options import Style
from multistage._presentation.wording import class_count
from multistage._spec.chain import Chain
from multistage._spec.families import FAMILIES
from multistage._spec.intercepts import written
from multistage.errors import SpecificationError
from multistage.plots._canvas import INK, LITERAL, axes, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Lengths are in points, for text of this size.
_FONT, _LINE, _PAD, _GAP, _BULGE = 10, 13, 9, 34, 13
_WRAP, _MOST_TERMS = 22, 8
_LOOKS: dict[str, dict[str, Any]] = {
    "covariates": {"facecolor": "white", "edgecolor": "#888888"},
    "latent": {"facecolor": "white", "edgecolor": INK, "linestyle": "--", "linewidth": 1.3},
    "stage": {"facecolor": "#dbe9f4", "edgecolor": INK, "linewidth": 1.3},
}
Spot = tuple[float, float]
Uses = tuple[int, ...]  # the equations that a term enters


class Box(NamedTuple):
    kind: str
    text: str
    left: float
    middle: float
    width: float

    @property
    def height(self) -> float:
        return _height(self.text)

    def at(self, across: float, up: float = 0) -> Spot:
        """A spot in the box: `across` from 0 to 1, `up` from -0.5 to 0.5."""
        return self.left + across * self.width, self.middle + up * self.height


class Arrow(NamedTuple):
    start: Spot
    end: Spot
    bulge: float = 0


def diagram(
    model: Model, *, labels: Mapping[Any, str] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw what depends on what. This needs neither data nor a fit.

    The latent outcome is dashed, the stages are shaded and run from top to bottom, and each term
    is drawn once, in a plain box, a random intercept as ``(1|judge)``. Unless all stages are
    binary, each names its family.

    Parameters
    ----------
    model : Model
        The model to draw.
    labels : dict, optional
        Readable names for the latent outcome, stages and terms.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from multistage import Model, Stage, plots
    >>> model = Model("fail ~ fta", [Stage("vpraI ~ race"), Stage("judge ~ 1", depends_on=...)])
    >>> ax = plots.diagram(model, labels={"fail": "Pretrial failure"})
    """
    if not isinstance(model, Model):
        raise SpecificationError(
            f"diagram() needs a Model, not a {type(model).__name__}. For a fit, pass res.model."
        )
    boxes, arrows = _arrange(model._chain, Style(labels=labels))
    right = max([box.at(1)[0] for box in boxes] + [a.start[0] + a.bulge for a in arrows]) + 3
    top = max(box.at(0, 0.5)[1] for box in boxes) + 3
    bottom = min(box.at(0, -0.5)[1] for box in boxes) - 3
    ax = axes(ax, height=(top - bottom) / 72 + 0.1, width=(right + 3) / 72 + 0.1)
    ax.set(xlim=(-3, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    # The text must shrink with the boxes when the axes are smaller than the drawing.
    if engine := ax.figure.figure.get_layout_engine():
        engine.execute(ax.figure.figure)
    ax.apply_aspect()
    scale = ax.get_window_extent().width * 72 / ax.figure.dpi / (right + 3)
    for box in boxes:
        _draw_box(ax, box, scale)
    for arrow in arrows:
        _draw_arrow(ax, arrow, scale)
    return ax


def _arrange(chain: Chain, style: Style) -> tuple[list[Box], list[Arrow]]:
    """Four columns, so that more stages make the figure taller but no wider."""
    count = len(chain.stages)
    names = [wrapped(style.name(name), _WRAP) for name in chain.stage_names]
    if not all(FAMILIES[stage.family].yes_no for stage in chain.stages):
        names = [
            f"{name}\n({stage.family})" for name, stage in zip(names, chain.stages, strict=True)
        ]
    texts = _covariates(chain, style)
    x = texts.pop((LATENT,), "")
    shared = {uses[1:]: text for uses, text in texts.items() if LATENT in uses}
    z = {uses: text for uses, text in texts.items() if LATENT not in uses}

    classes = "" if chain.classes == 2 else f", {class_count(chain.classes)}"
    name = f"{wrapped(style.name(chain.name), _WRAP)}\n(latent{classes})"
    left = (_width([x]) + _GAP if x else 0) + _BULGE * len(shared) * (len(shared) > 2)
    latent = Box("latent", name, left, 0, _width([name, *shared.values()]))
    step = max(max(map(_height, names)) + 26, max(map(_height, ["", *z.values()])) + 12)
    left, width = latent.at(1)[0] + _GAP + 7 * count + _GAP * bool(shared), _width(names)
    stages = [
        Box("stage", text, left, step * ((count - 1) / 2 - stage), width)
        for stage, text in enumerate(names)
    ]
    links = [_link(stages, p, child) for child, own in enumerate(chain.parents) for p in own]
    boxes = [latent, *stages]
    arrows = [Arrow(latent.at(1, 0.6 * s.middle / (step * count)), s.at(0)) for s in stages]
    if x:
        boxes.append(Box("covariates", x, 0, 0, _width([x])))
        arrows.append(Arrow(boxes[-1].at(1), latent.at(0)))
    for uses, box, arrow in _around(latent, shared):
        boxes.append(box)
        side = 0.3 if box.middle > 0 else -0.3
        arrows += [arrow, *(Arrow(box.at(1), stages[s].at(0, side)) for s in uses)]
    beyond = left + width + _GAP + max((link.bulge for link in links), default=0)
    for uses, box in _beside(stages, z, beyond):
        boxes.append(box)
        arrows += [Arrow(box.at(0), stages[s].at(1)) for s in uses]
    return boxes, arrows + links


def _covariates(chain: Chain, style: Style) -> dict[Uses, str]:
    """Each term once, in a box with those that enter the same equations."""
    uses: dict[str, Uses] = {}
    for equation in range(LATENT, len(chain.stages)):
        for term in [*chain.terms(equation), *map(written, chain.formulas[equation].intercepts)]:
            uses[term] = (*uses.get(term, ()), equation)
    return {
        own: _listed([style.term(term) for term in uses if uses[term] == own])
        for own in dict.fromkeys(uses.values())
    }


def _around(latent: Box, texts: dict[Uses, str]) -> Iterator[tuple[Uses, Box, Arrow]]:
    """Covariates of both the latent outcome and a stage go above and below it, in turn."""
    outermost = {1: latent, -1: latent}
    for place, uses in enumerate(sorted(texts, key=fmean)):
        side = -1 if place % 2 else 1
        middle = outermost[side].at(0, side / 2)[1] + side * (26 + _height(texts[uses]) / 2)
        box = outermost[side] = Box("covariates", texts[uses], latent.left, middle, latent.width)
        if place < 2:
            yield uses, box, Arrow(box.at(0.5, -side / 2), latent.at(0.5, side / 2))
        else:  # round the boxes between
            yield uses, box, Arrow(box.at(0), latent.at(0, side / 4), -_BULGE * place)


def _beside(stages: list[Box], texts: dict[Uses, str], left: float) -> Iterator[tuple[Uses, Box]]:
    """The stages' other covariates go level with their stages, or as near as there is room."""
    width, floor = _width(["", *texts.values()]), math.inf
    for uses in sorted(texts, key=fmean):
        level = fmean(stages[stage].middle for stage in uses)
        middle = min(level, floor - _height(texts[uses]) / 2)
        box = Box("covariates", texts[uses], left, middle, width)
        floor = box.at(0, -0.5)[1] - 8
        yield uses, box


def _link(stages: list[Box], parent: int, child: int) -> Arrow:
    """Straight down to the next stage; to a later one, round those between."""
    if child == parent + 1:
        return Arrow(stages[parent].at(0.5, -0.5), stages[child].at(0.5, 0.5))
    reach = child - parent
    up = 0.9 / reach
    return Arrow(stages[parent].at(1, -up), stages[child].at(1, up), _BULGE * reach)


def _listed(terms: list[str]) -> str:
    if len(terms) > 1 and max(map(len, terms)) > _WRAP:  # or else lines would pass for terms
        terms = [f"\N{BULLET} {term}" for term in terms]
    terms = [wrapped(term, _WRAP) for term in terms]
    if len(terms) > _MOST_TERMS:
        terms[_MOST_TERMS - 1 :] = [f"and {len(terms) - _MOST_TERMS + 1} more"]
    return "\n".join(terms)


def _height(text: str) -> float:
    return _LINE * (text.count("\n") + 1) + 1.5 * _PAD


def _width(texts: list[str]) -> float:
    font = import_extra("matplotlib.font_manager", "plot").FontProperties(size=_FONT)
    ruler = import_extra("matplotlib.textpath", "plot").text_to_path
    lines = "\n".join(texts).splitlines()
    widths = [ruler.get_text_width_height_descent(line, font, ismath=False)[0] for line in lines]
    # Small text is rounded to whole pixels, which can widen it by a tenth.
    return 1.1 * float(max([32, *widths])) + 2 * _PAD


def _draw_box(ax: Axes, box: Box, scale: float) -> None:
    patches = import_extra("matplotlib.patches", "plot")
    shape = f"round,pad=0,rounding_size={14 if box.kind == 'latent' else 2}"
    size = box.width, box.height
    ax.add_patch(patches.FancyBboxPatch(box.at(0, -0.5), *size, shape, **_LOOKS[box.kind]))
    lines = "left" if box.text.startswith("\N{BULLET}") else "center"
    look = {"ha": "center", "va": "center", "multialignment": lines, **LITERAL}
    ax.text(*box.at(0.5), box.text, size=_FONT * scale, **look)


def _draw_arrow(ax: Axes, arrow: Arrow, scale: float) -> None:
    bend = 2 * arrow.bulge / (arrow.end[1] - arrow.start[1]) if arrow.bulge else 0
    patch = import_extra("matplotlib.patches", "plot").FancyArrowPatch(
        arrow.start,
        arrow.end,
        arrowstyle="-|>",
        connectionstyle=f"arc3,rad={bend}",
        mutation_scale=11 * scale,
        color=INK,
        linewidth=1,
        shrinkA=0,
        shrinkB=1,
    )
    ax.add_patch(patch)
