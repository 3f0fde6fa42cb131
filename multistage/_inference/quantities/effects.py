"""One variable's effects on each row's probability: its slope, or its changes of level."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from multistage._design.columns import sorted_codes
from multistage._engine.arrays import Array, expit
from multistage._inference.quantities.covariates import Covariates, Factored, Terms
from multistage._tolerances import CENTRAL_STEP, LEAST_VARIANCE, NO_JUMP, NO_SPREAD, SMOOTH
from multistage.errors import DataError


@dataclass(frozen=True)
class Effect:
    """As it stands, one that has no value.

    Its methods take the columns' coefficients, `beta`, and the `log_odds` that those give. Both,
    and the effects, have an axis for each class but the first, before their last.
    """

    variable: str
    contrast: str
    unit: float = 1.0  # a slope is computed per unit of this size
    defined: ClassVar[bool] = False

    def by_row(self, beta: Array, log_odds: Array, rows: Array | slice) -> Array:
        return np.full(log_odds.shape, np.nan)

    def gradient(self, beta: Array, log_odds: Array, covariates: Covariates) -> Array:
        """Of the average over the covariates, at one vector: by class, logit and column."""
        return np.zeros((len(beta), *beta.shape))

    def per(self, unit: float) -> Effect:
        """The same effect, computed per unit of another size."""
        return self


@dataclass(frozen=True, kw_only=True)
class Slope(Effect):
    derivative: Factored  # of the columns
    defined: ClassVar[bool] = True

    def by_row(self, beta: Array, log_odds: Array, rows: Array | slice) -> Array:
        p, slope = _chances(log_odds), self.derivative.log_odds(beta, rows)
        return np.asarray(p * (slope - (p * slope).sum(axis=-2, keepdims=True)))

    def gradient(self, beta: Array, log_odds: Array, covariates: Covariates) -> Array:
        p, slope = _chances(log_odds), self.derivative.log_odds(beta, slice(None))
        excess, weights = slope - (p * slope).sum(axis=0), _slopes(p, covariates.shares)
        bend = weights * excess[:, None] - (covariates.shares * p)[:, None] * (p * excess)
        return np.asarray(self.derivative.total(weights) + bend @ covariates.columns.T)

    def per(self, unit: float) -> Effect:
        axes, values = self.derivative.axes, self.derivative.values * unit / self.unit
        return replace(self, unit=unit, derivative=Factored(axes, values))


@dataclass(frozen=True, kw_only=True)
class LevelChange(Effect):
    """The variable's part in the columns goes from `observed` to `level`, and to `reference`."""

    observed: Factored
    level: Factored
    reference: Factored
    defined: ClassVar[bool] = True

    def by_row(self, beta: Array, log_odds: Array, rows: Array | slice) -> Array:
        return np.asarray(np.subtract(*self._probabilities(beta, log_odds, rows)))

    def gradient(self, beta: Array, log_odds: Array, covariates: Covariates) -> Array:
        both = self._probabilities(beta, log_odds, slice(None))
        after, before = (_slopes(p, covariates.shares) for p in both)
        rest = (after - before) @ covariates.columns.T - self.observed.total(after - before)
        return np.asarray(rest + self.level.total(after) - self.reference.total(before))

    def _probabilities(self, beta: Array, log_odds: Array, rows: Array | slice) -> list[Array]:
        rest = log_odds - self.observed.log_odds(beta, rows)
        return [_chances(rest + part.log_odds(beta, rows)) for part in (self.level, self.reference)]


def _chances(log_odds: Array) -> Array:
    if log_odds.shape[-2] == 1:  # the same, in a third of the time
        return expit(log_odds)
    top = log_odds.max(axis=-2, keepdims=True, initial=0)
    odds = np.exp(log_odds - top)
    return np.asarray(odds / (np.exp(-top) + odds.sum(axis=-2, keepdims=True)))


def _slopes(p: Array, shares: Array) -> Array:
    """Of each class's probability by each logit, times each row's share."""
    return np.asarray((shares * p)[:, None] * (np.eye(len(p))[..., None] - p))


def changes(terms: Terms) -> Iterator[Effect]:
    """Each level against the reference, with everyone given first one and then the other."""
    name, column = terms.name, terms.covariates.frame[terms.name]
    examples = np.unique(sorted_codes(column, name), return_index=True)[1]
    levels, parts, means = column.iloc[examples].tolist(), [], []
    for row in examples:
        columns = terms.for_all(row)
        parts.append(terms.whitened(columns))
        means.append(columns.mean(axis=1)[int(terms.equation.encoding.has_offset) :])
    # The formula's reference level is the one that needs the fewest of the user's coefficients.
    sizes = np.abs(means)
    base = int((sizes > NO_SPREAD * sizes.max(axis=0)).sum(axis=1).argmin())
    observed = terms.whitened(terms.at(terms.covariates.variables[name]))
    if len(levels) == 1:
        yield Effect(name, "")
    for i, level in enumerate(levels):
        if i != base:
            contrast = f"{level} - {levels[base]}"
            yield LevelChange(
                name, contrast, observed=observed, level=parts[i], reference=parts[base]
            )


def slope(terms: Terms) -> Effect:
    column = terms.covariates.variables[terms.name]
    values = column.values.astype(float)
    unit, undefined = float(values.std()), Effect(terms.name, "slope")

    def derivative(step: float) -> Array:
        """One-sided at the ends of the range, beyond which a spline is not defined."""
        above, below = ((values + h).clip(values.min(), values.max()) for h in (step, -step))
        change = terms.at(replace(column, values=above)) - terms.at(replace(column, values=below))
        with np.errstate(invalid="ignore"):
            return np.asarray(change / (above - below) * unit)

    try:
        fine, coarse = derivative(CENTRAL_STEP * unit), derivative(2 * CENTRAL_STEP * unit)
        moved = terms.for_all(int(values.argmin())) - terms.at(column)
    except DataError:  # the formula takes only the values seen, as C(x + 1) does
        return undefined
    axes, triangle = np.linalg.qr(terms.axes)
    fine, coarse, moved = triangle @ fine, triangle @ coarse, triangle @ moved
    if not (unit > 0 and _is_smooth(fine, coarse, moved)):
        return undefined
    return Slope(terms.name, "slope", unit, derivative=Factored(axes, fine))


def _is_smooth(fine: Array, coarse: Array, moved: Array) -> bool:
    """A jump at a value seen gives a slope that depends on the step. A jump elsewhere moves the
    columns in a direction in which they have no slope."""
    if not np.abs((fine - coarse).mean(axis=1)).max() <= SMOOTH * np.abs(fine).mean(axis=1).max():
        return False
    sizes, axes = np.linalg.eigh(fine @ fine.T)
    level = axes[:, sizes <= LEAST_VARIANCE * sizes[-1]]
    return bool(np.abs(level.T @ moved).max(initial=0) < NO_JUMP)
