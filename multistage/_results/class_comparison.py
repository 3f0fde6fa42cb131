"""Fits with different numbers of classes, side by side."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from typing import Any

import pandas as pd

from multistage._inference.testing.class_counts import ClassTest, class_test, criteria
from multistage._inference.testing.simulated import Effort
from multistage._messages import check_count, quietly, shown
from multistage._notes import announce
from multistage._presentation.class_counts import class_count_grid, class_count_notes
from multistage._presentation.table import Table
from multistage._results.diagnostics_elsewhere import DiagnosticsElsewhere
from multistage._results.results import Results
from multistage._spec.classes import MAX_CLASSES
from multistage.errors import (
    AssumptionWarning,
    BoundaryWarning,
    ConvergenceWarning,
    IdentificationWarning,
    RelabelingWarning,
    SpecificationError,
)

# Most of the fits are meant to be wrong, so the table sums these up, and each fit keeps its notes.
_OF_ONE_FIT = (
    AssumptionWarning,
    BoundaryWarning,
    ConvergenceWarning,
    IdentificationWarning,
    RelabelingWarning,
)


class ClassComparison(Table, DiagnosticsElsewhere):
    """The result of `Model.compare_classes`. It prints and converts as a `Table` does.

    Examples
    --------
    >>> found = model.compare_classes(datasets.hui_walter(), [1, 2], freq_weights="n")
    >>> found.fits[int(found.table["bic"].idxmin())].df_model
    6
    """

    _diagnostics_advice = "Choose a number of classes, as in comparison.fits[2].{}."

    def __init__(self, fits: Mapping[int, Results], tests: Mapping[int, ClassTest]) -> None:
        records = {count: fit._fit for count, fit in fits.items()}
        table = pd.DataFrame(map(criteria, records.values()), pd.Index(fits, name="classes"))
        if tests:
            table["lr_statistic"] = pd.Series({k: test.statistic for k, test in tests.items()})
            table["p_value"] = pd.Series({k: test.p_value for k, test in tests.items()})
        notes = [str(note) for note in announce(list(class_count_notes(records, tests)))]
        super().__init__(class_count_grid(table, records[min(records)], notes))
        self._table, self._fits, self._notes = table, dict(fits), tuple(notes)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each number of ``classes``.

        ``llf, parameters, aic, bic, adjusted_bic, entropy, smallest_class, starts_at_optimum,
        converged, identified``, and with the bootstrap ``lr_statistic, p_value``.
        """
        return self._table.copy()

    @property
    def fits(self) -> dict[int, Results]:
        """Each fit, by its number of classes."""
        return dict(self._fits)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader must know about the table. Each fit has further notes of its own."""
        return self._notes


def class_counts(classes: Any) -> list[int]:
    """Read the `classes` argument of `compare_classes`."""
    if isinstance(classes, numbers.Number | str) or not isinstance(classes, Iterable):
        counts = []
    else:
        counts = [count for count, _ in zip(classes, range(MAX_CLASSES + 1), strict=False)]
    if not counts:
        raise SpecificationError(
            f"classes={shown(classes)} is not valid. List the numbers to compare, as in [1, 2, 3]."
        )
    for count in counts:
        check_count("classes", count, most=MAX_CLASSES)
    return sorted(set(map(int, counts)))


def compare_classes(
    fit_with: Callable[[int], Results], counts: list[int], effort: Effort
) -> ClassComparison:
    tested = [count for count in counts if count > 1 and effort.replicates]
    fits = {}
    with ExitStack() as stack:
        for category in _OF_ONE_FIT:
            stack.enter_context(quietly(category))
        for count in sorted({*counts, *(count - 1 for count in tested)}):
            fits[count] = fit_with(count)
            stack.enter_context(quietly())  # the first fit has warned about the data
    tests = {k: class_test(fits[k - 1]._fit, fits[k]._fit, effort) for k in tested}
    return ClassComparison({count: fits[count] for count in counts}, tests)
