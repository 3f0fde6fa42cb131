"""Whether the verified labels agree with the fitted rates.

Given all that was seen, a label is 1 with the row's posterior probability, however the rows were
chosen for verification. For each stage, the alternative shifts those log-odds by one amount where
the stage is 1 and by another where it is 0.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.layout import UNKNOWN
from multistage._engine.likelihood import Likelihood
from multistage._inference.checks.records import Test
from multistage._inference.checks.scores import Scores, evaluate
from multistage._inference.survey import Units
from multistage._spec.changes import Change


def label_tests(design: Design, theta: Array, units: Units | None) -> Iterator[Test]:
    layout, rows = design.layout, design.rows
    labelled = np.flatnonzero(rows.labelled)
    own, likelihood = rows.take(labelled), Likelihood(layout, rows)
    blind, one, zero = (
        Likelihood(layout, replace(own, known=np.full_like(own.known, value)))
        for value in (UNKNOWN, 1, 0)
    )
    expected = blind.posterior(theta[None])[0, 1]
    variance = own.weights * expected * (1 - expected)
    slopes = (one.scores(theta[None]) - zero.scores(theta[None]))[0]  # of the posterior log-odds
    cells = (own.outcomes[:, None] == np.array([[1], [0]])).reshape(-1, len(own))
    residuals = cells * (own.known - expected)
    cross, complete = (cells * variance) @ slopes.T, (cells * variance) @ cells.T
    at, information = evaluate(likelihood, theta, expected=True)
    by_row = np.vstack([likelihood.scores(theta[None])[0], np.zeros((len(cells), len(rows)))])
    by_row[layout.size :, labelled] = residuals
    scores = Scores(
        layout.size,
        np.append(at.gradient[0], residuals @ own.weights),
        np.block([[information, cross.T], [cross, complete]]),
        complete,
        by_row,
    ).efficient()
    moved = np.abs(_rates(cells * own.weights, own.known) - _rates(cells * own.weights, expected))
    for stage, largest in enumerate(np.fmax.reduce(moved)):
        statistic, df, p_value, _ = scores.test(2 * stage + np.arange(2), rows.weights, units)
        yield Test(
            "labels", Change(stage, stage), statistic, df, p_value, largest if df else np.nan
        )


def _rates(cells: Array, truth: Array) -> Array:
    """The prevalence, sensitivity and false positive rate in each stage's labelled rows."""
    ones, zeros = ((cells @ share).reshape(-1, 2).T for share in (truth, 1 - truth))
    cases, others = ones.sum(axis=0), zeros.sum(axis=0)
    return np.array([cases / (cases + others), ones[0] / cases, zeros[0] / others])
