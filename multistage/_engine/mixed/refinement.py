"""Checking the integral at a maximum, and choosing a better rule where it is not accurate.

A rule is judged against one with more nodes (Lesaffre and Spiessens 2001). The reference is a
lattice, because further nodes around one mode would agree with each other and miss the same peak.
The cheapest rule that agrees with it is taken: adaptive quadrature with as many points or more, or
else the lattice itself. Where that is too large, `scan.py` estimates the error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import Rows
from multistage._engine.likelihood import VALUE
from multistage._engine.mixed.conditional import Conditional, ConditionalPass
from multistage._engine.mixed.integral import Integral
from multistage._engine.mixed.lattice import MOST_AXES, Lattice
from multistage._engine.mixed.marginal import Marginal, Rule
from multistage._engine.mixed.mode import Expansion
from multistage._engine.mixed.scan import peak_widths, scanned_errors
from multistage._engine.mixed.subjects import SubjectEffects, is_within_subjects
from multistage._tolerances import SAME_OPTIMUM, SLIGHT_GAIN

_MOST_WORK = 12_000_000  # of one evaluation, which then takes about a second
_MOST_POINTS = 100  # on an axis, beyond which Gauss-Hermite weights underflow
_NEARLY_NORMAL = 0.05  # in total variation, which moves a mean probability by under 0.01
_WIDEST_STEP = 1.4  # in the narrowest peak's SDs, where the trapezoid rule errs by 1e-4


def refine(likelihood: Marginal, theta: Array) -> bool:
    """Give the likelihood a rule that is accurate at `theta`, and return whether that is new.

    What error is left goes into its `error`.
    """
    before = likelihood.rule
    with np.errstate(all="ignore"):
        likelihood.error = _refine_subjects(likelihood, theta) + _refine_blocks(likelihood, theta)
    return likelihood.rule != before


def summed_over_subjects(subjects: SubjectEffects, rows: Rows, vectors: Array) -> Conditional:
    """For any rows, with a lattice that is accurate at the vector where their SDs are largest."""
    model, size = Conditional(subjects.layout, rows, subjects), subjects.layout.size
    sds = vectors[:, [effects.spreads.start for effects in subjects.effects]]
    theta = vectors[sds.sum(axis=1).argmax(), :size]
    with np.errstate(all="ignore"):
        return model.on(_settled_subjects(model, theta, np.zeros(model.layout.effect_count))[0])


def _size(errors: Array) -> float:
    """Of the error in a sum, allowing for terms that cancel at this point only by chance."""
    size = max(abs(errors.sum()), np.linalg.norm(errors))
    return float(size) if np.isfinite(size) else math.inf


def _settle(
    lattice: Lattice, values: Callable[[Lattice], Array], work: float, tolerance: float
) -> tuple[Lattice, float]:
    """The first lattice that a finer one agrees with, or the last affordable; and its error.

    `values` gives log integrals, at some `work` a node.
    """
    coarse = values(lattice)
    while True:
        fine = values(lattice.finer())
        error = _size(coarse - fine)
        if error <= tolerance or lattice.finer().size * work > _MOST_WORK:
            return lattice, error
        lattice, coarse = lattice.finer(), fine


def _settled_subjects(model: Conditional, theta: Array, effects: Array) -> tuple[Lattice, float]:
    """A lattice for the subjects' own effects, at one vector of the others, and its error."""
    subjects, natural = model.subjects, model.layout.constrain(theta[None])[0]

    def logliks(lattice: Lattice) -> Array:
        point = ConditionalPass(model.on(lattice), natural, effects[None], VALUE)
        return np.asarray(point.states.loglik[0] * model.weights)

    links = len(model.rows) * len(subjects.others)  # between a rating and another effect
    work = model.work / model.nodes + model.layout.classes * links
    lattice, error = _settle(subjects.lattice, logliks, work, SAME_OPTIMUM)
    # One degree to spare saves a further search, when the SD grows under the better rule.
    if lattice != subjects.lattice and lattice.finer().size * work <= _MOST_WORK:
        lattice = lattice.finer()
    return lattice, error


def _refine_subjects(likelihood: Marginal, theta: Array) -> float:
    if not likelihood.conditional.subjects.effects:
        return 0.0
    mode = likelihood.mode(theta)
    lattice, error = _settled_subjects(
        likelihood.conditional, theta, mode.scaling(mode.standard)[0]
    )
    likelihood.use(likelihood.rule._replace(subjects=lattice))
    return error


def _refine_blocks(likelihood: Marginal, theta: Array) -> float:
    if not likelihood.conditional.subjects.others:
        return 0.0
    rule, mode = likelihood.rule, likelihood.mode(theta)
    lattice = rule.lattice or _first_lattice(likelihood, mode)
    if lattice is None and _has_peak_for_each_class(likelihood):
        return math.inf  # those lie off the axes, where a scan cannot see them
    errors: dict[Rule, float] = {}
    reference, needs_lattice = None, False
    if lattice is not None:
        integral = cache(partial(likelihood.on_lattice, theta))
        work = likelihood.conditional.work
        lattice, error = _settle(lattice, lambda own: integral(own).by_block, work, SLIGHT_GAIN / 2)
        errors[rule._replace(lattice=lattice)] = error
        finer = integral(lattice.finer())
        reference, posterior = finer.by_block, finer.posterior
        # Nodes around one of two peaks can be right here by chance, and jump at the next step.
        likelihood.separate_peaks = posterior.has_separate_peaks()
        needs_lattice = rule.lattice is not None or likelihood.separate_peaks
        is_normal = not needs_lattice and posterior.distance_from_normal() < _NEARLY_NORMAL
        likelihood.posterior_lattice = None if is_normal else lattice.finer()
    for points in () if needs_lattice else _point_counts(likelihood, lattice):
        adaptive = rule._replace(points=points)
        errors[adaptive] = _adaptive_error(mode, points, reference)
        if errors[adaptive] <= SLIGHT_GAIN:
            errors = {adaptive: errors[adaptive]}
            break
    best = min(errors, key=errors.__getitem__)
    likelihood.use(best)
    return errors[best]


def _has_peak_for_each_class(likelihood: Marginal) -> bool:
    """Whether some effects belong to one subject each, and yet are not summed within its class."""
    layout, rows, subjects = likelihood.layout, likelihood.rows, likelihood.conditional.subjects
    if rows.subjects is None or layout.classes == 1:
        return False
    others = (effects for effects in layout.effects if effects not in subjects.effects)
    return any(is_within_subjects(layout, effects, rows) for effects in others)


def _first_lattice(likelihood: Marginal, mode: Expansion) -> Lattice | None:
    """One that resolves the narrowest peak, if that is affordable."""
    blocks = likelihood.blocks
    if not blocks.whole or blocks.width > MOST_AXES:
        return None
    step = _WIDEST_STEP * np.nan_to_num(peak_widths(mode), nan=1).min()
    lattice = Lattice(blocks.width, math.ceil(-2 * math.log2(step)))
    return lattice if lattice.size * likelihood.conditional.work <= _MOST_WORK else None


def _point_counts(likelihood: Marginal, lattice: Lattice | None) -> Iterator[int]:
    """That in use, and then about twice as many each time, while they beat the lattice's cost."""
    blocks, points = likelihood.blocks, likelihood.rule.points
    yield points
    most = _MOST_WORK / 4 / likelihood.conditional.work  # all the nodes are held at once
    most = most if lattice is None else min(most, lattice.size)
    while blocks.whole and blocks.width <= MOST_AXES:
        points = max(2 * points - 1, 3)
        if points > _MOST_POINTS or points**blocks.width > most:
            return
        yield points


def _adaptive_error(mode: Expansion, points: int, reference: Array | None) -> float:
    try:
        if reference is None:
            return _size(scanned_errors(mode, points))
        return _size(Integral(mode, points).by_block - reference)
    except np.linalg.LinAlgError:  # the search for the mode stopped between two peaks
        return math.inf
