"""The curves of a number, with R's parameters first. `_state` holds what one has learnt."""

from typing import Any

import numpy as np
from formulaic import transforms
from formulaic.materializers import FactorValues

from multistage._design.operators import Misreading
from multistage._engine.arrays import Array

EXTEND = "extend"  # a key in a transform's state


@transforms.stateful_transform
def scale(
    x: Any, center: Any = True, scale: Any = True, ddof: float = 1, _state: Any = None
) -> Any:
    return transforms.scale(x, center, scale, ddof, _state=_state)


@transforms.stateful_transform
def poly(x: Any, degree: Any = 1, raw: Any = False, _state: Any = None) -> Any:
    if np.ndim(degree) or np.ndim(raw):
        raise Misreading("has several variables. Give each its own, as in poly(a, 2) * poly(b, 2)")
    return transforms.poly(x, degree, raw, _state=_state)


@transforms.stateful_transform
def bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str | None = None,
    _state: Any = None,
) -> Any:
    """Formulaic's, under R's names or its own. It can reach beyond the rows that it learnt from."""
    if Boundary_knots is not None:
        lower_bound, upper_bound = sorted(Boundary_knots)
    return transforms.basis_spline(
        x,
        df=df,
        knots=None if knots is None else np.sort(np.atleast_1d(knots)).tolist(),
        degree=degree,
        include_intercept=intercept or include_intercept,
        lower_bound=lower_bound,
        upper_bound=upper_bound,
        extrapolation=extrapolation or ("extend" if _state.get(EXTEND) else "raise"),
        _state=_state,
    )


@transforms.stateful_transform
def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    _state: Any = None,
) -> Any:
    """Cubic B-splines, combined so as to be straight at the boundary knots and beyond."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, dtype=float)
    if "knots" not in _state:
        _state["knots"] = _knots(x, (df or 1) - intercept, knots, Boundary_knots)
    first = 0 if intercept else 1
    padded = np.pad(_state["knots"], 3, mode="edge")
    ends, splines = padded[[0, -1]], BSpline(padded, np.eye(len(padded) - 4)[:, first:], 3)
    straight = np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0][:, 2:]
    inside = np.clip(x, *ends)
    basis = (splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)) @ straight
    return FactorValues(dict(enumerate(basis.T, 1)), kind="numerical")


def _knots(x: Array, pieces: int, knots: Any, ends: Any) -> Array:
    low, high = (x.min(), x.max()) if ends is None else sorted(ends)
    if knots is None:
        knots = np.quantile(x[(low <= x) & (x <= high)], np.linspace(0, 1, pieces + 1)[1:-1])
    knots = np.sort(np.atleast_1d(knots))
    if not (low < high and (low < knots).all() and (knots < high).all()):
        raise Misreading(
            f"has knots that are not between {low:g} and {high:g}. Lower df, or give knots= inside"
        )
    return np.hstack([low, knots, high])
