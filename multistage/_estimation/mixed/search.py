"""The search for a maximum, with random intercepts or without.

The starts climb without the effects, which is cheap. Their best optima then gain the spreads, by a
quasi-Newton method. The integral is checked at the highest, and if it needs a better rule they
climb again. Then they are finished like any other.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Layout
from multistage._engine.likelihood import GRADIENT, VALUE, Likelihood
from multistage._engine.mixed.marginal import Marginal
from multistage._engine.mixed.refinement import refine
from multistage._engine.objective import Objective, Prior, Ridge, prior_steps
from multistage._engine.spreads import Correlation, Sd
from multistage._engine.tied import Tied
from multistage._estimation.search import Optimum, Search, Settings, finish, interior_point, search
from multistage._estimation.symmetry import Symmetry
from multistage._estimation.target import inverse_root
from multistage._tolerances import LAST_GAIN, SLIGHT_GAIN, SUM_ROUNDING
from multistage.errors import EstimationError

_MOST_CARRIED, _FAR_LOWER = 3, 10.0  # optima, and the log-likelihood by which one is left behind
_SMALL_SD = 0.2
_MOST_RULES = 6  # that one search tries
_NOISE = 50  # roundings of the log-likelihood, in which a line search loses its way


def highest(
    likelihood: Likelihood,
    prior: Prior | None,
    settings: Settings,
    symmetry: Symmetry,
    first: Array | None = None,
) -> Search:
    if not isinstance(likelihood, Marginal):
        return search(likelihood, prior, settings, symmetry, first)
    layout, steps = likelihood.layout, prior_steps(prior)
    typical, objective = Tied(layout, likelihood.rows), Objective(likelihood, steps[:1])
    rough = search(typical, prior, settings, symmetry, first)
    without = Objective(typical, steps[:1])
    near = [o for o in rough.optima[:_MOST_CARRIED] if o.value > rough.optima[0].value - _FAR_LOWER]
    starts: list[Optimum] = []
    for optimum in near:  # from inside, since the effects may take the place of a boundary
        theta = interior_point(without, optimum.theta)
        same = [i for i, o in enumerate(starts) if np.abs(o.theta - theta).max() < SLIGHT_GAIN]
        if same:
            starts[same[0]] = starts[same[0]]._replace(
                starts=starts[same[0]].starts + optimum.starts
            )
        else:
            starts.append(optimum._replace(theta=theta))
    if first is not None:
        starts.append(Optimum(first, np.nan, False, 0, starts=0))
    if likelihood.conditional.subjects.effects:
        # From a large SD, a subject's effect can take the place of the classes.
        small = np.where(layout.spreads, Sd.unconstrain(np.array(_SMALL_SD)), starts[0].theta)
        starts.append(Optimum(small, np.nan, False, 0, starts=0))
    optima = [_ascend(objective, without, start, settings.limit) for start in starts]
    # A later search, such as that for a fit's intervals, must not change the fit's likelihood.
    for _ in range(_MOST_RULES if likelihood.error is None else 0):
        best = max(optima, key=lambda optimum: np.nan_to_num(optimum.value, nan=-np.inf))
        if not refine(likelihood, best.theta):
            break
        again = [*starts, best._replace(starts=0)]
        optima = [_ascend(objective, without, start, settings.limit) for start in again]
    if not (optima := [optimum for optimum in optima if np.isfinite(optimum.value)]):
        raise EstimationError(
            "The random intercepts could not be integrated out at any start. Fit with "
            'prior="weak", share them between the classes, or remove some.'
        )
    for step in steps:
        optima = finish(Objective(likelihood, [step]), optima, settings)
    behind = []
    for optimum in rough.optima[len(near) :]:
        theta = np.where(layout.spreads, optima[0].theta, optimum.theta)
        value = min(float(objective(theta[None], VALUE).value[0]), optima[-1].value)
        behind.append(optimum._replace(theta=theta, value=value, converged=False))
    return rough._replace(optima=optima + behind)


class _Unfolded:
    """Coordinates in which a spread's limit is an ordinary peak, and so is quickly reached.

    Each is the sine of an angle, and an SD may take a sign. With two classes, an SD that passes
    through 0 turns the correlation, so that it cannot stick there.
    """

    def __init__(self, layout: Layout, theta: Array, information: Array) -> None:
        self.layout, spreads = layout, layout.spreads
        self._middle, self._reach = np.zeros(layout.size), np.full(layout.size, Sd.most)
        covariance = np.linalg.matrix_power(inverse_root(information), 2) * np.outer(
            ~spreads, ~spreads
        )
        for own in layout.effects:
            levels = layout.node(own.stage).groupings[own.number].levels
            if (count := len(own.classes)) > 1:
                last, half = own.spreads.stop - 1, (1 - Correlation(count).least) / 2
                self._middle[last], self._reach[last] = 1 - half, half
            # An intercept is no more precise than the mean of its effects.
            firsts = [block.span.start for block in layout.blocks if block.stage == own.stage]
            covariance[firsts, firsts] += 1 / levels
            places = np.r_[own.spreads]
            covariance[places, places] = 1 / (levels * self._reach[places] ** 2)
        sines = (layout.constrain(theta)[0] - self._middle) / self._reach
        self._origin = np.where(spreads, np.arcsin(sines.clip(-1, 1)), theta)
        self._axes = np.linalg.cholesky(covariance)

    def __call__(self, point: Array) -> tuple[Array, Array]:
        """Theta, and its Jacobian."""
        layout, free = self.layout, self._origin + self._axes @ point
        signs = np.where(np.sin(free) < 0, -1.0, 1.0)
        for own in (own for own in layout.effects if len(own.classes) > 1):
            signs[own.spreads.stop - 1] = (
                signs[own.spreads][:2].prod() if len(own.classes) == 2 else 1
            )
        swing = self._reach * signs
        theta = np.where(
            layout.spreads, layout.unconstrain(self._middle + swing * np.sin(free)), free
        )
        slope = np.where(layout.spreads, swing * np.cos(free) / layout.constrain(theta)[1], 1)
        return theta, slope[:, None] * self._axes


def _ascend(objective: Objective, without: Objective, start: Optimum, limit: int) -> Optimum:
    from scipy.optimize import minimize

    layout = objective.likelihood.layout
    at = without.plus(Ridge.weak(layout))(start.theta[None])
    unfolded = _Unfolded(layout, start.theta, at.complete[0] - at.missing[0])

    def downhill(point: Array) -> tuple[float, Array]:
        theta, jacobian = unfolded(point)
        at = objective(theta[None], GRADIENT)
        return -at.value[0], -at.gradient[0] @ jacobian

    def stop(intermediate_result: Any) -> None:
        """A line search cannot see a smaller gain, for rounding."""
        heights.append(-intermediate_result.fun)
        if heights[-1] - heights[-2] < LAST_GAIN + _NOISE * SUM_ROUNDING * abs(heights[-1]):
            raise StopIteration

    with np.errstate(all="ignore"):
        heights, options = [-np.inf], {"gtol": 0, "maxiter": limit // 2}
        end = minimize(
            downhill, np.zeros(layout.size), jac=True, method="BFGS", callback=stop, options=options
        )
    return Optimum(unfolded(end.x)[0], -end.fun, False, end.nit, starts=start.starts)
