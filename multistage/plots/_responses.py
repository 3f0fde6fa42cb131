"""The response profiles: how each class responds to each stage."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

from multistage._design.design import Design
from multistage._messages import listed
from multistage._presentation.options import Style, chosen
from multistage._presentation.outcomes import family_of
from multistage._presentation.report_inputs import report_inputs_of
from multistage._results.estimates import Estimates
from multistage.errors import SpecificationError
from multistage.plots._canvas import FAINT, legend, marker_style
from multistage.plots._forest import ForestPoint, ForestRow, Section, forest, label_estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["latent", "measure", "level", "estimate", "conf_low", "conf_high"]


def responses(
    fit: Estimates,
    *,
    stages: str | Sequence[str] | None = None,
    weighting: Literal["rows", "class"] = "rows",
    interval: Literal["auto", "delta", "posterior"] = "auto",
    alpha: float = 0.05,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each class's responses with their intervals: a row for each level, a marker a class.

    A binary stage has one row, for its event, and a measurement or a count one for its mean.

    Parameters
    ----------
    fit : Results, Posterior or Bootstrap
        A fit that is not naive.
    stages : str or list of str, optional
        The stages to show: some with levels, or some that are normal. By default, all with levels,
        or if there are none, all.
    weighting : {"rows", "class"}
        As in `Results.rates`.
    interval : {"auto", "delta", "posterior"}
        As in `Results.rates`.
    alpha : float
        One minus the intervals' level.
    labels : dict, optional
        Readable names for stages, levels and classes.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from multistage import Model, Stage, datasets, plots
    >>> model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    >>> ax = plots.responses(model.fit(datasets.hui_walter(), freq_weights="n"))
    >>> [text.get_text() for text in ax.get_yticklabels()]
    ['mantoux=1', 'tine=1']
    """
    inputs, style = report_inputs_of(fit), Style(alpha, labels=labels)
    design, chain = inputs.design, inputs.design.chain
    names = _stages(design, stages)
    table = inputs.responses(None, weighting=weighting, alpha=alpha, interval=interval, only=names)
    discrete = family_of(design, names[0]).discrete
    sections: list[Section] = []
    for stage in names:
        own, binary = table[table["stage"] == stage], family_of(design, stage).yes_no
        points: dict[str, list[ForestPoint]] = {}
        for latent, measure, level, estimate, low, high in own[_COLUMNS].to_numpy():
            if measure != "sd" and (level == 1 or not binary):
                label = style.value(level) if discrete else style.name(stage)
                label = style.given([(stage, design.events[stage])]) if binary else label
                series, note = (
                    chain.class_names.index(latent),
                    "not estimable" * math.isnan(estimate),
                )
                points.setdefault(label, []).append(ForestPoint(series, estimate, low, high, note))
        rows = [ForestRow(label, sorted(each)) for label, each in points.items()]
        sections.append(Section(style.name(stage) * (len(rows) > 1), rows))
    if any(heading for heading, _ in sections):  # or else they would pass for another's levels
        single = [row for heading, rows in sections if not heading for row in rows]
        sections = [own for own in sections if own.heading]
        sections = [Section("Binary stages", single)] * bool(single) + sections
    ax = forest(ax, sections, extra_height=0.3)
    for above, below in pairwise(ax.get_yticks()):  # or the rows' markers would run together
        ax.axhline((above + below) / 2, color=FAINT, linewidth=0.6, zorder=1)
    if discrete:
        ax.set_xlim(-0.02, 1.02)
    classes = style.classes(chain.name, chain.class_names)
    legend(ax, [marker_style(series) for series in range(len(classes))], classes)
    label_estimates(ax, "Probability" if discrete else "Mean", sections, style)
    return ax


def _stages(design: Design, stages: Any) -> list[str]:
    """Probabilities and means cannot share an axis."""
    every = list(design.chain.stage_names)
    names = every if stages is None else list(chosen("stages", stages, every))
    discrete = [name for name in names if family_of(design, name).discrete]
    if stages is not None and 0 < len(discrete) < len(names):
        raise SpecificationError(
            f"stages has {listed(discrete, 3)}, with probabilities, and others with means. Draw "
            "each kind on axes of its own."
        )
    return discrete or names
