"""Yes/no outcomes and verified labels, as 1 or 0."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.columns import distinct
from multistage._engine.arrays import Array
from multistage._engine.layout import UNKNOWN
from multistage._messages import counted, listed, shown
from multistage._spec.stage import Stage
from multistage.errors import DataError

_WORDS = {"yes": 1, "true": 1, "no": 0, "false": 0}


class _Value(NamedTuple):
    example: Any
    rows: int


def read_binary(
    series: pd.Series[Any], stage: Stage, fitted: Any = None
) -> tuple[Array, tuple[Any, Any]]:
    """The outcomes, and the values that stand for 0 and 1. `fitted` stood for 0 in a fit."""
    codes, keys, tally = _tally(series, stage.name)
    if stage.event is None:
        _check_binary(stage, tally)
        event, other = 1, 0
    else:
        event = _key(stage.event)
        other = _other_key(stage, tally, fitted)
    return _coded(codes, keys, event, np.nan), (
        tally[other].example if other in tally else None,
        tally[event].example if event in tally else (1 if stage.event is None else stage.event),
    )


def read_known(series: pd.Series[Any], name: str, classes: tuple[Any, ...]) -> Array:
    """Each row's class, from its name; or from its number, unless some name reads as one."""
    codes, keys, tally = _tally(series, name)
    place = {_key(own): number for number, own in enumerate(classes)}
    if all(isinstance(key, str) for key in place):
        place |= {number: number for number in range(len(classes))}
    if odd := [value for key, value in tally.items() if key not in place]:
        allowed = f"one of the classes, {listed(classes, 12)}"
        raise DataError(
            f"The known= column {name!r} holds {_described(odd)}. Recode it as "
            f"{'1 or 0 (or True/False, yes/no)' if classes == (0, 1) else allowed}, and leave it "
            "missing where the outcome was not verified."
        )
    return np.array([place.get(key, UNKNOWN) for key in [*keys, None]], np.int8)[codes]


def write_classes(values: Array, classes: tuple[Any, ...]) -> Any:
    """The inverse of `read_known`."""
    if classes == tuple(range(len(classes))):
        return _write_numbers(values)
    return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), pd.Index(classes))


def write_words(values: Array, stage: Stage, other: Any) -> Any:
    """The inverse of `read_binary`, with `other` for 0 if it is known."""
    if stage.event is None:
        return _write_numbers(values)
    if other is None:
        other = f"not {stage.event}" if isinstance(stage.event, str) else int(stage.event == 0)
    words = np.array([other, stage.event, None], dtype=object)
    return pd.Series(words[np.nan_to_num(values, nan=-1).astype(int)]).infer_objects().array


def _write_numbers(values: Array) -> Array:
    return values if np.isnan(values).any() else values.astype(np.int64)


def _key(value: Any) -> Any:
    """What a value means, whatever its type, case or stray spaces."""
    if not isinstance(value, str):
        return value
    text = value.strip().casefold()
    try:
        return float(text) if text[-1:].isdigit() else _WORDS.get(text, text)
    except ValueError:
        return text


def _tally(series: pd.Series[Any], name: str) -> tuple[Array, list[Any], dict[Any, _Value]]:
    """Return codes, the key of each code (None if missing), and the keys, commonest first."""
    codes, values = distinct(series, name)
    keys = [None if value != value else _key(value) for value in values]  # Arrow keeps NaN
    counts = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
    tally: dict[Any, _Value] = {}
    for code in np.argsort(-counts, kind="stable"):
        if keys[code] is not None:
            example, rows = tally.get(keys[code], (_tidied(values[code]), 0))
            tally[keys[code]] = _Value(example, rows + int(counts[code]))
    return codes, keys, tally


def _tidied(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value.strip() if isinstance(value, str) else value


def _coded(codes: Array, keys: list[Any], event: Any, missing: float) -> Array:
    return np.array([missing if key is None else key == event for key in [*keys, None]], float)[
        codes
    ]


def _described(values: list[_Value]) -> str:
    first = (f"{shown(value.example)} ({counted(value.rows, 'row')})" for value in values[:6])
    return ", ".join(first) + (f" and {len(values) - 6:,} more values" if len(values) > 6 else "")


def _not_binary(stage: Stage, values: list[_Value]) -> DataError:
    return DataError(
        f"The stage {stage.name!r} must have two values, but also holds {_described(values)}. "
        "Recode each as one of the two, or as missing (None or NaN) if it was not observed. To use "
        'all the values, give the stage family="ordinal", "categorical" or "normal", or for a '
        'count "poisson" or "negative_binomial".'
    )


def _check_binary(stage: Stage, tally: dict[Any, _Value]) -> None:
    odd = [value for key, value in tally.items() if key not in (0, 1)]
    if odd and len(tally) > 2:
        raise _not_binary(stage, odd if 0 in tally and 1 in tally else list(tally.values())[2:])
    if odd:
        examples = sorted((value.example for value in tally.values()), key=str)
        # A -1 stands for no, or for no answer, and so is never the event.
        choices = [v.example for key, v in tally.items() if key != -1] or examples
        choices.sort(key=str)
        fixes = " or ".join(f"event={shown(example)}" for example in choices)
        raise DataError(
            f"The stage {stage.name!r} holds {listed(examples)}, so it is not clear which value "
            f"counts as 1. Say so with {fixes}, as in "
            f"Stage({stage.formula!r}, event={shown(choices[0])})."
            + " If -1 means that there was no answer, make it missing instead."
            * (-1 in tally)
        )


def _other_key(stage: Stage, tally: dict[Any, _Value], fitted: Any) -> Any:
    others = [key for key in tally if key != _key(stage.event)]
    if len(others) == len(tally) > 1:
        raise DataError(
            f"event={shown(stage.event)} does not occur in the stage {stage.name!r}, which holds "
            f"{_described(list(tally.values()))}. Use one of its values."
            + " For a stage with more than two, give family= as well."
            * (len(tally) > 2)
        )
    other = next(iter(others), None) if fitted is None else _key(fitted)
    if odd := [tally[key] for key in others if key != other]:
        raise _not_binary(stage, odd)
    return other
