"""From the user's `prior` argument to a prior on every coefficient."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.layout import LATENT, Layout
from multistage._engine.objective import WEAK_SCALE, Prior, Ridge
from multistage._messages import listed, shown, suggestion
from multistage.errors import DataError, SpecificationError
from multistage.priors import Beta, _Distribution

if TYPE_CHECKING:
    from multistage._design.design import Design

Choice: TypeAlias = _Distribution | str | None
PriorLike: TypeAlias = Choice | Mapping[str, Choice]

WEAK = "weak"
_EVERY = "*"


class _Target(NamedTuple):
    """The coefficients that a key names. Among keys that overlap, the highest rank wins."""

    rank: int
    positions: Array
    rate: str | None = None


def resolve_prior(
    prior: PriorLike, design: Design, *, rest: Choice, weak: Ridge | None = None
) -> tuple[Prior | None, str]:
    """The engine's prior, or None if it is flat, and a description in words.

    `weak` is what "weak" stands for on all the coefficients; by default, `Ridge.weak`.
    """
    flat: list[Choice] = [None] * design.layout.size
    choices = flat if prior is None else assign_priors(prior, design, rest=rest)
    _check_variation(choices, design)
    _check_baseline(choices, design)
    if all(choice is None for choice in choices):
        return None, "flat"
    families = list(dict.fromkeys(c for c in choices if isinstance(c, _Distribution)))
    basis = design.coefficients.basis
    units = np.linalg.norm(basis, axis=1)
    places = [np.flatnonzero([choice == family for choice in choices]) for family in families]
    is_weak = np.array([choice == WEAK for choice in choices])
    resolved = Prior(
        basis,
        design.coefficients.origin,
        tuple((f._in_units(units[i]), i) for f, i in zip(families, places, strict=True)),
        _weak_marginal((basis / units[:, None])[is_weak], weak or Ridge.weak(design.layout)),
        kinds=_kinds(choices, design),
        smooth=all(family._smooth for family in families),
    )
    return resolved, _describe(prior, design, rest)


def assign_priors(prior: PriorLike, design: Design, *, rest: Choice) -> list[Choice]:
    """Each coefficient's prior, in the order of `params`."""
    entries, targets = _entries(prior), _targets(design)
    for key in entries:
        if key not in targets:
            raise SpecificationError(
                f"prior has the key {shown(key)}, which names no equation, block, coefficient or "
                f"estimated rate of this model. {suggestion(key, targets)}"
            )
    choices: list[Choice] = [rest] * design.layout.size
    for key in sorted(entries, key=lambda key: targets[key].rank):
        choice = _on_coefficient(key, entries[key], targets[key])
        linear = design.coefficients.linear[targets[key].positions]
        _check_reaches_a_coefficient(key, choice, linear)
        for position, is_linear in zip(targets[key].positions, linear, strict=True):
            choices[position] = choice if is_linear or choice is None else WEAK
    _check_betas(choices, design)
    _check_units(entries, targets, design)
    return choices


def _check_reaches_a_coefficient(key: str, choice: Choice, linear: Array) -> None:
    if isinstance(choice, _Distribution) and not linear.any():
        raise SpecificationError(
            f"prior[{shown(key)}] is {choice}, but names only cutpoints, an SD or a correlation, "
            'which must stay in order and in range. Give those "weak" or None.'
        )


def _check_units(entries: dict[str, Choice], targets: dict[str, _Target], design: Design) -> None:
    """A prior that suits log-odds, such as Normal(0, 2.5), would drag a mean of 120 to 0."""
    if not isinstance(every := entries.get(_EVERY), _Distribution):
        return
    unnamed = design.coefficients.linear.copy()
    for key in entries.keys() - {_EVERY}:
        unnamed[targets[key].positions] = False
    for name in dict.fromkeys(design.terms["equation"][unnamed]):
        if name in design.codings and design.codings[name].family.in_data_units:
            raise SpecificationError(
                f"The prior {every} is for every coefficient, but those of {name!r} are in the "
                "data's units, not log-odds. Give that stage its own, as in "
                f'prior={{"*": {_name(every)}, {name!r}: "weak"}}.'
            )


def _entries(prior: PriorLike) -> dict[str, Choice]:
    entries = dict(prior) if isinstance(prior, Mapping) else {_EVERY: prior}
    for key, choice in entries.items():
        if not _is_choice(choice):
            argument = f"prior[{shown(key)}]" if isinstance(prior, Mapping) else "prior"
            raise SpecificationError(
                f"{argument}={shown(choice)} is not a prior. Use 'weak', None, a distribution from "
                "multistage.priors such as Normal(0, 2.5), or a dict from names to these."
            )
    return entries


def _is_choice(choice: Any) -> bool:
    if isinstance(choice, str):
        return choice == WEAK
    return choice is None or isinstance(choice, _Distribution)


def _targets(design: Design) -> dict[str, _Target]:
    terms = design.terms
    targets = _rate_targets(design) | {_EVERY: _Target(0, np.arange(len(terms)))}
    # Shared terms and correlations have their equation's name as their block, and it means all.
    for rank, names in ((2, terms["block"]), (1, terms["equation"]), (4, terms.index)):
        values = np.asarray(names, dtype=object)
        for name in dict.fromkeys(values):
            targets[name] = _Target(rank, np.flatnonzero(values == name))
    return targets


def _rate_targets(design: Design) -> dict[str, _Target]:
    layout, targets = design.layout, {}
    for (stage, latent), span in layout.spans.items():
        if layout.classes != 2 or not layout.node(stage).family.yes_no:
            continue
        rate = "prevalence" if latent is None else ("specificity", "sensitivity")[latent]
        key = rate if stage == LATENT else f"{design.chain.stage_names[stage]}: {rate}"
        targets[key] = _Target(3, np.arange(span.start, span.stop), rate)
    return targets


def _on_coefficient(key: str, choice: Choice, target: _Target) -> Choice:
    """Restate a prior on a rate as one on the intercept behind it."""
    if target.rate is None or not isinstance(choice, _Distribution):
        return choice
    if not isinstance(choice, Beta):
        raise SpecificationError(
            f"prior[{shown(key)}] is {choice}, which describes log-odds, but a {target.rate} is a "
            "probability. Use Beta(a, b), or name the coefficient as it is in params."
        )
    if len(target.positions) > 1:
        raise SpecificationError(
            f"prior[{shown(key)}] needs one {target.rate} for all rows, but here it varies with "
            "covariates or earlier stages. Put priors on the coefficients, named as in params."
        )
    return choice._negated() if target.rate == "specificity" else choice


def _check_variation(choices: list[Choice], design: Design) -> None:
    """A stage with one observed value can inform the rest only if its own rates are known."""
    flat = {b.stage for b in design.layout.blocks if None in choices[b.span]} - {LATENT}
    constant = []
    for stage in sorted(flat):
        name, values = design.chain.stage_names[stage], design.rows.outcomes[stage]
        if (level := np.nanmin(values)) == np.nanmax(values):
            coding = design.codings[name]
            never = coding.family.yes_no and not level
            value = shown(coding.levels[1 if never else int(level)])
            constant.append(f"{name!r} is constant: it is {'never' if never else 'always'} {value}")
    if constant:
        raise DataError(
            f"In the usable rows, the stage {listed(constant, quote=False)}. That leaves nothing "
            "to estimate its rates from. Check its coding and event=, fix its sensitivity and "
            'specificity, fit with prior="weak", or remove it from the model.'
        )


def _check_betas(choices: list[Choice], design: Design) -> None:
    blocks = design.terms["block"]
    alone = ~blocks.duplicated(keep=False) & (design.terms["term"] == "Intercept")
    layout = design.layout
    nodes = [layout.node(block.stage) for block in layout.blocks]
    simple = [node.family.yes_no and not (node.shared or node.groupings) for node in nodes]
    alone &= np.isin(layout.block_of, np.flatnonzero(simple))
    wrong = blocks[np.array([isinstance(choice, Beta) for choice in choices]) & ~alone]
    if len(wrong):
        raise SpecificationError(
            "A Beta prior describes one probability, so it needs a binary equation with only an "
            f"intercept, which is not so for {listed(wrong.unique())}. "
            "Use Normal, StudentT, Laplace or Uniform there."
        )


def _weak_marginal(rows: Array, whole: Ridge) -> Ridge:
    """What the weak prior on all coefficients implies for those with these rows of the basis."""
    if len(rows) == len(whole.precision):
        return whole
    span = np.linalg.qr(rows.T)[0]
    covariance = span.T @ np.linalg.solve(whole.precision, span)
    return Ridge(span @ np.linalg.solve(covariance, span.T))


def _kinds(choices: list[Choice], design: Design) -> tuple[int, ...]:
    """For each class, the first with which it can be swapped, leaving the prior as it is."""
    layout, latent = design.layout, _latent_choices(choices, design.layout)

    def alike(first: int, second: int) -> bool:
        if not _alike_in_stages(choices, layout, first, second):
            return False
        if first:
            return latent[first - 1] == latent[second - 1]
        if len(latent) == 1:  # a new baseline turns the signs
            return all(not isinstance(c, _Distribution) or c == c._negated() for c in latent[0])
        return {choice for row in latent for choice in row} in ({WEAK}, {None})

    return tuple(next((i for i in range(k) if alike(i, k)), k) for k in range(layout.classes))


def _latent_choices(choices: list[Choice], layout: Layout) -> list[list[Choice]]:
    """For each class but the first."""
    count = layout.regressors(LATENT)
    return [choices[k * count : (k + 1) * count] for k in range(layout.classes - 1)]


def _alike_in_stages(choices: list[Choice], layout: Layout, first: int, second: int) -> bool:
    sds = (
        dict(zip(effects.classes, choices[effects.spreads], strict=False))
        for effects in layout.effects
        if len(effects.classes) == layout.classes
    )
    return all(by_class.get(first) == by_class.get(second) for by_class in sds) and all(
        choices[layout.spans[stage, first]] == choices[layout.spans[stage, second]]
        for stage in range(len(layout.nodes))
        if len(layout.estimated(stage)) == layout.classes
    )


def _check_baseline(choices: list[Choice], design: Design) -> None:
    """Independent priors on contrasts with one class would choose that class by accident."""
    layout, latent = design.layout, _latent_choices(choices, design.layout)
    if len(latent) < 2 or any(row != latent[0] for row in latent):
        return
    unlabelled = np.setdiff1d(range(layout.classes), design.rows.known).tolist()
    if 0 not in unlabelled or not any(isinstance(c, _Distribution) for c in latent[0]):
        return
    if any(_alike_in_stages(choices, layout, 0, other) for other in unlabelled[1:]):
        name = design.chain.name
        raise SpecificationError(
            f"prior gives the coefficients of {name!r} a distribution, but they are contrasts with "
            f"the first of {layout.classes} classes, and nothing says which class that is. Add "
            f'{name!r}: "weak" to a dict of priors, which treats all classes alike.'
        )


def _describe(prior: PriorLike, design: Design, rest: Choice) -> str:
    stated = np.zeros(design.layout.size, bool)
    for key, choice in _entries(prior).items():
        stated[_targets(design)[key].positions] |= isinstance(choice, _Distribution)
    exempt = (stated & ~design.coefficients.linear).any()
    return _as_given(prior, design, rest) + "; weak for cutpoints and SDs" * bool(exempt)


def _as_given(prior: PriorLike, design: Design, rest: Choice) -> str:
    entries, targets = _entries(prior), _targets(design)
    others = entries.pop(_EVERY, rest)
    if not entries:
        scaled = f" (Normal(0, {WEAK_SCALE}) on standardised covariates)"
        return _name(others) + (scaled if others == WEAK else "")
    parts = [f"{key} ~ {_name(choice)}" for key, choice in entries.items()]
    if (
        len({position for key in entries for position in targets[key].positions})
        < design.layout.size
    ):
        parts.append(f"others {_name(others)}")
    return "; ".join(parts)


def _name(choice: Choice) -> str:
    if not isinstance(choice, _Distribution):
        return choice or "flat"
    return f"{type(choice).__name__}({', '.join(f'{v:g}' for v in vars(choice).values())})"
