"""One regression of a fit, under plain term names, for other packages' regression tables."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from multistage._design.labels import Names
from multistage._engine.arrays import Array
from multistage._messages import listed, shown, suggestion, warn
from multistage.errors import (
    BoundaryWarning,
    EstimationError,
    IdentificationWarning,
    SpecificationError,
)


class _Coefficients(Protocol):
    """The public part of a result that an equation passes on."""

    @property
    def nobs(self) -> int: ...

    @property
    def bse(self) -> pd.Series[float]: ...

    def tidy(self) -> pd.DataFrame: ...

    def conf_int(self, alpha: float) -> pd.DataFrame: ...

    def cov_params(self) -> pd.DataFrame: ...


class _Names(NamedTuple):
    """What statsmodels' tables read from `results.model`."""

    endog_names: str
    exog_names: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class Equation:
    """The coefficients of one regression, read as those of a statsmodels result are.

    It has no log-likelihood, since that belongs to the whole model. `omitted` names the terms
    without an estimate: other packages would print them as "nan" or as a misleading number.
    """

    model: _Names
    omitted: tuple[str, ...]
    _estimates: _Coefficients
    _positions: list[int]

    @property
    def params(self) -> pd.Series[float]:
        return self._column("estimate")

    @property
    def bse(self) -> pd.Series[float]:
        return self._column("std_error")

    @property
    def tvalues(self) -> pd.Series[float]:
        return self._column("statistic")

    @property
    def pvalues(self) -> pd.Series[float]:
        return self._column("p_value")

    @property
    def nobs(self) -> int:
        """The observations in the whole fit."""
        return self._estimates.nobs

    @property
    def cov_type(self) -> str | None:
        return getattr(self._estimates, "cov_type", None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        return self._estimates.conf_int(alpha).iloc[self._positions].set_axis(self.model.exog_names)

    def cov_params(self) -> pd.DataFrame:
        names = pd.Index(self.model.exog_names)
        block = self._estimates.cov_params().to_numpy()[np.ix_(self._positions, self._positions)]
        return pd.DataFrame(block, names, names)

    def _column(self, name: str) -> pd.Series[float]:
        tidy = self._estimates.tidy()
        values = tidy[name].to_numpy()[self._positions] if name in tidy else np.nan
        return pd.Series(values, pd.Index(self.model.exog_names), dtype=float)

    def __repr__(self) -> str:
        table = pd.DataFrame({"estimate": self.params, "std_error": self.bse})
        lines = [f"Equation {self.model.endog_names}", table.to_string()]
        if self.omitted:
            lines.append(f"Without an estimate: {listed(self.omitted, quote=False)}")
        return "\n".join(lines)


def select_equation(
    estimates: _Coefficients,
    labels: Names,
    status: Array,
    name: str,
    *,
    latent: int | str | None = None,
    given: str | Mapping[str, Any] | None = None,
    level: Any = None,
) -> Equation:
    """Pick the one block that the equation's name, the class and the parents' values point to."""
    positions, terms = _block(labels, name, latent, given, level), labels.terms
    block, names = terms["block"].iloc[positions[0]], terms["term"].tolist()
    errors = estimates.bse.to_numpy()
    kept = [i for i in positions if not status[i] and np.isfinite(errors[i])]
    omitted = tuple(names[i] for i in positions if i not in kept)
    if not kept:
        raise EstimationError(
            f"No coefficient of {block} has both an estimate and a standard error, so another "
            "package's table cannot show it. Use compare(), which marks such entries, or fit "
            'with prior="weak".'
        )
    if omitted:
        at_boundary = any(status[i] == "boundary" for i in positions)
        warn(
            f"{block} has no estimate for {listed(omitted)}, which this equation leaves out. "
            "Say so under your table, or use compare(), which marks such entries.",
            BoundaryWarning if at_boundary else IdentificationWarning,
        )
    return Equation(_Names(block, [names[i] for i in kept]), omitted, estimates, kept)


def _block(labels: Names, name: Any, latent: Any, given: Any, level: Any) -> list[int]:
    terms = labels.terms
    equations = terms["equation"].tolist()
    if not isinstance(name, str) or name not in equations:
        raise SpecificationError(
            f"No equation named {shown(name)} has coefficients. {suggestion(name, equations)}"
        )
    latent = _class_name(labels.chain.class_names, latent)
    if name == labels.chain.name and labels.chain.classes > 2 and level is None:
        latent, level = None, latent
    if not pd.api.types.is_scalar(level):
        raise SpecificationError(f"level={shown(level)} is not valid. Give one level of {name!r}.")
    blocks: dict[tuple[Any, str, Any], list[int]] = {}
    for i, (truth, pattern, own_level) in enumerate(terms[["latent", "given", "level"]].to_numpy()):
        if equations[i] == name and labels.layout.in_blocks[i]:
            blocks.setdefault((None if pd.isna(truth) else truth, pattern, own_level), []).append(i)
    patterns = _patterns(labels.conditions, given, {pattern for _, pattern, _ in blocks})
    found = [
        positions
        for (truth, pattern, own_level), positions in blocks.items()
        if latent in (None, truth)
        and pattern in patterns
        and (pd.isna(level) or level == own_level)
    ]
    if len(found) == 1:
        keys = list(zip(equations, terms["level"], strict=True))
        shared = np.flatnonzero(~labels.layout.in_blocks & ~labels.layout.spreads).tolist()
        return found[0] + [i for i in shared if keys[i] == keys[found[0][0]]]
    problem = f"{len(found)} blocks" if found else "no block"
    also = "" if level is None else f" for level={shown(level)}"
    raise SpecificationError(
        f"{shown(name)} has {problem} with latent={shown(latent)} and given={shown(given)}{also}. "
        f"Use one of {listed((_call(name, *key) for key in blocks), quote=False)}."
    )


def _class_name(names: tuple[Any, ...], latent: Any) -> Any:
    """From itself; or from its number, if no name is one. A naive fit's blocks have no class."""
    names = names if len(names) > 1 else (0, 1)
    if latent is None or (np.isscalar(latent) and latent in names):
        return latent
    if type(latent) is int and 0 <= latent < len(names) and not any(type(n) is int for n in names):
        return names[latent]
    choices = "1 or 0" if names == (0, 1) else f"one of {listed(names, 12)}"
    raise SpecificationError(f"latent={shown(latent)} is not a class. Use {choices}.")


def _patterns(conditions: dict[str, dict[str, Any]], given: Any, known: set[str]) -> set[str]:
    """Those of the `known` patterns that agree with `given`, which may leave parents out."""
    if given is None or isinstance(given, Mapping):
        return {text for text in known if dict(given or {}).items() <= conditions[text].items()}
    if not isinstance(given, str) or (given.strip() and "=" not in given):
        raise SpecificationError(
            f"given={shown(given)} is not valid. Give each parent's value, "
            "as in 'a=1, b=0' or {'a': 1, 'b': 0}."
        )
    if given and given in known:
        return {given}
    return {text for text in known if _describes(given, conditions[text])}


def _describes(text: str, parents: dict[str, Any]) -> bool:
    """Whether the text lists some of these values, in any order. A value may hold any character."""
    choices = [rf"{re.escape(name)}\s*=\s*{re.escape(str(v))}" for name, v in parents.items()]
    return bool(re.fullmatch(rf"\s*(?:(?:{'|'.join(choices)})\s*(?:,\s*|$))*", text))


def _call(name: str, latent: Any, given: str, level: Any) -> str:
    options = {"latent": latent, "given": given or None, "level": level}
    named = (f", {option}={value!r}" for option, value in options.items() if value is not None)
    return f"equation({name!r}{''.join(named)})"
