"""The table over numbers of classes, and its notes."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations

import pandas as pd

from multistage._estimation.fit import Fit
from multistage._inference.testing.class_counts import ClassTest, falls_short
from multistage._messages import counted, listed
from multistage._notes import Note
from multistage._presentation.goodness import failure_notes
from multistage._presentation.grid import Cell, Column, Grid, Panel, Row
from multistage._presentation.options import number
from multistage._presentation.wording import class_count, unit
from multistage.errors import ConvergenceWarning, IdentificationWarning

_COLUMNS = {  # each one's heading and decimals
    "llf": ("Log-lik.", 1),
    "parameters": ("Params", 0),
    "aic": ("AIC", 1),
    "bic": ("BIC", 1),
    "adjusted_bic": ("Adj. BIC", 1),
    "entropy": ("Entropy", 3),
    "smallest_class": ("Smallest", 3),
    "starts_at_optimum": ("Starts", 0),
    "lr_statistic": ("LR", 1),
    "p_value": ("p", 3),
}
_CRITERIA = ("aic", "bic", "adjusted_bic")
_LOWEST = "The lowest among the fits that converged and are identified."


def class_count_grid(table: pd.DataFrame, fit: Fit, notes: list[str]) -> Grid:
    names = [name for name in _COLUMNS if name in table and table[name].notna().any()]
    sound = table[table["converged"] & table["identified"]]
    lowest = {name: sound[name].min() for name in _CRITERIA if len(sound) > 1}

    def cell(name: str, count: int) -> Cell:
        value = float(table[name][count])
        marked = count in sound.index and bool(value == lowest.get(name))
        text = number(value, _COLUMNS[name][1])
        return Cell("<0.001" if name == "p_value" and value < 1e-3 else text, note=_LOWEST * marked)

    rows = [Row(class_count(count), [cell(name, count) for name in names]) for count in table.index]
    counted_as = "observations" if fit.design.subjects is None else "subjects"
    legend = (
        f"{fit.design.nobs:,} {counted_as}. Smallest: the share in the smallest class. Starts: how "
        f"many of {fit.settings.starts} reached the optimum."
    )
    columns = [Column(_COLUMNS[name][0]) for name in names]
    return Grid("Number of classes", columns, [Panel("", rows)], [legend, *notes])


def class_count_notes(fits: Mapping[int, Fit], tests: Mapping[int, ClassTest]) -> Iterator[Note]:
    yield from _test_notes(tests)
    first = next(iter(fits.values()))
    if first.prior_words:
        yield Note(
            f"Likelihoods are at the posterior mode. Prior: {first.prior_words.rstrip('.')}."
        )
    if first.design.weighting == "sampling":
        yield Note("Sampling weights give a pseudo log-likelihood, which has no AIC or BIC.")
    elif first.design.clusters is not None:
        units = f"{unit(first.design)}s"
        yield Note(f"The criteria take the {units} to be independent, and ignore their clusters.")
    yield from _fit_notes(fits)


def _test_notes(tests: Mapping[int, ClassTest]) -> Iterator[Note]:
    made = {count: test.simulated for count, test in tests.items() if test.simulated}
    if made:
        asked = max(test.used + test.failed for test in made.values())
        yield Note(
            "LR and p: the likelihood-ratio test against one class fewer, by the parametric "
            f"bootstrap with {counted(asked, 'replicate')}; p cannot fall below 1/{asked + 1:,}."
        )
    for count, test in made.items():
        yield from (Note(f"{class_count(count)}: {n}", n.category) for n in failure_notes(test))
    if untested := [count for count in tests if count not in made]:
        yield Note(f"{_with(untested)} there is no test: it needs both fits at their maximum.")


def _fit_notes(fits: Mapping[int, Fit]) -> Iterator[Note]:
    short = {more for fewer, more in combinations(fits, 2) if falls_short(fits[fewer], fits[more])}
    findings = [
        (
            [count for count, fit in fits.items() if not fit.converged],
            'the fit did not converge. Raise maxiter, or use prior="weak".',
            ConvergenceWarning,
        ),
        (
            sorted(short),
            "the likelihood is below that of fewer classes, so it is no maximum. Raise starts.",
            ConvergenceWarning,
        ),
        (
            [count for count, fit in fits.items() if not fit.findings.identified],
            "the model is not identified, and only the parameters that the data can tell are "
            "counted. Use fewer classes or more stages.",
            IdentificationWarning,
        ),
        (
            [count for count, fit in fits.items() if count > 1 and _reached(fit) == 1],
            "only one start reached the optimum. Raise starts to look for a higher one.",
            None,
        ),
        (
            [count for count, fit in fits.items() if fit.at_boundary],
            "some coefficients are at a boundary. They count as parameters.",
            None,
        ),
    ]
    for counts, text, category in findings:
        if counts:
            yield Note(f"{_with(counts)} {text}", category)


def _reached(fit: Fit) -> float:
    return fit.search.optima[0].starts if fit.search else math.nan


def _with(counts: list[int]) -> str:
    others = f"{listed(counts[:-1], 32)} or " * (len(counts) > 1)
    return f"With {others}{class_count(counts[-1])}"
