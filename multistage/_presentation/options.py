"""The options that all tables share, checked once, and the words and digits that they give."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from multistage._messages import check_between, check_count, listed, shown, suggestion
from multistage.errors import SpecificationError

_MOST_DIGITS = 8
_FACTOR = re.compile(r"(?:C\((?P<coded>[^,()]+).*\)|(?P<name>[^\[]+))\[(?:T\.)?(?P<level>.*)\]")
_RANDOM = re.compile(r"(\(1\||SD\(|corr\()(.+)\)")  # a random intercept, or its SD or correlation
_INTERACTION = re.compile(r":(?![^\[(]*[\])])")  # a colon outside brackets


@dataclass(frozen=True)
class Style:
    alpha: float = 0.05
    digits: int = 3
    labels: Mapping[Any, str] | None = None

    def __post_init__(self) -> None:
        check_between("alpha", self.alpha, 0, 1)
        check_count("digits", self.digits, 0)
        if self.digits > _MOST_DIGITS:
            raise SpecificationError(
                f"digits={shown(self.digits)} is too many for a table. Use at most {_MOST_DIGITS}."
            )
        if self.labels is not None and not isinstance(self.labels, Mapping):
            raise SpecificationError(
                f"labels={shown(self.labels)} is not a dict. "
                "Map names to text, as in {'fta': 'Prior failures to appear'}."
            )
        for name, label in (self.labels or {}).items():
            check_text(f"labels[{shown(name)}]", label)

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.alpha):.10g}%"

    def name(self, name: Any, default: str | None = None) -> str:
        """The label of a column, a level or a measure."""
        return (self.labels or {}).get(name, str(name) if default is None else default)

    def term(self, term: str) -> str:
        """The label of a term: its own, or one put together from those of its variables."""
        if not self.labels or term in self.labels:
            return self.name(term)
        if random := _RANDOM.fullmatch(term):
            return f"{random[1]}{self.grouping(random[2])})"
        parts = _INTERACTION.split(term)
        labelled = [self._factor(part) for part in parts]
        return term if labelled == parts else " x ".join(labelled)

    def grouping(self, factor: str) -> str:
        """The label of a random intercept's factor, which may be a combination of columns."""
        return self.name(
            factor, ":".join(self.name(part.strip("`"), part) for part in factor.split(":"))
        )

    def _factor(self, part: str) -> str:
        match = _FACTOR.fullmatch(part)
        if not self.labels or part in self.labels or not match:
            return self.name(part)
        name, level = match["coded"] or match["name"], match["level"]
        if name not in self.labels and level not in self.labels:
            return part
        return f"{self.name(name)}: {self.name(level)}"

    def given(self, parents: Iterable[tuple[str, Any]]) -> str:
        return ", ".join(self.equals(name, self.value(value)) for name, value in parents)

    def has_label(self, name: str) -> bool:
        return self.name(name) != name

    def equals(self, name: str, value: Any) -> str:
        """A column's name reads as code, "judge=1", and a label as words, "Risk score = 1"."""
        return f"{self.name(name)}{' = ' if self.has_label(name) else '='}{value}"

    def classes(self, outcome: str, names: Sequence[Any]) -> list[str]:
        """Each class in words. A yes/no outcome's label names something that one has or lacks."""
        if self.has_label(outcome) and tuple(names) == (0, 1):
            return [f"no {self.name(outcome)}", self.name(outcome)]
        return [self.given([(outcome, name)]) for name in names]

    def value(self, level: Any) -> str:
        """A level of a stage. Only text takes a label, since a number could be any stage's.

        Quotes keep a level that is blank or has a comma from being misread in a list.
        """
        if not isinstance(level, str):
            return str(level)
        return self.name(level, level if level.strip() and "," not in level else repr(level))

    def group(self, by: Iterable[str], key: Iterable[Any]) -> str:
        """The heading of a group: its levels, with the column's name where they are not words."""
        return ", ".join(self._level(name, value) for name, value in zip(by, key, strict=True))

    def _level(self, name: str, value: Any) -> str:
        if isinstance(value, str):
            return self.name(value) if value.strip() else repr(value)
        if pd.isna(value) is True:
            return f"{self.name(name)} missing"
        whole = isinstance(value, float) and value.is_integer()
        return self.equals(name, int(value) if whole else value)

    def places(self, scale: float) -> int:
        """Enough decimals that a number of this size, such as a slope per dollar, is not 0.000."""
        if 0 < scale < 10.0**-self.digits:
            return 1 - math.floor(math.log10(scale))
        return self.digits

    def p_value(self, value: float, draws: int = 0) -> str:
        """One that counts `draws` cannot fall below 2 / (draws + 1), so there it is a bound."""
        places = max(self.digits, 3)
        if draws and value <= 2 / (draws + 1):
            return f"<{math.ceil(round(value * 10**places, 6)) / 10**places:.{places}f}"
        if value < 10.0**-places:
            return f"<{10.0**-places:.{places}f}"
        return "" if math.isnan(value) else f"{value:.{places}f}"

    def probability(self, value: float) -> str:
        """A share of draws: it supports two decimals, and cannot show that something is certain."""
        return ">0.99" if value > 0.99 else "<0.01" if value < 0.01 else number(value, 2)


def number(value: float, places: int) -> str:
    if math.isnan(value):
        return ""
    if math.isfinite(value) and (abs(value) >= 1e7 or places > 12):
        return f"{value:z.2e}"
    return f"{value:z.{places}f}"


def interval(low: str, high: str) -> str:
    return f"[{low}, {high}]" if low and high else ""


def check_text(argument: str, value: Any) -> str:
    if not isinstance(value, str):
        raise SpecificationError(f"{argument}={shown(value)} is not text. Use a string.")
    return value


def check_flag(argument: str, value: Any) -> None:
    if not pd.api.types.is_bool(value):
        raise SpecificationError(f"{argument}={shown(value)} is not valid. Use True or False.")


def as_list(value: Any) -> list[Any]:
    """One item or several, as a list."""
    return list(value) if pd.api.types.is_list_like(value) else [value]


def group_columns(by: Any) -> list[Any]:
    return [] if by is None else as_list(by)


def strings(argument: str, value: Any) -> list[str]:
    return [check_text(argument, item) for item in as_list(value)]


def chosen(argument: str, value: Any, choices: Iterable[str], *, empty: bool = False) -> list[str]:
    """One name or several out of `choices`, without repeats."""
    names, known = list(dict.fromkeys(strings(argument, value))), list(dict.fromkeys(choices))
    for name in names:
        if name not in known:
            raise SpecificationError(
                f"{argument} has {shown(name)}, which is not an option. {suggestion(name, known)}"
            )
    if not names and not empty:
        raise SpecificationError(f"{argument} is empty. Choose from {listed(known, 12)}.")
    return names
