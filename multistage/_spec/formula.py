"""One formula, parsed once."""

from __future__ import annotations

import functools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from formulaic.formula import SimpleFormula
from formulaic.parser.types import Factor, Term

from multistage._messages import shown, suggestion
from multistage._spec.expressions import Expression, alias, is_call, read_expression
from multistage._spec.intercepts import Factor as Grouping
from multistage._spec.intercepts import split_intercepts, written
from multistage._spec.scope import Scope
from multistage._spec.terms import DOT, MAX_COEFFICIENTS, parse_terms, too_many_coefficients
from multistage.errors import SpecificationError

_R_PACKAGE = re.compile(r"\b(?:base|stats|splines)::(?=[\w.]+\()")
_RANDOM_EFFECT = re.compile(r"(?<![\w.])\([^()|]*\|\|?\s*([^()|]+?)\s*\)")
_ADVICE = {
    r"\bis[._]na\(": "A row with a missing covariate is left out before a formula sees it. Fill in "
    "the values, and make a column that marks them, before fitting.",
    r"\w\$\w": "Name a column by itself, without the data frame and '$'.",
    r"\b(s|te|rcs|pspline)\(": "For a smooth curve, write ns(x, df=4).",
    r"\binteraction\(": "For an interaction, write a:b.",
    r"\b(as[._])?ordered\(": "For polynomial contrasts, write C(x, contr.poly).",
    r"\b(cluster|strata)\(": "Give clusters and strata to fit(), as groups= and strata=.",
    r"\bcbind\(": "Give each outcome a row, and their counts to fit() as freq_weights=.",
    r"\brange\(": "For the range of x, write c(min(x), max(x)), or better two fixed numbers.",
    r"(?<![\w.])round\(": "To round, write np.round(x, 1).",
    r"\bC\(.*(\bbase\s*=|contr\.\w+\(\d)": "Give contrasts without the number of levels, as in "
    "C(x, contr.sum), and a reference by its level, as in C(x, contr.treatment('a')).",
    r"~[^(]*%%": "Arithmetic goes inside I(), as in I(a %% 2).",
    r"~(?!.*\w\().*([<>!]|==)|%in%\s*c\(": "A comparison goes inside I(), as in I(age > 65).",
}


@dataclass(frozen=True)
class Formula:
    text: str
    name: str
    right: SimpleFormula
    scope: Scope
    intercepts: tuple[Grouping, ...] = ()  # the random ones
    shared: frozenset[Term | Grouping] = frozenset()  # by all classes and patterns
    # What its transforms are to use, in place of learning from the data.
    state: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: Any, depth: int) -> Formula:
        """Parse `text`, with the names found `depth` frames above the function that calls this."""
        if not isinstance(text, str):
            raise SpecificationError(
                f"A formula is a string such as 'outcome ~ x + z', not {shown(text)}."
            )
        parsed = cls(text, *_parse(text, (DOT,)), Scope(), split_intercepts(text)[1])
        return parsed.completed(depth + 1)

    def sharing(self, terms: Sequence[str]) -> Formula:
        """With these of its terms shared."""
        shared: list[Any] = []
        own = [*self.terms, *map(written, self.intercepts)]
        for term in terms:
            if term.strip() in ("1", "Intercept"):
                raise SpecificationError(
                    f"shared= has {term!r}, but the intercept is what tells the classes apart. "
                    "Share other terms."
                )
            text = f"_ ~ 1 + {term}"
            named = [*(t for t in _parse(text, (DOT,))[1] if t.degree), *split_intercepts(text)[1]]
            for each in named or [term]:
                known = each in (self.intercepts if isinstance(each, tuple) else list(self.right))
                if not known or str(each) in self.offsets:
                    raise SpecificationError(
                        f"shared= has {term!r}, which is not an estimated term of "
                        f"{shown(self.text)}. Write it in the formula too. {suggestion(term, own)}"
                    )
            shared += named
        return replace(self, shared=frozenset(shared))

    def completed(self, depth: int) -> Formula:
        """Add the names that the scope lacks from another frame."""
        found = Scope.capture(self.expressions(()).values(), depth + 1)
        return replace(self, scope=Scope(found | self.scope))

    @property
    def terms(self) -> list[str]:
        return [str(term) for term in self.right if term.degree]

    @functools.cached_property
    def grouping_columns(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.intercepts for name in factor))

    @functools.cached_property
    def offsets(self) -> list[str]:
        """The terms whose coefficient is fixed at 1."""
        return [factor.expr for factor in _factors(self.right) if _is_offset(factor)]

    @property
    def has_code(self) -> bool:
        return any(f.eval_method is Factor.EvalMethod.PYTHON for f in _factors(self.right))

    @functools.cached_property
    def has_dot(self) -> bool:
        return any(factor.expr == DOT for factor in _factors(self.right))

    def expanded(self, columns: Sequence[str], reserved: Collection[Any]) -> Formula:
        """Put `columns` in the place of the dot, which leaves out the `reserved` names."""
        return replace(self, right=_parse(self.text, tuple(columns), frozenset(reserved))[1])

    def expressions(self, columns: Collection[Any]) -> dict[str, Expression]:
        """The code of each factor, given the names that are columns."""
        return {factor.expr: _expression(factor, columns) for factor in _factors(self.right)}

    def uses(self, names: Collection[str]) -> list[str]:
        """Those of `names` that the right side reads as columns."""
        expressions = self.expressions(names).values()
        read = [name for found in expressions for name in found.columns]
        return [name for name in (*read, *self.grouping_columns) if name in names]


def _factors(right: Iterable[Term]) -> Iterator[Factor]:
    for term in right:
        yield from (f for f in term.factors if f.eval_method is not Factor.EvalMethod.LITERAL)


def _is_offset(factor: Factor) -> bool:
    return factor.eval_method is Factor.EvalMethod.PYTHON and is_call(factor.expr, "offset")


def _check_offsets(text: str, right: SimpleFormula) -> None:
    for term in right:
        for factor in _factors([term]):
            calls = _expression(factor, ()).functions
            if "offset" in calls and not (len(term.factors) == 1 and _is_offset(factor)):
                raise SpecificationError(
                    f"The formula {shown(text)} has an offset inside the term {term}. Make it a "
                    "term of its own, with any arithmetic inside, as in x + offset(2 * z)."
                )


def _expression(factor: Factor, columns: Collection[Any]) -> Expression:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return Expression(alias(factor.expr), (factor.expr,), (), (), True)
    return read_expression(factor.expr, columns)


@functools.lru_cache(maxsize=256)
def _parse(
    text: str, others: tuple[str, ...], reserved: frozenset[Any] = frozenset()
) -> tuple[str, SimpleFormula]:
    try:
        parsed: Any = parse_terms(_R_PACKAGE.sub("", split_intercepts(text)[0]), others, reserved)
    except SpecificationError:
        raise
    except Exception as error:  # formulaic lets SyntaxError and others through
        reason = error.msg if isinstance(error, SyntaxError) else str(error).partition("\n")[0]
        raise SpecificationError(
            f"The formula {shown(text)} cannot be read: {reason.rstrip('.')}. "
            + (
                ("positional argument" in reason and "Put the named arguments last.")
                or advice_for_r(text)
                or "An awkward name goes in backticks or Q: `prior arrests`, Q('class')."
            )
        ) from error
    name = _left_name(text, getattr(parsed, "lhs", None))
    if not isinstance(parsed.rhs, SimpleFormula):
        raise SpecificationError(
            f"The formula {shown(text)} has several parts. Join its terms with '+', not '|'."
        )
    if not parsed.rhs:
        raise SpecificationError(
            f"The formula {shown(text)} has no terms. For an intercept alone, write '{name} ~ 1'."
        )
    if len(parsed.rhs) > MAX_COEFFICIENTS:
        raise too_many_coefficients(f"{shown(text)} has {len(parsed.rhs):,} terms")
    _check_offsets(text, parsed.rhs)
    return name, parsed.rhs


def advice_for_r(text: str) -> str:
    """What to write in place of an R idiom in a formula that failed; empty if it has none."""
    if found := _RANDOM_EFFECT.search(text):
        return f"A random intercept is a term of its own, as in x + (1|{found[1]})."
    return next((advice for idiom, advice in _ADVICE.items() if re.search(idiom, text)), "")


def _left_name(text: str, left: Any) -> str:
    factors = list(_factors(left)) if isinstance(left, SimpleFormula) else []
    if len(factors) == 1:
        found = _expression(factors[0], ())
        if found.columns and found.code == alias(found.columns[0]):
            return found.columns[0]
    raise SpecificationError(
        f"The formula {shown(text)} needs one name on the left of '~', as in 'outcome ~ x' or "
        "'outcome ~ 1'. "
        + (
            advice_for_r(text.partition("~")[0])
            or "To say which value of a stage counts as 1, use event=."
        )
    )
