"""The `classes` argument: how many there are, and what they are called."""

import numbers
from collections.abc import Mapping, Sequence, Set
from typing import Any

from multistage._messages import check_count, listed, shown
from multistage._spec.formula import Formula
from multistage._spec.stage import Stage
from multistage.errors import SpecificationError

MAX_CLASSES = 32  # as for the levels of a categorical stage


def class_names(classes: Any) -> tuple[Any, ...]:
    """A number of classes names them 0, 1, ..."""
    if isinstance(classes, numbers.Number):
        check_count("classes", classes, most=MAX_CLASSES)
        return tuple(range(int(str(classes))))
    is_list = hasattr(classes, "__len__") and not isinstance(classes, str | bytes | Set | Mapping)
    names = tuple(n.item() if hasattr(n, "item") else n for n in classes) if is_list else ()
    if not 0 < len(names) <= MAX_CLASSES or not all(map(_is_name, names)):
        raise SpecificationError(
            f"classes={shown(classes)} is not valid. Give a number from 1 to {MAX_CLASSES}, or a "
            "list of as many names, from the lowest class to the highest."
        )
    if len({str(name).strip().casefold() for name in names}) < len(names):
        raise SpecificationError(f"classes repeats a name: {listed(names, 12)}. List each once.")
    return names


def _is_name(name: Any) -> bool:
    return type(name) in (int, str) and bool(str(name).strip())


def check_needs_two(count: int, latent: Formula, stages: Sequence[Stage]) -> None:
    """Refuse the parts of a model that set one class against one other."""
    if count == 2:
        return
    for stage in stages:
        if (stage.sensitivity, stage.specificity) != (None, None):
            raise SpecificationError(
                f"The stage {stage.name!r} has a fixed sensitivity or specificity, which needs two "
                f"classes, but classes={count}. Let its responses be estimated."
            )
    if latent.offsets:
        raise SpecificationError(
            f"The formula {shown(latent.text)} has an offset, which needs two classes, but "
            f"classes={count}. Make it an ordinary term."
        )
