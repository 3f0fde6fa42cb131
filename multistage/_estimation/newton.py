"""The hybrid optimiser: EM steps that turn into Newton steps, for all starts at once.

With complete information C and missing information M, EM's step is about C^-1 g and Newton's is
(C - M)^-1 g. In the axes that make both diagonal, Newton's divides EM's by the fraction of
information retained. Damping that division moves between the two, whatever the units.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Layout
from multistage._engine.likelihood import COMPLETE, Evaluation
from multistage._engine.objective import Objective
from multistage._tolerances import LEAST_CURVATURE, LEAST_RETAINED, STEP_RIDGE, SUM_ROUNDING

_GIVE_UP_DAMPING, _UNDAMPED = 1e8, 1e-3
_FAR, _IDLE = 0.05, 3e-3  # the squared length and the gain of a step that is running off


@dataclass
class Climb:
    """Where each start ended. A start that failed has the value -inf."""

    theta: Array
    value: Array
    converged: Array
    iterations: Array
    traces: list[list[float]] = field(default_factory=list)


def climb(
    objective: Objective,
    theta: Array,
    tol: float,
    maxiter: int,
    em_steps: int = 0,
    penalties: Callable[[Evaluation, Array, Array], None] | None = None,
) -> Climb:
    """Stop each start when a full Newton step would gain less than `tol`.

    `penalties(evaluation, theta, starts)` adds one that differs from start to start.
    """

    def evaluate(theta: Array, starts: Array) -> Evaluation:
        at = objective(theta)
        if penalties is not None:
            penalties(at, theta, starts)
        return at

    layout = objective.likelihood.layout
    theta = theta.copy()
    for _ in range(em_steps):
        theta += em_step(layout, theta, objective(theta, COMPLETE))
    at = evaluate(theta, np.arange(len(theta)))
    result = Climb(
        theta, at.value.copy(), np.zeros(len(theta), bool), np.full(len(theta), em_steps)
    )
    active = np.flatnonzero(np.isfinite(at.value))
    result.value[~np.isfinite(at.value)] = -np.inf
    theta, at = theta[active], at[active]
    damping = np.full(len(active), 0.2 if em_steps else 0.0)
    for iteration in range(em_steps, maxiter + 1):
        step, gain = newton_step(layout, theta, at, damping)
        done = (gain < tol) | (damping > _GIVE_UP_DAMPING) | (iteration == maxiter)
        if done.any():
            ended = active[done]
            result.theta[ended], result.value[ended] = theta[done], at.value[done]
            result.converged[ended], result.iterations[ended] = gain[done] < tol, iteration
            go = ~done
            active, theta, at, step, damping = active[go], theta[go], at[go], step[go], damping[go]
        if not len(active):
            break
        trial = evaluate(theta + step, active)
        better = no_worse(trial.value, at.value)
        if better.all():
            theta, at = theta + step, trial
        else:
            theta[better] += step[better]
            at[better] = trial[better]
        damping = np.where(better, damping / 4, np.maximum(damping * 8, 0.02))
    return result


def no_worse(new: Array, old: Array) -> Array:
    """Compare two sums of many terms, allowing for their rounding."""
    return new >= old - SUM_ROUNDING * np.abs(old)


def em_step(layout: Layout, theta: Array, at: Evaluation) -> Array:
    """One Newton step on the expected complete-data log-likelihood (Lange 1995)."""
    metric = _metric(layout, at, _radius(layout, theta))
    return np.linalg.solve(metric, at.gradient[..., None])[..., 0]


def newton_step(
    layout: Layout, theta: Array, at: Evaluation, damping: Array
) -> tuple[Array, Array]:
    """The damped step, and the gain that an undamped one promises."""
    radius = _radius(layout, theta)
    lost, axes = diagonalise(at.missing, _metric(layout, at, radius))
    # The absolute value turns the step uphill where the surface is not concave.
    retained = np.maximum(np.abs(1 - lost), LEAST_RETAINED)
    slope = (at.gradient[:, None] @ axes)[:, 0]
    move, gains = slope / (retained + damping[:, None]), 0.5 * slope * slope / retained
    # An axis that moves far for next to no gain is running off to infinity, where Newton's step
    # is one unit of log-odds at a time. Hurry it along, unless a step has lately failed.
    far = move * move * (axes * axes).sum(axis=1) > _FAR
    move[far & (gains < _IDLE) & (damping[:, None] < _UNDAMPED)] *= 4
    step = (axes @ move[..., None])[..., 0]
    allowed = radius / (1 + damping[:, None])
    step *= (allowed / np.maximum(_block_norms(layout, step), allowed))[:, layout.block_of]
    return step, gains.sum(axis=1)


def diagonalise(matrix: Array, metric: Array) -> tuple[Array, Array]:
    """Solve `matrix @ v = value * metric @ v`, with `v @ metric @ v = 1`."""
    inverse = np.linalg.inv(np.linalg.cholesky(metric))
    transposed = np.swapaxes(inverse, -1, -2)
    values, vectors = np.linalg.eigh(inverse @ matrix @ transposed)
    return values, transposed @ vectors


def _block_norms(layout: Layout, vectors: Array) -> Array:
    return np.sqrt((vectors * vectors) @ layout.membership)


def _radius(layout: Layout, theta: Array) -> Array:
    """How far each block may move. It grows with the block, so separation is reached quickly."""
    return 1.5 + 0.75 * _block_norms(layout, theta)


def _metric(layout: Layout, at: Evaluation, radius: Array) -> Array:
    """The complete information, raised just enough to keep EM's step within the radius."""
    metric = at.complete.copy()
    diagonal = metric.reshape(len(metric), layout.size**2)[:, :: layout.size + 1]
    ridge = _block_norms(layout, at.gradient) / radius + STEP_RIDGE * (diagonal @ layout.membership)
    diagonal += ridge[:, layout.block_of] + LEAST_CURVATURE
    return metric
