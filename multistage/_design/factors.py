"""The functions that make a factor inside a formula. `_state` holds what one has learnt."""

from __future__ import annotations

from itertools import count, pairwise
from types import BuiltinFunctionType
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, transforms

from multistage._design.operators import Misreading, number
from multistage._messages import listed, shown


class WithLevels(FactorValues):  # type: ignore[misc]
    """A value of `C()`. Formulaic's own does not show the levels that it was given."""

    given_levels: list[Any] | None = None


def C(data: Any, contrasts: Any = None, levels: Any = None, spans_intercept: bool = True) -> Any:
    """Formulaic's, with its levels in view, so that they can be counted and checked."""
    if isinstance(contrasts, str | int | BuiltinFunctionType):
        raise Misreading(
            "gives C() contrasts in a form that is not understood. Write C(x, contr.sum)"
        )
    levels = None if levels is None else list(levels)
    marked = transforms.C(data, contrasts, levels=levels, spans_intercept=spans_intercept)
    values = WithLevels(marked)
    values.given_levels = levels
    return values


@transforms.stateful_transform
def factor(
    x: Any, levels: Any = None, labels: Any = None, ordered: bool = False, _state: Any = None
) -> pd.Series[Any]:
    values = pd.Categorical(x)
    if levels is None and labels is None:
        return pd.Series(values.as_ordered() if ordered else values)
    if levels is None:
        levels = _state.setdefault("levels", list(values.remove_unused_categories().categories))
        _check_one_order(levels)
    levels = list(levels) if pd.api.types.is_list_like(levels) else [levels]
    names = list(levels if labels is None else np.atleast_1d(labels))
    if len(names) != len(levels):
        raise Misreading(f"has {len(names)} labels for the levels {listed(levels)}. Give one each")
    name_of = dict(zip(map(as_text, levels), names, strict=True))
    distinct = list(dict.fromkeys(names))
    texts = map(as_text, values.categories)
    codes = [distinct.index(name_of[text]) if text in name_of else -1 for text in texts]
    return pd.Series(
        pd.Categorical.from_codes(np.array([*codes, -1])[values.codes], pd.Index(distinct), ordered)
    )


def _check_one_order(levels: list[Any]) -> None:
    """Python sorts capitals first, and R in most countries does not."""
    is_text = all(isinstance(level, str) for level in levels)
    if is_text and levels == sorted(levels) != sorted(levels, key=str.casefold):
        raise Misreading(
            f"has labels for {listed(levels)}, which R and Python sort differently. List them in "
            "order, with levels=c(...)"
        )


@transforms.stateful_transform
def relevel(x: Any, ref: Any, _state: Any = None) -> pd.Series[Any]:
    values = pd.Categorical(x)
    if "ref" not in _state:
        _state["ref"] = _reference(list(values.remove_unused_categories().categories), ref)
    rest = [level for level in values.categories if level != _state["ref"]]
    return pd.Series(values.set_categories([_state["ref"], *rest]))


def _reference(levels: list[Any], ref: Any) -> Any:
    """R takes a number for a position, counted from 1."""
    readings = {level for level in levels if as_text(level) == as_text(ref)}
    if not isinstance(ref, str | bool) and ref in range(1, len(levels) + 1):
        readings.add(levels[int(ref) - 1])
    if len(readings) > 1:
        raise Misreading(
            f"may mean the level {ref} or the position {ref}. Write ref='{ref}' for the level"
        )
    if not readings:
        raise Misreading(f"has no level {shown(ref)}. Choose from {listed(levels, 12)}")
    return readings.pop()


@transforms.stateful_transform
def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 6,
    ordered_result: bool = False,
    _state: Any = None,
) -> Any:
    x = np.asarray(x, dtype=float)
    if "breaks" not in _state:
        _state["breaks"] = np.sort(breaks) if np.ndim(breaks) else _even_breaks(x, int(breaks))
    edges = np.asarray(_state["breaks"], dtype=float)
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise Misreading(f"has the breaks {listed(edges)}. Give two or more, all different")
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    codes[codes == len(edges) - 1] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1)
    if labels is None:
        labels = _interval_names(edges, right, include_lowest, dig_lab)
    if len(labels) != len(edges) - 1:
        raise Misreading(f"has {len(labels)} labels for {len(edges) - 1} intervals. Give one each")
    merged, names = pd.factorize(pd.Index(list(labels)))  # intervals may share a label
    return pd.Series(pd.Categorical.from_codes(np.append(merged, -1)[codes], names, ordered_result))


def _even_breaks(x: Any, intervals: int) -> Any:
    edges = np.linspace(x.min(), x.max(), intervals + 1)
    edges[[0, -1]] += np.ptp(x) * np.array([-0.001, 0.001])  # as R does
    return edges


def _interval_names(edges: Any, right: bool, closed: bool, fewest: int) -> list[str]:
    digits = next(d for d in count(fewest) if len({f"{e:.{d}g}" for e in edges}) == len(edges))
    ends = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
    names = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(ends)]
    if closed:
        names[0 if right else -1] = f"[{names[0 if right else -1][1:-1]}]"
    return names


def as_numeric(x: Any) -> Any:
    """Of a factor, R gives each level's position, even where the levels are numbers."""
    values = pd.Series(x)
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return pd.to_numeric(number(values))
    levels = pd.to_numeric(values.cat.categories.astype(str), errors="coerce")
    if levels.notna().any() and list(levels) != list(range(1, len(levels) + 1)):
        raise Misreading(
            f"may mean the levels {listed(values.cat.categories)} or their positions. Write "
            "as.numeric(as.character(x)) for the levels, or x.cat.codes + 1 for the positions"
        )
    return values.cat.codes.where(values.notna()).astype(float) + 1


def as_character(x: Any) -> pd.Series[Any]:
    values = pd.Categorical(x)
    return pd.Series(np.array([*map(as_text, values.categories), None], dtype=object)[values.codes])


def as_text(value: Any) -> str:
    """A level as R writes it, by which 1, 1.0 and "1" are the same."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
