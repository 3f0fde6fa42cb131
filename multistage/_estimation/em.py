"""EM alone, accelerated by squared extrapolation (SQUAREM; Varadhan and Roland 2008)."""

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.likelihood import COMPLETE, VALUE, Evaluation
from multistage._engine.objective import Objective
from multistage._estimation.newton import Climb, em_step, newton_step, no_worse
from multistage._estimation.parts import Parts
from multistage._tolerances import TINY


def climb_by_em(objective: Objective, theta: Array, tol: float, maxiter: int) -> Climb:
    """Newton's promised gain is the stopping rule only: small EM steps prove nothing."""
    parts = Parts.of(objective.likelihood.layout)
    theta, count = theta.copy(), len(theta)
    value = objective(theta, VALUE).value
    result = Climb(theta, np.full(count, -np.inf), np.zeros(count, bool), np.zeros(count, int))
    result.traces = [[] for _ in theta]
    active, reach = np.flatnonzero(np.isfinite(value)), np.ones(count)
    for iteration in range(maxiter + 1):
        if not len(active):
            break
        at = objective(theta[active])
        for start, height in zip(active, at.value, strict=True):
            result.traces[start].append(float(height))
        result.value[active], result.iterations[active] = at.value, iteration
        go = newton_step(parts, theta[active], at, np.zeros(len(active)))[1] >= tol
        result.converged[active] = ~go
        active = active[go]
        if len(active) and iteration < maxiter:
            theta[active], reach[active] = _cycle(objective, theta[active], at[go], reach[active])
    return result


def _cycle(objective: Objective, theta: Array, at: Evaluation, reach: Array) -> tuple[Array, Array]:
    """Two EM steps, a jump along their path, and a third; the jump is kept only if it helps."""
    once, at = _update(objective, theta, at)
    twice, at = _update(objective, once, at)
    first, bend = once - theta, twice - 2 * once + theta
    # Lengths are measured by the information, so that blocks far out do not set the pace.
    sizes = [np.einsum("si,sij,sj->s", v, at.complete, v) for v in (first, bend)]
    length = np.clip(np.sqrt(np.abs(sizes[0]) / np.maximum(sizes[1], TINY)), 1, reach)[:, None]
    jump = theta + 2 * length * first + length**2 * bend
    jump, landed = _update(objective, jump, objective(jump, COMPLETE))
    keep = no_worse(landed.value, at.value)
    reach = np.where(keep, np.minimum(reach * 2, 1e4), np.maximum(length[:, 0] / 4, 1))
    return np.where(keep[:, None], jump, twice), reach


def _update(objective: Objective, theta: Array, at: Evaluation) -> tuple[Array, Evaluation]:
    """An E-step and an M-step, halved until the likelihood does not fall."""
    step = em_step(Parts.of(objective.likelihood.layout), theta, at)
    for _ in range(60):
        after = objective(theta + step, COMPLETE)
        fell = ~no_worse(after.value, at.value)
        if not fell.any():
            break
        step[fell] /= 2
    return theta + step, after
