"""The draws behind the intervals of a fit that has random intercepts.

They are from the Normal approximation where that is accurate, and else from the sampler. Both are
under the weak prior, which keeps an SD that is estimated as 0 from being taken as known.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from multistage._engine.mixed.marginal import Marginal
from multistage._engine.objective import Objective, Prior
from multistage._estimation.mixed.effects import EffectPosterior
from multistage._estimation.mixed.target import target_of
from multistage._estimation.orientation import Orientation
from multistage._estimation.posterior import find_modes, short_run
from multistage._estimation.search import Search, Settings
from multistage._estimation.target import inverse_root
from multistage._inference.asymptotic import Asymptotic
from multistage._inference.credible import Credible
from multistage._inference.regularity import has_one_peak, is_quadratic_throughout
from multistage._inference.weak_posterior import NORMAL_DRAWS, WeakPosterior, can_sample

_MOST_NUMBERS, _FEWEST_DRAWS = 20_000_000, 1000


class MixedPosterior:
    def __init__(
        self, fit: Asymptotic, search: Search, prior: Prior, orientation: Orientation, seed: int
    ) -> None:
        self._fit, self._prior, self._orientation, self._seed = fit, prior, orientation, seed
        self._search = search
        self._likelihood = likelihood = cast(Marginal, fit.likelihood)
        settings = Settings(seed=seed, starts=4)
        self._modes = orientation(find_modes(likelihood, prior, settings, orientation.symmetry))
        mode = self._modes[0]
        at = likelihood(mode[None])
        self._root = inverse_root(at.complete[0] - at.missing[0] + prior.precision(mode))

    def __call__(self, interval: str) -> Credible:
        if interval == "delta" or (interval == "auto" and self._is_regular):
            return self._normal
        if interval == "posterior" or can_sample(self._likelihood):
            return self._sampled
        return self._too_large

    @cached_property
    def _is_regular(self) -> bool:
        objective = Objective(self._likelihood, [replace(self._prior, shrinkage=())])
        return has_one_peak(self._fit, self._search) and is_quadratic_throughout(
            objective, self._modes[0], self._root
        )

    @cached_property
    def _too_large(self) -> Credible:
        """The same draws, which now only stand in for the sampler's."""
        return replace(self._normal, posterior=replace(self._normal.posterior, regular=False))

    @cached_property
    def _normal(self) -> Credible:
        mode, rng = self._modes[0], np.random.default_rng(self._seed)
        count = _MOST_NUMBERS // self._likelihood.layout.effect_count
        noise = rng.normal(size=(min(max(count, _FEWEST_DRAWS), NORMAL_DRAWS), len(mode)))
        theta = EffectPosterior(self._likelihood, mode).draws(mode + noise @ self._root, rng)
        posterior = WeakPosterior(self._prior, theta, theta.mean(axis=0), None, None, regular=True)
        return Credible(self._fit, posterior)

    @cached_property
    def _sampled(self) -> Credible:
        target = target_of(self._likelihood, self._prior, self._modes[0])
        theta, r_hat = short_run(target, self._modes, self._orientation, self._seed)
        return Credible(
            self._fit, WeakPosterior(self._prior, theta, np.median(theta, axis=0), r_hat, None)
        )
