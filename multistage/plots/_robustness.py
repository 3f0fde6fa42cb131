"""The specification curve: one rate or gap under each specification, in order of size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from multistage._presentation.options import chosen
from multistage._results.robustness import Robustness
from multistage.errors import SpecificationError
from multistage.plots._canvas import INK
from multistage.plots._forest import ForestPoint, ForestRow, Section, forest, label_estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FITTED, _OTHER = 1, 0  # series


def robustness(
    result: Robustness,
    *,
    stages: str | Sequence[str] | None = None,
    measures: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each specification's gap, or without groups its rate, from the lowest to the highest.

    Parameters
    ----------
    result : Robustness
        What `Results.robustness` returns, whose labels and intervals are used.
    stages : str or list of str, optional
        The stages to show. By default, the last one that `result` has.
    measures : str or list of str, optional
        Any that `result` has. By default, the false positive rate, or else the stages' last.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from multistage import plots
    >>> ax = plots.robustness(res.robustness(prevalence=[0.45, 0.55]), measures="prevalence")
    >>> [text.get_text() for text in ax.get_yticklabels()]
    ['prevalence 0.45', 'as fitted', 'prevalence 0.55']
    """
    if not isinstance(result, Robustness):
        raise SpecificationError(
            f"result is a {type(result).__name__}. Pass what res.robustness() returns."
        )
    wording = result._wording
    quantities, gaps = wording.comparison.quantities, len(wording.comparison.keys) > 1
    names, kinds = [own.stage for own in quantities], [own.measure for own in quantities]
    stages = chosen("stages", names[-1] if stages is None else stages, names)
    theirs = [q.measure for q in quantities if q.stage in stages and q.measure != "prevalence"]
    theirs = theirs or kinds
    usual = "false_positive_rate" if "false_positive_rate" in theirs else theirs[-1]
    measures = chosen("measures", usual if measures is None else measures, kinds)
    sections = []
    for place, quantity in enumerate(quantities):
        of_stage = quantity.stage in stages or quantity.measure == "prevalence"
        if quantity.gap == gaps and of_stage and quantity.measure in measures:
            heading = wording.title(quantity) + f", {wording.group(quantity)}" * gaps
            sections.append(Section(heading, _rows(result, place)))
    if not sections:
        raise SpecificationError(f"stages={stages} has no {measures[0]}. Name a stage.")
    ax = forest(ax, sections)
    if gaps:
        ax.axvline(0, color=INK, linewidth=0.8, zorder=1)
    label_estimates(ax, "Difference in rates" if gaps else "Rate", sections, wording.style)
    return ax


def _rows(result: Robustness, place: int) -> list[ForestRow]:
    rows = []
    for number, own in enumerate(result._wording.comparison.specifications):
        estimate, low, high = (values[place] for values in own.numbers[:3])
        note = "not estimable" if math.isnan(estimate) else ""
        point = ForestPoint(_OTHER if number else _FITTED, estimate, low, high, note)
        rows.append(ForestRow(result._wording.name(own), [point]))
    return sorted(rows, key=lambda row: math.inf if row.points[0].note else row.points[0].estimate)
