"""The hybrid optimiser: EM steps that turn into Newton steps, for all starts at once.

With complete information C and missing information M, EM's step is about C^-1 g and Newton's is
(C - M)^-1 g. In the axes that make both diagonal, Newton's divides EM's by the fraction of
information retained. Damping that division moves between the two, whatever the units.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import COMPLETE, Evaluation
from multistage._engine.objective import Objective
from multistage._estimation.parts import Parts
from multistage._tolerances import (
    LEAST_CURVATURE,
    LEAST_RETAINED,
    SCREENING_GAIN,
    SLIGHT_GAIN,
    STEP_RIDGE,
    SUM_ROUNDING,
)

_GIVE_UP_DAMPING, _UNDAMPED = 1e8, 1e-3
_MORE = (0.0, 0.05, 0.2, 0.8, 3.2)  # damping to add where the surface is not concave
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

    parts = Parts.of(objective.likelihood.layout)
    theta = theta.copy()
    for _ in range(em_steps):
        theta += em_step(parts, theta, objective(theta, COMPLETE))
    at = evaluate(theta, np.arange(len(theta)))
    result = Climb(
        theta, at.value.copy(), np.zeros(len(theta), bool), np.full(len(theta), em_steps)
    )
    active = np.flatnonzero(np.isfinite(at.value))
    result.value[~np.isfinite(at.value)] = -np.inf
    theta, at = theta[active], at[active]
    damping = np.full(len(active), 0.2 if em_steps else 0.0)
    for iteration in range(em_steps, maxiter + 1):
        step, gain = newton_step(parts, theta, at, damping)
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


def em_step(parts: Parts, theta: Array, at: Evaluation) -> Array:
    """One Newton step on the expected complete-data log-likelihood (Lange 1995)."""
    metric = _metric(parts, at, _radius(parts, theta))
    if parts.many:
        return np.array(list(map(_solve_sparse, metric, at.gradient)))
    return np.linalg.solve(metric, at.gradient[..., None])[..., 0]


def _solve_sparse(matrix: Array, vector: Array) -> Array:
    """A coefficient that meets no other, as a level's in a factor alone, needs only a division."""
    solution = vector / matrix.diagonal()
    tied = np.flatnonzero(np.count_nonzero(matrix, axis=1) > 1)
    solution[tied] = np.linalg.solve(matrix[np.ix_(tied, tied)], vector[tied])
    return solution


def newton_step(parts: Parts, theta: Array, at: Evaluation, damping: Array) -> tuple[Array, Array]:
    """The damped step, and the gain that an undamped one promises."""
    radius = _radius(parts, theta)
    metric = _metric(parts, at, radius)
    method = _by_factors if parts.many else _by_axes
    step, gain = method(parts, metric, at, damping)
    allowed = radius / (1 + damping[:, None])
    return step * (allowed / np.maximum(parts.lengths(step), allowed)), gain


def _by_axes(parts: Parts, metric: Array, at: Evaluation, damping: Array) -> tuple[Array, Array]:
    lost, axes = diagonalise(at.missing, metric)
    # The absolute value turns the step uphill where the surface is not concave.
    retained = np.maximum(np.abs(1 - lost), LEAST_RETAINED)
    slope = (at.gradient[:, None] @ axes)[:, 0]
    move, gains = slope / (retained + damping[:, None]), 0.5 * slope * slope / retained
    # An axis that moves far for next to no gain is running off to infinity, where Newton's step
    # is one unit of log-odds at a time. Hurry it along, unless a step has lately failed.
    far = move * move * (parts.scale**2 @ (axes * axes)) > _FAR
    move[far & (gains < _IDLE) & (damping[:, None] < _UNDAMPED)] *= 4
    return (axes @ move[..., None])[..., 0], gains.sum(axis=1)


def _by_factors(parts: Parts, metric: Array, at: Evaluation, damping: Array) -> tuple[Array, Array]:
    """The same step by Cholesky's method, which costs a tenth as much as finding the axes.

    It needs a concave surface, so the damping is raised until there is one (Marquardt 1963).
    """
    steps, gains = np.empty_like(at.gradient), np.full(len(metric), np.inf)
    for i, slope in enumerate(at.gradient):
        tries = (
            _solve_damped(metric[i], at.missing[i], slope, damping[i] + more) for more in _MORE
        )
        step = full = next((step for step in tries if step is not None), None)
        if step is not None and step @ slope < 2 * SLIGHT_GAIN:  # only then can the climb be over
            full = _solve_damped(metric[i], at.missing[i], slope, 0.0)
            gains[i] = np.inf if full is None else full @ slope / 2
        if step is None or (full is None and step @ slope < 2 * SCREENING_GAIN):
            one = slice(i, i + 1)
            steps[one], gains[one] = _by_axes(parts, metric[one], at[one], damping[one])
            continue
        far = parts.single & (np.square(step * parts.scale) > _FAR)
        step[far & (np.abs(step * slope) < 2 * _IDLE) & (damping[i] < _UNDAMPED)] *= 4
        steps[i] = step
    return steps, gains


def _solve_damped(metric: Array, missing: Array, slope: Array, damping: float) -> Array | None:
    """None unless the surface is concave, coefficients on their way in from far out apart."""
    from scipy.linalg import lapack

    added = damping + LEAST_RETAINED
    curvature = (1 + added) * metric - missing
    retained = np.abs(metric.diagonal() - missing.diagonal())
    np.fill_diagonal(curvature, retained + added * metric.diagonal())
    _, step, failed = lapack.dposv(curvature.T, slope, lower=True, overwrite_a=True)
    return None if failed else np.asarray(step)


def diagonalise(matrix: Array, metric: Array) -> tuple[Array, Array]:
    """Solve `matrix @ v = value * metric @ v`, with `v @ metric @ v = 1`."""
    inverse = np.linalg.inv(np.linalg.cholesky(metric))
    transposed = np.swapaxes(inverse, -1, -2)
    values, vectors = np.linalg.eigh(inverse @ matrix @ transposed)
    return values, transposed @ vectors


def _radius(parts: Parts, theta: Array) -> Array:
    """How far each part may move. It grows with the part, so separation is reached quickly."""
    # Among many single coefficients some always overshoot, and a failed step holds them all back.
    growth = np.where(parts.single, 0.3, 0.75) if parts.many else 0.75
    return 1.5 + growth * parts.lengths(theta)


def _metric(parts: Parts, at: Evaluation, radius: Array) -> Array:
    """The complete information, raised just enough to keep EM's step within the radius."""
    metric = at.complete.copy()
    diagonal = np.einsum("vii->vi", metric)
    diagonal += (
        parts.lengths(at.gradient) / radius + STEP_RIDGE * parts.sums(diagonal) + LEAST_CURVATURE
    )
    return metric
