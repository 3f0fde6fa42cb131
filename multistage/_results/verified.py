"""Rates and disparities from the verified labels, as labelled frames."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from multistage._design.design import Design
from multistage._inference.quantities.rates import RateFunction, rate_function
from multistage._inference.verified.intervals import Verified
from multistage._messages import check_between, quietly, shown, warn
from multistage._presentation.intervals import FEW_CLUSTERS
from multistage._presentation.verified import area_note, bounds_note, one_class_note, unseen_note
from multistage.errors import (
    AssumptionWarning,
    DataError,
    IdentificationWarning,
    SpecificationError,
)

_MOST_GROUPS = 100  # each takes about a tenth of a second


def verified_frame(
    build: Callable[[RateFunction, Verified, float], pd.DataFrame],
    design: Design,
    by: Any,
    alpha: float,
) -> pd.DataFrame:
    check_between("alpha", alpha, 0, 1)
    design.require_wide("A verified rate")
    if design.layout.effects:  # shared terms do no harm, since these rates ignore the model
        design.require_plain("A verified rate")
    if not design.chain.is_naive:
        design.require_two_classes("A verified rate", "Use rates() and responses().")
    if design.chain.known is None:
        raise SpecificationError(
            "Verified rates need labels, and the model has none. Put the true outcome of some "
            'rows in a column, leave the others missing, and fit Model(..., known="column").'
        )
    with quietly(AssumptionWarning):  # the formulas do not limit how these rates may differ
        function = rate_function(design, by, "class")
        if not design.verified:
            raise DataError(
                f"Verified rates need labels, and the known column {shown(design.chain.known)} "
                "has none in the rows used. Fill it in for a random sample of rows."
            )
        if len(function.keys) > _MOST_GROUPS:
            raise SpecificationError(
                f"by={shown(by)} makes {len(function.keys):,} groups, and the limit for verified "
                f"rates is {_MOST_GROUPS}. Each needs labels of its own, so merge some."
            )
        verified = Verified(design, list(function.keys.columns))
        table = build(function, verified, alpha)
    bounds = bounds_note(design, verified.cells, verified.kinds, verified.unlucky)
    categories = {
        one_class_note(design): AssumptionWarning,
        bounds: IdentificationWarning,
        area_note(verified.unknown_areas): IdentificationWarning,
        unseen_note(design, verified.cells): AssumptionWarning,
        FEW_CLUSTERS.text if verified.cells.few_clusters.any() else None: AssumptionWarning,
    }
    notes = [note for note in categories if note]
    for note in notes:
        warn(note, categories[note])
    table.attrs = {"interval": "verified", "notes": notes}
    return table
