"""Rates by group, and a rate along a covariate."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from multistage._engine.layout import LATENT
from multistage._engine.rates import EVENT_MEASURES
from multistage._inference.quantities.rates import rate_function
from multistage._messages import check_choice, shown
from multistage._presentation.grid import joined
from multistage._presentation.options import Style, as_list, group_columns
from multistage._presentation.outcomes import event, family_of, some
from multistage._presentation.rate_grids import asked_for_rates
from multistage._presentation.rate_tables import check_measures, rate_selection
from multistage._presentation.report_inputs import ReportInputs, report_inputs_of
from multistage._presentation.weightings import RateName, plot_caption, shifts
from multistage._presentation.wording import (
    MEASURES,
    class_text,
    measure_name,
    of_class,
    parents_of,
)
from multistage._results.estimates import Estimates
from multistage.errors import EstimationError, SpecificationError
from multistage.plots._canvas import CAPTION_LINE, FAINT, LITERAL, axes, legend, line_style, wrapped
from multistage.plots._forest import ForestPoint, ForestRow, Section, forest, label_estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ERRORS = ("false_positive_rate", "false_negative_rate")
_CURVE_POINTS = 40
_NUMBERS = ["estimate", "conf_low", "conf_high"]


def rates(
    fit: Estimates,
    by: str | Sequence[str] | None = None,
    *,
    measures: str | Sequence[str] = _ERRORS,
    stages: str | Sequence[str] | None = None,
    conditional: bool = False,
    weighting: Literal["rows", "class"] = "rows",
    interval: Literal["auto", "delta", "posterior"] = "auto",
    alpha: float = 0.05,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw rates with their intervals, a row for each group.

    Parameters
    ----------
    fit : Results, Posterior or Bootstrap
        A fit that is not naive.
    by : str or list of str, optional
        Columns of the data whose values form groups.
    measures : str or list of str
        Any of "prevalence", "sensitivity", "specificity", "false_positive_rate",
        "false_negative_rate", "ppv", "npv" and "auc". Left as it is, it adds the AUC of each
        ordinal, normal or count stage; without two classes, it is each one's prevalence.
    stages : str or list of str, optional
        The stages to show. By default, all.
    conditional : bool
        Add each stage's rates given the values of the stages that it depends on.
    weighting : {"rows", "class"}
        As in `Results.rates`. The axis names it where that matters, and says so if the other
        differs by more than 0.02.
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
    >>> from multistage import Model, Stage, datasets, plots
    >>> model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ race")])
    >>> fit = model.fit(datasets.pretrial(), prior="weak")
    >>> ax = plots.rates(fit, "race", stages="judge", measures="false_positive_rate")
    >>> [text.get_text() for text in ax.get_yticklabels()]
    ['white', 'Black']
    """
    inputs = report_inputs_of(fit)
    wanted = rate_selection(inputs, measures, stages, conditional, _ERRORS)
    style = Style(alpha, labels=labels)
    table = fit.rates(by, weighting=weighting, alpha=alpha, interval=interval)
    uncertain = table["conf_low"].notna().any()
    rows: dict[str, list[ForestRow]] = {}
    for series, (group, own) in enumerate(groups_of(table, by, style)):
        for rate, (estimate, low, high) in zip(
            RateName.each(own), own[_NUMBERS].to_numpy(), strict=True
        ):
            if wanted(rate):
                fixed = "fixed" if uncertain and math.isnan(low) else ""
                note = "not estimable" if math.isnan(estimate) else fixed
                heading = (_full_name if group else _stage)(inputs, rate, style)
                label = group or measure_name(style, rate.measure, rate.stage, rate.latent)
                point = ForestPoint(series, estimate, low, high, note)
                rows.setdefault(heading, []).append(ForestRow(label, [point]))
    sections = [Section(heading, own) for heading, own in rows.items()]
    differences = {rate: shift for rate, shift in shifts(inputs, by).items() if wanted(rate)}
    caption = plot_caption(weighting, differences.values())
    drawn = {rate.stage for rate in differences}
    if absent := [name for name in asked_for_rates(inputs.design, wanted) if name not in drawn]:
        caption += "\n" + wrapped(f"Not drawn, for lack of an event: {some(absent, style)}", 56)
    ax = forest(ax, sections, extra_height=CAPTION_LINE * caption.count("\n"))
    ax.set_xlim(-0.02, 1.02)
    label_estimates(ax, "Rate", sections, style)
    ax.set_xlabel(ax.get_xlabel() + caption, **LITERAL)
    return ax


def rate_curve(
    fit: Estimates,
    along: str,
    *,
    stage: str | None = None,
    measure: str | None = None,
    given: str = "",
    by: str | Sequence[str] | None = None,
    values: Sequence[float] | None = None,
    weighting: Literal["rows", "class"] = "rows",
    interval: Literal["auto", "delta", "posterior"] = "auto",
    alpha: float = 0.05,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a rate along a numeric covariate, with a pointwise band.

    Each point is ``fit.rates(by, at={along: value})``: the rate if everyone had that value and
    kept their other covariates. The line has a gap wherever the rate is not estimable.

    Parameters
    ----------
    fit : Results, Posterior or Bootstrap
        A fit that is not naive.
    along : str
        A numeric column that is in a formula.
    stage : str, optional
        The stage whose rate to draw. Without it, the curve is the prevalence, or with more than
        two classes, each one's.
    measure : str, optional
        For a stage: "sensitivity" (the default), "specificity", "false_positive_rate",
        "false_negative_rate", "ppv", "npv" or "auc" (the default for a stage without an event).
    given : str
        The values of the stage's parents, as in ``"vpraI=1"``. By default they are summed over.
    by : str or list of str, optional
        Columns of the data whose values form groups, a curve for each.
    values : list of float, optional
        Where to compute the rate. By default, across the range of the rows that were fitted.
    weighting : {"rows", "class"}
        As in `Results.rates`. The axis names it where that matters, and says so if the other
        differs by more than 0.02.
    interval : {"auto", "delta", "posterior"}
        As in `Results.rates`.
    alpha : float
        One minus the band's level.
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
    >>> model = Model("fail ~ drug + violent", [Stage("vpraI ~ race"), Stage("judge ~ race")])
    >>> fit = model.fit(datasets.pretrial(), prior="weak")
    >>> plots.rate_curve(fit, "violent", values=range(11)).get_xlabel()
    'violent'
    """
    inputs = report_inputs_of(fit)
    style, grid = Style(alpha, labels=labels), _grid(inputs, along, values)
    rate = _one_rate(inputs, stage, given, measure)
    table = fit.rates(by, weighting=weighting, at={along: grid}, alpha=alpha, interval=interval)
    table = table[[own[:3] == rate[:3] for own in RateName.each(table)]]
    if table["estimate"].isna().all():
        raise EstimationError(
            "The data does not determine this rate at any of these values, so there is no curve "
            "to draw. See fit.notes for what would help."
        )
    ax, groups = axes(ax), groups_of(table, by, style)
    if (chain := inputs.design.chain).classes != 2:
        groups = [
            (
                joined(group, class_text(style, chain.name, name), by=", "),
                own[own["latent"] == name],
            )
            for group, own in groups
            for name in chain.class_names
        ]
    styles = [line_style(series) for series in range(len(groups))]
    for look, (_, own) in zip(styles, groups, strict=True):
        estimate, low, high = own[_NUMBERS].to_numpy(dtype=float).T
        ax.fill_between(grid, low, high, color=look["color"], alpha=0.15, linewidth=0)
        ax.plot(grid, estimate, clip_on=False, zorder=3, **look)
    if groups[0][0]:
        legend(ax, styles, [name for name, _ in groups])
    ax.set(xlim=(grid[0], grid[-1]), ylim=(0, 1), axisbelow=True)
    ax.grid(axis="y", color=FAINT, linewidth=0.6)
    drawn = [shifts(inputs, by, {along: grid})[rate]] if rate.is_error_rate else []
    ax.set_xlabel(wrapped(style.name(along), 60) + plot_caption(weighting, drawn), **LITERAL)
    band = f"\nwith {style.level} interval" if table["conf_low"].notna().any() else ""
    ax.set_ylabel(wrapped(_full_name(inputs, rate, style) + band, 36), **LITERAL)
    return ax


def groups_of(table: pd.DataFrame, by: Any, style: Style) -> list[tuple[str, pd.DataFrame]]:
    """Each group's name and rows; everyone together has no name."""
    columns = group_columns(by)
    if not columns:
        return [("", table)]
    groups = table.groupby(columns, sort=False, dropna=False, observed=True)
    return [(style.group(columns, key), own) for key, own in groups]


def _stage(fit: ReportInputs, rate: RateName, style: Style) -> str:
    """With what counts as positive, unless that is plain."""
    plain = rate.measure not in EVENT_MEASURES or family_of(fit.design, rate.stage).yes_no
    name = style.name(rate.stage) if plain else event(fit.design, rate.stage, style)
    return joined(name, style.given(parents_of(fit.design, rate.given)), by=" where ")


def _full_name(fit: ReportInputs, rate: RateName, style: Style) -> str:
    name = MEASURES[rate.measure].name
    measure = style.name(rate.measure, name if name.isupper() else name.lower())
    return joined(_stage(fit, rate, style), measure + of_class(style, rate.stage, rate.latent))


def _one_rate(fit: ReportInputs, stage: str | None, given: str, measure: str | None) -> RateName:
    chain = fit.design.chain
    if stage is None and measure not in (None, "prevalence"):
        raise SpecificationError(
            f"measure={shown(measure)} needs a stage, as in stage={chain.stage_names[0]!r}."
        )
    stage = chain.name if stage is None else stage
    check_choice("stage", stage, (chain.name, *chain.stage_names))
    known = pd.DataFrame(rate_function(fit.design, None, "rows").labels()).query("stage == @stage")
    if stage != chain.name and measure in (None, *EVENT_MEASURES, "auc"):
        check_measures(fit.design, [stage], [measure] if measure else ["sensitivity", "auc"])
    check_choice("given", given, list(known["given"].unique()))
    measures = known.loc[known["given"] == given, "measure"].tolist()
    measure = measures[0] if measure is None else measure
    check_choice("measure", measure, measures)
    return RateName(stage, given, measure)


def _grid(fit: ReportInputs, along: str, values: Any) -> list[float]:
    design = fit.design
    equations = range(LATENT, len(design.chain.stages))
    check_choice("along", along, design.covariates)
    column = design.frame[along].iloc[design.used]
    factor = any(along in design.factors(stage) for stage in equations)
    if factor or not pd.api.types.is_numeric_dtype(column):
        raise SpecificationError(
            f"along={shown(along)} has groups, not a range. Use plots.rates(fit, by={along!r})."
        )
    if values is None:
        values = np.linspace(column.min(), column.max(), _CURVE_POINTS)
    grid = np.unique(pd.to_numeric(pd.Series(as_list(values)), errors="coerce").astype(float))
    if len(grid) < 2 or not np.isfinite(grid).all():
        raise SpecificationError(
            f"values={shown(values)} cannot make a curve. Give at least two different numbers."
        )
    return [float(value) for value in grid]
