"""Outcomes with more than two values: levels, measurements and counts."""

from __future__ import annotations

import contextlib
import numbers
from decimal import Decimal
from typing import Any, cast

import numpy as np
import pandas as pd

from multistage._design.columns import distinct, read_column
from multistage._engine.arrays import Array
from multistage._engine.families.discrete import Discrete
from multistage._engine.families.numeric import Numeric
from multistage._messages import counted, listed, shown, suggestion
from multistage._spec.stage import Stage
from multistage.errors import DataError, SpecificationError

_LARGEST = 1e100  # of a measurement's size, or its inverse: a variance must fit in a float


def find_levels(column: pd.Series[Any], stage: Stage) -> tuple[tuple[Any, ...], bool]:
    """A stage's levels, and whether the user or the numbers gave their order."""
    values = [_tidied(value) for value in distinct(column, stage.name)[1] if value == value]
    _check_spellings(values, stage)
    keys, stated = {_key(value): value for value in values}, True
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    if stage.levels is not None:
        levels = tuple(stage.levels)
    elif is_category and column.cat.ordered:
        levels = tuple(map(_tidied, column.cat.categories))
    elif all(isinstance(key, numbers.Real) for key in keys):
        levels = tuple(keys[key] for key in sorted(keys))
    elif stage._kind.ordered:
        words = [value for key, value in keys.items() if not isinstance(key, numbers.Real)]
        raise DataError(
            f"The {stage.family} stage {stage.name!r} holds {listed(keys.values())}, whose order "
            "is not given. List them from lowest to highest, as in Stage(..., levels=[...]), or "
            "make the column an ordered categorical."
            + (
                f" Only {listed(words)} cannot be read as a number: correct it, or if it means "
                "missing, replace it with None."
                if 2 * len(words) < len(keys)
                else ""
            )
        )
    else:
        order = column.cat.categories if is_category else sorted(keys.values(), key=str)
        levels, stated = tuple(_tidied(value) for value in order if _key(value) in keys), False
    _check_levels(levels, stage)
    return levels, stated


def _check_spellings(values: list[Any], stage: Stage) -> None:
    """The codes '1.1' and '1.10' may be two levels, so they are not merged unasked."""
    first: dict[Any, str] = {}
    for text in (value.strip() for value in values if isinstance(value, str)):
        if (other := first.setdefault(_key(text), text)) != text:
            raise DataError(
                f"The stage {stage.name!r} holds {shown(other)} and {shown(text)}, which read as "
                "the same number. If they are one level, convert the column with "
                "pandas.to_numeric; if not, put a letter before each code."
            )


def _check_levels(levels: tuple[Any, ...], stage: Stage) -> None:
    if len(levels) < 2:
        found = f"only the level {shown(levels[0])}" if levels else "no values to take levels from"
        raise DataError(
            f"The {stage.family} stage {stage.name!r} has {found}. List all its levels, as in "
            "Stage(..., levels=[...]), or remove it from the model."
        )
    if len(levels) > (most := cast(type[Discrete], stage._kind).most_levels):
        raise DataError(
            f"The {stage.family} stage {stage.name!r} has {len(levels):,} levels, and the limit is "
            f'{most}. Merge some, or use family="normal" for a measurement.'
        )
    if len({_key(level) for level in levels}) < len(levels):
        raise SpecificationError(
            f"The levels of {stage.name!r} repeat a value: {listed(levels, 12)}. List each once."
        )


def read_levels(column: pd.Series[Any], stage: Stage, levels: tuple[Any, ...]) -> Array:
    codes, values = distinct(column, stage.name)
    place = {_key(level): float(number) for number, level in enumerate(levels)}
    for code, value in enumerate(values):
        if value == value and _key(value) not in place:
            raise DataError(
                f"The stage {stage.name!r} holds {shown(_tidied(value))} in "
                f"{counted((codes == code).sum(), 'row')}, which is none of its levels: "
                f"{listed(levels, 12)}. Add it to levels=, or recode it, as missing (None or NaN) "
                "if the stage was not observed."
            )
    return np.array([*(place.get(_key(value), np.nan) for value in values), np.nan])[codes]


def write_levels(values: Array, levels: tuple[Any, ...], ordered: bool, stated: bool) -> Any:
    """In a column from which `find_levels` would get the same order."""
    column = pd.Categorical.from_codes(
        np.nan_to_num(values, nan=-1).astype(int), pd.Index(levels), ordered or stated
    )
    plain = column.categories.dtype.kind in "iuf" and column.categories.is_monotonic_increasing
    return np.asarray(column) if plain else column


def event_of(levels: tuple[Any, ...], stage: Stage, stated: bool) -> tuple[float, ...]:
    """The numbers of the levels that count as positive. Of two in order, that is the second."""
    keys = [_key(level) for level in levels]
    if stage.event is not None:
        argument, value = "event", stage.event
        chosen = value if isinstance(value, tuple) else [value]
        event = sorted({_place(level, keys, levels, stage, argument) for level in chosen})
    elif stage.threshold is not None:
        argument, value = "threshold", stage.threshold
        if all(isinstance(key, numbers.Real) for key in [*keys, value]) and keys == sorted(keys):
            event = [number for number, key in enumerate(keys) if key >= _key(value)]
        else:
            event = list(range(_place(value, keys, levels, stage, argument), len(levels)))
    else:
        return (1,) if len(levels) == 2 and stated else ()
    if len(event) in (0, len(levels)):
        raise SpecificationError(
            f"{argument}={shown(list(value) if isinstance(value, tuple) else value)} makes "
            f"{'every' if event else 'no'} level of {stage.name!r} positive. Its levels are "
            f"{listed(levels, 12)}: leave some on each side."
        )
    return tuple(event)


def _place(
    value: Any, keys: list[Any], levels: tuple[Any, ...], stage: Stage, argument: str
) -> int:
    if _key(value) not in keys:
        raise DataError(
            f"{argument}= has {shown(value)}, which is not a level of the stage {stage.name!r}. "
            + suggestion(value, levels)
        )
    return keys.index(_key(value))


def read_numbers(column: pd.Series[Any], stage: Stage, family: type[Numeric]) -> Array:
    if column.isna().all():
        return np.full(len(column), np.nan)
    read = read_column(column, stage.name).decoded()
    if read.kind != "number":
        values = distinct(column, stage.name)[1]
        odd = [value for value in values if not isinstance(_key(value), numbers.Real)]
        raise DataError(
            f"The {stage.family} stage {stage.name!r} must hold numbers, but holds the "
            f"{read.kind} {listed(odd or values, 3)}. Convert it to numbers, with NaN where it was "
            'not measured; for ordered labels, use family="ordinal".'
        )
    values = np.where(read.missing, np.nan, read.values)
    if count := np.isinf(values).sum():
        raise DataError(
            f"The stage {stage.name!r} is infinite in {counted(count, 'row')}, as the log of 0 is. "
            "Correct those values, or set them to NaN."
        )
    if (size := np.nanmax(np.abs(values), initial=0)) and not 1 / _LARGEST < size < _LARGEST:
        raise DataError(
            f"The stage {stage.name!r} has values of size {size:.3g}, which is too extreme to "
            "compute with. Change its units, take logs, or set a code for missing to NaN."
        )
    seen = values[~np.isnan(values)]
    if len(impossible := seen[~family.is_possible(seen)]):
        raise DataError(
            f"The {stage.family} stage {stage.name!r} must hold {family.values}, but holds "
            f"{listed(map(_tidied, np.unique(impossible)), 3)} in {counted(len(impossible), 'row')}"
            ". Set a code for missing to NaN. For a rate, give the count itself, and add "
            'offset(log(exposure)) to the formula; for a measurement, use family="normal".'
        )
    return values


def _key(value: Any) -> Any:
    """A number means the same whether it was read as one or as text, and 0.1 * 3 means 0.3."""
    if isinstance(value, str) and value.strip()[-1:].isdigit():
        with contextlib.suppress(ValueError):
            value = float(value)
    value = _tidied(value)
    return float(f"{value:.12g}") if isinstance(value, float) else value


def _tidied(value: Any) -> Any:
    """A number as it was typed: single precision holds 0.7 as 0.699999988."""
    value = value.item() if isinstance(value, np.generic) else value
    value = float(value) if isinstance(value, Decimal) else value
    if not isinstance(value, float):
        return value
    if value.is_integer():
        return int(value)
    return float(str(np.float32(value))) if float(np.float32(value)) == value else value
