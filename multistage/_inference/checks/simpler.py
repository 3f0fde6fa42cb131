"""Whether a simpler model would do: one class, or a first stage that never errs.

A likelihood ratio has no chi-square reference here, since the simpler model lies on the boundary
and leaves coefficients undefined. So it is fitted, and given a score test for the traces that
hidden classes would leave in it, which is regular.
"""

from dataclasses import replace

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.information import Addition
from multistage._engine.layout import LATENT, UNKNOWN, Layout, Node, Rows
from multistage._engine.likelihood import Likelihood
from multistage._engine.objective import Objective, Ridge
from multistage._engine.probabilities import distribution
from multistage._engine.subject_information import earlier_sums
from multistage._estimation.newton import climb
from multistage._inference.checks.omissions import Omissions, centred_outcomes, complete_stages
from multistage._inference.checks.records import Test
from multistage._inference.checks.scores import Scores
from multistage._inference.checks.screening import MOST_ADDED
from multistage._inference.checks.widening import beyond
from multistage._inference.survey import Units
from multistage._spec.changes import Change
from multistage._tolerances import SLIGHT_GAIN


def two_classes(design: Design, omissions: Omissions, units: Units | None) -> Test:
    """With one class, no stage depends on the latent covariates or on an unlinked stage.

    So it shows that there are at least two, whatever their number in the model.
    """
    test, rows = Test("two classes", Change(LATENT, LATENT)), design.rows
    if len(np.unique(rows.known[rows.labelled])) > 1:
        return test._replace(statistic=np.inf, p_value=0.0)
    if design.layout.has_fixed_rates or design.layout.classes == 1:
        return test
    layout = replace(design.layout, latent=Node.latent(1))
    rows = replace(rows, x=rows.x[:0], known=np.full_like(rows.known, UNKNOWN))
    traces = _traces(design, layout, omissions.covariates(LATENT), 0)
    return _tested(test, layout, rows, _mode(layout, rows, np.zeros(layout.size)), traces, units)


@np.errstate(all="ignore")
def misclassification(
    design: Design, fitted: Array, omissions: Omissions, units: Units | None
) -> Test | None:
    """If the first stage is the truth, it follows the latent formula and explains the others."""
    if design.layout.classes != 2 or not design.layout.nodes[0].family.yes_no:
        return None
    if len(design.rows.first) < len(design.rows):  # a subject has no one first outcome
        return None
    test, rows = Test("misclassification", Change(0, 0)), design.rows
    if (rows.known + rows.outcomes[0] == 1).any():
        return test._replace(statistic=np.inf, p_value=0.0)
    if design.layout.has_fixed_rates:
        return test
    first, *later = design.layout.nodes
    layout = replace(design.layout, nodes=(replace(first, fixed=(0.0, 1.0)), *later))
    stage_of = np.array([block.stage for block in design.layout.blocks])[design.layout.block_of]
    theta = _mode(layout, rows, fitted[stage_of != 0])
    # Errors flatten the curve's tails, by an amount that varies with the stage's covariates.
    index = distribution(layout, theta[None], LATENT, None, rows.x).eta.ravel()
    own = omissions.covariates(0) if 0 in complete_stages(design) else rows.x[:0]
    traces = _traces(design, layout, omissions.covariates(LATENT), 1)
    traces[LATENT] = np.vstack([index**2, index**3, own, own * index])
    return _tested(test, layout, rows, theta, traces, units)


def _traces(design: Design, layout: Layout, covariates: Array, first: int) -> dict[int, Array]:
    """For the most observed stages from `first` on, columns that only a hidden class could link.

    The earlier stages enter as their sum and as the last of them, so that many cost no more.
    In long form, so does the sum of a subject's earlier ratings.
    """
    outcomes, rows = centred_outcomes(design), design.rows
    # Weighting the indicators by their levels' numbers gives each stage one column.
    scores = np.array([np.arange(1, len(own) + 1) @ own / len(own) for own in outcomes])
    counts = rows.seen @ rows.weights
    traces, room = {}, MOST_ADDED // 2
    for stage in (first + np.argsort(-counts[first:], kind="stable")).tolist():
        if room <= 0:
            break
        others = [s for s in range(first, stage) if s not in layout.nodes[stage].parents]
        earlier = (
            [*[scores[others].sum(axis=0)] * (len(others) > 1), *outcomes[others[-1]]]
            if others
            else []
        )
        if len(rows.first) < len(rows):
            earlier.append(earlier_sums(scores[stage], rows.subject_of))
        each = layout.copies(stage)
        if columns := [*earlier, *covariates][: MOST_ADDED // each]:
            traces[stage] = np.array(columns)
            room -= each * len(columns)
    return traces


def _mode(layout: Layout, rows: Rows, start: Array) -> Array:
    objective = Objective(Likelihood(layout, rows), [Ridge.weak(layout)])
    return climb(objective, start[None], SLIGHT_GAIN, 50).theta[0]


def _tested(
    test: Test,
    layout: Layout,
    rows: Rows,
    theta: Array,
    traces: dict[int, Array],
    units: Units | None,
) -> Test:
    additions = [
        Addition.of_columns(
            layout, stage, beyond(own, layout.columns(stage, rows.matrix(stage)), rows.weights)
        )
        for stage, own in traces.items()
    ]
    scores = Scores.of(layout, theta, rows, additions).efficient()
    statistic, df, p_value, _ = scores.test(np.arange(len(scores.total)), rows.weights, units)
    return test._replace(statistic=statistic, df=df, p_value=p_value)
