"""The name of every coefficient."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from multistage._design.coding import Coding
from multistage._engine.arrays import Array
from multistage._engine.averages import listed_patterns
from multistage._engine.layout import LATENT, Block, Layout
from multistage._spec.chain import Chain
from multistage.errors import SpecificationError

_COLUMNS = ["equation", "latent", "given", "level", "term", "block"]


@dataclass(frozen=True)
class Names:
    chain: Chain
    layout: Layout
    codings: Mapping[str, Coding]
    columns: Mapping[int, list[str]]  # of each equation's formula

    @cached_property
    def _patterns(self) -> dict[int, list[dict[str, Any]]]:
        patterns = {}
        for stage, parents in enumerate(self.chain.parents):
            names = [self.chain.stage_names[parent] for parent in parents]
            if listed_patterns(self.layout, stage):
                patterns[stage] = [
                    {n: self.codings[n].names[v] for n, v in zip(names, values, strict=True)}
                    for values in self.layout.pattern_values(stage).T
                ]
        return patterns

    @cached_property
    def conditions(self) -> dict[str, dict[str, Any]]:
        """The parents' values behind each text of `given`."""
        return {"": {}} | {
            _joined(each): each for found in self._patterns.values() for each in found
        }

    def given(self, stage: int, pattern: int | None) -> str:
        """The parents' values in a pattern, as in "a=1, b=0"."""
        return "" if pattern is None else _joined(self._patterns[stage][pattern])

    def title(self, block: Block, level: Any = None) -> str:
        name = self.chain.formulas[block.stage].name + ("" if level is None else f"={level}")
        latent = "" if self._latent(block) is None else f"{self.chain.name}={self._latent(block)}"
        conditions = ", ".join(filter(None, [latent, self._given(block)]))
        return f"{name}[{conditions}]" if conditions else name

    @cached_property
    def _table(self) -> list[tuple[Any, ...]]:
        return [row for block in self.layout.blocks for row in self._rows(block)]

    @cached_property
    def labels(self) -> pd.Index[str]:
        labels = pd.Index([f"{row[-1]}: {row[-2]}" for row in self._table])
        if not labels.is_unique:
            raise SpecificationError(
                f"Two coefficients would be called {labels[labels.duplicated()][0]!r}. "
                "Rename the column behind one of them."
            )
        return labels

    @cached_property
    def terms(self) -> pd.DataFrame:
        """By label. `level` is None but where there is an equation for each level."""
        columns: dict[str, Any] = dict(zip(_COLUMNS, zip(*self._table, strict=True), strict=True))
        numbered = all(isinstance(name, int) for name in self.chain.class_names)
        columns["latent"] = pd.Series(
            columns["latent"], self.labels, "Int64" if numbered else object
        )
        columns["level"] = pd.Series(columns["level"], self.labels, dtype=object)
        return pd.DataFrame(columns, self.labels)

    def levels(self, stage: int) -> tuple[Any, ...]:
        """Of a stage, or the classes."""
        name = self.chain.formulas[stage].name
        return self.chain.class_names if stage == LATENT else self.codings[name].levels

    def classes(self, numbers: Iterable[Any]) -> Array:
        """Their names, as a column."""
        return pd.Index(self.chain.class_names).to_numpy()[list(numbers)]

    def _latent(self, block: Block) -> Any:
        """The name of a block's class, if there is more than one."""
        if block.latent is None or self.layout.classes == 1:
            return None
        return self.chain.class_names[block.latent]

    def _given(self, block: Block) -> str:
        return (
            self.given(block.stage, block.pattern) if self.layout.patterns(block.stage) > 1 else ""
        )

    def _rows(self, block: Block) -> Iterator[tuple[Any, ...]]:
        name, family = self.chain.formulas[block.stage].name, self.layout.node(block.stage).family
        levels = self.levels(block.stage)
        extras = family.extra_names(levels)
        terms = [*self.columns[block.stage], *self._shifts(block.stage)]
        terms = terms[len(extras) - family.extras :] + extras
        latent, given = self._latent(block), self._given(block)
        for level in [None] if family.ordered else levels[1:]:
            title = self.title(block, level)
            yield from ((name, latent, given, level, term, title) for term in terms)

    def _shifts(self, stage: int) -> Iterator[str]:
        node = self.layout.node(stage)
        for name in (self.chain.stage_names[parent] for parent in node.parents if node.additive):
            coding = self.codings[name]
            if coding.family.yes_no or not coding.family.discrete:
                yield name
            else:
                yield from (f"{name}[T.{level}]" for level in coding.levels[1:])


def _joined(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in values.items())
