"""Reading the arguments of a fit that need its design."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.spreads import Sd
from multistage._messages import check_choice, listed, shown, suggestion
from multistage._tolerances import HALF_PRECISION
from multistage.errors import SpecificationError


def to_theta(design: Design, params: Any, argument: str) -> Array:
    """Read coefficients given by label or in order."""
    values = _read_coefficients(design, params, argument)
    _check_constraints(design, values)
    return design.coefficients.theta(values)


def in_units_of(design: Design, params: Any) -> Design:
    """Take the unit of a measurement that has no data from the SDs of its random intercepts.

    The engine keeps those below a multiple of the unit, which is otherwise the outcome's own SD.
    """
    layout, codings = design.layout, dict(design.codings)
    largest: dict[int, float] = {}
    for effects in layout.effects:
        stage = effects.stage
        if layout.node(stage).family.in_data_units and not design.rows.seen[stage].any():
            spreads = _read_coefficients(design, params, "params")[effects.spreads]
            largest[stage] = max(largest.get(stage, 0.0), *spreads[: len(effects.classes)])
    for stage, sd in largest.items():
        if sd > 0:
            node, name = layout.node(stage), design.chain.stage_names[stage]
            family = replace(node.family, scale=float(2 * sd / Sd.most))  # well inside the limit
            layout = layout.with_node(stage, replace(node, family=family))
            codings[name] = replace(codings[name], family=family)
    return replace(design, layout=layout, codings=codings)


def _read_coefficients(design: Design, params: Any, argument: str) -> Array:
    labels = list(design.terms.index)
    in_order = isinstance(params, pd.Series) and isinstance(params.index, pd.RangeIndex)
    if isinstance(params, Mapping | pd.Series) and not in_order:
        given = dict(params.items())
        for label in given.keys() - set(labels):
            raise SpecificationError(
                f"{argument} has {shown(label)}, which is no label. {suggestion(label, labels)}"
            )
        if absent := [label for label in labels if label not in given]:
            raise SpecificationError(f"{argument} lacks {listed(absent)}. Give every coefficient.")
        params = [given[label] for label in labels]
    try:
        values = np.array(params, dtype=float)
    except (TypeError, ValueError):
        raise SpecificationError(
            f"{argument}={shown(params)} is not valid. Give numbers, such as res.params."
        ) from None
    if values.shape != (len(labels),):
        raise SpecificationError(
            f"{argument} has shape {values.shape}, but the model has {len(labels)} coefficients: "
            f"{listed(labels)}. model.param_names(data) lists them in order."
        )
    for label, value in zip(labels, values, strict=True):
        if not np.isfinite(value):
            raise SpecificationError(f"{argument} has {value} for {label!r}. Give a finite number.")
    return values


def _check_constraints(design: Design, values: Array) -> None:
    coefficients = design.coefficients
    natural = coefficients.natural(values)
    reached = design.layout.constrain(design.layout.unconstrain(natural))[0]
    for label in design.terms.index[
        np.abs(reached - natural) > HALF_PRECISION * (1 + np.abs(natural))
    ]:
        raise SpecificationError(
            f"{label!r} cannot be {values[design.terms.index.get_loc(label)]:g}. Cutpoints must "
            "rise, a correlation must be in range, and a dispersion or an SD must be positive. An "
            "outcome's SD may not be negligible, and a random intercept's is at most 10, on a log "
            "scale or in SDs of the measured outcome."
        )


def covariance_type(design: Design, cov_type: str | None) -> str:
    clustered = design.clusters is not None
    if cov_type is None:
        return "cluster" if clustered else "robust" if design.is_survey else "nonrobust"
    check_choice("cov_type", cov_type, ("nonrobust", "robust", "cluster"))
    if clustered != (cov_type == "cluster"):
        raise SpecificationError(
            f'cov_type="{cov_type}" does not go {"with" if clustered else "without"} groups=. For '
            'clustered errors, give cov_type="cluster" and groups="column".'
        )
    if design.is_survey and cov_type == "nonrobust":
        raise SpecificationError(
            'cov_type="nonrobust" is wrong under sampling weights or strata. Leave it out, or '
            "use freq_weights= if the weights are counts."
        )
    return cov_type
