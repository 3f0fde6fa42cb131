"""Signs that a stage's numbers include a code for missing, such as -99."""

import numbers
import re
from typing import Any

import numpy as np

from multistage._design.coding import Coding
from multistage._engine.arrays import Array
from multistage._messages import counted, listed
from multistage._spec.stage import Stage

_CODE = re.compile(r"-[1-9]|-?(9*[7-9]|7+|8+|9+\.9+)")
_MOST_CODES = 9  # at each end


def code_cautions(stage: Stage, coding: Coding, outcomes: Array) -> list[str]:
    """Levels that the user listed are taken as meant."""
    if coding.family.yes_no or stage.levels is not None:
        return []
    values = outcomes[~np.isnan(outcomes)]
    if coding.family.discrete:
        values = np.array([_number(level) for level in coding.levels])[values.astype(int)]
    codes = _codes(np.unique(values[np.isfinite(values)]))
    if coding.family.ties and not coding.family.discrete:  # a count's tail has gaps of its own
        codes = [code for code in codes if code > 9 and (values == code).sum() > 1]
    if not codes:
        return []
    return [
        f"The stage {stage.name!r} holds {listed(map(_written, codes), quote=False)} in "
        f"{counted(np.isin(values, codes).sum(), 'row')}, apart from its other values. That looks "
        "like a code for missing, but is used as a value. If it means missing, replace it with NaN"
        + ("; if not, list the levels with levels=." if coding.family.discrete else ".")
    ]


def _codes(values: Array) -> list[float]:
    """Those of the sorted values that are written like codes, and lie beyond a wide gap."""
    low, high = _leading_codes(values), len(values) - _leading_codes(values[::-1])
    if high - low < 2 or np.array_equal(values, -values[::-1]):  # a scale such as -2, -1, 1, 2
        return []
    gaps = np.diff(values)
    steps = gaps[low : high - 1]
    usual = max(steps.max() * (2 if np.ptp(steps) else 1), steps.sum() / 4)
    cuts = np.flatnonzero(gaps > usual) + 1
    first, last = cuts[cuts <= low].max(initial=0), cuts[cuts >= high].min(initial=len(values))
    return [*values[:first], *values[last:]]


def _leading_codes(values: Array) -> int:
    is_code = [bool(_CODE.fullmatch(_written(value))) for value in values[:_MOST_CODES]]
    return [*is_code, False].index(False)


def _written(value: float) -> str:
    return f"{value:.12g}"


def _number(level: Any) -> float:
    try:
        return float(level) if isinstance(level, str | numbers.Real) else np.nan
    except ValueError:
        return np.nan
