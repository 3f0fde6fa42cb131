"""The likelihood of the coefficients alone, with the random intercepts integrated out."""

from __future__ import annotations

import copy
from itertools import permutations
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Layout, Rows
from multistage._engine.likelihood import COMPLETE, GRADIENT, VALUE, Evaluation, Likelihood
from multistage._engine.mixed.conditional import Conditional, ConditionalPass
from multistage._engine.mixed.curvature import Links
from multistage._engine.mixed.integral import Integral, points_for
from multistage._engine.mixed.lattice import Lattice
from multistage._engine.mixed.lattice_integral import LatticeIntegral
from multistage._engine.mixed.mode import Expansion
from multistage._engine.mixed.subjects import SubjectEffects
from multistage._engine.tied import Tied
from multistage._tolerances import CENTRAL_STEP, CURVATURE_STEP, NO_ROWS, SUBSPACE_ERROR

_NEAR = 1.0  # in theta: the last mode is a good start within this distance
_MOST_COLLAPSED = 100_000  # densities in an evaluation, beyond which sampling would take hours
_MOST_RENAMED = 4  # classes, whose orders can all be tried


class Rule(NamedTuple):
    """How the effects are integrated out."""

    subjects: Lattice  # for a subject's own effects, within each class
    points: int  # of adaptive quadrature, on each axis of a block of the other effects
    lattice: Lattice | None = None  # which takes the place of that quadrature


class Marginal(Tied):
    """What it gives by row is for a typical level, whose effects are 0.

    It starts with the rule that is usually enough. `refinement.py` checks that at a maximum.
    """

    def __init__(self, layout: Layout, rows: Rows, points: int | None = None) -> None:
        super().__init__(layout, rows)
        subjects = SubjectEffects.of(layout, rows)
        self._link(Conditional(layout, rows, subjects))
        usual = points_for(self.blocks, self.conditional.states) if subjects.others else 1
        self.rule = Rule(subjects.lattice, points or usual)
        self.error: float | None = None  # in the log-likelihood, where the rule was checked
        self.posterior_lattice: Lattice | None = None  # where the effects are far from Normal
        self.separate_peaks = False  # whether that lattice shows some
        self._start: tuple[Array, Array, Array] | None = None  # theta, its mode and its covariance

    def _link(self, conditional: Conditional) -> None:
        self.conditional, self.links = conditional, Links(conditional)
        self.blocks = self.links.blocks

    def use(self, rule: Rule) -> None:
        if rule.subjects != self.rule.subjects:
            self._link(self.conditional.on(rule.subjects))
        self.rule, self._last = rule, Likelihood._last

    @property
    def is_laplace(self) -> bool:
        """Whether some effects are integrated by Laplace's method."""
        by_one_point = self.rule.points == 1 and self.rule.lattice is None
        return by_one_point and bool(self.conditional.subjects.others)

    def by_laplace(self) -> Marginal:
        """A copy that does so for all but a subject's own."""
        rough = copy.copy(self)
        rough.use(Rule(self.rule.subjects, 1))
        return rough

    @property
    def is_collapsed(self) -> bool:
        """Whether a sampler should sum over the lattice, rather than move between the peaks."""
        return self.separate_peaks and self._lattice_cost <= _MOST_COLLAPSED

    @property
    def cost(self) -> int:
        """That of one of a sampler's evaluations."""
        model = self.conditional
        if self.is_collapsed:
            return self._lattice_cost
        return model.work // model.layout.classes if model.nodes > 1 else super().cost

    @property
    def _lattice_cost(self) -> int:
        nodes = 1 if self.rule.lattice is None else len(self.rule.lattice.nodes)
        return nodes * self.conditional.work // self.layout.classes

    def mode(self, theta: Array) -> Expansion:
        natural = self.layout.constrain(theta[None])[0]
        standard, guess = self._start_near(theta)
        return Expansion(self.conditional, self.links, natural, standard).mode(guess)

    def _start_near(self, theta: Array) -> tuple[Array, Array | None]:
        """The last mode, with its classes renamed if theta's were: the effects may have several."""
        layout = self.conditional.layout
        zeros = np.zeros((1, layout.effect_count))
        if self._start is None:
            return zeros, None
        last, standard, guess = self._start
        if layout.classes <= _MOST_RENAMED and np.abs(theta - last).max() > CURVATURE_STEP:
            orders = np.array(list(permutations(range(layout.classes))))
            others = layout.permuted(np.tile(np.append(last, standard), (len(orders), 1)), orders)
            if nearest := np.abs(others[:, : layout.size] - theta).sum(axis=1).argmin():
                return others[None, nearest, layout.size :], None
        return (standard, guess) if np.abs(theta - last).max() < _NEAR else (zeros, None)

    def integral(self, theta: Array) -> Integral | LatticeIntegral:
        if self.rule.lattice is not None:
            return self.on_lattice(theta, self.rule.lattice)
        found = Integral(self.mode(theta), self.rule.points)
        if np.isfinite(found.value):
            self._start = theta.copy(), found.mode.standard, found.covariance
        return found

    def on_lattice(self, theta: Array, lattice: Lattice) -> LatticeIntegral:
        natural = self.layout.constrain(theta[None])[0]
        return LatticeIntegral(self.conditional, self.links, natural, lattice)

    def _evaluate(self, theta: Array, order: int) -> Evaluation:
        total = Evaluation.zeros(len(theta), self.layout.size, order)
        for i, vector in enumerate(theta):
            total.value[i], total.gradient[i] = self._first_order(vector, min(order, GRADIENT))
            if order >= COMPLETE and np.isfinite(total.value[i]):
                total.complete[i], total.missing[i] = self._information(vector, total.gradient[i])
                total.gradient[i, settled_spreads(self.layout, vector)] = 0
        return total

    def _first_order(self, theta: Array, order: int) -> tuple[float, Array | float]:
        if not self.conditional.subjects.others:  # the sum over each subject's states is all
            natural, slope, _ = self.layout.constrain(theta[None])
            idle = np.zeros((1, self.conditional.layout.effect_count))
            point = ConditionalPass(self.conditional, natural, idle, order)
            gradient = 0.0 if order == VALUE else (point.gradients(point.masses)[0] * slope)[0]
            return float(point.value[0]), gradient
        try:
            found = self.integral(theta)
        except np.linalg.LinAlgError:  # far from any maximum, the effects may have no clear mode
            return -np.inf, 0.0
        if order == VALUE or not np.isfinite(found.value):
            return found.value, 0.0
        return found.value, found.gradient[0] * self.layout.constrain(theta)[1]

    def _information(self, theta: Array, gradient: Array) -> tuple[Array, Array]:
        """By differences of the gradient, along the axes of a typical level's information.

        That stands for the complete information: a scale for steps, and for what is left of it.
        """
        spreads, slope = self.layout.spreads, self.layout.constrain(theta)[1]
        complete = super()._evaluate(theta[None], COMPLETE).complete[0]
        sizes, axes = np.ones(len(theta)), np.eye(len(theta))
        sizes[~spreads], axes[np.ix_(~spreads, ~spreads)] = np.linalg.eigh(
            complete[~spreads][:, ~spreads]
        )
        sizes[settled_spreads(self.layout, theta)] = 0
        observed = np.diag(np.maximum(sizes, 0))
        # Each entry comes from the better informed of its two axes, where rounding matters less.
        order = np.argsort(sizes)
        for rank in np.flatnonzero(sizes[order] > NO_ROWS):
            axis, lesser = order[rank], order[: rank + 1]
            lesser = lesser[sizes[lesser] > NO_ROWS]
            step = min(CENTRAL_STEP / np.sqrt(sizes[axis]), CURVATURE_STEP)
            change = gradient - self._first_order(theta + step * axes[:, axis], GRADIENT)[1]
            observed[axis, lesser] = observed[lesser, axis] = change @ axes[:, lesser] / step
        observed = axes @ observed @ axes.T
        complete += np.diag(spreads * (np.abs(np.diag(observed)) + slope**2))
        return complete, complete - observed


def settled_spreads(layout: Layout, theta: Array) -> Array:
    """The SDs and correlations that are at a limit, and correlations that link no two effects."""
    settled = layout.spreads & (layout.constrain(theta)[1] < SUBSPACE_ERROR)
    zero = settled & (theta < 0)
    for own in layout.effects:
        if (count := len(own.classes)) > 1 and (~zero[own.spreads][:count]).sum() < 2:
            settled[own.spreads.stop - 1] = True
    return np.asarray(settled)


def likelihood_of(layout: Layout, rows: Rows) -> Likelihood:
    """Of any model."""
    return (Marginal if layout.effects else typical_likelihood)(layout, rows)


def typical_likelihood(layout: Layout, rows: Rows) -> Likelihood:
    """The same with any effects at 0."""
    return (Likelihood if layout.plain is layout else Tied)(layout, rows)


def given_effects(layout: Layout, rows: Rows) -> Likelihood | Conditional:
    """The same by row, at vectors that have any effects."""
    return (Conditional if layout.effects else typical_likelihood)(layout, rows)
