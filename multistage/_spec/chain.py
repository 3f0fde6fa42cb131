"""The latent formula and the stages, checked against each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from multistage._messages import shown, suggestion
from multistage._spec.classes import check_needs_two, class_names
from multistage._spec.formula import Formula
from multistage._spec.stage import Stage
from multistage.errors import SpecificationError

MAX_PARENTS = 8  # with dependence="full"; each one doubles the stage's coefficients


@dataclass(frozen=True)
class Chain:
    formula: str
    stages: tuple[Stage, ...]
    known: str | None
    parents: tuple[tuple[int, ...], ...]
    # The latent formula comes last, so that its number, -1, finds it.
    formulas: tuple[Formula, ...] = field(compare=False, repr=False)
    class_names: tuple[Any, ...] = (0, 1)
    outcome: int = -1  # the equation of the outcome of interest: the latent one, or stage 0
    subject: str | None = None

    @property
    def classes(self) -> int:
        return len(self.class_names)

    @property
    def name(self) -> str:
        return self.formulas[-1].name

    @property
    def stage_names(self) -> tuple[str, ...]:
        return tuple(stage.name for stage in self.stages)

    @property
    def truth_column(self) -> str:
        """Where simulated data holds the latent outcome."""
        return f"true_{self.name}"

    @property
    def is_naive(self) -> bool:
        """Whether the first stage is taken for the truth. With `classes=1` it is not."""
        return self.outcome == 0

    @property
    def equations(self) -> range:
        return range(self.outcome, len(self.stages))

    @property
    def intercepts(self) -> list[tuple[str, ...]]:
        """The factors of all random intercepts."""
        return [factor for stage in self.equations for factor in self.formulas[stage].intercepts]

    def naive(self) -> Chain:
        """The model with one class, whose first stage takes the latent outcome's covariates."""
        first, latent = self.stages[0], self.formulas[-1]
        text = f"{first.formula.partition('~')[0]}~{latent.text.partition('~')[2]}"
        formulas = (replace(latent, text=text, name=first.name), *self.formulas[1:])
        stages = tuple(replace(stage, sensitivity=None, specificity=None) for stage in self.stages)
        return replace(self, stages=stages, formulas=formulas, class_names=(0,), outcome=0)

    def with_classes(self, classes: Any) -> Chain:
        """The same formulas with this number of classes, or these names."""
        names = class_names(classes)
        check_needs_two(len(names), self.formulas[-1], self.stages)
        return replace(self, class_names=names)

    def terms(self, stage: int) -> list[str]:
        """The terms of a right side, without the intercept."""
        return self.formulas[stage].terms


def build_chain(formula: str, stages: Any, known: Any, depth: int, subject: Any = None) -> Chain:
    """Check a model. The user's code is `depth` frames above the function that calls this."""
    latent = Formula.parse(formula, depth + 1)
    checked = _as_stages(stages)
    names = [stage.name for stage in checked]
    _check_names(latent.name, names, known)
    formulas = []
    for stage in checked:  # not a comprehension, which is a frame of its own before Python 3.12
        formulas.append(stage._parsed.completed(depth + 1))
    parents = tuple(_parents(stage, names) for stage in checked)
    chain = Chain(formula, checked, known, parents, (*formulas, latent), subject=subject)
    _check_subject(chain)
    _check_measured_parents(chain)
    for parsed in chain.formulas:
        _check_right_side(parsed, chain)
    return chain


def _as_stages(stages: Any) -> tuple[Stage, ...]:
    items = tuple(stages) if isinstance(stages, Sequence) and not isinstance(stages, str) else None
    for item in (stages,) if items is None else items:
        if not isinstance(item, Stage):
            example = item if isinstance(item, str) and "~" in item else "test ~ z"
            raise SpecificationError(
                f"stages must be a list of Stage objects, but has {shown(item)}. "
                f"Write stages=[Stage({example!r})]."
            )
    if items == ():
        raise SpecificationError("stages is empty. Give at least one: stages=[Stage('test ~ z')].")
    return items or (stages,)


def _check_names(latent: str, names: list[str], known: Any) -> None:
    for position, name in enumerate(names):
        if name in names[:position]:
            raise SpecificationError(
                f"The stage {name!r} is repeated. Each stage needs an outcome column of its own."
            )
    if latent in names:
        raise SpecificationError(
            f"{latent!r} names both the latent outcome and a stage. The latent outcome is not a "
            f"column, so give it another name, such as 'true_{latent}'."
        )
    if known is not None and not isinstance(known, str):
        raise SpecificationError(
            f"known must be the name of a column, not a {type(known).__name__}. Put the verified "
            "outcomes in the data, missing where they were not verified."
        )
    if known in names:
        raise SpecificationError(
            f"known={known!r} is also a stage. Use it as one or the other; a stage that never "
            "errs has sensitivity=1, specificity=1."
        )


def _parents(stage: Stage, names: list[str]) -> tuple[int, ...]:
    earlier = names[: names.index(stage.name)]
    wanted: Any = earlier if stage.depends_on is ... else stage.depends_on or ()
    for name in wanted:
        if name not in names:
            raise SpecificationError(
                f"The stage {stage.name!r} depends on {name!r}, which is not a stage. "
                + (suggestion(name, earlier) or "The first stage can have no parents.")
            )
        if name not in earlier:
            raise SpecificationError(
                f"The stage {stage.name!r} depends on {name!r}, which does not come earlier. "
                "List the stages in the order in which they happen, parents first."
            )
    if stage.dependence == "full" and len(wanted) > MAX_PARENTS:
        raise SpecificationError(
            f"The stage {stage.name!r} has {len(wanted)} parents, and so {2 ** len(wanted):,} "
            f"patterns with coefficients of their own; the limit is {MAX_PARENTS} parents. "
            'Use dependence="additive", or name fewer stages in depends_on.'
        )
    return tuple(sorted(names.index(name) for name in wanted))


def _check_subject(chain: Chain) -> None:
    subject = chain.subject
    if subject is not None and not isinstance(subject, str):
        raise SpecificationError(
            f"subject must be the name of a column, not a {type(subject).__name__}. Put each "
            "row's subject in one column of the data."
        )
    if subject is not None and subject in (*chain.stage_names, chain.known):
        raise SpecificationError(
            f"subject={subject!r} is also an outcome. Name the column that says who was rated."
        )


def _check_measured_parents(chain: Chain) -> None:
    for stage, parents in zip(chain.stages, chain.parents, strict=True):
        for parent in (chain.stages[number] for number in parents):
            if stage.dependence == "full" and not parent._kind.discrete:
                raise SpecificationError(
                    f"The stage {stage.name!r} depends on the {parent.family} stage "
                    f'{parent.name!r}, which has no patterns. Give it dependence="additive", for '
                    "a slope."
                )


def _check_right_side(formula: Formula, chain: Chain) -> None:
    start = f"The formula {shown(formula.text)} has"
    if used := formula.uses(chain.stage_names):
        raise SpecificationError(
            f"{start} the stage outcome {used[0]!r} on its right side. Remove it; to let a later "
            f"stage depend on it, give that stage depends_on={used[0]!r}."
        )
    if used := formula.uses({chain.name, chain.known or chain.name}):
        raise SpecificationError(
            f"{start} {used[0]!r}, the latent outcome, on its right side. Remove it: every stage "
            "depends on the latent outcome already, and on other stages through depends_on."
        )
