"""Which classes can swap names without changing the likelihood or the prior."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from multistage._design.design import Design
from multistage._engine.arrays import Array
from multistage._engine.objective import Prior
from multistage._estimation.namesakes import Namesakes, find_namesakes

_MOST_ORDERS = 6  # in which each start is tried: all that three classes have


@dataclass(frozen=True)
class Symmetry:
    kinds: tuple[int, ...]  # by class, the first with which it can be swapped
    fixed_by: str | None = None  # what tells any of them apart, before a rule does
    namesakes: tuple[Namesakes, ...] = ()  # the stages by whose levels a rule can name them

    @classmethod
    def of(cls, design: Design, prior: Prior | None) -> Symmetry:
        layout, classes = design.layout, np.arange(design.layout.classes)
        marks = {
            "labels": np.where(np.isin(classes, design.rows.known), classes, -1),
            "rates": classes * layout.has_fixed_rates,
            "offset": classes * layout.latent.has_offset,
            "prior": 0 * classes if prior is None else np.array(prior.kinds),
        }
        each = np.array(list(marks.values())).T.tolist()
        fixed_by = next((cause for cause, own in marks.items() if np.ptp(own)), None)
        return cls(tuple(each.index(own) for own in each), fixed_by, find_namesakes(design))

    @property
    def identity(self) -> Array:
        return np.arange(len(self.kinds))

    @property
    def groups(self) -> list[Array]:
        """Each set of two or more classes that only a rule can name."""
        sizes = Counter(self.kinds)
        return [np.flatnonzero(np.equal(self.kinds, k)) for k, size in sizes.items() if size > 1]

    @property
    def arrangements(self) -> int:
        """How many ways to name the classes can differ in their fit."""
        alike = math.prod(math.factorial(len(group)) for group in self.groups)
        return math.factorial(len(self.kinds)) // alike

    def orders(self) -> Array:
        """One permutation for each arrangement, the identity first; if too many, some rotations."""
        if self.arrangements == 1:
            return self.identity[None]
        if self.arrangements > _MOST_ORDERS:
            return np.array([np.roll(self.identity, k) for k in self.identity[:_MOST_ORDERS]])
        loose = max(self.groups, key=len, default=self.identity[:0])
        others = np.setdiff1d(self.identity, loose)
        found: dict[bytes, Array] = {self.identity.tobytes(): self.identity}
        for chosen in permutations(self.identity, len(others)):
            order = self.identity
            order[others], order[loose] = chosen, np.setdiff1d(self.identity, chosen)
            for group in self.groups:
                order[group] = np.sort(order[group])
            found.setdefault(order.tobytes(), order)
        return np.array(list(found.values()))

    def swaps(self) -> Array:
        """The permutations that exchange two classes which are told apart."""
        orders = []
        for first, second in combinations(self.identity, 2):
            if self.kinds[first] != self.kinds[second]:
                orders.append(self.identity)
                orders[-1][[first, second]] = second, first
        return np.array(orders, np.intp).reshape(-1, len(self.kinds))

    def ascending(self, *scores: Array) -> Array:
        """The orders that sort each group by scores, by vector and class. Later ones break ties."""
        orders = np.tile(self.identity, (len(scores[0]), 1))
        for group in self.groups:
            orders[:, group] = group[np.lexsort([own[:, group] for own in scores[::-1]])]
        return orders

    def matching(self, gains: Array) -> Array:
        """The orders with the most gain, given by vector, name and class."""
        orders = np.tile(self.identity, (len(gains), 1))
        for group in self.groups:
            within = gains[:, group][:, :, group]
            # Most vectors are in order already, which spares importing the solver.
            for i in np.flatnonzero((within.argmax(axis=2) != range(len(group))).any(axis=1)):
                from scipy.optimize import linear_sum_assignment

                orders[i, group] = group[linear_sum_assignment(within[i], maximize=True)[1]]
        return orders
