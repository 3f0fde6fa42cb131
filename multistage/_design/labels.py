"""The name of every coefficient."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import pandas as pd

from multistage._engine.layout import LATENT, Block, Layout
from multistage._spec.chain import Chain
from multistage.errors import SpecificationError

ASSIGNMENT = re.compile(r"\s*(.+?)\s*=\s*([01])\s*(?:,|$)")


def given(chain: Chain, stage: int, pattern: int) -> str:
    """The parents' values in a pattern, as in "a=1, b=0"."""
    parents = chain.parents[stage] if stage != LATENT else ()
    values = (1 - (pattern >> shift & 1) for shift in reversed(range(len(parents))))
    names = (chain.stages[parent].name for parent in parents)
    return ", ".join(f"{name}={value}" for name, value in zip(names, values, strict=True))


def parse_given(given: str) -> dict[str, int]:
    """From "a=1, b=0" to a dict."""
    return {name: int(value) for name, value in ASSIGNMENT.findall(given)}


def term_table(
    chain: Chain, layout: Layout, names: Mapping[int, list[str]], naive: bool
) -> pd.DataFrame:
    rows = [row for block in layout.blocks for row in _rows(chain, layout, block, names, naive)]
    labels = pd.Index([f"{row[-1]}: {row[-2]}" for row in rows])
    if not labels.is_unique:
        raise SpecificationError(
            f"Two coefficients would be called {labels[labels.duplicated()][0]!r}. "
            "Rename the column behind one of them."
        )
    table = pd.DataFrame(rows, labels, ["equation", "latent", "given", "term", "block"])
    table["latent"] = pd.array([row[1] for row in rows], dtype="Int64")
    return table


def _rows(
    chain: Chain, layout: Layout, block: Block, names: Mapping[int, list[str]], naive: bool
) -> Iterator[tuple[str, int | None, str, str, str]]:
    equation, terms = chain.formulas[block.stage].name, names[block.stage]
    latent = None if naive or block.stage == LATENT else 1 - block.side
    if block.stage != LATENT and layout.nodes[block.stage].additive:
        terms = terms + [chain.stages[parent].name for parent in chain.parents[block.stage]]
        pattern = ""
    else:
        pattern = given(chain, block.stage, block.pattern)
    conditions = ", ".join(
        filter(None, ["" if latent is None else f"{chain.name}={latent}", pattern])
    )
    title = f"{equation}[{conditions}]" if conditions else equation
    for term in terms:
        yield equation, latent, pattern, term, title
