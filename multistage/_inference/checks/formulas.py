"""Testing each omission, all from one pass over the rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from multistage._design.design import Design
from multistage._design.selection import check_hidden_parents
from multistage._engine.arrays import Array
from multistage._engine.information import Addition
from multistage._engine.states import needed_stages
from multistage._inference.checks.consequences import Consequences
from multistage._inference.checks.omissions import Omission
from multistage._inference.checks.records import Test
from multistage._inference.checks.scores import Scores
from multistage._inference.checks.untestable import lacks_measurement, leaves_no_instrument
from multistage._inference.checks.widening import beyond
from multistage._inference.survey import Units
from multistage._spec.changes import Change
from multistage.errors import DataError


def formula_tests(
    design: Design,
    theta: Array,
    precision: Array,
    omissions: list[Omission],
    pool: Array,
    units: Units | None,
) -> tuple[list[Test], Consequences]:
    """The tests, and what can say how far mending each would move the rates."""
    layout, rows = design.layout, design.rows
    wanted: dict[int, set[int]] = {}
    for omission in (own for own in omissions if own.change.terms):
        wanted.setdefault(omission.change.stage, set()).update(omission.columns)
    pooled = {stage: sorted(wanted[stage]) for stage in sorted(wanted)}
    columns = {
        stage: beyond(pool[own], layout.columns(stage, rows.matrix(stage)), rows.weights)
        for stage, own in pooled.items()
    }
    others = {
        (own.check, own.change): addition
        for own in omissions
        if (addition := own.addition(layout))
        and (own.check != "link" or _can_link(design, own.change))
    }
    additions = [Addition.of_columns(layout, stage, own) for stage, own in columns.items()]
    scores = Scores.of(layout, theta, rows, [*additions, *others.values()])
    places = dict(zip([*columns, *others], scores.places, strict=True))
    efficient, tests, mends = scores.efficient(), [], {}
    for check, change, own, *_ in omissions:
        if change.terms:
            table = places[change.stage].reshape(-1, len(pooled[change.stage]))
            chosen = table[:, np.searchsorted(pooled[change.stage], own)].ravel()
        else:
            chosen = places.get((check, change), np.zeros(0, int))
        statistic, df, p_value, separable = efficient.test(chosen, rows.weights, units)
        mendable = separable and _can_mend(design, change)
        tests.append(Test(check, change, statistic, df, p_value, mendable=mendable))
        if separable and (change.terms or change.is_link):
            mends[change] = chosen
    return tests, Consequences(
        design, theta, precision, columns, scores.information, efficient.total, mends
    )


def _can_link(design: Design, change: Change) -> bool:
    """Whether the linked model could use all the rows, missing measurements apart."""
    layout, rows, stage = design.layout, design.rows, change.stage
    if not design.partial:
        return True
    layout = layout.with_node(
        stage, replace(layout.nodes[stage], parents=change.parents(design.chain))
    )
    needed = needed_stages([node.parents for node in layout.nodes], rows.outcomes)
    if (np.isnan([z[0] for z in rows.z]) & needed).any():
        return False
    try:
        check_hidden_parents(design.chain, layout, rows.outcomes)
    except DataError:
        return lacks_measurement(design, change)
    return True


def _can_mend(design: Design, change: Change) -> bool:
    if change.is_link:
        is_slope = not design.layout.nodes[change.source].family.discrete
        has_intercept = design.equations[change.stage].encoding.names[0] == "Intercept"
        if lacks_measurement(design, change) or (is_slope and not has_intercept):
            return False
    elif not change.terms:
        return bool(change.options)
    return not leaves_no_instrument(design, change)
