"""How well a fit reproduces the responses, and how sharply it classifies the rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.collapse import collapse
from multistage._engine.families.discrete import Discrete
from multistage._engine.layout import Layout, Rows, level_patterns
from multistage._engine.likelihood import Likelihood
from multistage._estimation.fit import Fit
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.checks.subsample import affordable_share, thinned
from multistage._inference.classification import class_chances
from multistage._inference.neighbours import without_unused_levels
from multistage._inference.survey import Units
from multistage._inference.testing.pairs import pair_statistics
from multistage._inference.testing.patterns import (
    all_patterns,
    pattern_probabilities,
    possible_patterns,
)
from multistage._inference.testing.rater_pairs import rater_pairs
from multistage._inference.testing.simulated import Effort, Refit, Simulated, simulated_test
from multistage._tolerances import EQUAL_DECIMALS
from multistage.errors import SpecificationError

MOST_PATTERNS = 1024
_MOST_COUNTED = 2**16  # patterns whose expected counts are looked at
_LEAST_MEAN_COUNT = 5


@dataclass(frozen=True, eq=False)
class Goodness:
    patterns: pd.DataFrame
    residuals: pd.DataFrame
    entropy: float
    cells: int  # patterns of covariates
    tests: dict[str, Any]  # G2, chi-square, their df and their p-values, as far as they apply
    obstacle: str | None  # why some of those do not
    simulated: Simulated | None = None  # if the p-values are the bootstrap's
    untested: int = 0  # pairs of raters that have no residual, to save time
    left_out: int = 0  # subjects that the residuals do not use, likewise


def goodness(fit: Fit, inference: Asymptotic) -> Goodness:
    design = fit.design
    design.require_classes("latent class model for goodness_of_fit() to check")
    design.require_plain("goodness_of_fit()")
    if not design.rows.seen.any():
        raise SpecificationError(
            "goodness_of_fit() needs the stages' outcomes, and this data has none. Add them."
        )
    patterns, sharpness = pd.DataFrame({"observed": [], "expected": []}), entropy(fit)
    # A prior leaves some chance to a level that no row has, which the residuals would then test.
    tested = fit if fit.prior is None else without_unused_levels(fit)
    if design.subjects is not None:
        sample = thinned(tested.design, affordable_share(design))
        pairs = rater_pairs(sample, tested.theta, _units(sample))
        residuals = _residuals(pairs.first, pairs.second, np.array(pairs.statistics), inference)
        found = Goodness(patterns, residuals, sharpness, 0, {}, "long")
        return replace(found, untested=pairs.untested, left_out=design.nobs - sample.nobs)
    names = np.array(design.chain.stage_names, dtype=object)
    first, second = names[np.array(design.layout.unlinked_pairs, dtype=int).reshape(-1, 2).T]
    statistics = pair_statistics(
        tested.design.layout, tested.theta, tested.design.rows, _units(tested.design)
    )
    residuals = _residuals(first, second, statistics, inference)
    if not all(node.family.discrete for node in design.layout.nodes):
        return Goodness(patterns, residuals, sharpness, 0, {}, "measured")
    complete = design.rows.take(np.flatnonzero(design.rows.seen.all(axis=0)))
    cells = _cells(complete)
    return Goodness(
        _patterns(fit, complete, cells), residuals, sharpness, len(cells), *_tests(fit, cells)
    )


def _cells(rows: Rows) -> Rows:
    """One row for each pattern of covariates, with the weight of all that have it."""
    if not len(rows):
        return rows
    examples, cell_of = _cell_of(rows)
    return replace(rows.take(examples), weights=np.bincount(cell_of, rows.weights))


def _cell_of(rows: Rows) -> tuple[Array, Array]:
    return collapse([matrix.round(EQUAL_DECIMALS) for matrix in (rows.x, *rows.z)])


def _patterns(fit: Fit, complete: Rows, cells: Rows) -> pd.DataFrame:
    design, found = fit.design, complete.outcomes.astype(np.intp)
    families = [cast(Discrete, node.family) for node in design.layout.nodes]
    if all_patterns(design.layout) <= MOST_PATTERNS:
        found = np.hstack([found, level_patterns(families)])
    places = [np.argsort(family.order)[own] for family, own in zip(families, found, strict=True)]
    _, first, index = np.unique(places, axis=1, return_index=True, return_inverse=True)
    observed = np.bincount(index.ravel()[: len(complete)], complete.weights, len(first))
    commonest = np.sort(np.argsort(-observed, kind="stable")[:MOST_PATTERNS])
    patterns, observed = found[:, first[commonest]], observed[commonest]
    expected = np.zeros(len(observed))
    for part, chances in pattern_probabilities(design.layout, fit.theta, cells, patterns):
        expected += chances @ cells.weights[part]
    if design.weighting != "sampling":
        observed = observed.round().astype(np.int64)
    names = design.chain.stage_names
    levels = [
        pd.Index(design.codings[n].names)[own] for n, own in zip(names, patterns, strict=True)
    ]
    labels = pd.MultiIndex.from_arrays(levels, names=names)
    return pd.DataFrame({"observed": observed, "expected": expected}, index=labels)


def _tests(fit: Fit, cells: Rows) -> tuple[dict[str, Any], str | None]:
    """G2 and chi-square as far as they apply, and what stops the rest."""
    from scipy import special

    design = fit.design
    if reason := _why_no_table(design, cells):
        return {}, reason
    g2, chi2 = _statistics(fit.likelihood, fit.theta)
    estimated = 0 if fit.search is None else fit.findings.parameters
    df = max(0, len(cells) * (_pattern_count(fit) - 1) - estimated)
    tests = {"g2": float(g2), "chi2": float(chi2), "df": df}
    if reason := _why_no_p_values(fit, cells, df):
        return tests, reason
    tests["g2_pvalue"], tests["chi2_pvalue"] = special.chdtrc(float(df), [g2, chi2]).tolist()
    return tests, None


def _pattern_count(fit: Fit) -> int:
    """A level that no row has counts only against coefficients that were given, not fitted."""
    design = fit.design
    return possible_patterns(design.layout if fit.search is None else design.effective_layout)


def _statistics(likelihood: Likelihood, theta: Array) -> Array:
    """Empty cells add nothing to G2, and to chi-square only what the others leave of the total."""
    rows = likelihood.rows
    cell_of = _cell_of(rows)[1]
    examples, kind = collapse([cell_of[None], rows.outcomes])
    observed, sizes = np.bincount(kind, rows.weights), np.bincount(cell_of, rows.weights)
    logliks = likelihood.row_logliks(theta[None])[0]
    log_ratio = np.log(observed / sizes[cell_of[examples]]) - logliks[examples]
    return np.maximum(0.0, [2 * observed @ log_ratio, observed @ np.expm1(log_ratio)])


def can_bootstrap(fit: Fit, found: Goodness) -> bool:
    return bool(found.tests.get("df")) and (fit.converged or fit.search is None)


def bootstrapped(fit: Fit, found: Goodness, effort: Effort) -> Goodness:
    """With p-values from the parametric bootstrap (Langeheine, Pannekoek and van de Pol 1996)."""
    if fit.search is None:
        statistic = partial(_at_given, fit.design.layout, fit.theta)
    else:
        statistic = partial(_refitted, Refit.of_own_draws(fit))
    observed = np.array([found.tests["g2"], found.tests["chi2"]])
    simulated = simulated_test(fit, statistic, observed, effort, "Goodness of fit")
    p_values = dict(zip(("g2_pvalue", "chi2_pvalue"), simulated.p_values.tolist(), strict=True))
    return replace(found, tests=found.tests | p_values, obstacle=None, simulated=simulated)


def _at_given(layout: Layout, theta: Array, rows: Rows) -> Array:
    return _statistics(Likelihood(layout, rows), theta)


def _refitted(refit: Refit, rows: Rows) -> Array:
    return _statistics(*refit(rows))


def _why_no_table(design: Design, cells: Rows) -> str | None:
    if design.is_survey:
        return "survey"
    if design.partial:
        return "partial"
    if design.verified:
        return "verified"
    if design.nobs < _LEAST_MEAN_COUNT * len(cells):
        return "spread"
    return None


def _why_no_p_values(fit: Fit, cells: Rows, df: int) -> str | None:
    layout = fit.design.layout
    if df == 0:
        return "saturated"
    if fit.prior is not None or not (fit.converged or fit.search is None):
        return "no maximum"
    size = len(cells) * _pattern_count(fit)
    if fit.design.nobs >= _LEAST_MEAN_COUNT * size and all_patterns(layout) <= _MOST_COUNTED:
        every = level_patterns([node.family for node in layout.nodes])
        pieces = pattern_probabilities(layout, fit.theta, cells, every)
        if (
            sum((chances * cells.weights[part] >= 1).sum() for part, chances in pieces)
            >= 0.8 * size
        ):
            return None
    return "sparse"


def _units(design: Design) -> Units | None:
    return Units.of(design) if design.is_survey else None


def _residuals(first: Any, second: Any, statistic: Array, inference: Asymptotic) -> pd.DataFrame:
    columns = {"statistic": statistic, "p_value": inference.p_values(statistic)}
    table = pd.DataFrame({"first": first, "second": second} | columns)
    return table.sort_values("statistic", key=abs, ascending=False, ignore_index=True)


def entropy(fit: Fit) -> float:
    from scipy import special

    if not fit.findings.identified or fit.design.layout.classes == 1:
        return math.nan
    chances = class_chances(fit).clip(0, 1)
    mean = np.average(special.entr(chances).sum(axis=0), weights=fit.design.rows.shares)
    return float(1 - mean / np.log(len(chances)))
