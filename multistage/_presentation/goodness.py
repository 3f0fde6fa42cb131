"""Goodness of fit as the user sees it."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from multistage._design.design import Design
from multistage._estimation.fit import Fit
from multistage._inference.testing.goodness import MOST_PATTERNS, Goodness, can_bootstrap
from multistage._inference.testing.patterns import all_patterns, possible_patterns
from multistage._inference.testing.simulated import Simulated
from multistage._messages import counted, listed
from multistage._notes import Note, announce
from multistage._presentation.notes.limits import MANY_FAILURES
from multistage.errors import ConvergenceWarning, SpecificationError

_ALMOST_AS_LARGE = 0.9  # of the largest residual; with few stages, one link can pass for another
_SHOWN_PATTERNS, _SHOWN_PAIRS = 16, 5
_OBSTACLES = {
    "measured": "do not apply, nor do patterns, since there are no levels to count in {measured}",
    "long": "do not apply, nor do patterns, since the data has a row for each rating",
    "survey": "do not apply, since the fit has sampling weights, clusters or strata",
    "partial": "do not apply, since some rows lack an outcome",
    "verified": "do not apply, since some rows have a known label",
    "spread": "do not apply, since {rows:,} rows are spread over {cells:,} patterns of covariates",
    "saturated": (
        "have no p-values, since the model has as many coefficients as the table has free cells"
    ),
    "no maximum": "have no p-values, since the fit is not a maximum of the likelihood",
    "sparse": "have no p-values, since too many of the table's {size:,} cells expect very few rows",
}


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """The result of `Results.goodness_of_fit`. A number that does not apply is NaN.

    Attributes
    ----------
    patterns : pandas.DataFrame
        ``observed`` and ``expected`` counts, indexed by the stages' levels (in a binary stage, 1
        is the event). Empty if a stage is normal, and in long form.
    g2, chi2 : float
        The deviance and Pearson's statistic, over covariate patterns by response patterns.
    df : int or float
        Their degrees of freedom.
    g2_pvalue, chi2_pvalue : float
        From the chi-square distribution, or from the bootstrap if that was asked for.
    residuals : pandas.DataFrame
        ``first, second, statistic, p_value`` for each pair of stages that is not linked, the
        largest first. The statistic is positive where the two agree more than expected. With a
        categorical stage there is no direction: it is the Normal deviate that has the p-value.
        In long form the pairs are raters who share subjects, and a rater paired with itself
        stands for its repeated readings.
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


def goodness_of_fit(fit: Fit, found: Goodness) -> GoodnessOfFit:
    notes = (
        *_test_notes(fit, found),
        *_pattern_notes(fit.design, found.patterns),
        *_residual_notes(fit.design, found.residuals),
        *_shortcuts(fit.design, found),
    )
    if not fit.findings.identified:
        notes += ("The model is not identified, so there is no entropy.",)
    return GoodnessOfFit(found.patterns, found.residuals, found.entropy, notes, **found.tests)


def check_can_bootstrap(fit: Fit, found: Goodness) -> None:
    if not can_bootstrap(fit, found):
        raise SpecificationError(
            f"bootstrap= has nothing to test. {next(_test_notes(fit, found))} Leave it out, and "
            "read the residuals and check()."
        )


def failure_notes(test: Simulated) -> Iterator[Note]:
    if test.failed:
        asked, none = test.used + test.failed, math.isnan(test.p_values[0])
        yield Note(
            f"{test.failed:,} of {counted(asked, 'replicate')} had no maximum and were left out"
            f"{', so there is no p-value' * none}.",
            ConvergenceWarning if test.failed > MANY_FAILURES * asked else None,
        )


def _test_notes(fit: Fit, found: Goodness) -> Iterator[str]:
    if test := found.simulated:
        yield (
            f"The p-values are from a parametric bootstrap of {counted(test.used, 'replicate')}, "
            f"and cannot fall below 1/{test.used + 1:,}."
        )
        yield from map(str, announce(list(failure_notes(test))))
    elif found.obstacle:
        size = found.cells * possible_patterns(fit.design.layout) if found.tests else 0
        text = _OBSTACLES[found.obstacle].format(
            rows=fit.design.nobs,
            cells=found.cells,
            size=size,
            measured=listed(_measured(fit.design), 3, quote=False),
        )
        advice = " goodness_of_fit(bootstrap=500) simulates them." * can_bootstrap(fit, found)
        yield f"G2 and chi-square {text}.{advice}"
    elif fit.at_boundary:
        yield "Some coefficients are at a boundary, so the p-values are approximate."


def _measured(design: Design) -> list[str]:
    return [name for name, coding in design.codings.items() if not coding.family.discrete]


def _pattern_notes(design: Design, patterns: pd.DataFrame) -> Iterator[str]:
    if _measured(design) or design.subjects is not None:
        return
    if design.partial:
        yield (
            "The patterns count only rows with every outcome. If whether an outcome is missing "
            "depends on another, they differ from the expected counts even under the right model."
        )
    if all_patterns(design.layout) > MOST_PATTERNS:
        cut = f", and of those the {MOST_PATTERNS:,} commonest" * (len(patterns) == MOST_PATTERNS)
        yield f"Only patterns that occur are listed{cut}."


def _residual_notes(design: Design, residuals: pd.DataFrame) -> Iterator[str]:
    tested = residuals.dropna()
    if len(tested) < len(residuals):
        yield "A pair has no residual where the coefficients can absorb any dependence in it."
    if len(tested) and tested["p_value"].iloc[0] * len(tested) < 0.05:  # Bonferroni
        first, second = tested.iloc[0][["first", "second"]]
        yield _unexplained(design, first, second)
        sizes = tested["statistic"].abs()
        close = tested[sizes > _ALMOST_AS_LARGE * sizes.iloc[0]].iloc[1:]
        if len(close):
            names = listed(close["first"] + " and " + close["second"], 3, quote=False)
            yield f"The evidence is almost as strong for {names}: the data may not tell which."


def _unexplained(design: Design, first: str, second: str) -> str:
    pair = f"the repeated readings of {first}" if first == second else f"{first} and {second}"
    advice = "a covariate that affects both, or another class"
    if first != second and {first, second} <= set(design.chain.stage_names):
        how = ' with dependence="additive"' * (first in _measured(design))
        advice = f"{first!r} to the depends_on of {second!r}{how}, or a covariate that affects both"
    return f"The model does not explain how {pair} go together. Try adding {advice}."


def _shortcuts(design: Design, found: Goodness) -> Iterator[str]:
    if found.untested:
        yield (
            f"To save time, {counted(found.untested, 'further pair')} went untested: those that "
            "share the fewest subjects."
        )
    if found.left_out:
        yield (
            f"To save time, the pairs were tested on a random {design.nobs - found.left_out:,} of "
            f"the {design.nobs:,} subjects."
        )
