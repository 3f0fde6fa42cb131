"""Failures that the model's stand-in may owe to the random intercepts that it lacks.

The checks test a model without random intercepts, and take their levels as clusters. That is sound
unless several ratings of a subject share an effect. Those ratings then agree more than the stand-in
allows, it takes part of the effect for the class, and any of its tests can fail although the model
is right. So such a failure stands only if a likelihood ratio in the model itself confirms it.
"""

from __future__ import annotations

from dataclasses import replace

from multistage._design.design import Design
from multistage._engine.collapse import number_combinations
from multistage._engine.layout import LATENT
from multistage._engine.mixed.subjects import rated_levels
from multistage._estimation.fit import Fit
from multistage._inference.checks.records import Report, Test, clearest_first
from multistage._inference.neighbours import Neighbours
from multistage._messages import quietly
from multistage.errors import MultistageError

_MOST_REFITS, _STARTS = 3, 2


def ratings_share_an_effect(design: Design) -> bool:
    """Whether some subject has two ratings of one stage with the same level of an intercept."""
    layout, rows = design.layout, design.rows
    for effects in layout.effects if design.subjects is not None else ():
        if effects.stage != LATENT and rows.seen[effects.stage].any():
            levels, subjects = rated_levels(layout, effects, rows)
            if number_combinations([levels, subjects], len(levels)).max() + 1 < len(levels):
                return True
    return False


def confirmed(report: Report, fit: Fit) -> Report:
    """The stand-in's `report`, with each failure tested again in `fit`, or else left untested."""
    failures = clearest_first(test for test in report.scored if test.significant)
    count = report.screened + sum(test.df > 0 for test in report.scored)
    again = {test[:2]: Test(test.check, test.change) for test in failures}
    for test in [test for test in failures if test.mendable][:_MOST_REFITS]:
        again[test[:2]] = _likelihood_ratio(test, fit, count)
    classes = report.classes
    if classes.significant and classes.df:  # the effect alone would pass for a second class
        classes = Test(classes.check, classes.change)
    scored = tuple(again.get(test[:2], test) for test in report.scored)
    return replace(report, scored=scored, classes=classes)


def _likelihood_ratio(test: Test, fit: Fit, count: int) -> Test:
    """With Bonferroni's adjustment for `count` tests. If the larger model fails, there is none."""
    from scipy import special

    untested, quick = Test(test.check, test.change), replace(fit.settings, starts=_STARTS)
    try:
        with quietly():
            larger = Neighbours(replace(fit, settings=quick)).changed(test.change)
    except MultistageError:
        return untested
    df, statistic = larger.findings.parameters - fit.findings.parameters, 2 * (larger.llf - fit.llf)
    if df < 1 or not statistic >= 0:
        return untested
    p_value = min(count * float(special.chdtrc(df, statistic)), 1.0)
    return test._replace(statistic=statistic, df=df, p_value=p_value)
