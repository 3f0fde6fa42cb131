"""Signs that a factor's levels are not what the user takes them for."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from multistage._design.columns import Column
from multistage._design.factors import as_text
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
# The curly quotes, dashes and minus sign that a word processor puts in.
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2011\u2013\u2014\u2212", "''\"\"-----")
_BREAK = re.compile(r"[\t\n\r]")
_WRAPPED = re.compile(r"""^([*_`'"]+)(.+)\1$""")  # in quotes, or Markdown's emphasis
_PADDED = re.compile(r"0*(\d+?)(\.0+)?")  # a whole number, such as 007 or 7.0
BLANKS = ("", "nan", "<na>", "n/a", "#n/a", "null")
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


def level_cautions(
    name: str, levels: Sequence[Any], unit: str = "category", blanks: Sequence[str] = BLANKS
) -> list[str]:
    """Describe levels that are used as given but look like mistakes. Each stands for a `unit`."""
    alike: dict[str, list[Any]] = {}
    for level in levels:
        alike.setdefault(folded(level), []).append(level)
    cautions = []
    if blank := [level for key in blanks for level in alike.pop(key, ())]:
        cautions.append(
            f"{name!r} has the level {listed(blank)}, which looks blank but is used as a {unit}. "
            "If it means missing, replace it with None."
        )
    single = [group[0] for group in alike.values() if len(group) == 1]
    if broken := [level for level in single if _BREAK.search(str(level))]:
        cautions.append(
            f"{name!r} has the level {listed(broken)}, with a tab or line break, which is used as "
            f"a {unit} of its own. If cells ran together when the file was read, recode it."
        )
    if twins := [" and ".join(map(shown, group)) for group in alike.values() if len(group) > 1]:
        cautions.append(
            f"{name!r} has levels that differ only by case, spaces or markup, or in how a number "
            f"is written ({listed(twins, quote=False)}). Each is used as a separate {unit}. If "
            "they are the same, recode them."
        )
    return cautions


def folded(level: Any) -> str:
    """What is left of a level without the differences that a reader would overlook."""
    text = as_text(level)
    if not (text.isascii() and text.isalnum()):  # most ids are, and there may be millions
        text = _UNSEEN.sub("", _WRAPPED.sub(r"\2", text.strip().translate(_TYPOGRAPHY)))
        text = unicodedata.normalize("NFKC", text).removesuffix(".")
    number = _PADDED.fullmatch(text)
    return number[1] if number else text.casefold()
