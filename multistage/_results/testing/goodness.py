"""How well a fit reproduces the responses, and how sharply it classifies the rows."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.collapse import collapse
from multistage._engine.layout import MISSING, Array, Rows, pattern_values
from multistage._engine.residuals import (
    pair_statistics,
    pattern_probabilities,
    possible_patterns,
    unlinked_pairs,
)
from multistage._inference.survey import Units
from multistage._messages import listed
from multistage.errors import SpecificationError

if TYPE_CHECKING:
    from multistage._results.results import Results

_MOST_PATTERNS = 1024
_LEAST_MEAN_COUNT = 5
_RIVAL = 0.9  # of the largest residual; with few stages, one link can pass for another
_SHOWN_PATTERNS, _SHOWN_PAIRS = 16, 5


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """The result of `Results.goodness_of_fit`. A number that does not apply is NaN.

    Attributes
    ----------
    patterns : pandas.DataFrame
        ``observed`` and ``expected`` counts, indexed by the stages' outcomes (1 is the event).
    g2, chi2 : float
        The deviance and Pearson's statistic, over covariate patterns by response patterns.
    df : int or float
        Their degrees of freedom.
    g2_pvalue, chi2_pvalue : float
        From the chi-square distribution.
    residuals : pandas.DataFrame
        ``first, second, statistic, p_value`` for each pair of stages that is not linked, the
        largest first. The statistic is positive where the two agree more than expected.
    entropy : float
        1 if every row's class is certain, and 0 if every row is a coin toss.
    notes : tuple of str
        What does not apply and why, and what the residuals suggest.

    Examples
    --------
    >>> list(res.goodness_of_fit().patterns)
    ['observed', 'expected']
    """

    patterns: pd.DataFrame
    residuals: pd.DataFrame
    entropy: float
    notes: tuple[str, ...]
    g2: float = math.nan
    chi2: float = math.nan
    df: float = math.nan
    g2_pvalue: float = math.nan
    chi2_pvalue: float = math.nan

    def __repr__(self) -> str:
        tests = {"G2": (self.g2, self.g2_pvalue), "Chi-square": (self.chi2, self.chi2_pvalue)}
        lines = [
            f"{name}: {value:.3f} on {self.df} df" + ("" if math.isnan(p) else f", p = {p:.3g}")
            for name, (value, p) in tests.items()
            if not math.isnan(value)
        ]
        lines += [] if math.isnan(self.entropy) else [f"Entropy: {self.entropy:.3f}"]
        patterns = self.patterns
        if len(patterns) > _SHOWN_PATTERNS:
            patterns = patterns.nlargest(_SHOWN_PATTERNS, "observed")
        patterns = patterns.reset_index(allow_duplicates=True).round(1)
        pairs = self.residuals.dropna().head(_SHOWN_PAIRS).round({"statistic": 2, "p_value": 4})
        parts = [
            "\n".join(lines),
            _section("Response patterns", patterns, len(self.patterns)),
            _section("Dependence left in pairs", pairs, len(self.residuals)),
            "\n".join(textwrap.fill(note, 88, subsequent_indent="  ") for note in self.notes),
        ]
        return "\n\n".join(part for part in parts if part)


def _section(title: str, table: pd.DataFrame, total: int) -> str:
    part = f" (the largest {len(table)} of {total:,})" if len(table) < total else ""
    return f"{title}{part}\n{table.to_string(index=False)}" if len(table) else ""


def goodness_of_fit(results: Results) -> GoodnessOfFit:
    design = results._design
    if design.naive:
        raise SpecificationError(
            "goodness_of_fit() checks the latent class model, which a naive fit does not have. "
            "Use model.fit()."
        )
    if (design.rows.outcomes == MISSING).all():
        raise SpecificationError(
            "goodness_of_fit() needs the stages' outcomes, and this data has none. Add them."
        )
    complete = design.rows.take((design.rows.outcomes != MISSING).all(axis=0))
    cells = _cells(complete)
    patterns, residuals = _patterns(results, complete, cells), _residuals(results)
    tests, reason = _tests(results, cells)
    notes = (*reason, *_pattern_notes(design, patterns), *_residual_notes(residuals))
    if not results.identified:
        notes += ("The model is not identified, so there is no entropy.",)
    return GoodnessOfFit(patterns, residuals, _entropy(results), notes, **tests)


def _cells(rows: Rows) -> Rows:
    """One row for each pattern of covariates, with the weight of all that have it."""
    if not len(rows):
        return rows
    examples, cell_of = _cell_of(rows)
    return replace(rows.take(examples), weights=np.bincount(cell_of, rows.weights))


def _cell_of(rows: Rows) -> tuple[Array, Array]:
    return collapse([matrix.round(9) for matrix in (rows.x, *rows.z)])


def _patterns(results: Results, complete: Rows, cells: Rows) -> pd.DataFrame:
    design, stages = results._design, len(complete.outcomes)
    every = pattern_values(stages) if 2**stages <= _MOST_PATTERNS else np.zeros((stages, 0), int)
    flipped, index = np.unique(
        1 - np.hstack([complete.outcomes, every]), axis=1, return_inverse=True
    )
    observed = np.bincount(index.ravel()[: len(complete)], complete.weights, flipped.shape[1])
    commonest = np.sort(np.argsort(-observed, kind="stable")[:_MOST_PATTERNS])
    patterns, observed = 1 - flipped[:, commonest], observed[commonest]
    expected = np.zeros(len(observed))
    for part, chances in pattern_probabilities(design.layout, results._theta, cells, patterns):
        expected += chances @ cells.weights[part]
    if design.weighting != "sampling":
        observed = observed.round().astype(np.int64)
    labels = pd.MultiIndex.from_arrays(list(patterns), names=design.chain.stage_names)
    return pd.DataFrame({"observed": observed, "expected": expected}, index=labels)


def _pattern_notes(design: Design, patterns: pd.DataFrame) -> Iterator[str]:
    if design.partial:
        yield (
            "The patterns count only rows with every outcome. If whether an outcome is missing "
            "depends on another, they differ from the expected counts even under the right model."
        )
    if 2 ** len(design.layout.nodes) > _MOST_PATTERNS:
        cut = f", and of those the {_MOST_PATTERNS:,} commonest" * (len(patterns) == _MOST_PATTERNS)
        yield f"Only patterns that occur are listed{cut}."


def _tests(results: Results, cells: Rows) -> tuple[dict[str, Any], list[str]]:
    """G2 and chi-square as far as they apply, and the reason for any doubt."""
    from scipy import special

    design = results._design
    if reason := _why_no_table(design, cells):
        return {}, [f"G2 and chi-square do not apply, since {reason}."]
    # Empty cells add nothing to G2, and to chi-square only what the others leave of the total.
    cell_of = _cell_of(design.rows)[1]
    examples, kind = collapse([cell_of[None], design.rows.outcomes])
    observed = np.bincount(kind, design.rows.weights)
    logliks = results._likelihood.row_logliks(results._theta[None])[0]
    log_ratio = np.log(observed / cells.weights[cell_of[examples]]) - logliks[examples]
    g2, chi2 = max(0.0, 2 * observed @ log_ratio), max(0.0, observed @ np.expm1(log_ratio))
    estimated = 0 if results._search is None else results.df_model
    df = max(0, len(cells) * (possible_patterns(design.layout) - 1) - estimated)
    tests = {"g2": float(g2), "chi2": float(chi2), "df": df}
    if reason := _why_no_p_values(results, cells, df):
        return tests, [f"G2 and chi-square have no p-values, since {reason}."]
    tests["g2_pvalue"], tests["chi2_pvalue"] = special.chdtrc(float(df), [g2, chi2]).tolist()
    approximate = "Some coefficients are at a boundary, so the p-values are approximate."
    return tests, [approximate] if results.boundary.any() else []


def _why_no_table(design: Design, cells: Rows) -> str | None:
    if design.is_survey:
        return "the fit has sampling weights, clusters or strata"
    if design.partial:
        return "some rows lack an outcome"
    if design.verified:
        return "some rows have a known label"
    if design.nobs < _LEAST_MEAN_COUNT * len(cells):
        return f"{design.nobs:,} rows are spread over {len(cells):,} patterns of covariates"
    return None


def _why_no_p_values(results: Results, cells: Rows, df: int) -> str | None:
    layout = results._design.layout
    if df == 0:
        return "the model has as many coefficients as the table has free cells"
    if results._penalty is not None or not (results.converged or results._search is None):
        return "the fit is not a maximum of the likelihood"
    size = len(cells) * possible_patterns(layout)
    if results.nobs >= _LEAST_MEAN_COUNT * size and len(layout.nodes) <= 16:
        every = pattern_values(len(layout.nodes))
        pieces = pattern_probabilities(layout, results._theta, cells, every)
        if (
            sum((chances * cells.weights[part] >= 1).sum() for part, chances in pieces)
            >= 0.8 * size
        ):
            return None
    return f"too many of the table's {size:,} cells expect very few rows"


def _residuals(results: Results) -> pd.DataFrame:
    design = results._design
    pairs = np.array(unlinked_pairs(design.layout), dtype=int).reshape(-1, 2)
    first, second = np.array(design.chain.stage_names, dtype=object)[pairs.T]
    paired = Units.of(design).paired if design.is_survey else None
    statistic = pair_statistics(results._likelihood, results._theta, paired)
    columns = {"statistic": statistic, "p_value": results._inference.p_values(statistic)}
    table = pd.DataFrame({"first": first, "second": second} | columns)
    return table.sort_values("statistic", key=abs, ascending=False, ignore_index=True)


def _residual_notes(residuals: pd.DataFrame) -> Iterator[str]:
    tested = residuals.dropna()
    if len(tested) < len(residuals):
        yield "A pair has no residual where the coefficients can absorb any dependence in it."
    if len(tested) and tested["p_value"].iloc[0] * len(tested) < 0.05:  # Bonferroni
        first, second = tested.iloc[0][["first", "second"]]
        yield (
            f"The model does not explain how {first} and {second} go together. Try adding "
            f"{first!r} to the depends_on of {second!r}, or a covariate that affects both."
        )
        sizes = tested["statistic"].abs()
        rivals = tested[sizes > _RIVAL * sizes.iloc[0]].iloc[1:]
        if len(rivals):
            names = listed(rivals["first"] + " and " + rivals["second"], 3, quote=False)
            yield f"The evidence is almost as strong for {names}: the data may not tell which."


def _entropy(results: Results) -> float:
    from scipy import special

    if not results.identified:
        return math.nan
    one: Array = results._likelihood.posterior(results._theta[None])[0].clip(0, 1)
    doubt = special.entr(one) + special.entr(1 - one)
    return float(1 - np.average(doubt, weights=results._design.rows.weights) / np.log(2))
