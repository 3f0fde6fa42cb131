"""The error of adaptive quadrature, estimated where no lattice over whole blocks is affordable.

Each standardised effect in turn is integrated with all the others held at their mode: once by the
rule in use, and once on a long, fine line of nodes. The differences show skewness and further
peaks alike, and their sum is the leading term of the error in the log-likelihood.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from multistage._engine.arrays import Array, even_slices, mix
from multistage._engine.layout import Effects
from multistage._engine.likelihood import VALUE
from multistage._engine.mixed.conditional import times
from multistage._engine.mixed.integral import hermite_nodes
from multistage._engine.mixed.mode import Expansion
from multistage._engine.states import States

_STEP, _REACH = 0.8, 8.0  # in the SDs of the peak, and in those of the prior
_FEWEST, _MOST = 10, 200  # nodes on each side of the mode
_MOST_WORK, _PASS_NUMBERS = 10_000_000, 500_000  # in all, and at one time


def scanned_errors(mode: Expansion, points: int) -> Array:
    """For each effect, the log of its integral by so many points, less that on the fine line."""
    from scipy.special import logsumexp

    model, blocks = mode.model, mode.links.blocks
    widths = peak_widths(mode)[blocks.block, blocks.position]
    nodes, log_weights = hermite_nodes(points, 1)
    errors = np.zeros(model.layout.effect_count)
    for effects in model.subjects.others:
        lines, table = _Lines(mode, effects), np.r_[effects.span].reshape(effects.shape[0], -1)
        affordable = _MOST_WORK // (2 * lines.work * table.shape[1])
        for axis, places in enumerate(table.T):
            width = widths[places]
            half = int(max(min(_REACH / (_STEP * width.min()), affordable, _MOST), _FEWEST))
            step = np.minimum(_STEP * width, _REACH / half)
            line = lines.log_density(axis, np.arange(-half, half + 1)[:, None] * step)
            rule = lines.log_density(axis, nodes * width) + log_weights[:, None]
            errors[places] = logsumexp(rule, axis=0) - logsumexp(line, axis=0)
            errors[places] += np.log(np.sqrt(2 * np.pi) * width / step)
    return errors


def peak_widths(mode: Expansion) -> Array:
    """Each standardised effect's SD at the mode, given the others; by block and position."""
    precision = mode.precision(mode.curvature.matrix())
    return np.asarray(np.maximum(np.diagonal(precision, axis1=1, axis2=2), 1) ** -0.5)


class _Lines:
    """The log density as each level of one random intercept moves alone, for all levels at once.

    Two raters of a subject change its likelihood apart, so it is worked out for every pair of a
    case and a level that it has.
    """

    def __init__(self, mode: Expansion, effects: Effects) -> None:
        self._mode, self._effects, model = mode, effects, mode.model
        self._equation = model.stages.index(effects.stage)
        cells, levels = model.equations[self._equation], effects.shape[0]
        grouping = [e for e in model.subjects.others if e.stage == effects.stage].index(effects)
        level_of_cell = (cells.slots[grouping, 0, 0] - effects.span.start) // np.prod(
            effects.shape[1:]
        )
        counts = sparse.coo_array(
            sparse.identity(len(level_of_cell)) if cells.counts is None else cells.counts
        )
        cases = len(model.unit_of)
        pairs, pair_of = np.unique(
            level_of_cell[counts.row] * cases + counts.col, return_inverse=True
        )
        self._counts = sparse.csr_array(
            (counts.data, (pair_of, counts.row)), (len(pairs), len(level_of_cell))
        )
        level, case = np.divmod(pairs, cases)
        self._joint, unit = mode.point.joint()[..., case], model.unit_of[case]
        # A unit with a missing parent has several cases, which are summed.
        first = np.flatnonzero(np.diff(level * cases + unit, prepend=-1))
        self._first, self._unit = np.append(first, len(pairs)), unit[first]
        self._by_level = sparse.csr_array(
            (model.weights[self._unit], (level[first], np.arange(len(first)))), (levels, len(first))
        )
        self.work = self._joint.size + mode.point.arguments[self._equation].size + 1

    def log_density(self, axis: int, moves: Array) -> Array:
        """Against the mode's, after `moves` along one of a level's axes; by node and level."""
        places = np.r_[self._effects.span].reshape(self._effects.shape[0], -1)[:, axis]
        data = []
        for span in even_slices(len(moves), max(1, _PASS_NUMBERS // self.work)):
            standard = np.zeros((len(moves[span]), self._mode.standard.size))
            standard[:, places] = moves[span]
            data.append(self._gain(self._mode.scaling(standard)))
        return np.asarray(np.vstack(data) - moves * (self._mode.standard[:, places] + moves / 2))

    def _gain(self, shifts: Array) -> Array:
        point, number = self._mode.point, self._equation
        cells = point.model.equations[number]
        arguments = point.arguments[number] + mix(cells.lift, cells.shifts(shifts))
        change = cells.family.log_density(arguments, cells.y, VALUE).value
        change = change - point.densities[number].value
        joint = self._joint.repeat(len(shifts), axis=0)
        joint[:, cells.classes] += times(change, self._counts)
        gains = States.of(joint, self._first).loglik - point.states.loglik[:, self._unit]
        return times(gains, self._by_level)
