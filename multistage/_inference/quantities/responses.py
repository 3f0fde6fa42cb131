"""Each stage's responses in each class, and its ROC curve, as labelled frames."""

from collections.abc import Container, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine import curves
from multistage._engine.arrays import Array
from multistage._engine.probabilities import carried_stages
from multistage._engine.responses import Curve, Responses
from multistage._inference.caveats import CAVEAT
from multistage._inference.intervals import Intervals
from multistage._inference.quantities.empty_cells import Among
from multistage._inference.quantities.groups import GroupAverage, Groups, is_by_class
from multistage._inference.quantities.rates import RateFunction, contrasts, disparities
from multistage._inference.quantity import NUMBERS, POOLED
from multistage._messages import listed, shown, suggestion
from multistage._spec.stage import Stage
from multistage.errors import SpecificationError

_KINDS = ("stage", "latent", "measure", "level")
_AXES = ("sensitivity", "false_positive_rate")  # in the order of `Curve`
_CURVE_NUMBERS = {"": "estimate", "_low": "conf_low", "_high": "conf_high"}


def response_functions(
    design: Design, by: Any, weighting: str, only: Container[str] | None = None
) -> list[GroupAverage]:
    """One for the levels' probabilities and one for the moments, if there are such stages."""
    design.require_classes("classes to respond in")
    layout, by_class, groups = design.layout, is_by_class(weighting), Groups.of(design, by)
    groups.check_names((*_KINDS, *NUMBERS))
    functions, names = [], design.chain.stage_names
    wanted = [s for s, name in enumerate(names) if only is None or name in only]
    for discrete in (True, False):
        if stages := [s for s in wanted if layout.nodes[s].family.discrete == discrete]:
            stage, latent, measure, level = zip(*_responses(design, stages), strict=True)
            columns = stage, design.names.classes(latent), measure, np.array(level, object)
            kinds = dict(zip(_KINDS, columns, strict=True))
            averages = partial(Responses, by_class=by_class, stages=stages, like=layout)
            # Pooling asks each fit for these in the first one's units, so those tell them apart.
            families = (layout.nodes[s].family for s in stages)
            name = "responses", weighting, *stages, *((f.centre, f.scale) for f in families)
            cells = [Among((each,), standardised=not by_class) for each in latent]
            functions.append(GroupAverage(groups, averages, kinds, name, cells, discrete))
    return functions


def _responses(design: Design, stages: list[int]) -> Iterator[tuple[str, int, str, Any]]:
    for name in (design.chain.stage_names[stage] for stage in stages):
        levels = [("probability", level) for level in design.codings[name].names]
        for latent in design.layout.listed_classes:
            yield from ((name, latent, *each) for each in levels or [("mean", None), ("sd", None)])


def responses(
    functions: Sequence[GroupAverage], intervals: Intervals, alpha: float
) -> pd.DataFrame:
    """By group, stage, class and response."""
    design = functions[0].within.design
    frames, names = [], pd.Index(design.chain.stage_names)
    for function in functions:
        numbers = intervals.quantities(function, alpha)
        kept = {name: numbers[name] for name in (*NUMBERS, *POOLED, CAVEAT) if name in numbers}
        frame = pd.DataFrame(function.labels() | kept)
        frame["level"] = pd.Series(function.labels()["level"], dtype=object)
        frame.index = frame.index // function.count * len(names) + names.get_indexer(frame["stage"])
        frames.append(frame)
    table = pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
    for name, coding in design.codings.items():
        if not coding.family.discrete:
            rows = table["stage"] == name
            table.loc[rows, list(NUMBERS)] *= coding.family.scale
            means = rows & (table["measure"] == "mean")
            table.loc[means, ["estimate", "conf_low", "conf_high"]] += coding.family.centre
    return table


def class_disparities(
    prevalences: RateFunction,
    functions: Sequence[GroupAverage],
    intervals: Intervals,
    alpha: float,
    reference: Any,
) -> pd.DataFrame:
    """By group: the gaps in prevalence, and then those in each stage's responses."""
    first = disparities(prevalences, intervals, alpha, reference)
    first.insert(list(first).index("contrast"), "level", None)
    frames = [first, *(contrasts(each, intervals, alpha, reference) for each in functions)]
    chain, groups = prevalences.within.design.chain, len(prevalences.keys) - 1
    names = pd.Index([chain.name, *chain.stage_names])
    for frame in frames:
        group = np.arange(len(frame)) // (len(frame) // groups)
        frame.index = pd.Index(group * len(names) + names.get_indexer(pd.Index(frame["stage"])))
    table = pd.concat(frames).sort_index(kind="stable").assign(given="")
    # A mean may be 0 or negative, and so has no ratio.
    no_ratio = (table["measure"] == "mean") & (table["contrast"] == "ratio")
    table = table[~no_ratio].reset_index(drop=True)
    for name, coding in prevalences.within.design.codings.items():
        differences = (table["stage"] == name) & (table["contrast"] == "difference")
        table.loc[differences, list(NUMBERS)] *= coding.family.scale
    return table


def curve_function(
    design: Design, theta: Array, stage: Any, by: Any, weighting: str, thresholds: Any
) -> GroupAverage:
    """From the highest threshold to the lowest, with the two corners."""
    design.require_classes("ROC curves")
    design.require_two_classes("An ROC curve", "Use responses().")
    number, by_class = _ranked_stage(design, stage), is_by_class(weighting)
    groups = Groups.of(design, by)
    groups.check_names(("stage", "threshold", *(a + end for a in _AXES for end in _CURVE_NUMBERS)))
    name = design.chain.stage_names[number]
    if levels := design.codings[name].names:
        if thresholds is not None:
            raise SpecificationError(
                f"thresholds= does not apply to {name!r}, whose curve has a point for each level."
            )
        knots = np.arange(len(levels), -1, -1.0)
        numeric = pd.api.types.is_numeric_dtype(pd.Index(levels)) and sorted(levels) == list(levels)
        shown_as = np.array(
            [np.inf if numeric else None, *levels[::-1]], float if numeric else object
        )
    else:
        inner = _grid(groups, theta, number) if thresholds is None else _numbers(thresholds)
        knots = shown_as = np.unique([-np.inf, *inner, np.inf])[::-1]
    kinds = {"stage": [name] * 2 * len(knots), "threshold": np.tile(shown_as, 2)}
    averages = partial(Curve, by_class=by_class, stage=number, thresholds=knots)
    cells = [Among((latent,), standardised=not by_class) for latent in (1, 0) for _ in knots]
    return GroupAverage(groups, averages, kinds, ("roc", number, weighting, knots.tobytes()), cells)


def curve(function: GroupAverage, intervals: Intervals, alpha: float) -> pd.DataFrame:
    numbers, points = intervals.quantities(function, alpha), function.count // 2
    first = np.arange(len(function.keys) * function.count) % function.count < points
    labels = pd.DataFrame(function.labels())[first].reset_index(drop=True)
    axes = dict(zip(_AXES, (first, ~first), strict=True))
    if CAVEAT in numbers:
        labels[CAVEAT] = numbers[CAVEAT][first] | numbers[CAVEAT][~first]
    return labels.assign(
        **{
            axis + end: numbers[n][at]
            for end, n in _CURVE_NUMBERS.items()
            for axis, at in axes.items()
        }
    )


def _ranked_stage(design: Design, stage: Any) -> int:
    names, name = design.chain.stage_names, stage.name if isinstance(stage, Stage) else stage
    if not isinstance(name, str) or name not in names:
        raise SpecificationError(f"stage={shown(name)} is not a stage. {suggestion(name, names)}")
    family = design.codings[name].family
    if not family.ordered:
        raise SpecificationError(
            f"The {family.name} stage {name!r} has no ROC curve, since its levels have no order. "
            'Use responses(), or family="ordinal" if they have one.'
        )
    if names.index(name) not in (summed := carried_stages(design.layout)):
        raise SpecificationError(
            f"The curve of {name!r} would sum over too many earlier stages. It can be drawn for "
            f"{listed(names[s] for s in summed)}."
        )
    return names.index(name)


def _grid(groups: Groups, theta: Array, stage: int) -> Array:
    """Twice as fine as the area needs, for a smooth line, and through the stage's own threshold."""
    layout = groups.design.layout
    knots = curves.thresholds(layout, theta[None], groups.populations[0], stage)
    between = () if layout.nodes[stage].family.ties else (knots[1:] + knots[:-1]) / 2
    return np.hstack([knots, between, layout.nodes[stage].event])


def _numbers(thresholds: Any) -> Array:
    try:
        values = np.array(thresholds, float, ndmin=1)
        if values.ndim == 1 and not np.isnan(values).any():
            return values
    except (TypeError, ValueError):
        pass
    raise SpecificationError(
        f"thresholds={shown(thresholds)} is not valid. Give a list of numbers."
    )
