"""Finding the kinds of row that are never verified, and for which no other row can stand."""

from collections.abc import Callable, Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.collapse import number_combinations
from multistage._inference.verified.cells import Variable, VerificationCells
from multistage._inference.verified.regression import WorkingTerms, fit_logit
from multistage._tolerances import EQUAL_DECIMALS

_LEVEL = 0.01  # the chance of naming any kind that has no label by luck alone
_MOST_FITS = 30  # kinds that turn out to be luck; the largest are tried first
_MOST_PAIRED = 12  # stages; a rule about just two of very many is unlikely, and slow to seek


class RowKind(NamedTuple):
    """The rows that share some columns' values, perhaps only beyond every label in one more."""

    members: Array
    equal: tuple[str, ...]
    beyond: str | None = None
    above: bool = False
    edge: int = 0  # the member nearest to the labels
    stage: int | None = None  # if its outcomes alone pick out these rows
    labels: float = 0.0  # the few that it has after all
    p_value: float = 1.0  # that luck left them without a label, times the number of kinds tried


def never_verified(
    cells: VerificationCells, terms: Callable[[], WorkingTerms], strays: int = 0
) -> list[RowKind]:
    """The kinds with no label, or up to `strays`, though the other rows' rule predicts many.

    `terms` is called only if there is a suspect, since making them takes longer than the search.
    """
    counts, verified = cells.counts, cells.verified
    # The log of the chance that a row has no label. Past a half, a few rows would count as a kind.
    by_luck = np.log1p(-min(counts @ verified / counts.sum(), 0.5))
    fewest = np.log(_LEVEL) / by_luck  # a smaller kind could not be told from luck
    kinds, tried = [], 0
    for kind, codes in _partitions(cells):
        sizes = np.bincount(codes, cells.row_counts)
        labels = np.bincount(codes, cells.row_counts * verified)
        tried += (sizes > fewest).sum()
        for code in np.flatnonzero((sizes > fewest) & (labels <= strays)):
            kinds.append(kind._replace(members=np.flatnonzero(codes == code), labels=labels[code]))
    tails = list(_tails(cells))
    kinds += [kind for kind in tails if cells.row_counts[kind.members].sum() > fewest]
    tried = max(1, tried + len(tails))
    level = np.log(_LEVEL / tried)
    found: list[RowKind] = []
    remaining, fits = np.ones(len(counts), bool), 0
    suspects = [(kind, cells.with_subjects(kind.members)) for kind in kinds]
    # Rounding keeps equal sizes equal, so that the simplest description of some rows comes first.
    suspects.sort(key=lambda suspect: -counts[suspect[1]].sum().round(EQUAL_DECIMALS))
    for kind, members in suspects:
        own = members[remaining[members]]
        if _log_chance(kind.labels, -counts[own].sum() * by_luck) > level or fits == _MOST_FITS:
            continue
        others = remaining.copy()
        others[own] = False
        log_odds = fit_logit(terms(), verified, counts * others).log_odds
        expected = float(counts[own] @ np.logaddexp(0, log_odds[own]))
        log_chance = _log_chance(kind.labels, expected)
        if log_chance < level:
            remaining = others
            found.append(kind._replace(p_value=float(tried * np.exp(log_chance))))
        else:
            fits += 1
    return found


def _log_chance(labels: float, expected: float) -> float:
    """Of so few labels, if their number is Poisson. For none, that is exp(-expected)."""
    counts = np.arange(1, labels + 1)
    return float(np.log1p(np.cumprod(expected / counts).sum()) - expected)


def _partitions(cells: VerificationCells) -> Iterator[tuple[RowKind, Array]]:
    """By each column, by pairs with a stage or a group, and by all the stages together."""
    leading, paired = cells.stages + cells.by, cells.stages[:_MOST_PAIRED] + cells.by
    sets = [[variable] for variable in leading + cells.factors]
    sets += map(list, [*combinations(paired, 2), *product(paired, cells.factors)])
    sets += [own for own in (cells.stages, cells.by, leading) if len(own) > 2]
    for variables in sets:
        codes = number_combinations((variable.codes for variable in variables), len(cells.counts))
        yield RowKind(np.empty(0), _names(variables), stage=_only_stage(variables)), codes


def _tails(cells: VerificationCells) -> Iterator[RowKind]:
    """The rows past the last label in a covariate: of all rows, or of a stage's or a group's."""
    verified = cells.verified
    for variables in [[], *([variable] for variable in cells.stages + cells.by)]:
        codes = number_combinations((variable.codes for variable in variables), len(cells.counts))
        scales = cells.ordered if variables else cells.ordered + cells.tallies
        for code in np.flatnonzero(np.bincount(codes, verified)):
            inside = np.flatnonzero(codes == code)
            for ordered, sign in product(scales, (1, -1)):
                values = sign * ordered.codes[inside]
                past = values > values[verified[inside]].max()
                members, stage = inside[past], _only_stage([*variables, ordered])
                edge = int(members[values[past].argmin()]) if len(members) else 0
                yield RowKind(members, _names(variables), ordered.name, sign > 0, edge, stage)


def _only_stage(variables: list[Variable]) -> int | None:
    stages = {variable.stage for variable in variables}
    return stages.pop() if len(stages) == 1 else None


def _names(variables: list[Variable]) -> tuple[str, ...]:
    return tuple(variable.name for variable in variables)
