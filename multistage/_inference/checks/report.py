"""Running every check on a fit."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.likelihood import Likelihood
from multistage._engine.objective import Objective, Prior
from multistage._estimation.search import interior_point
from multistage._inference.checks import simpler, untestable
from multistage._inference.checks.formulas import formula_tests
from multistage._inference.checks.labels import label_tests
from multistage._inference.checks.level_prior import level_prior
from multistage._inference.checks.omissions import Omissions
from multistage._inference.checks.rating_order import in_standard_order
from multistage._inference.checks.records import Report, Test
from multistage._inference.checks.screening import shortlist
from multistage._inference.checks.subsample import affordable_share, thinned
from multistage._inference.survey import Units

# The distinct rows that are tested, by whether the model has more than _LARGE coefficients.
_MOST_ROWS, _MOST_ROWS_IF_LARGE, _LARGE = 20_000, 5_000, 50
_ENOUGH_LABELS = 2_000


def run_checks(
    design: Design,
    likelihood: Likelihood,
    theta: Array,
    prior: Prior | None,
    *,
    boundary: bool,
    identified: bool,
    robust: bool,
    selecting: Collection[int] = (),
) -> Report:
    """`selecting` lists the stages whose own outcome can rule out a label."""
    most = _MOST_ROWS_IF_LARGE if design.layout.size > _LARGE else _MOST_ROWS
    share = most / len(design.rows) if design.subjects is None else affordable_share(design)
    ordered = in_standard_order(design)
    sample = thinned(ordered, share)
    units = Units.of(sample) if robust else None
    likelihood = likelihood if sample is design else Likelihood(sample.layout, sample.rows)
    ridge = level_prior(sample.layout, sample.rows)
    precision = ridge.precision
    with np.errstate(all="ignore"):
        if boundary:  # a score is not Normal there, and the nearest finite mode serves as well
            theta = interior_point(Objective(likelihood, [prior]), theta, ridge)
        if prior is not None and prior.stated:
            precision = precision + prior.precision(theta)
        omissions = Omissions(sample)
        chosen = shortlist(omissions, likelihood, theta)
        tests, consequences = formula_tests(sample, theta, precision, chosen, omissions.pool, units)
        if not identified:
            tests = [test._replace(mendable=False) for test in tests]
        if design.rows.labelled.any() and design.layout.classes > 1:
            labelled = thinned(ordered, max(share, _ENOUGH_LABELS / design.verified))
            tests += label_tests(labelled, theta, Units.of(labelled) if robust else None, selecting)
        screened = len(omissions.found) - len(chosen)
        return Report(
            _adjusted(tests, screened),
            consequences,
            simpler.two_classes(sample, omissions, units),
            partial(simpler.misclassification, sample, theta, omissions, units),
            tuple(untestable.extrapolations(sample)),
            untestable.shapes(design) if identified else (),
            screened,
            sample.nobs,
        )


def _adjusted(tests: list[Test], screened: int) -> tuple[Test, ...]:
    """Holm's adjustment, which counts the omissions that were screened out as tests."""
    p_values = np.array([test.p_value for test in tests])
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    multiples = screened + np.arange(len(order), 0, -1)
    p_values[order] = np.minimum(np.maximum.accumulate(p_values[order] * multiples), 1)
    return tuple(t._replace(p_value=p) for t, p in zip(tests, p_values.tolist(), strict=True))
