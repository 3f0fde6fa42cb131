"""Average marginal effects on the probability of the latent outcome."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.columns import read_column, sorted_codes
from multistage._design.design import Design
from multistage._design.grouping import group_rows
from multistage._engine.layout import LATENT, Array
from multistage._engine.probabilities import expit
from multistage._estimation.geometry import involves
from multistage._inference.findings import Findings
from multistage._inference.intervals import Intervals
from multistage._messages import listed, warn
from multistage.errors import BoundaryWarning, DataError, MultistageWarning

_STEP = 1e-5  # of a variable's standard deviation
_INVOLVED = 1e-4  # well above the error of a numerical derivative
_NUMBERS = 1_000_000  # held at one time


class _Effect(NamedTuple):
    """A slope if `other` is the derivative of `columns`; else the change from `other` to them."""

    variable: str
    contrast: str
    columns: Array
    other: Array
    unit: float | None = None  # a slope is computed per unit of this size

    def by_row(self, beta: Array, rows: Array | slice = slice(None)) -> Array:
        p, other = expit(beta @ self.columns[:, rows]), beta @ self.other[:, rows]
        return np.asarray(p - expit(other) if self.unit is None else p * (1 - p) * other)


@dataclass(frozen=True)
class _Population:
    """The distinct rows of the latent equation's variables."""

    design: Design
    frame: pd.DataFrame
    shares: Array
    row_of: Array

    @classmethod
    def of(cls, design: Design) -> _Population:
        keys, codes = group_rows(design.frame, design.used, design.variables(LATENT))
        return cls(design, keys, np.bincount(codes, design.weights) / design.weights.sum(), codes)

    @property
    def equation(self) -> int:
        return 0 if self.design.naive else LATENT

    @property
    def transform(self) -> Array:
        return self.design.equations[self.equation].whitening.transform

    def coefficients(self, theta: Array) -> Array:
        """Those of the equation's columns, after a 1 for any offset."""
        ones = np.ones((len(theta), int(self.design.layout.has_offset(self.equation))))
        return np.hstack([ones, theta[:, : len(self.transform)]])

    def columns(self, name: str, values: object) -> Array:
        """The equation's whitened columns, with one variable replaced."""
        frame, naive = self.frame.copy(), self.design.naive
        frame[name] = values
        return self.design.encode(frame, stages=[0] if naive else []).rows.matrix(self.equation)


@dataclass(frozen=True)
class EffectFunction:
    """Maps coefficients to each effect, averaged over the rows."""

    population: _Population
    effects: list[_Effect]
    key: ClassVar[str] = "marginal effects"
    probability: ClassVar[bool] = False

    @property
    def rows(self) -> int:
        return len(self.population.shares)

    @property
    def row_of(self) -> Array:
        return self.population.row_of

    @property
    def groups(self) -> Array:
        return np.zeros_like(self.row_of)

    def __call__(self, theta: Array) -> Array:
        shares, values = self.population.shares, np.empty((len(theta), len(self.effects)))
        step = max(1, _NUMBERS // len(shares))
        for start in range(0, len(theta), step):
            beta = self.population.coefficients(theta[start : start + step])
            for i, effect in enumerate(self.effects):
                values[start : start + step, i] = effect.by_row(beta) @ shares
        return values

    def row_terms(self, theta: Array, members: Array) -> tuple[Array, Array]:
        beta, rows = self.population.coefficients(theta[None]), self.row_of[members]
        top = np.array([effect.by_row(beta, rows) for effect in self.effects]).swapaxes(0, 1)
        return top, np.ones_like(top)


def effect_function(design: Design, findings: Findings) -> EffectFunction:
    population, factors = _Population.of(design), design.factors(LATENT)
    effects: list[_Effect] = []
    for name in design.variables(LATENT):
        is_number = read_column(population.frame[name], name).kind == "number"
        effects += (_slope if is_number and name not in factors else _changes)(population, name)
    if rough := [effect.variable for effect in effects if np.isnan(effect.other).any()]:
        warn(
            f"The effect of {listed(rough)} is NaN, since it is constant or enters the formula "
            "with a jump, and so has no slope. Put its categories in a column of their own.",
            MultistageWarning,
        )
    steep = np.array([_is_infinite(population, effect, findings) for effect in effects], bool)
    if steep.any():
        warn(
            f"The effect of {listed(e.variable for e in compress(effects, steep))} is NaN, since "
            'its coefficient has no finite estimate. Fit with prior="weak", or see profile().',
            BoundaryWarning,
        )
    for i in np.flatnonzero(steep):
        effects[i] = effects[i]._replace(other=effects[i].other * np.nan)
    return EffectFunction(population, effects)


def marginal_effects(function: EffectFunction, intervals: Intervals, alpha: float) -> pd.DataFrame:
    table, effects = pd.DataFrame(intervals.quantities(function, alpha)), function.effects
    for column in ("estimate", "std_error", "conf_low", "conf_high"):
        table[column] /= np.array([effect.unit or 1.0 for effect in effects])
    if assumed := _only_in_offsets(function.population):
        warn(
            f"The effect of {listed(assumed)} is assumed, since it enters only through offset(). "
            "It has no test.",
            MultistageWarning,
        )
        tests = table.columns.intersection(["statistic", "p_value", "prob_positive"])
        table.loc[[effect.variable in assumed for effect in effects], tests] = np.nan
    table.insert(0, "variable", [effect.variable for effect in effects])
    table.insert(1, "contrast", [effect.contrast for effect in effects])
    return table


def _only_in_offsets(population: _Population) -> list[str]:
    right = population.design.equations[population.equation].encoding.right
    estimated = [
        own for code, own in right.expressions.items() if code not in right.formula.offsets
    ]
    return [name for name in right.variables if not any(name in own.columns for own in estimated)]


def _is_infinite(population: _Population, effect: _Effect, findings: Findings) -> bool:
    """A curve that has become a step is level at every row, yet its effect is not 0."""
    if effect.unit is None:
        return False
    slopes = population.design.layout.columns(population.equation, effect.other)
    return bool(involves(slopes.T, findings.infinite[: len(slopes)], _INVOLVED).any())


def _changes(population: _Population, name: str) -> Iterator[_Effect]:
    """Each level against the reference, with everyone given first one and then the other."""
    column = population.frame[name]
    examples = np.unique(sorted_codes(column, name), return_index=True)[1]
    levels = column.iloc[examples].tolist()
    columns = [population.columns(name, column.array.take([i] * len(column))) for i in examples]
    # The formula's reference level is the one that needs the fewest of the user's coefficients.
    transform = population.transform
    means = [own.mean(axis=1)[-len(transform) :] for own in columns]  # without any offset
    raw = np.abs([np.linalg.solve(transform.T, mean) for mean in means])
    base = int((raw > 1e-6 * raw.max(axis=0)).sum(axis=1).argmin())
    if len(levels) == 1:
        yield _Effect(name, "", columns[0], columns[0] * np.nan)
    for i, level in enumerate(levels):
        if i != base:
            yield _Effect(name, f"{level} - {levels[base]}", columns[i], columns[base])


def _slope(population: _Population, name: str) -> Iterator[_Effect]:
    values = read_column(population.frame[name], name).values.astype(float)
    columns, unit = population.columns(name, population.frame[name]), float(values.std())
    try:
        slope, coarser = (_derivative(population, name, values, k * _STEP * unit) for k in (1, 2))
        slope, coarser = slope * unit, coarser * unit
        moved = population.columns(name, values.min()) - columns
    except DataError:  # the formula takes only the values seen, as C(x + 1) does
        slope = coarser = moved = columns * np.nan
    smooth = unit > 0 and _is_smooth(slope, coarser, moved)
    yield _Effect(name, "slope", columns, slope if smooth else columns * np.nan, unit or 1.0)


def _derivative(population: _Population, name: str, values: Array, step: float) -> Array:
    """One-sided at the ends of the range, beyond which a spline is not defined."""
    above, below = np.minimum(values + step, values.max()), np.maximum(values - step, values.min())
    change = population.columns(name, above) - population.columns(name, below)
    with np.errstate(invalid="ignore"):
        return np.asarray(change / (above - below))


def _is_smooth(slope: Array, coarser: Array, moved: Array) -> bool:
    """A jump at a value seen gives a slope that depends on the step. A jump elsewhere moves the
    columns in a direction in which they have no slope."""
    if not np.abs((slope - coarser).mean(axis=1)).max() <= 1e-2 * np.abs(slope).mean(axis=1).max():
        return False
    sizes, axes = np.linalg.eigh(slope @ slope.T)
    level = axes[:, sizes <= 1e-14 * sizes[-1]]
    return bool(np.abs(level.T @ moved).max(initial=0) < 1e-3)
