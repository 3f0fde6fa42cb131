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
from multistage._engine.layout import LATENT, Block, Effects, Layout
from multistage._spec.chain import Chain
from multistage._spec.intercepts import factor_name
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
        layout = self.layout
        parts = {block.span.start: self._rows(block) for block in layout.blocks}
        parts |= {span.start: self._shared_rows(stage) for stage, span in layout.shared.items()}
        parts |= {own.spreads.start: self._spread_rows(own) for own in layout.effects}
        return [row for start in sorted(parts) for row in parts[start]]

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
        node = self.layout.node(block.stage)
        terms = [
            *self.columns[block.stage][: node.columns - node.shared],
            *self._shifts(block.stage),
        ]
        terms = terms[len(extras) - family.extras :] + extras
        latent, given = self._latent(block), self._given(block)
        for level in [None] if family.ordered else levels[1:]:
            title = self.title(block, level)
            yield from ((name, latent, given, level, term, title) for term in terms)

    def _shared_rows(self, stage: int) -> Iterator[tuple[Any, ...]]:
        name, node = self.chain.formulas[stage].name, self.layout.node(stage)
        for level in [None] if node.family.ordered else self.levels(stage)[1:]:
            title = name if level is None else f"{name}={level}"
            for term in self.columns[stage][-node.shared :]:
                yield name, None, "", level, term, title

    def _spread_rows(self, effects: Effects) -> Iterator[tuple[Any, ...]]:
        name, factor = self.chain.formulas[effects.stage].name, self.factor(effects)
        for latent in self.effect_classes(effects):
            title = name if latent is None else f"{name}[{self.chain.name}={latent}]"
            yield name, latent, "", None, f"SD({factor})", title
        if len(effects.classes) > 1:
            yield name, None, "", None, f"corr({factor})", name

    def factor(self, effects: Effects) -> str:
        return factor_name(self.chain.formulas[effects.stage].intercepts[effects.number])

    def effect_classes(self, effects: Effects) -> list[Any]:
        return [self._latent(Block(effects.stage, k, 0, effects.span)) for k in effects.classes]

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
