"""Formulaic's parser, made to refuse what it would silently ignore or take for ever to expand."""

from __future__ import annotations

import functools
import itertools
import operator
import re
from collections.abc import Callable, Collection, Iterable, MutableMapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import formulaic
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Factor, Operator, OrderedSet, Term, Token

from multistage._messages import shown, suggestion
from multistage._spec import dialect
from multistage.errors import SpecificationError

MAX_COEFFICIENTS = 1000
DOT = "."  # stands for the other columns until there is data
_R_ARITHMETIC = re.compile(r"%[/*]%")  # formulaic would drop the signs, and nest or cross
_WITHIN = 250  # in R, %in% binds between formulaic's 200 for * and its 300 for :

Terms: TypeAlias = OrderedSet[Term]


def parse_terms(text: str, others: tuple[str, ...], reserved: Collection[Any]) -> Any:
    """Parse with `others` in the place of the dot, which leaves out the `reserved` names."""
    parser = _Parser(_Resolver(text=text, reserved=reserved))
    context = {"__formulaic_variables_available__": others}  # formulaic's key for the dot
    return formulaic.Formula.from_spec(text, parser=parser, context=context)


def too_many_coefficients(
    cause: str, *, repeated: bool = False, remedy: str = ""
) -> SpecificationError:
    advice = (
        "A stage repeats its columns for each class and each pattern of its parents. Use fewer "
        'terms or levels, or dependence="additive".'
        if repeated
        else "Use fewer terms or levels."
    )
    return SpecificationError(
        f"The model has more than {MAX_COEFFICIENTS:,} coefficients, which is the limit: {cause}. "
        + advice
        + remedy
    )


def quoted(name: str) -> str:
    """A column's name as a formula needs it."""
    return name if name.isidentifier() or "(" in name else f"`{name}`"


class _Parser(DefaultFormulaParser):  # type: ignore[misc]
    def get_tokens_from_formula(
        self, formula: str, *, context: MutableMapping[str, Any]
    ) -> Iterable[Token]:
        """Keep each term's code from formulaic, which would read it as Python alone."""
        labels: dict[str, str] = {}
        for token in reversed([t for t in tokenize(formula) if t.kind is Token.Kind.PYTHON]):
            start, end, stand_in = (
                token.source_start or 0,
                token.source_end or 0,
                f"_{len(labels)}()",
            )
            start += formula[start] == "{"
            formula = formula[:start] + stand_in + formula[end + 1 :]
            labels[stand_in] = dialect.label(token.token)
        if arithmetic := _R_ARITHMETIC.search(re.sub(r"`[^`]*`|%in%", "", formula)):
            raise SpecificationError(
                f"A formula has {arithmetic[0]} between its terms. Arithmetic goes inside I(), "
                f"as in I(a {arithmetic[0]} b)."
            )
        tokens = list(super().get_tokens_from_formula(formula, context=context))
        for token in tokens:
            if token.kind is Token.Kind.PYTHON:
                token.token = labels[token.token]
        return tokens


@dataclass
class _Resolver(DefaultOperatorResolver):  # type: ignore[misc]
    text: str = ""
    reserved: Collection[Any] = ()  # empty until there is data

    @property
    def operators(self) -> list[Operator]:
        own: dict[str, Callable[..., Terms]] = {"-": self._subtract, "/": self._nest}
        own["in"] = self._within
        own |= dict.fromkeys(["*", ":"], self._cross) | dict.fromkeys(["**", "^"], self._power)
        return [
            Operator(
                default.symbol,
                arity=default.arity,
                precedence=_WITHIN if default.symbol == "in" else default.precedence,
                associativity=default.associativity,
                fixity=default.fixity,
                to_terms=functools.partial(own[default.symbol], default),
            )
            if default.symbol in own
            else default
            for default in super().operators
        ]

    def _subtract(self, default: Operator, *sides: Terms) -> Terms:
        left = sides[0] if len(sides) == 2 else OrderedSet()
        for term in () if _has_dot(left) else sides[-1]:
            harmless = str(term) == "1" or any(f.expr in self.reserved for f in term.factors)
            if term not in left and not harmless:
                names = [str(other) for other in left if other.degree]
                raise self._refusal(
                    f"subtracts {str(term)!r}, which is not among the terms before it. "
                    f"{suggestion(term, names) if term.degree else ''}".strip()
                    + " Arithmetic goes inside I(), as in I(a - b)."
                )
        return default.to_terms(*sides)

    def _nest(self, default: Operator, outer: Terms, inner: Terms) -> Terms:
        if not all(term.degree for term in (*outer, *inner)):
            raise self._refusal("has a number beside '/', which nests terms. To divide, use I().")
        return default.to_terms(outer, inner)

    def _within(self, default: Operator, inner: Terms, outer: Terms) -> Terms:
        """R's `x %in% g` is `g:x` alone. Formulaic would add the main effect of g."""
        if not all(term.degree for term in (*outer, *inner)):
            raise self._refusal(
                "has a number beside %in%, which nests terms. A comparison goes inside I(), as in "
                "I(x %in% 1:3)."
            )
        nest = functools.reduce(operator.mul, outer)
        return OrderedSet(nest * term for term in inner)

    def _cross(self, default: Operator, left: Terms, right: Terms) -> Terms:
        if list(left) == list(right):
            self._check_not_alone(left, "2")
        products = self._products(left, right)
        return left | right | products if default.symbol == "*" else products

    def _power(self, default: Operator, base: Terms, exponent: Terms) -> Terms:
        power = " + ".join(map(str, exponent))
        self._check_not_alone(base, power)
        if not power.isdecimal() or int(power) < 1:
            raise self._refusal(f"crosses terms to the power {power}. Use a whole number above 0.")
        crossed = base
        for _ in range(min(int(power), len(base)) - 1):
            crossed = self._products(crossed, base)
        return crossed

    def _check_not_alone(self, terms: Terms, power: str) -> None:
        """A variable crossed with itself is silently the variable itself."""
        variables = [term for term in terms if term.degree]
        if len(variables) == 1 and not (_has_dot(terms) or self.reserved):
            name = ":".join(
                quoted(f.expr) if f.eval_method is Factor.EvalMethod.LOOKUP else f.expr
                for f in variables[0].factors
            )
            raise self._refusal(
                f"has a power of {name}, which in a formula means {name} alone. For arithmetic, "
                f"write I({name}**{power})."
            )

    def _products(self, left: Terms, right: Terms) -> Terms:
        products: dict[Term, None] = {}
        for first, second in itertools.product(left, right):
            products[first * second] = None
            if len(products) > MAX_COEFFICIENTS:
                raise too_many_coefficients(f"{shown(self.text)} crosses too many variables")
        return OrderedSet(products)

    def _refusal(self, problem: str) -> SpecificationError:
        return SpecificationError(f"The formula {shown(self.text)} {problem}")


def _has_dot(terms: Terms) -> bool:
    return any(factor.expr == DOT for term in terms for factor in term.factors)
