"""How the classes got their names, and when they may be the wrong way round."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from multistage._engine.arrays import Array
from multistage._engine.rates import has_curve
from multistage._estimation.labeling import Labeling, is_directed
from multistage._messages import listed
from multistage._notes import Note
from multistage._presentation.class_names import match_notes, match_rule, reversed_note
from multistage._presentation.class_order import means_table, order_notes, order_rule
from multistage.errors import RelabelingWarning

_NEAR_ZERO = 0.1
_MOST_NAMED = 3
_FIXES = {
    "labels": "the known labels fix",
    "rates": "the fixed rates fix",
    "offset": "the offset fixes",
    "prior": "the prior fixes",
}


@dataclass(frozen=True)
class Relabeling:
    """How the latent classes got their names.

    Attributes
    ----------
    switched : bool
        Whether the classes were swapped or reordered after the optimum was found.
    reason : str
        The rule that was applied, or why none was.
    table : pandas.DataFrame
        For each stage: ``youden_j`` as reported, ``switched_j`` under the opposite labels, and
        whether the stage ``decides``. J is 2 AUC - 1 for a stage that has an AUC. For a
        categorical one without an ``event`` it ranks the levels as listed, so its sign is a
        convention. With more than two classes, each class's mean response takes the place of J;
        or, for a stage whose levels the classes are matched to, its chance of its own level.

    Examples
    --------
    >>> from multistage import Model, Stage, datasets
    >>> model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    >>> res = model.fit(datasets.hui_walter(), freq_weights="n")
    >>> res.relabeling.table["youden_j"].round(2).tolist()
    [0.96, 0.95]
    """

    switched: bool
    reason: str
    _labeling: Labeling = field(repr=False, compare=False)
    _others: Sequence[Labeling] = field(default=(), repr=False, compare=False)  # imputations

    @property
    def table(self) -> pd.DataFrame:
        each, decides = (self._labeling, *self._others), self._labeling.decides
        if self._labeling.design.layout.classes > 2:
            means = [labeling.means(self._labeling.matched_to) for labeling in each]
            return means_table(self._labeling, np.mean(means, axis=0))
        j = np.mean([own.youden for own in each], axis=0)
        return pd.DataFrame(
            {"youden_j": j, "switched_j": -j, "decides": np.isin(range(len(j)), decides)},
            index=pd.Index(self._labeling.design.chain.stage_names, name="stage"),
        )

    def __repr__(self) -> str:
        return f"{self.reason}\n{self.table.round(3)}"


def of_given(labeling: Labeling) -> Relabeling:
    return Relabeling(False, "Labels were not switched: the coefficients were given.", labeling)


def of_maximum(labeling: Labeling) -> Relabeling:
    fixes, two = _FIXES.get(labeling.fixed_by or ""), labeling.design.layout.classes == 2
    if not labeling.symmetry.groups:
        tried = "Both orientations" if two else "Other orders"
        reason = f"Labels were not switched: {fixes} them. {tried} were tried."
    elif not labeling.deciding:
        what = "which class is 1" if two else "their order"
        reason = f"Labels were not switched: relabel=False, so {what} is arbitrary."
    else:
        reason = f"Labels were {'' if labeling.switched else 'not '}switched: {_rule(labeling)}"
    if fixes and labeling.symmetry.groups:
        reason += f" {fixes.capitalize()} the other classes."
    return Relabeling(labeling.switched, reason, labeling)


def of_draws(at_mean: Labeling, draws: Array, shares: pd.Series) -> Relabeling:
    """Its table has the posterior mean of Youden's J, which agrees with the rates."""
    reason, switched = of_maximum(at_mean).reason, bool(shares.any())
    if switched:
        rule = f"in each draw, {_rule(at_mean)}"
        if at_mean.design.layout.classes > 2:
            rule = f"each draw's classes are matched to the mode's, where {_rule(at_mean)}"
        reason = f"Labels were switched in {_shares(shares)}: {rule}"
    return Relabeling(switched, reason, replace(at_mean, found=draws))


def of_imputations(each: Sequence[Relabeling | None], renamed: Sequence[int]) -> Relabeling | None:
    """Its table has the mean over the imputations."""
    if (first := each[0]) is None:
        return None
    others = [own._labeling for own in each[1:] if own]
    reason = f"Every fit's classes are matched to those of the first. {first.reason}"
    return Relabeling(first.switched or bool(renamed), reason, first._labeling, others)


def _rule(labeling: Labeling) -> str:
    chain = labeling.design.chain
    if labeling.matched_to:
        return match_rule(labeling)
    if chain.classes > 2:
        return order_rule(labeling)
    one = f"{chain.name} = {chain.class_names[1]}"
    names = [chain.stage_names[stage] for stage in labeling.deciding]
    if not _directed(labeling)[list(labeling.deciding)].any():
        return (
            f"by convention, {one} is the class that leans to the later levels of "
            f"{listed(names, _MOST_NAMED, quote=False)}. To choose, give a stage event=[...], the "
            f"levels that point to {one}."
        )
    return (
        f"{one} is the class that makes the {'mean ' * (len(names) > 1)}Youden's J of "
        f"{listed(names, quote=False)} positive."
    )


def _directed(labeling: Labeling) -> Array:
    return np.array([is_directed(node) for node in labeling.design.layout.nodes])


def relabeling_notes(labeling: Labeling | None, root: Array) -> Iterator[Note]:
    """`root` is that of the coefficients' covariance."""
    if labeling is None or not labeling.deciding:
        return
    yield from match_notes(labeling, root)
    if labeling.design.layout.classes > 2:
        yield from () if labeling.matched_to else order_notes(labeling, root)
    elif note := reversed_note(labeling):  # which explains any negative J
        yield note
    else:
        yield from _youden_notes(labeling)


def _youden_notes(labeling: Labeling) -> Iterator[Note]:
    directed, deciding = _directed(labeling), list(labeling.deciding)
    j = np.where(directed, labeling.youden, np.nan)
    names = np.array(labeling.design.chain.stage_names, dtype=object)
    limits = np.where(np.isin(range(len(j)), deciding), 0, -_NEAR_ZERO)
    others = np.delete(j, deciding)
    against, voters = (others < -_NEAR_ZERO).sum(), np.isfinite(others).sum()
    by_accuracy = not labeling.fixed_by and directed[deciding].any()
    if by_accuracy and against > max(voters / 2, len(deciding)):
        opposed = np.delete(names, deciding)[others < -_NEAR_ZERO]
        yield _outvoted(names[deciding], opposed, voters, _direction(labeling, deciding))
    elif (j < limits).any():
        yield from _negative_notes(labeling, np.flatnonzero(j < limits))
    if (
        by_accuracy
        and not labeling.matched_to
        and abs(mean := labeling.youden[deciding].mean()) < _NEAR_ZERO
    ):
        yield Note(
            f"Youden's J is near 0 ({mean:.3f}) for {listed(names[deciding], quote=False)}, so the "
            "two classes may be the wrong way round. Name a more accurate stage with relabel=.",
            RelabelingWarning,
        )


def _negative_notes(labeling: Labeling, stages: Array) -> Iterator[Note]:
    """For stages whose J is negative."""
    names = np.array(labeling.design.chain.stage_names, dtype=object)
    fixed_by = labeling.fixed_by and _FIXES[labeling.fixed_by]
    beats_chance = labeling.beats_chance(stages.tolist())
    if (worse := stages[~beats_chance]).size:
        cause = f", and {fixed_by} the labels" if fixed_by else ", so the stages disagree"
        suspects = [*worse, *labeling.decides]
        yield Note(
            f"Youden's J is negative for {listed(names[worse], quote=False)} (worse than "
            f"chance){cause}. Check each stage's {_direction(labeling, suspects)}"
            f"{'' if fixed_by else ', or relabel='}.",
            RelabelingWarning,
        )
    if beats_chance.any():
        yield Note(
            f"Youden's J is negative for {listed(names[stages[beats_chance]], quote=False)} only "
            "among rows with the same covariates. Over each class's own members the stage is right "
            "more often than by chance, so what it knows of the class comes from the covariates. "
            'Compare rates() with rates(weighting="class").'
        )


def _direction(labeling: Labeling, stages: Iterable[int]) -> str:
    """What sets the sign of these stages' J."""
    ranked = "direction (higher values count as positive)"
    nodes = labeling.design.layout.nodes
    return " or ".join(sorted({ranked if has_curve(nodes[s]) else "event=" for s in stages}))


def _outvoted(deciding: Array, against: Array, voters: int, direction: str) -> Note:
    blamed, one = listed(deciding, _MOST_NAMED, quote=False), len(deciding) == 1
    few = len(against) <= _MOST_NAMED
    others = listed(against, quote=False) if few else f"{len(against)} of the {voters}"
    return Note(
        f"The labels follow {blamed}, which {'disagrees' if one else 'disagree'} with most other "
        "stages, so the classes may be the wrong way round. Youden's J is negative for "
        f"{others}. Check the {direction} of {blamed}, or let every stage decide with "
        'relabel="all".',
        RelabelingWarning,
    )


def crossing_notes(shares: pd.Series, classes: int) -> Iterator[Note]:
    part_way = shares[(shares > 0) & (shares < 1)]
    what, advice = "Classes changed places", "Try fewer classes"
    if classes == 2:
        what, advice = "Youden's J changed sign", "Name a more accurate stage with relabel="
    if len(part_way):
        yield Note(
            f"{what} during sampling, in {_shares(part_way)}. Those draws were "
            "relabeled, but the data leaves some doubt about which class is which. "
            f"{advice}, or state what is known in the prior.",
            RelabelingWarning,
        )


def _shares(shares: pd.Series) -> str:
    return ", ".join(f"{share:.1%} of chain {chain}" for chain, share in shares.items() if share)
