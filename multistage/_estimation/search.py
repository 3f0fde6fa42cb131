"""From many starts to the highest optimum."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Block, Layout
from multistage._engine.likelihood import GRADIENT, VALUE, Likelihood
from multistage._engine.mixed.marginal import typical_likelihood
from multistage._engine.objective import Objective, Prior, Ridge, prior_steps
from multistage._estimation.collapsing import collapsed_blocks
from multistage._estimation.em import climb_by_em
from multistage._estimation.newton import Climb, climb
from multistage._estimation.parts import Parts
from multistage._estimation.starts import starting_values, steep_starts, subsample
from multistage._estimation.symmetry import Symmetry
from multistage._tolerances import FINAL_GAIN, INTERIOR_GAIN, NO_GAIN, SAME_OPTIMUM, SCREENING_GAIN
from multistage.errors import EstimationError

MOST_STARTS = 10_000  # far more than any search needs, and already minutes of work
_MOST_EM_STEPS = 8
_BATCH, _BATCH_NUMBERS = 200, 2_000_000  # starts that climb together, and their matrices' entries
_SUBSAMPLE, _ROWS_A_LEVEL = 5_000, 100  # rows, and more where many levels have coefficients
_LARGE = 3  # times as many rows as that make it worth drawing
_PLATEAU, _INWARD = 10.0, (2.0, 4.0, 6.0, 9.0)  # the length of a part that is far out, and trials
_MIDDLE = 16  # one row in this many forms the step between the subsample and all rows


@dataclass(frozen=True)
class Settings:
    method: str = "hybrid"
    starts: int = 10
    seed: int = 0
    maxiter: int | None = None
    tol: float = FINAL_GAIN

    @property
    def limit(self) -> int:
        return self.maxiter or (2000 if self.method == "em" else 300)


class Optimum(NamedTuple):
    theta: Array
    value: float
    converged: bool
    iterations: int
    trace: tuple[float, ...] = ()
    starts: int = 1
    collapsed: tuple[Block, ...] = ()


class Search(NamedTuple):
    optima: list[Optimum]  # the highest first
    failed: int
    collapsed: list[Optimum]  # set aside, however high, for having more collapsed blocks


def search(
    likelihood: Likelihood,
    prior: Prior | None,
    settings: Settings,
    symmetry: Symmetry,
    first: Array | None = None,
) -> Search:
    steps = prior_steps(prior)
    objective = explorer = Objective(likelihood, steps[:1])
    size = _subsample_size(likelihood.layout)
    large = len(likelihood.rows) > _LARGE * size and settings.method != "em"
    if large:
        middle = _on_subsample(objective, max(len(likelihood.rows) // _MIDDLE, size))
        explorer = (
            _on_subsample(middle, size) if len(middle.likelihood.rows) > _LARGE * size else middle
        )
        # The ridge stops a block that is separated in a subsample alone.
        ridge = Ridge.weak(likelihood.layout)
        middle, explorer = middle.plus(ridge), explorer.plus(ridge)
    with np.errstate(over="ignore", invalid="ignore"):
        optima = _explore(explorer, settings, symmetry, first, steep=not large and prior is None)
    failed = settings.starts * len(symmetry.orders()) - sum(optimum.starts for optimum in optima)
    if not optima:
        raise EstimationError(
            f"All {failed} starts failed. Leave out start_params, or raise starts."
        )
    unfinished: list[Optimum] = []
    if large:
        if middle.likelihood is not explorer.likelihood:  # a closer start saves passes over all
            optima = _continue(middle, optima, replace(settings, tol=SCREENING_GAIN))
        optima, unfinished = _shortlist(objective, optima)
    for step in steps:
        optima = finish(Objective(likelihood, [step]), optima, settings)
    regular = [o for o in optima + unfinished if len(o.collapsed) <= len(optima[0].collapsed)]
    collapsed = [o for o in optima + unfinished if len(o.collapsed) > len(optima[0].collapsed)]
    return Search(regular, failed, collapsed)


def finish(objective: Objective, optima: list[Optimum], settings: Settings) -> list[Optimum]:
    """Converge fully, and leave any plateau that only looks like a maximum."""
    optima = _continue(objective, optima, settings)
    for i in range(len(optima)):
        for _ in range(3):
            inward = _step_off_plateau(objective, optima[i]) if optima[i].converged else None
            if inward is None:
                break
            optima[i] = _continue(objective, [optima[i]._replace(theta=inward)], settings)[0]
    return _regular_first(objective, _merge(optima))


def _regular_first(objective: Objective, optima: list[Optimum]) -> list[Optimum]:
    return sorted(_marked(objective, optima), key=lambda optimum: len(optimum.collapsed))


def _marked(objective: Objective, optima: list[Optimum]) -> list[Optimum]:
    blocks = (collapsed_blocks(objective.likelihood, optimum.theta) for optimum in optima)
    return [o._replace(collapsed=tuple(b)) for o, b in zip(optima, blocks, strict=True)]


def _explore(
    objective: Objective, settings: Settings, symmetry: Symmetry, first: Array | None, steep: bool
) -> list[Optimum]:
    """Climb roughly from every start. With `steep`, some are made from the others' best."""
    likelihood, tol = objective.likelihood, max(settings.tol, SCREENING_GAIN)
    layout, theta = likelihood.layout, starting_values(likelihood, settings.starts, settings.seed)
    if first is not None:
        theta[0] = first
    orders = symmetry.orders()
    theta = layout.permuted(theta.repeat(len(orders), axis=0), np.tile(orders, (len(theta), 1)))

    def run(starts: Array, em_steps: int) -> list[Optimum]:
        if not len(starts):
            return []
        if len(starts) > (batch := min(_BATCH, _BATCH_NUMBERS // layout.size**2 + 1)):
            batches = np.split(starts, range(batch, len(starts), batch))
            return [optimum for some in batches for optimum in run(some, em_steps)]
        if settings.method == "em":
            ends = climb_by_em(objective, starts, tol, settings.limit)
        else:
            ends = climb(objective, starts, tol, settings.limit, min(em_steps, settings.limit))
        return [_optimum(ends, i) for i in range(len(starts)) if np.isfinite(ends.value[i])]

    # Many stages all but reveal the class, and then EM's cheap steps go a long way.
    em_steps = min(max(len(likelihood.layout.nodes) - 2, 2), _MOST_EM_STEPS)
    em_steps = _MOST_EM_STEPS if Parts.of(layout).many else em_steps
    em_steps *= 3 if layout.classes > 2 else 1  # Newton's steps cost more with each class
    ordinary = len(theta) - (2 * len(theta) // 5 if steep else 0)
    optima, rest = _merge(run(theta[:ordinary], em_steps)), theta[ordinary:]
    if len(rest) and optima:
        made = steep_starts(likelihood, _regular_first(objective, optima)[0].theta, len(rest))
        optima, rest = optima + run(made, 0), rest[len(made) :]
    optima = _regular_first(objective, _merge(optima + run(rest, em_steps)))
    # Where there are too many orders to try, swap pairs of classes for as long as that gains.
    while optima and symmetry.arrangements > len(orders):
        best, swaps = optima[0], symmetry.swaps()
        ends = run(layout.permuted(np.tile(best.theta, (len(swaps), 1)), swaps), em_steps)
        top = _regular_first(objective, _merge([best, *ends]))[0]
        if top.value < best.value + SAME_OPTIMUM:
            break
        optima[0] = top._replace(starts=best.starts)
    return optima


def _subsample_size(layout: Layout) -> int:
    levels = sum(len(layout.node(block.stage).filled) for block in layout.blocks)
    return max(_SUBSAMPLE, _ROWS_A_LEVEL * levels)


def _on_subsample(objective: Objective, size: int) -> Objective:
    full = objective.likelihood
    return replace(
        objective,
        likelihood=typical_likelihood(full.layout, subsample(full.layout, full.rows, size)),
    )


def _shortlist(objective: Objective, optima: list[Optimum]) -> tuple[list[Optimum], list[Optimum]]:
    """Split a subsample's optima into those that may be best on all rows, and the others."""
    if len(optima) == 1:
        return optima, []
    theta = np.array([optimum.theta for optimum in optima])
    values, optima = objective(theta, VALUE).value, _marked(objective, optima)
    likelihood = objective.likelihood
    margin = 3 * theta.shape[1] * likelihood.rows.weights.sum() / _subsample_size(likelihood.layout)
    near = values > values[[not o.collapsed for o in optima]].max(initial=-np.inf) - margin
    rescored = [o._replace(value=v, converged=False) for o, v in zip(optima, values, strict=True)]
    return list(compress(rescored, near)), _merge(list(compress(rescored, ~near)))


def _continue(objective: Objective, optima: list[Optimum], settings: Settings) -> list[Optimum]:
    method = climb_by_em if settings.method == "em" else climb
    left = max(0, settings.limit - optima[0].iterations)
    ends = method(objective, np.array([optimum.theta for optimum in optima]), settings.tol, left)
    return [
        (end := _optimum(ends, i))._replace(
            iterations=optimum.iterations + end.iterations,
            trace=optimum.trace + end.trace[1:],
            starts=optimum.starts,
        )
        for i, optimum in enumerate(optima)
    ]


def _step_off_plateau(objective: Objective, optimum: Optimum) -> Array | None:
    """Far out, the slope vanishes whichever way it points. Try drawing each such part in."""
    parts, theta = Parts.of(objective.likelihood.layout), optimum.theta
    sizes = parts.lengths(theta)
    far = sizes > _PLATEAU
    if parts.many and far.any():  # too many to try, but a single coefficient's slope keeps its sign
        far &= ~parts.single | (objective(theta[None], GRADIENT).gradient[0] * theta <= 0)
    if not far.any():
        return None
    inside = np.unique(parts.part_of[far])[:, None] == parts.part_of
    moves = inside[:, None] * theta * (np.divide.outer(_INWARD, np.maximum(sizes, 1)) - 1)
    values = objective(theta + moves.reshape(-1, len(theta)), VALUE).value.reshape(len(moves), -1)
    moves, values = moves[np.arange(len(moves)), values.argmax(axis=1)], values.max(axis=1)
    if not (gaining := values > optimum.value + NO_GAIN).any():
        return None
    trials = theta + np.array([moves[values.argmax()], moves[gaining].sum(axis=0)])
    return np.asarray(trials[objective(trials, VALUE).value.argmax()])


def _optimum(ends: Climb, start: int) -> Optimum:
    return Optimum(
        ends.theta[start],
        float(ends.value[start]),
        bool(ends.converged[start]),
        int(ends.iterations[start]),
        tuple(ends.traces[start]) if ends.traces else (),
    )


def _merge(optima: list[Optimum]) -> list[Optimum]:
    """Group by height, which relabeled copies share. The earliest start speaks for its group."""
    groups: list[list[int]] = []
    for i in sorted(range(len(optima)), key=lambda i: -optima[i].value):
        if groups and optima[groups[-1][0]].value - optima[i].value < SAME_OPTIMUM:
            groups[-1].append(i)
        else:
            groups.append([i])
    return [
        optima[min(group)]._replace(starts=sum(optima[i].starts for i in group)) for group in groups
    ]


def interior_point(objective: Objective, theta: Array, ridge: Ridge | None = None) -> Array:
    """The nearest mode under the weak prior: finite, and close to `theta` where data are rich."""
    layout = objective.likelihood.layout
    sizes = Parts.of(layout).lengths(theta)
    start = theta * 5 / np.maximum(sizes, 5)
    return climb(
        objective.plus(ridge or Ridge.weak(layout)), start[None], INTERIOR_GAIN, 200
    ).theta[0]


def release(likelihood: Likelihood, theta: Array) -> Optimum:
    """The maximum of the likelihood alone that lies nearest to a posterior mode."""
    return _optimum(climb(Objective(likelihood), theta[None], FINAL_GAIN, 200), 0)
