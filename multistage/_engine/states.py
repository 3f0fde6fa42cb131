"""The hidden states that a row's likelihood sums over: its class, and any missing parents.

A case is a row with its missing parents filled in, one case for each way to fill them. A state is a
case and a class. Arrays over states run over (vector, class, case).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array, total_of
from multistage._engine.layout import Layout, Rows
from multistage._tolerances import TINY


class Cases(NamedTuple):
    rows: Rows  # each with the weight of the row that it came from
    first: Array | None  # each row's first case, then the total; None when cases are rows


def needed_stages(parents: Sequence[tuple[int, ...]], outcomes: Array) -> Array:
    """Where each stage enters a row's likelihood: it was seen, or a descendant was."""
    needed: Array = ~np.isnan(outcomes)
    for stage in reversed(range(len(parents))):
        for parent in parents[stage]:
            needed[parent] |= needed[stage]
    return needed


def hidden_parents(parents: Sequence[tuple[int, ...]], outcomes: Array) -> Array:
    return needed_stages(parents, outcomes) & np.isnan(outcomes)


def fill_parents(layout: Layout, rows: Rows) -> Cases:
    hidden = hidden_parents([node.parents for node in layout.nodes], rows.outcomes)
    if not hidden.any():
        return Cases(rows, None)
    choices = np.where(hidden, [[node.family.levels] for node in layout.nodes], 1)
    first = np.append(0, choices.prod(axis=0).cumsum())
    row = np.repeat(np.arange(len(rows)), np.diff(first))
    way, cases = np.arange(len(row)) - first[row], rows.take(row)
    for stage in np.flatnonzero(hidden.any(axis=1)):
        way, level = np.divmod(way, choices[stage, row])
        np.copyto(cases.outcomes[stage], level, where=hidden[stage, row])
    return Cases(cases, first)


@dataclass(frozen=True)
class States:
    """The probability of each state, given what was seen."""

    first: Array | None  # as in Cases
    loglik: Array  # by row
    classes: Array  # P(class | case)
    share: Array | None = None  # P(case | row)

    @classmethod
    def of(cls, joint: Array, first: Array | None) -> States:
        """From the log-likelihood of each state, which is overwritten."""
        top = reduce(np.maximum, joint.swapaxes(0, 1)).copy()
        joint -= top[:, None]
        classes = np.exp(joint, out=joint)
        total = total_of(classes.swapaxes(0, 1))
        top += np.log(total)
        states = cls(first, top, np.divide(classes, total[:, None], out=classes))
        return states if first is None else states._summed_over_cases(first)

    def _summed_over_cases(self, first: Array) -> States:
        top = np.maximum.reduceat(self.loglik, first[:-1], axis=1)
        share = np.exp(self.loglik - self._by_case(top))
        total = np.add.reduceat(share, first[:-1], axis=1)
        return replace(self, loglik=top + np.log(total), share=share / self._by_case(total))

    def _by_case(self, values: Array) -> Array:
        return values if self.first is None else np.repeat(values, np.diff(self.first), axis=-1)

    def by_row(self, values: Array) -> Array:
        """Average values by (vector, anything, case) over each row's cases."""
        if self.first is None or self.share is None:
            return values
        return np.add.reduceat(values * self.share[:, None], self.first[:-1], axis=-1)

    def case_weights(self, weights: Array) -> Array:
        """Share out the weights, to broadcast over the states."""
        return weights[None, None] if self.share is None else (weights * self.share)[:, None]

    def contrasts(self, weights: Array) -> Iterator[Array]:
        """Factors for the states' scores that set each class against the mean of those before it.

        The missing information (Louis 1982) is how the score varies over each row's states. It
        sums the squares of these contrasts, and of `between_cases`.
        """
        classes, weights = self.classes, self.case_weights(weights)
        for k in range(1, classes.shape[1]):
            before, factors = total_of(classes.swapaxes(0, 1)[:k]), np.empty_like(classes)
            variance = before * classes[:, k] * weights[:, 0]
            if k < classes.shape[1] - 1:
                variance /= before + classes[:, k] + TINY
            np.sqrt(variance, out=factors[:, k])
            shares = classes[:, :k] / (before[:, None] + TINY) if k > 1 else 1
            np.multiply(factors[:, k, None], -shares, out=factors[:, :k])
            factors[:, k + 1 :] = 0
            yield factors

    def between_cases(self, means: Array, weights: Array) -> Array:
        """Each case's mean score against its row's."""
        return (means - self._by_case(self.by_row(means))) * np.sqrt(self.case_weights(weights))
