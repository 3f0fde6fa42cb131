"""One observed decision or test."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence, Set
from dataclasses import KW_ONLY, dataclass, field, fields
from types import EllipsisType
from typing import Any, Literal

import numpy as np
import pandas as pd

from multistage._messages import check_choice, shown
from multistage._spec.families import FAMILIES, Kind
from multistage._spec.formula import Formula
from multistage._spec.intercepts import written
from multistage.errors import SpecificationError


@dataclass(frozen=True, repr=False)
class Stage:
    """An observed outcome: a noisy reading of the latent one.

    Parameters
    ----------
    formula : str
        The outcome's column, ``~``, and the covariates on which its error rates depend.
        ``(1|g)`` gives each value of ``g`` a Normal random intercept in each class.
        A formula is run as Python code, so never take one from someone you do not trust.
    depends_on : str, Stage, list of them or ``...``, optional
        The earlier stages whose outcomes this one may depend on, given the latent outcome.
        ``...`` means all of them. By default there are none.
    dependence : {"full", "additive"}
        ``"full"`` gives each pattern of the parents' outcomes its own coefficients.
        ``"additive"`` gives each parent a shift for each level but its first, or a slope if it is
        a measurement or a count, which keeps long chains estimable.
    family : {"binary", "ordinal", "categorical", "normal", "poisson", "negative_binomial"}
        A logit; proportional odds; a multinomial logit against the first level; a linear
        regression; or a count with a log link, whose exposure goes in ``offset(log(...))``. Each
        class and pattern of parents has its own cutpoints, SD or dispersion.
    levels : list, optional
        The levels in order, where the column (numbers, or an ordered categorical) does not give it.
    event : scalar or list, optional
        For a binary stage, the value that counts as 1; not needed for 0/1, booleans, yes/no or
        true/false. For a stage with levels, those that count as positive in the rates.
    threshold : scalar, optional
        For an ordinal, normal or count stage, the lowest value that is positive in the rates.
        The likelihood uses the whole outcome, whatever the `event` or `threshold`.
    sensitivity, specificity : float, optional
        Fix that rate of a binary stage at a known value, above 0 and at most 1.
    shared : str or list of str, optional
        Terms of the formula that have one coefficient for all classes and patterns of parents. A
        random intercept, such as ``"(1|judge)"``, then shifts all classes alike.

    Examples
    --------
    >>> from multistage import Stage
    >>> judge = Stage("judge ~ race", depends_on=..., event="detain")
    >>> judge
    Stage('judge ~ race', depends_on=..., event='detain')
    >>> judge.name
    'judge'
    >>> Stage("decile ~ race", family="ordinal", threshold=5)
    Stage('decile ~ race', family='ordinal', threshold=5)
    >>> Stage("judge ~ race + (1|officer)", shared="(1|officer)").shared
    ('(1|officer)',)
    """

    formula: str
    _: KW_ONLY
    depends_on: str | Stage | Sequence[str | Stage] | EllipsisType | None = None
    dependence: Literal["full", "additive"] = "full"
    family: str = "binary"
    levels: Sequence[Any] | None = None
    event: Any = None
    threshold: Any = None
    sensitivity: float | None = None
    specificity: float | None = None
    shared: str | Sequence[str] | None = None
    _parsed: Formula = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "shared", _shared_terms(self.shared))
        parsed = Formula.parse(self.formula, depth=2).sharing(self.shared or ())
        object.__setattr__(self, "_parsed", parsed)
        object.__setattr__(self, "depends_on", _parent_names(self.depends_on))
        check_choice("dependence", self.dependence, ("full", "additive"))
        check_choice("family", self.family, FAMILIES)
        self._check_options()
        self._read_values()
        for rate in ("sensitivity", "specificity"):
            object.__setattr__(self, rate, _fixed_rate(rate, getattr(self, rate)))

    @property
    def name(self) -> str:
        """The column that holds this stage's outcome: the formula's left side."""
        return self._parsed.name

    @property
    def _kind(self) -> type[Kind]:
        return FAMILIES[self.family]

    def _check_options(self) -> None:
        """Refuse those that mean nothing in this family."""
        kind, positive = self._kind, "threshold=" if self._kind.ordered else "event=[...]"
        many = 'give it family="ordinal", "categorical" or "normal"'
        unusable = {
            "levels": (kind.yes_no and many) or (not kind.discrete and "leave it out"),
            "threshold": (kind.yes_no and many) or (not kind.ordered and "use event=[...]"),
            "event": not kind.discrete and "use threshold=",
            "sensitivity": not kind.yes_no and f"for rates that are estimated, use {positive}",
        }
        for option, fix in (unusable | {"specificity": unusable["sensitivity"]}).items():
            if fix and getattr(self, option) is not None:
                raise SpecificationError(
                    f"{option}= does not apply to the {self.family} stage {self.name!r}: {fix}."
                )
        if self.event is not None and self.threshold is not None:
            raise SpecificationError(
                f"The stage {self.name!r} has both event= and threshold=. Keep one of them."
            )
        if self._parsed.intercepts and None not in (self.sensitivity, self.specificity):
            raise SpecificationError(
                f"Both rates of the stage {self.name!r} are fixed, so they cannot vary with "
                f"{written(self._parsed.intercepts[0])}. Put it in the latent formula."
            )
        if self._parsed.offsets and not kind.ordered:
            raise SpecificationError(
                f"The {self.family} stage {self.name!r} has an equation for each level, so an "
                "offset has no one place. Make it an ordinary term."
            )

    def _read_values(self) -> None:
        """Check `levels`, `event` and `threshold`, and keep lists as tuples."""
        levels, event, threshold, kind = self.levels, self.event, self.threshold, self._kind
        if levels is not None:
            levels = _values(levels) if not isinstance(levels, Set) else ()
            if len(levels) < 2:
                raise _invalid("levels", self.levels, "List two or more values, in order.")
        if event is not None and not _is_value(event):
            if kind.yes_no:
                fix = f"Give the one value of {self.name!r} that counts as 1, or another family=."
                raise _invalid("event", event, fix)
            if not (event := _values(event)):
                raise _invalid("event", self.event, "List the levels that count as positive.")
        is_number = isinstance(threshold, numbers.Real) and math.isfinite(threshold)
        if threshold is not None and not (_is_value(threshold) if kind.discrete else is_number):
            raise _invalid("threshold", threshold, "Give the lowest value that counts as positive.")
        object.__setattr__(self, "levels", levels)
        object.__setattr__(self, "event", event)

    def __repr__(self) -> str:
        arguments = [repr(self.formula)]
        for option in fields(self):
            value = getattr(self, option.name)
            if option.kw_only and option.init and value != option.default:
                text = repr(list(value)) if isinstance(value, tuple) else shown(value)
                arguments.append(f"{option.name}={'...' if value is ... else text}")
        return f"Stage({', '.join(arguments)})"


def _is_value(value: Any) -> bool:
    return pd.api.types.is_scalar(value) and not pd.isna(value)


def _values(values: Any) -> tuple[Any, ...]:
    """Empty unless they are a list of values, none missing."""
    items = tuple(values) if pd.api.types.is_list_like(values) else ()
    plain = (item.item() if isinstance(item, np.generic) else item for item in items)
    return tuple(plain) if all(map(_is_value, items)) else ()


def _invalid(argument: str, value: Any, fix: str) -> SpecificationError:
    return SpecificationError(f"{argument}={shown(value)} is not valid. {fix}")


def _parent_names(depends_on: Any) -> tuple[str, ...] | EllipsisType | None:
    if depends_on is None or isinstance(depends_on, EllipsisType):
        return depends_on
    parents = list(depends_on) if pd.api.types.is_list_like(depends_on) else [depends_on]
    if not all(isinstance(parent, str | Stage) for parent in parents):
        raise SpecificationError(
            f"depends_on={shown(depends_on)} is not valid. Give an earlier stage or its name, "
            "a list of them, or depends_on=... for all earlier stages."
        )
    names = (parent if isinstance(parent, str) else parent.name for parent in parents)
    return tuple(dict.fromkeys(names)) or None


def _shared_terms(shared: Any) -> tuple[str, ...] | None:
    terms = tuple(shared) if pd.api.types.is_list_like(shared) else (shared,) * (shared is not None)
    if not all(isinstance(term, str) and term.strip() for term in terms):
        raise _invalid("shared", shared, 'List terms of the formula, as in ["age", "(1|judge)"].')
    return terms or None


def _fixed_rate(argument: str, value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise _invalid(argument, value, "Use a probability above 0 and at most 1, such as 0.95.")
    return float(value)
