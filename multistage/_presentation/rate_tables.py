"""Tables of rates and of disparities, with the groups as columns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from multistage._design.design import Design
from multistage._engine.rates import measures as stage_measures
from multistage._messages import check_choice, shown
from multistage._presentation.grid import Grid, joined
from multistage._presentation.methods import uncertainty_notes
from multistage._presentation.options import Style, check_flag, chosen, group_columns
from multistage._presentation.outcomes import some, without_event
from multistage._presentation.rate_grids import RateGrids
from multistage._presentation.report_inputs import Fitted, ReportInputs, report_inputs_of
from multistage._presentation.table import Table
from multistage._presentation.weightings import RateName
from multistage._presentation.wording import MEASURES, cautions
from multistage.errors import SpecificationError

_USUAL = ("prevalence", "sensitivity", "false_positive_rate")


def rate_table(
    fit: Fitted,
    by: str | Sequence[str] | None = None,
    *,
    measures: str | Sequence[str] = _USUAL,
    stages: str | Sequence[str] | None = None,
    conditional: bool = False,
    overall: bool = True,
    percent: bool = False,
    weighting: Literal["rows", "class"] = "rows",
    interval: Literal["auto", "delta", "posterior"] = "auto",
    alpha: float = 0.05,
    digits: int = 3,
    labels: Mapping[Any, str] | None = None,
    caption: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] = (),
) -> Table:
    """Tabulate a fit's rates with their intervals, a column for each group.

    Parameters
    ----------
    fit : Results, Posterior or Bootstrap
    by : str or list of str, optional
        The columns of the data whose combinations are the groups.
    measures : str or list of str
        Any of "prevalence", "sensitivity", "specificity", "false_positive_rate",
        "false_negative_rate", "ppv", "npv" and "auc". Left as it is, it adds the AUC of each
        ordinal, normal or count stage. All but the prevalence need two classes.
    stages : str or list of str, optional
        The stages to show. The default is all of them.
    conditional : bool
        Add each stage's rates given the values of the stages that it depends on.
    overall : bool
        Start with a column for everyone.
    percent : bool
        Show percentages, to the same precision: 0.397 becomes 39.7.
    weighting : {"rows", "class"}
        As in `Results.rates`. Where the two differ by more than 0.02, both are shown.
    interval : {"auto", "delta", "posterior"}
        As in `Results.rates`.
    alpha : float
        Intervals have level 1 - alpha.
    digits : int
        Decimals of a proportion.
    labels : dict, optional
        Readable text for variables, levels, stages and measures.
    caption, label, notes : str, optional
        See `Table.annotate`.

    Returns
    -------
    Table

    Examples
    --------
    >>> from multistage import Model, Stage, datasets, rate_table
    >>> model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ race")])
    >>> fit = model.fit(datasets.pretrial(), prior="weak")
    >>> rate_table(fit, "race", measures="false_positive_rate").to_frame().index.tolist()
    [('Stage vpraI', 'False positive rate'), ('Stage judge', 'False positive rate')]
    """
    inputs = report_inputs_of(fit)
    wanted = rate_selection(inputs, measures, stages, conditional, _USUAL)
    check_flag("overall", overall)
    check_flag("percent", percent)
    grids = RateGrids(inputs, Style(alpha, digits, labels), weighting, interval, percent)
    grid = grids.rates(group_columns(by), wanted, overall)
    return standing_alone(inputs, grid).annotate(caption=caption, label=label, notes=notes)


def disparity_table(
    fit: Fitted,
    by: str | Sequence[str],
    *,
    reference: Any = None,
    contrast: Literal["difference", "ratio", "both"] = "both",
    measures: str | Sequence[str] = _USUAL,
    stages: str | Sequence[str] | None = None,
    conditional: bool = False,
    percent: bool = False,
    weighting: Literal["rows", "class"] = "rows",
    interval: Literal["auto", "delta", "posterior"] = "auto",
    alpha: float = 0.05,
    digits: int = 3,
    labels: Mapping[Any, str] | None = None,
    caption: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] = (),
) -> Table:
    """Tabulate how each group's rates differ from those of a reference group.

    Parameters
    ----------
    fit : Results, Posterior or Bootstrap
    by : str or list of str
        The columns of the data whose combinations are the groups.
    reference : optional
        The group to compare with, as in `Results.disparities`.
    contrast : {"difference", "ratio", "both"}
        How the rates are compared.
    measures, stages, conditional, percent, weighting, interval, alpha, digits, labels
        See `rate_table`.
    caption, label, notes : str, optional
        See `Table.annotate`.

    Returns
    -------
    Table

    Examples
    --------
    >>> from multistage import Model, Stage, datasets, disparity_table
    >>> model = Model("fail ~ fta + drug", [Stage("vpraI ~ race"), Stage("judge ~ race")])
    >>> fit = model.fit(datasets.pretrial(), prior="weak")
    >>> disparity_table(fit, "race", contrast="ratio").to_frame().columns[1]
    'Black vs white: Ratio'
    """
    inputs = report_inputs_of(fit)
    wanted = rate_selection(inputs, measures, stages, conditional, _USUAL)
    check_choice("contrast", contrast, ("difference", "ratio", "both"))
    check_flag("percent", percent)
    kinds = ["difference", "ratio"] if contrast == "both" else [contrast]
    grids = RateGrids(inputs, Style(alpha, digits, labels), weighting, interval, percent)
    grid = grids.disparities(group_columns(by), reference, wanted, kinds)
    return standing_alone(inputs, grid).annotate(caption=caption, label=label, notes=notes)


def rate_selection(
    fit: ReportInputs,
    measures: Any,
    stages: Any,
    conditional: Any,
    default: Sequence[str] | None = None,
) -> Callable[[RateName], bool]:
    """The `default` measures bring the AUC with them; unless for two classes, only prevalence."""
    check_flag("conditional", conditional)
    fit.design.require_classes("error rates")
    names, chain = chosen("measures", measures, MEASURES), fit.design.chain
    names += ["auc"] * (measures is default)
    if chain.classes != 2 and measures is default:
        names = ["prevalence"]
    kept = chain.stage_names if stages is None else chosen("stages", stages, chain.stage_names)
    if "prevalence" not in names:
        check_measures(fit.design, kept, names)
    return lambda rate: (
        rate.measure in names
        and (rate.stage == chain.name or rate.stage in kept)
        and (conditional or not rate.given)
    )


def check_measures(design: Design, stages: Sequence[str], names: Sequence[str]) -> None:
    """Refuse if none of these stages has any of these measures."""
    numbers = map(design.chain.stage_names.index, stages)
    if any(name in stage_measures(design.layout, stage) for stage in numbers for name in names):
        return
    design.require_two_classes(f"The measure {shown(names[0])}", "Use fit.responses().")
    style = Style()
    raise SpecificationError(
        joined(
            f"There is no {' or '.join(map(shown, names))} for {some(stages, style)}.",
            "Only an ordinal or normal stage has an auc." * ("auc" in names),
            without_event(design, stages, style),
            "fit.responses() describes any stage.",
            by=" ",
        )
    )


def standing_alone(fit: ReportInputs, grid: Grid) -> Table:
    # The grid names the method of its intervals. A design or a bootstrap has more to say.
    sampling = uncertainty_notes({"": fit}) if fit.uncertainty.heading else []
    return Table(replace(grid, notes=[*grid.notes, *sampling, *cautions(fit)]))
