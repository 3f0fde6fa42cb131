"""One formula, parsed once."""

from __future__ import annotations

import functools
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import formulaic
from formulaic.formula import SimpleFormula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term, Token

from multistage._messages import shown
from multistage._spec.expressions import Expression, Scope, alias, is_call, read_expression
from multistage.errors import SpecificationError

DOT = "."  # stands for the other columns until there is data
_RANDOM_EFFECT = re.compile(r"(?<![\w.])\([^()|]*\|\|?\s*([^()|]+?)\s*\)")
_R_FACTOR = re.compile(r"\b(?:as[._])?factor\(\s*([^(),]+?)\s*[,)]")


@dataclass(frozen=True)
class Formula:
    text: str
    name: str
    right: SimpleFormula
    scope: Scope

    @classmethod
    def parse(cls, text: Any, depth: int) -> Formula:
        """Parse `text`, with the names found `depth` frames above the function that calls this."""
        if not isinstance(text, str):
            raise SpecificationError(
                f"A formula is a string such as 'outcome ~ x + z', not {shown(text)}."
            )
        return cls(text, *_parse(text, (DOT,)), Scope()).completed(depth + 1)

    def completed(self, depth: int) -> Formula:
        """Add the names that the scope lacks from another frame."""
        found = Scope.capture(self.expressions(()).values(), depth + 1)
        return replace(self, scope=Scope(found | self.scope))

    @property
    def terms(self) -> list[str]:
        return [str(term) for term in self.right if term.degree]

    @property
    def offsets(self) -> list[str]:
        """The terms whose coefficient is fixed at 1."""
        return [factor.expr for factor in _factors(self.right) if _is_offset(factor)]

    @property
    def has_dot(self) -> bool:
        return any(factor.expr == DOT for factor in _factors(self.right))

    def expanded(self, columns: Sequence[str]) -> Formula:
        """Put `columns` in the place of the dot."""
        return replace(self, right=_parse(self.text, tuple(columns))[1])

    def expressions(self, columns: Container[Any]) -> dict[str, Expression]:
        """The code of each factor, given the names that are columns."""
        return {factor.expr: _expression(factor, columns) for factor in _factors(self.right)}

    def uses(self, names: Container[str]) -> list[str]:
        """Those of `names` that the right side reads as columns."""
        expressions = self.expressions(names).values()
        return [name for found in expressions for name in found.columns if name in names]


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


def _expression(factor: Factor, columns: Container[Any]) -> Expression:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return Expression(alias(factor.expr), (factor.expr,), (), ())
    return read_expression(factor.expr, columns)


@functools.lru_cache(maxsize=256)
def _parse(text: str, others: tuple[str, ...]) -> tuple[str, SimpleFormula]:
    try:
        parsed: Any = formulaic.Formula(
            text, _context={"__formulaic_variables_available__": others}
        )
    except Exception as error:  # formulaic lets SyntaxError and others through
        reason = str(error).partition("\n")[0]
        raise SpecificationError(
            f"The formula {shown(text)} cannot be read: {reason.rstrip('.')}. "
            + (
                advice_for_r(text)
                or "An awkward name goes in backticks or Q: `prior arrests`, Q('class')."
            )
        ) from error
    _check_powers(text)
    name = _left_name(text, getattr(parsed, "lhs", None))
    if not isinstance(parsed.rhs, SimpleFormula):
        raise SpecificationError(
            f"The formula {shown(text)} has several parts. Join its terms with '+', not '|'."
        )
    if not parsed.rhs:
        raise SpecificationError(
            f"The formula {shown(text)} has no terms. For an intercept alone, write '{name} ~ 1'."
        )
    _check_offsets(text, parsed.rhs)
    return name, parsed.rhs


def advice_for_r(text: str) -> str:
    """What to write in place of an R idiom in a formula that failed; empty if it has none."""
    if found := _RANDOM_EFFECT.search(text):
        return (
            f"There are no random effects such as {found[0]}. For standard errors that allow for "
            f"clusters, leave it out and fit with groups={found[1]!r}."
        )
    if found := _R_FACTOR.search(text):
        return f"For a factor, write C({found[1]})."
    return ""


def _check_powers(text: str) -> None:
    """A power crosses terms, so that of a single variable is silently the variable itself."""
    pending: list[Any] = [DefaultFormulaParser().get_ast(text)]
    while pending:
        if not isinstance(node := pending.pop(), ASTNode):
            continue
        pending.extend(node.args)
        match node.operator.symbol, list(node.args):
            case "^" | "**", [Token() as base, power]:
                name = base.token
                if base.kind is Token.Kind.NAME and not name.isidentifier():
                    name = f"`{name}`"
                raise SpecificationError(
                    f"The formula {shown(text)} has a power of {name}, which in a formula means "
                    f"{name} alone. For arithmetic, write I({name}**{power})."
                )


def _left_name(text: str, left: Any) -> str:
    factors = list(_factors(left)) if isinstance(left, SimpleFormula) else []
    if len(factors) == 1:
        found = _expression(factors[0], ())
        if found.columns and found.code == alias(found.columns[0]):
            return found.columns[0]
    raise SpecificationError(
        f"The formula {shown(text)} needs one name on the left of '~', as in 'outcome ~ x' or "
        "'outcome ~ 1'. To say which value of a stage counts as 1, use event=."
    )
