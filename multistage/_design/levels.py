"""Signs that a factor's levels are not what the user takes them for."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from multistage._design.columns import Column
from multistage._messages import listed, shown
from multistage._spec.terms import quoted
from multistage.errors import DataError

_DIGITS = r"[.,]?\d[\d.,'\u2019\s]*(e[+-]?\d+)?"
_NUMBER = re.compile(rf"[-+\u2212\u2013('=\"$€£¥\s]*{_DIGITS}[-%)\"$€£¥\s]*", re.IGNORECASE)
_MEASURE = re.compile(rf"[-+<>]?{_DIGITS}[^\d]{{1,8}}|[^\d]{{1,4}}\d[\d,]*[.,]\d+", re.IGNORECASE)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|\d{{1,2}}[-.\s]+{_MONTH}[-,\s]+\d{{2,4}}"
    rf"|{_MONTH}\s\d{{1,2}},?\s\d{{4}})([T\s].*)?",
    re.IGNORECASE,
)
# Terminal colours, HTML, spaces, and characters that print as nothing.
_UNSEEN = re.compile(
    r"\x1b\[[\d;]*m|</?[a-z]+ ?/?>|&nbsp;|[\s\x00-\x1f\u200b-\u200f\u2060\ufeff\xad]"
)
_WRAPPED = re.compile(r"""^([*_`'"]+)(.+)\1$""")  # in quotes, or Markdown's emphasis
_BLANKS = ("", "nan", "<na>", "n/a", "#n/a", "null")
_FEW_LEVELS = 30  # up to here, labels such as "2 years" are taken as meant


def check_text(name: str, column: Column) -> None:
    """Refuse text that is mostly numbers or dates, which would get a coefficient each."""
    sample = list(column.used_levels()[:1000])
    escape = f"If its values are categories, write C({quoted(name)})."
    dates = [level for level in sample if _DATE.fullmatch(level.strip())]
    if 2 * len(dates) >= len(sample):
        raise DataError(
            f"{name!r} holds dates as text, such as {shown(dates[0])}. Convert it to a number, "
            f"such as the year or the days since a start. {escape}"
        )
    patterns = [_NUMBER, _MEASURE] if len(sample) > _FEW_LEVELS else [_NUMBER]
    numbers = [level for level in sample if any(p.fullmatch(level.strip()) for p in patterns)]
    if 2 * len(numbers) >= len(sample):
        raise DataError(f"{name!r} holds numbers as text{_why_text(column.levels)} {escape}")


def _why_text(levels: Sequence[str]) -> str:
    """Cite what is not a number, even if its row is left out, as a row of units often is."""
    odd = [level for level in levels[:100_000] if not _is_float(level)]
    if not odd:
        return f", such as {shown(levels[0])}. Convert it with pandas.to_numeric."
    return (
        f", such as {listed(odd[:3])}, which cannot be read as a number. Correct or remove such "
        "rows and convert it with pandas.to_numeric, or read the file with decimal=, thousands=, "
        "na_values= or, for a row of units, skiprows=."
    )


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def level_cautions(name: str, levels: Sequence[Any]) -> list[str]:
    """Describe levels that are used as given but look like mistakes."""
    alike: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            alike.setdefault(_folded(level), []).append(level)
    cautions = []
    if blank := [level for key in _BLANKS for level in alike.pop(key, ())]:
        cautions.append(
            f"{name!r} has the level {listed(blank)}, which looks blank but is used as a category. "
            "If it means missing, replace it with None."
        )
    if broken := [
        own[0] for own in alike.values() if len(own) == 1 and re.search("[\t\n\r]", own[0])
    ]:
        cautions.append(
            f"{name!r} has the level {listed(broken)}, with a tab or line break, which is used as "
            "a category of its own. If cells ran together when the file was read, recode it."
        )
    if twins := [" and ".join(map(shown, group)) for group in alike.values() if len(group) > 1]:
        cautions.append(
            f"{name!r} has levels that differ only by case, spaces or markup "
            f"({listed(twins, quote=False)})"
            ", which are used as separate categories. If they are the same, recode them."
        )
    return cautions


def _folded(text: str) -> str:
    visible = _UNSEEN.sub("", _WRAPPED.sub(r"\2", text.strip()))
    return unicodedata.normalize("NFKC", visible).casefold().removesuffix(".")
