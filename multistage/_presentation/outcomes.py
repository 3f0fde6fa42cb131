"""The words for a stage's outcome: its levels, what counts as positive, and its coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

from multistage._design.coding import Coding
from multistage._design.design import Design
from multistage._engine.families.base import Family
from multistage._engine.families.numeric import Numeric
from multistage._messages import listed, shown
from multistage._presentation.grid import joined
from multistage._presentation.options import Style

_MOST_NUMBERS = 6  # of consecutive levels that are all written out
_MOST_NAMED = 3


def family_of(design: Design, equation: str) -> Family:
    coding = design.codings.get(equation)
    return coding.family if coding else design.layout.latent.family


def all_binary(design: Design) -> bool:
    return all(coding.family.yes_no for coding in design.codings.values())


def has_cutpoints(family: Family) -> bool:
    return family.discrete and family.ordered and not family.yes_no


def described(design: Design, stage: str) -> str:
    """For the header. A model of binary stages alone does not name their family."""
    coding = design.codings[stage]
    if coding.family.yes_no:
        family = "" if all_binary(design) else coding.family.name
        return joined(family, f"event: {shown(coding.levels[1])}", by="; ")
    positive = f"positive: {event(design, stage, Style())}" if coding.event else ""
    return joined(joined(coding.family.name, _levels(coding)), positive, by="; ")


def _levels(coding: Coding) -> str:
    texts = [repr(level) for level in coding.levels]
    first, count = coding.levels[:1], len(texts)
    if (
        count > _MOST_NUMBERS
        and _ascend(first)
        and coding.levels == tuple(first[0] + i for i in range(count))
    ):
        texts[2:-1] = ["..."]
    if coding.family.ordered:
        return " < ".join(texts)
    levels = ", ".join([f"{texts[0]} (baseline)", *texts[1:]])
    return levels if coding.order_stated else f"{levels} (order not given: set it with levels=)"


def _ascend(levels: Sequence[Any]) -> bool:
    return all(isinstance(level, Real) for level in levels) and sorted(levels) == list(levels)


def event(design: Design, stage: str, style: Style, positive: bool = True) -> str:
    """The outcomes that count as positive, or else the others, as in "decile >= 5"."""
    coding, name = design.codings[stage], style.name(stage)
    if coding.family.yes_no:
        return style.equals(stage, int(positive))
    threshold = design.chain.stages[design.chain.stage_names.index(stage)].threshold
    # Between numbers that were put in another order, >= would be misread.
    if threshold is not None and (isinstance(threshold, str) or _ascend(coding.levels)):
        return f"{name} {'>=' if positive else '<'} {style.value(threshold)}"
    levels = [
        style.value(level)
        for number, level in enumerate(coding.levels)
        if (number in coding.event) == positive
    ]
    return style.equals(stage, levels[0]) if len(levels) == 1 else f"{name} in {', '.join(levels)}"


def without_event(design: Design, stages: Iterable[str], style: Style) -> str:
    """How to get a sensitivity for those of the stages that have none."""
    lacking = [stage for stage in stages if not design.codings[stage].event]
    if not lacking:
        return ""
    options = dict.fromkeys(
        "threshold=" if family_of(design, stage).ordered else "event=[...]" for stage in lacking
    )
    return (
        f"For a sensitivity of {some(lacking, style)}, say what counts as positive with "
        f"{' or '.join(options)} in Stage()."
    )


def some(stages: Iterable[str], style: Style) -> str:
    return listed(map(style.name, stages), _MOST_NAMED, quote=False)


def effect(family: Family, name: str, odds_ratios: bool) -> str:
    """What an equation's coefficients are."""
    words = family.effect
    return (words.replace("log odds of", "odds ratios for") if odds_ratios else words).format(name)


def equation_effect(design: Design, equation: str, style: Style, odds_ratios: bool) -> str:
    """The same, where the latent outcome's levels are classes, which may have names."""
    name, classes = style.name(equation), design.chain.class_names
    if equation in design.codings:
        words = effect(family_of(design, equation), name, odds_ratios)
        return words.replace(f"{name}=1", style.equals(equation, 1))
    what = "each class against the first"
    if len(classes) == 2:
        what = style.classes(equation, classes)[1]
    return f"{'odds ratios for' if odds_ratios else 'log odds of'} {what}"


def conventions(family: Family, name: str, odds_ratios: bool) -> list[str]:
    """What else a reader needs to read them."""
    if has_cutpoints(family):
        larger = "an odds ratio above 1" if odds_ratios else "a positive coefficient"
        sign = f"logit P({name} <= level) = cutpoint - x'b, so {larger} means higher levels."
        return [f"The model is {sign}", *["Cutpoints are log odds, not ratios."] * odds_ratios]
    if isinstance(family, Numeric):
        not_ratios = ", not ratios" * (odds_ratios and family.in_data_units)
        return [f"The numbers for {name} are {family.coefficients_are}{not_ratios}."]
    return []
