"""A model with one thing changed: terms added, a link added or removed, or a stage's options."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from formulaic.formula import SimpleFormula
from formulaic.parser.types import Factor, Term

from multistage._spec import dialect
from multistage._spec.chain import Chain
from multistage._spec.expressions import is_call
from multistage._spec.formula import Formula
from multistage._spec.scope import Scope
from multistage._spec.stage import Stage


class Change(NamedTuple):
    """`stage` gains `terms` from the formula of `source`; without terms, any link is switched.

    It also takes the `options` of `Stage`. Equations are numbered as in `Chain.formulas`.
    """

    stage: int
    source: int
    terms: tuple[Term, ...] = ()
    options: tuple[tuple[str, Any], ...] = ()

    @property
    def is_link(self) -> bool:
        return not self.terms and self.stage != self.source

    @property
    def written(self) -> list[str]:
        """The terms, as they are typed in a formula."""
        return [":".join(map(_written, term.factors)) for term in self.terms]

    def formula(self, chain: Chain) -> str:
        text = chain.formulas[self.stage].text.strip()
        left, _, right = text.partition("~")
        if self.terms and right.strip() == "1":
            return f"{left}~ {' + '.join(self.written)}"
        return " + ".join([text, *self.written])

    def parents(self, chain: Chain) -> tuple[int, ...]:
        switched = {self.source} if self.is_link else set()
        return tuple(sorted(set(chain.parents[self.stage]) ^ switched))

    def changed_stage(self, chain: Chain) -> Stage:
        stage = chain.stages[self.stage]
        if self.terms:
            return replace(stage, formula=self.formula(chain))
        options = dict(self.options)
        if self.is_link:
            options["depends_on"] = [chain.stages[p].name for p in self.parents(chain)]
        return replace(stage, **options)

    def apply(self, chain: Chain) -> Chain:
        """The formulas are not read again, so they keep the functions that they captured."""
        formulas, stages, parents = list(chain.formulas), list(chain.stages), list(chain.parents)
        if self.terms:
            formulas[self.stage] = self._extended(chain)
        if self.stage >= 0:
            stages[self.stage], parents[self.stage] = self.changed_stage(chain), self.parents(chain)
        return replace(
            chain,
            formula=formulas[-1].text,
            stages=tuple(stages),
            parents=tuple(parents),
            formulas=tuple(formulas),
        )

    def _extended(self, chain: Chain) -> Formula:
        own, source = chain.formulas[self.stage], chain.formulas[self.source]
        return replace(
            own,
            text=self.formula(chain),
            right=SimpleFormula([*own.right, *self.terms]),
            scope=Scope(source.scope | own.scope),
        )


def squared(factor: Factor) -> Term:
    code = factor.expr if _is_call(factor) else f"({factor.expr})"
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        code = _written(factor)
    return Term([Factor(dialect.label(f"I({code} ** 2)"), eval_method="python")])


def as_factor(column: str) -> Term:
    name = _written(Factor(column, eval_method="lookup"))
    return Term([Factor(f"C({name})", eval_method="python")])


def _written(factor: Factor) -> str:
    text = factor.expr
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return text if dialect.is_plain(text) else f"`{text}`"
    return text if _is_call(factor) else f"{{{text}}}"


def _is_call(factor: Factor) -> bool:
    name = factor.expr.partition("(")[0]
    python = factor.eval_method is Factor.EvalMethod.PYTHON
    return python and name.replace(".", "_").isidentifier() and is_call(factor.expr, name)
