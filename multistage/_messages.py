"""Argument checks and the wording that errors and warnings share."""

import difflib
import functools
import importlib
import inspect
import numbers
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from multistage.errors import MissingExtraError, MultistageWarning, SpecificationError

_PACKAGE = str(Path(__file__).parent / "_")[:-1]
_SILENCED: ContextVar[tuple[type[MultistageWarning], ...]] = ContextVar("silenced", default=())


@contextmanager
def quietly(category: type[MultistageWarning] = MultistageWarning) -> Iterator[None]:
    """Hold back our own warnings in this thread. The filters, which threads share, stay as set."""
    token = _SILENCED.set((*_SILENCED.get(), category))
    try:
        yield
    finally:
        _SILENCED.reset(token)


def is_silenced(category: type[MultistageWarning]) -> bool:
    return issubclass(category, _SILENCED.get())


def warn(message: str, category: type[MultistageWarning]) -> None:
    """Warn at the line of the user's code that called the package."""
    if is_silenced(category):
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, functools.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def shown(value: Any) -> str:
    """Write a value as the user would type it."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def listed(items: Iterable[Any], limit: int = 6, *, quote: bool = True) -> str:
    """Join the first few items, and count the rest."""
    texts = [shown(item) if quote else str(item) for item in items]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """Name the nearest known name, or else list them."""
    names = {str(item).casefold(): item for item in known}
    for item in names.values():
        # A micro sign and a mu print alike, as do the two ways to write an accent.
        if str(item) != str(name) and _as_printed(item) == _as_printed(name):
            return f"Did you mean {item!a}, which only looks the same as {name!a}?"
    nearest = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if nearest:
        return f"Did you mean {shown(names[nearest[0]])}?"
    return f"Choose from {listed(names.values(), 12)}." if names else ""


def _as_printed(name: Any) -> str:
    return unicodedata.normalize("NFKC", str(name))


def check_choice(argument: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise SpecificationError(
            f"{argument}={shown(value)} is not an option. Use one of {listed(choices, 20)}."
        )


def check_count(argument: str, value: Any, least: int = 1, most: int | None = None) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise SpecificationError(
            f"{argument}={shown(value)} is not valid. Use a whole number of at least {least}."
        )
    if most is not None and int(value) > most:
        raise SpecificationError(f"{argument}={value} is above the limit. Use at most {most:,}.")


def check_between(argument: str, value: Any, low: float, high: float) -> None:
    """Require a number strictly between the limits."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low < float(value) < high
    ):
        raise SpecificationError(
            f"{argument}={shown(value)} is not valid. Use a number between {low:g} and {high:g}."
        )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which comes with the '{extra}' extra. "
            f'In a clone of the project, run: pip install ".[{extra}]"'
        ) from error
