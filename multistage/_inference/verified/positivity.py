"""Finding the kinds of row that are never verified, and for which no other row can stand."""

from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.collapse import number_combinations
from multistage._inference.verified.cells import Cells, Variable
from multistage._inference.verified.regression import Terms, fit_logit

_LEVEL = 0.01  # the chance of naming any kind that has no label by luck alone
_MOST_FITS = 30  # kinds that turn out to be luck; the largest are tried first


class Kind(NamedTuple):
    """The rows that share some columns' values, perhaps only beyond every label in one more."""

    members: Array
    equal: tuple[str, ...]
    beyond: str | None = None
    above: bool = False
    edge: int = 0  # the member nearest to the labels


def never_verified(cells: Cells, terms: Terms) -> list[Kind]:
    """The kinds with no label, though the other rows' verification predicts many for them."""
    counts, verified = cells.counts, cells.verified
    # The log of the chance that a row has no label. Past a half, a few rows would count as a kind.
    by_luck = np.log1p(-min(counts @ verified / counts.sum(), 0.5))
    fewest = np.log(_LEVEL) / by_luck  # a smaller kind could not be told from luck
    kinds, tried = [], 0
    for kind, codes in _partitions(cells):
        sizes, labels = np.bincount(codes, counts), np.bincount(codes, counts * verified)
        tried += (sizes > fewest).sum()
        empty = np.flatnonzero((sizes > fewest) & (labels == 0))
        kinds += [kind._replace(members=np.flatnonzero(codes == code)) for code in empty]
    tails = list(_tails(cells))
    kinds += [kind for kind in tails if counts[kind.members].sum() > fewest]
    level = np.log(_LEVEL / max(1, tried + len(tails)))
    found: list[Kind] = []
    remaining, fits = np.ones(len(counts), bool), 0
    for kind in sorted(kinds, key=lambda kind: -counts[kind.members].sum()):
        own = kind.members[remaining[kind.members]]
        if counts[own].sum() * by_luck > level or fits == _MOST_FITS:
            continue
        others = remaining.copy()
        others[own] = False
        log_odds = fit_logit(terms, verified, counts * others).log_odds
        if -counts[own] @ np.logaddexp(0, log_odds[own]) < level:
            remaining, found = others, [*found, kind]
        else:
            fits += 1
    return found


def _partitions(cells: Cells) -> Iterator[tuple[Kind, Array]]:
    """By each column, by pairs with a stage or a group, and by all the stages together."""
    leading = cells.stages + cells.by
    sets = [[variable] for variable in leading + cells.factors]
    sets += map(list, [*combinations(leading, 2), *product(leading, cells.factors)])
    sets += [own for own in (cells.stages, cells.by, leading) if len(own) > 2]
    for variables in sets:
        codes = number_combinations((variable.codes for variable in variables), len(cells.counts))
        yield Kind(np.empty(0), _names(variables)), codes


def _tails(cells: Cells) -> Iterator[Kind]:
    """The rows past the last label in a covariate: of all rows, or of a stage's or a group's."""
    for variables in [[], *([variable] for variable in cells.stages + cells.by)]:
        codes = number_combinations((variable.codes for variable in variables), len(cells.counts))
        for code, ordered, sign in product(
            np.unique(codes[cells.verified]), cells.ordered, (1, -1)
        ):
            values = sign * ordered.codes
            last = values[(codes == code) & cells.verified].max()
            members = np.flatnonzero((codes == code) & (values > last))
            edge = members[values[members].argmin()] if len(members) else 0
            yield Kind(members, _names(variables), ordered.name, sign > 0, int(edge))


def _names(variables: list[Variable]) -> tuple[str, ...]:
    return tuple(variable.name for variable in variables)
