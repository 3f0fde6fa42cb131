"""Deciding which latent class is called 1, by Youden's J."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.layout import MISSING, Array
from multistage._engine.objective import Prior
from multistage._engine.probabilities import carried_stages, youden
from multistage._messages import listed, shown, suggestion
from multistage._notes import Note
from multistage._spec.stage import Stage
from multistage.errors import RelabelingWarning, SpecificationError

NEAR_ZERO = 0.1
_MOST_NAMED = 3


@dataclass(frozen=True)
class Relabeling:
    """How the two latent classes got their names.

    Attributes
    ----------
    switched : bool
        Whether the classes were swapped after the optimum was found.
    reason : str
        The rule that was applied, or why none was.
    table : pandas.DataFrame
        For each stage: ``youden_j`` as reported, ``switched_j`` under the opposite labels, and
        whether the stage ``decides``.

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
    _design: Design = field(repr=False, compare=False)
    _theta: Array = field(repr=False, compare=False)
    _deciding: tuple[int, ...] = field(repr=False)

    @cached_property
    def _youden(self) -> Array:
        design = self._design
        stages = list(range(len(design.layout.nodes)))
        return youden(design.layout, self._theta[None], design.rows, stages)[0]

    @property
    def table(self) -> pd.DataFrame:
        j = self._youden
        return pd.DataFrame(
            {"youden_j": j, "switched_j": -j, "decides": np.isin(range(len(j)), self._deciding)},
            index=pd.Index(self._design.chain.stage_names, name="stage"),
        )

    def __repr__(self) -> str:
        return f"{self.reason}\n{self.table.round(3)}"


def deciding_stages(design: Design, relabel: Any) -> list[int]:
    """Read the `relabel` argument."""
    names = list(design.chain.stage_names)
    if relabel is False:
        return []
    if relabel is None or relabel is True:
        return [0]
    summable = carried_stages(design.layout)
    if isinstance(relabel, str) and relabel == "all" and "all" not in names:
        return list(summable)
    chosen = list(relabel) if isinstance(relabel, list | tuple) and relabel else [relabel]
    chosen = [item.name if isinstance(item, Stage) else item for item in chosen]
    for item in chosen:
        if not isinstance(item, str) or item not in names or names.index(item) not in summable:
            raise SpecificationError(
                f"relabel={shown(item)} is not a stage with a Youden's J. Use a stage's name, a "
                f'list of them, "all" or False. {suggestion(item, [names[s] for s in summable])}'
            )
    return sorted({names.index(item) for item in chosen})


def asymmetry(design: Design, prior: Prior | None) -> str | None:
    """What tells the two classes apart before any rule does."""
    if (design.rows.known != MISSING).any():
        return "the known labels fix"
    if design.layout.has_fixed_rates:
        return "the fixed rates fix"
    if design.layout.has_latent_offset:
        return "the offset fixes"
    if prior is not None and not prior.symmetric:
        return "the prior fixes"
    return None


def orient(
    design: Design, theta: Array, deciding: list[int], fixed_by: str | None
) -> tuple[Array, Relabeling, list[Note]]:
    """Switch the labels if the deciding stages' mean J is negative and nothing else fixes them."""
    names = [design.chain.stage_names[stage] for stage in deciding]
    j = youden(design.layout, theta[None], design.rows, list(range(len(design.layout.nodes))))[0]
    switched = bool(deciding and not fixed_by and j[deciding].mean() < 0)
    if switched:
        theta, j = design.layout.mirror(theta), -j
    if fixed_by:
        reason = f"Labels were not switched: {fixed_by} them. Both orientations were tried."
    elif not deciding:
        reason = "Labels were not switched: relabel=False, so which class is 1 is arbitrary."
    else:
        rule = "mean Youden's J" if len(names) > 1 else "Youden's J"
        reason = (
            f"Labels were {'' if switched else 'not '}switched: {design.chain.name} = 1 is the "
            f"class that makes the {rule} of {listed(names, quote=False)} positive."
        )
    relabeling = Relabeling(switched, reason, design, theta, () if fixed_by else tuple(deciding))
    return theta, relabeling, list(_doubts(design, j, deciding, fixed_by)) if deciding else []


def _doubts(design: Design, j: Array, deciding: list[int], fixed_by: str | None) -> Iterator[Note]:
    names = np.array(design.chain.stage_names, dtype=object)
    limits = np.where(np.isin(range(len(j)), deciding), 0, -NEAR_ZERO)
    others = np.delete(j, deciding)
    against, voters = (others < -NEAR_ZERO).sum(), np.isfinite(others).sum()
    if not fixed_by and against > max(voters / 2, len(deciding)):
        yield _outvoted(names[deciding], np.delete(names, deciding)[others < -NEAR_ZERO], voters)
    elif (j < limits).any():
        cause = f", and {fixed_by} the labels" if fixed_by else ", so the stages disagree"
        yield Note(
            f"Youden's J is negative for {listed(names[j < limits], quote=False)} (worse than "
            f"chance){cause}. Check each stage's event={'' if fixed_by else ', or relabel='}.",
            RelabelingWarning,
        )
    if not fixed_by and abs(mean := j[deciding].mean()) < NEAR_ZERO:
        yield Note(
            f"Youden's J is near 0 ({mean:.3f}) for {listed(names[deciding], quote=False)}, so the "
            "two classes may be the wrong way round. Name a more accurate stage with relabel=.",
            RelabelingWarning,
        )


def _outvoted(deciding: Array, against: Array, voters: int) -> Note:
    blamed, one = listed(deciding, _MOST_NAMED, quote=False), len(deciding) == 1
    few = len(against) <= _MOST_NAMED
    others = listed(against, quote=False) if few else f"{len(against)} of the {voters}"
    return Note(
        f"The labels follow {blamed}, which {'disagrees' if one else 'disagree'} with most other "
        "stages, so the classes may be the wrong way round. Youden's J is negative for "
        f'{others}. Check the event= of {blamed}, or let every stage decide with relabel="all".',
        RelabelingWarning,
    )
