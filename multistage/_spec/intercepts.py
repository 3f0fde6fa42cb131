"""Random intercepts, `(1|g)`, which are taken out of a formula before its other terms are read."""

import re
from collections.abc import Iterator

from multistage._messages import shown
from multistage._spec.terms import quoted
from multistage.errors import SpecificationError

Factor = tuple[str, ...]  # the columns whose combinations are the levels

_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
_BAR_TERM = re.compile(r"\(\s*([^|]*?)\s*\|\|?\s*(.*?)\s*\)", re.DOTALL)
_COLUMN = re.compile(
    r"\s*(?:(C|factor|as\.factor)\(\s*)?(?:`([^`]+)`|([^\W\d][\w.]*))(?(1)\s*\))\s*"
)


def factor_name(factor: Factor) -> str:
    return ":".join(factor)


def written(factor: Factor) -> str:
    return f"(1|{':'.join(map(quoted, factor))})"


def split_intercepts(text: str) -> tuple[str, tuple[Factor, ...]]:
    """The formula without its random intercepts, and their factors."""
    left, tilde, right = text.partition("~")
    kept, factors = [], list[Factor]()
    for sign, term in _pieces(right, "+-"):
        found = _BAR_TERM.fullmatch(term.strip())
        inside = list(_pieces(term.strip()[1:-1], "|")) if found else []
        if not (found and len(inside) > 1 and sign != "-" and _is_one_bracket(term.strip())):
            kept.append(sign + term)
        elif found[1] == "1":
            factors += _factors(found[2], text)
        else:
            raise SpecificationError(
                f"The formula {shown(text)} has the random slope {term.strip()}, and only "
                f"intercepts can be random. Write (1|{found[2]}), and a slope as an ordinary term."
            )
    if not factors:
        return text, ()
    rest = "".join(kept).strip().removeprefix("+") or "1"
    distinct = {frozenset(factor): factor for factor in factors}
    return f"{left}{tilde} {rest}", tuple(distinct.values())


def _factors(right: str, text: str) -> Iterator[Factor]:
    """`a/b` nests b in a, which is a and then a:b."""
    columns: list[str] = []
    for _, nested in _pieces(right, "/"):
        for _, part in _pieces(nested, ":"):
            if not (found := _COLUMN.fullmatch(part)):
                raise SpecificationError(
                    f"The formula {shown(text)} groups by {shown(right)}. Name a column, as in "
                    "(1|judge); combine two with ':', or nest them, as in (1|court/judge)."
                )
            columns.append(found[2] or found[3])
        yield tuple(dict.fromkeys(columns))


def _depths(text: str) -> Iterator[tuple[str, int]]:
    """Each character, blank within quotes, and how many brackets are open after it."""
    depth = 0
    for character in _QUOTED.sub(lambda found: " " * len(found[0]), text):
        depth += (character in "([{") - (character in ")]}")
        yield character, depth


def _is_one_bracket(text: str) -> bool:
    return [depth for _, depth in _depths(text)].count(0) == 1


def _pieces(text: str, separators: str) -> Iterator[tuple[str, str]]:
    """Split outside brackets and quotes. Each piece comes with the separator before it."""
    separator, start = "", 0
    for place, (character, depth) in enumerate(_depths(text)):
        if character in separators and not depth:
            yield separator, text[start:place]
            separator, start = character, place + 1
    yield separator, text[start:]
