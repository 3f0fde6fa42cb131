"""R's `ns`, and a `bs` that can reach beyond the rows that it was learnt from."""

from typing import Any

import numpy as np
from formulaic import transforms
from formulaic.materializers import FactorValues

from multistage._design.operators import Misreading
from multistage._engine.arrays import Array

EXTEND = "extend"  # a key in a transform's state


@transforms.stateful_transform
def bs(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
    if _state.get(EXTEND):
        options.setdefault("extrapolation", "extend")
    return transforms.basis_spline(x, *arguments, _state=_state, **options)


@transforms.stateful_transform
def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    *,
    Boundary_knots: Any = None,
    _state: Any = None,
) -> Any:
    """Cubic B-splines, combined so as to be straight at the boundary knots and beyond."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, dtype=float)
    if "knots" not in _state:
        _state["knots"] = _knots(x, df, knots, Boundary_knots)
    padded = np.pad(_state["knots"], 3, mode="edge")
    ends, splines = padded[[0, -1]], BSpline(padded, np.eye(len(padded) - 4)[:, 1:], 3)
    straight = np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0][:, 2:]
    inside = np.clip(x, *ends)
    basis = (splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)) @ straight
    return FactorValues(dict(enumerate(basis.T, 1)), kind="numerical")


def _knots(x: Array, df: int | None, knots: Any, ends: Any) -> Array:
    low, high = (x.min(), x.max()) if ends is None else sorted(ends)
    if knots is None:
        knots = np.quantile(x[(low <= x) & (x <= high)], np.linspace(0, 1, (df or 1) + 1)[1:-1])
    knots = np.sort(np.atleast_1d(knots))
    if not (low < high and (low < knots).all() and (knots < high).all()):
        raise Misreading(
            f"has knots that are not between {low:g} and {high:g}. Lower df, or give knots= inside"
        )
    return np.hstack([low, knots, high])
