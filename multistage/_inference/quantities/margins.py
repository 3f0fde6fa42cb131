"""Average marginal effects on the probability of the latent outcome."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from itertools import compress
from typing import ClassVar

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT
from multistage._estimation.findings import Findings
from multistage._estimation.geometry import involves
from multistage._inference.intervals import Intervals
from multistage._inference.quantities.covariates import Covariates, Terms
from multistage._inference.quantities.effects import Effect, Slope, changes, slope
from multistage._inference.quantity import NUMBERS
from multistage._messages import listed, warn
from multistage._tolerances import SUBSPACE_ERROR
from multistage.errors import BoundaryWarning, DataError, MultistageWarning, SpecificationError

_AT_ONCE = 1_000_000  # numbers


@dataclass(frozen=True)
class EffectFunction:
    """Maps coefficients to each effect, averaged over the rows."""

    covariates: Covariates
    effects: list[Effect]
    probability: ClassVar[bool] = False
    compared: ClassVar[bool] = False
    per_row: ClassVar[bool] = False
    settings: ClassVar[tuple[()]] = ()
    edges: ClassVar[None] = None

    @property
    def key(self) -> Hashable:
        """Pooling asks each fit for these in the first one's units."""
        return "marginal effects", *(effect.unit for effect in self.effects)

    @property
    def rows(self) -> int:
        return len(self.covariates.shares)

    @property
    def row_of(self) -> Array:
        return self.covariates.row_of

    @property
    def groups(self) -> Array:
        return np.zeros_like(self.row_of)

    def __call__(self, theta: Array) -> Array:
        shares, reported = self.covariates.shares, self.covariates.reported
        values = np.empty((len(theta), len(self.effects), len(reported)))
        step = max(1, _AT_ONCE // (len(shares) * len(reported)))
        for start in range(0, len(theta), step):
            for i, by_row in enumerate(self._by_row(theta[start : start + step], slice(None))):
                values[start : start + step, i] = by_row @ shares @ reported.T
        return values.reshape(len(theta), -1)

    def jacobian(self, theta: Array) -> Array:
        """By effect and coefficient, at one vector; 0 for an effect that has no value."""
        covariates = self.covariates
        jacobian = np.zeros((len(self.effects), len(covariates.reported), len(theta)))
        beta = covariates.coefficients(theta[None])[0]
        log_odds = beta @ covariates.columns
        for rows, effect in zip(jacobian, self.effects, strict=True):
            gradient = effect.gradient(beta, log_odds, covariates)[..., covariates.estimated]
            rows[:, : gradient[0].size] = covariates.reported @ gradient.reshape(len(beta), -1)
        return jacobian.reshape(-1, len(theta))

    def influence(self, theta: Array) -> Callable[[Array], Array]:
        value, design = self(theta[None])[0], self.covariates.design
        parts = design.parts() / (design.weights @ design.parts())

        def of_members(members: Array) -> Array:
            by_row = self._by_row(theta[None], self.row_of[members])
            each = [self.covariates.reported @ own for own in by_row]
            deviations = np.reshape(each, (1, len(value), len(members))) - value[:, None]
            return deviations * parts[members]

        return of_members

    def on(self, design: Design, findings: Findings) -> EffectFunction:
        other = effect_function(design, findings)
        mine, theirs = ([(e.variable, e.contrast) for e in f.effects] for f in (self, other))
        if mine != theirs:
            names = sorted({name for name, _ in {*mine} ^ {*theirs} or mine})
            raise DataError(
                f"The imputations give {listed(names)} different kinds of effect. Impute a factor "
                "or a 0/1 variable with the values that were seen."
            )
        pairs = zip(other.effects, self.effects, strict=True)
        return EffectFunction(other.covariates, [e.per(like.unit) for e, like in pairs])

    def _by_row(self, theta: Array, rows: Array | slice) -> Iterator[Array]:
        beta = self.covariates.coefficients(theta)
        flat = beta.reshape(-1, beta.shape[2]) @ self.covariates.columns[:, rows]
        log_odds = flat.reshape(*beta.shape[:2], -1) + self.covariates.shifts(theta, rows)
        return (effect.by_row(beta, log_odds, rows) for effect in self.effects)


def effect_function(design: Design, findings: Findings) -> EffectFunction:
    if design.layout.classes == 1 and not design.chain.is_naive:
        raise SpecificationError(
            f"With one class, no covariate has an effect on {design.chain.name!r}. Use classes=2 "
            "or more."
        )
    if design.chain.is_naive and not (family := design.layout.nodes[0].family).yes_no:
        raise SpecificationError(
            f"Marginal effects are on a probability, but this naive fit's first stage is "
            f"{family.name}. Read its coefficients, or use model.fit()."
        )
    covariates, factors = Covariates.of(design), design.factors(LATENT)
    effects: list[Effect] = []
    for name in covariates.equation.encoding.right.regressors:
        terms, column = Terms.of(covariates, name), covariates.variables[name]
        is_number = column.kind == "number" and name not in factors
        effects += [slope(terms)] if is_number else changes(terms)
    if rough := [effect.variable for effect in effects if not effect.defined]:
        warn(
            f"The effect of {listed(rough)} is NaN, since it is constant or enters the formula "
            "with a jump, and so has no slope. Put its categories in a column of their own.",
            MultistageWarning,
        )
    steep = np.array([_is_infinite(covariates, effect, findings) for effect in effects], bool)
    if steep.any():
        warn(
            f"The effect of {listed(e.variable for e in compress(effects, steep))} is NaN, since "
            'its coefficient has no finite estimate. Fit with prior="weak", or see profile().',
            BoundaryWarning,
        )
    for i in np.flatnonzero(steep):
        effects[i] = Effect(effects[i].variable, effects[i].contrast)
    return EffectFunction(covariates, effects)


def marginal_effects(function: EffectFunction, intervals: Intervals, alpha: float) -> pd.DataFrame:
    table = pd.DataFrame(intervals.quantities(function, alpha))
    count = len(function.covariates.reported)
    effects = [effect for effect in function.effects for _ in range(count)]
    for column in NUMBERS:
        table[column] /= np.array([effect.unit for effect in effects])
    if assumed := _only_in_offsets(function.covariates):
        warn(
            f"The effect of {listed(assumed)} is assumed, since it enters only through offset(). "
            "It has no test.",
            MultistageWarning,
        )
        tests = table.columns.intersection(["statistic", "p_value", "prob_positive"])
        table.loc[[effect.variable in assumed for effect in effects], tests] = np.nan
    table.insert(0, "variable", [effect.variable for effect in effects])
    table.insert(1, "contrast", [effect.contrast for effect in effects])
    if count > 1:
        table.insert(2, "latent", function.covariates.design.names.classes(table.index % count))
    return table


def _only_in_offsets(covariates: Covariates) -> list[str]:
    right = covariates.equation.encoding.right
    estimated = [
        own for code, own in right.expressions.items() if code not in right.formula.offsets
    ]
    return [name for name in right.regressors if not any(name in own.columns for own in estimated)]


def _is_infinite(covariates: Covariates, effect: Effect, findings: Findings) -> bool:
    """A curve that has become a step is level at every row, yet its effect is not 0."""
    if not (isinstance(effect, Slope) and findings.infinite.size):
        return False
    axes, triangle = np.linalg.qr(effect.derivative.axes[covariates.estimated])
    slopes, logits = triangle @ effect.derivative.values, len(covariates.reported.T)
    by_logit = np.split(findings.infinite[: logits * len(axes)], logits)
    return any(involves(slopes.T, axes.T @ own, SUBSPACE_ERROR).any() for own in by_logit)
