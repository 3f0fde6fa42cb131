"""The model as a graph: covariates, latent outcome, stages, and the stages' covariates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from multistage._engine.layout import LATENT
from multistage._messages import import_extra
from multistage._model import Model
from multistage._presentation.options import Style
from multistage._spec.chain import Chain
from multistage._spec.families import FAMILIES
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

    The latent outcome is dashed, the stages are shaded and run from top to bottom, and the terms
    of each formula are in plain boxes. Unless all stages are binary, each names its family.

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
    boxes, arrows = _arrange(model._chain, Style(0.05, 3, labels))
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
    x, *z = [_terms(chain, stage, style) for stage in range(LATENT, count)]
    classes = "" if chain.classes == 2 else f", {chain.classes} class{'es' * (chain.classes > 1)}"
    name = f"{wrapped(style.name(chain.name), _WRAP)}\n(latent{classes})"
    latent = Box("latent", name, _width([x]) + _GAP if x else 0, 0, _width([name]))
    boxes, arrows = [latent], []
    if x:
        boxes.append(Box("covariates", x, 0, 0, _width([x])))
        arrows.append(Arrow(boxes[-1].at(1), latent.at(0)))
    step = max(max(map(_height, names)) + 26, max(map(_height, z)) + 12)
    left, width = latent.at(1)[0] + _GAP + 7 * count, _width(names)
    stages = [
        Box("stage", text, left, step * ((count - 1) / 2 - stage), width)
        for stage, text in enumerate(names)
    ]
    links = [_link(stages, p, child) for child, own in enumerate(chain.parents) for p in own]
    beyond = left + width + _GAP + max((link.bulge for link in links), default=0)
    for stage, text in zip(stages, z, strict=True):
        arrows.append(Arrow(latent.at(1, 0.6 * stage.middle / (step * count)), stage.at(0)))
        if text:
            boxes.append(Box("covariates", text, beyond, stage.middle, _width(z)))
            arrows.append(Arrow(boxes[-1].at(0), stage.at(1)))
    return boxes + stages, arrows + links


def _link(stages: list[Box], parent: int, child: int) -> Arrow:
    """Straight down to the next stage; to a later one, round those between."""
    if child == parent + 1:
        return Arrow(stages[parent].at(0.5, -0.5), stages[child].at(0.5, 0.5))
    reach = child - parent
    up = 0.9 / reach
    return Arrow(stages[parent].at(1, -up), stages[child].at(1, up), _BULGE * reach)


def _terms(chain: Chain, stage: int, style: Style) -> str:
    terms = [style.term(term) for term in chain.terms(stage)]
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
    return 1.1 * float(max(32, *widths)) + 2 * _PAD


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
