"""Hamiltonian Monte Carlo, with all chains along the likelihood's batch axis.

The chains move in coordinates where the posterior is nearly a standard Normal, which they learn
together while tuning. There an orbit takes about 2 pi, so paths of random length need no U-turn
rule (Neal 2011). A cheap stand-in for the posterior steers each path. The exact density accepts
or rejects its end, so the stand-in changes the speed and never the answer.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from multistage._engine.arrays import Array
from multistage._estimation.target import Target
from multistage._estimation.warp import Warp, fit_warp

_MINOR_MODE = np.log(20)  # a mode gets chains if it holds a twentieth of the best one's mass
_PATH = (0.8, 5.5)  # lengths; the long ones reach into a tail
_JITTER = (0.5, 1.5)  # of the step; a short one gets a chain through a narrow part
_DIVERGENT = 1000.0  # an error in the energy, as in Stan
_WINDOWS = (0.15, 0.15, 0.2, 0.35, 0.15)  # shares of the tuning, with a new warp between them
_DRAWS_A_COEFFICIENT = 10  # fewer cannot improve on the mode's curvature
_ASTRAY = 0.3  # the error in log density at which the stand-in would cost too many rejections
_RESCALINGS, _RESCALING_SD = 2, 0.6  # before each path; the SD is of the factor's log


class Chains(NamedTuple):
    """Arrays run over (chain, draw)."""

    values: Array
    statistics: dict[str, Array]


class Tuning(NamedTuple):
    acceptance: float  # the share of paths that tuning aims to have accepted
    most_steps: int  # in one path


class Sampler:
    def __init__(
        self, target: Target, rough: Target, optima: Array, chains: int, seed: int, effort: Tuning
    ) -> None:
        """Share the chains among the modes that matter, so that R-hat shows if they do not mix."""
        self._target, self._rough, self._effort = target, rough, effort
        self._rng, self._step = np.random.default_rng(seed), 0.3
        modes = sorted(map(target.approximate, optima), key=lambda mode: -mode.log_mass)
        major = [mode for mode in modes if mode.log_mass >= modes[0].log_mass - _MINOR_MODE]
        noise = self._rng.normal(size=(chains, optima.shape[1]))
        starts = [major[chain % len(major)] for chain in range(chains)]
        points = [mode.centre + mode.root @ own for mode, own in zip(starts, noise, strict=True)]
        further = self._rng.normal(size=(chains, target.further))
        self._move_to(Warp.linear(modes[0].centre, modes[0].root), np.hstack([points, further]))

    def tune(self, iterations: int, tick: Callable[[int], object] | None = None) -> None:
        for window, end in enumerate(np.cumsum(_WINDOWS)):
            count = round(end * iterations) - round((end - _WINDOWS[window]) * iterations)
            points = self._run(count, tick, adapt=True).values
            if window == 0:
                points = self._rescued(points)
            if window < len(_WINDOWS) - 1:
                self._learn(points[:, count // 4 :])

    def draw(self, iterations: int, tick: Callable[[int], object] | None = None) -> Chains:
        run = self._run(iterations, tick, adapt=False)
        return run._replace(values=self._target.theta(run.values))

    def _rescued(self, points: Array) -> Array:
        """A chain that started inside a wall never moves. It takes up another's place."""
        moved = np.flatnonzero((points[:, 0] != points[:, -1]).any(axis=1))
        chains = np.arange(len(points))
        others = self._rng.choice(moved, len(points)) if len(moved) else chains
        return points[np.where(np.isin(chains, moved), chains, others)]

    def _learn(self, points: Array) -> None:
        flat, warp = points.reshape(-1, points.shape[-1]), None
        some = flat[:: 1 + len(flat) // 32]
        errors = self._rough.log_density(some) - self._target.log_density(some)
        if not np.median(np.abs(errors - np.median(errors))) < _ASTRAY:
            self._rough = self._target
        if len(flat) >= _DRAWS_A_COEFFICIENT * len(self._warp.centre):
            warp = fit_warp(flat[:, : len(self._warp.centre)])
        self._move_to(warp or self._warp, points[:, -1])

    def _move_to(self, warp: Warp, points: Array) -> None:
        self._warp, self._position = warp, warp.position(points)
        self._height = self._log_density(self._position)
        self._slope = self._gradient(self._position)

    def _run(self, iterations: int, tick: Callable[[int], object] | None, adapt: bool) -> Chains:
        positions, records, steps = [], [], []
        for iteration in range(iterations):
            with np.errstate(all="ignore"):  # a path that overflows is rejected
                self._rescale()
                record, smooth = self._transition(adapt)
            records.append(record)
            positions.append(self._position)
            if tick is not None:
                tick(1)
            if adapt:  # by stochastic approximation, averaged over the second half
                miss = smooth.mean() - self._effort.acceptance
                self._step *= np.exp(2 * miss / np.sqrt(1 + iteration))
                steps.append(self._step)
        if adapt:
            self._step = np.exp(np.log(steps[len(steps) // 2 :]).mean())
        statistics = {name: np.stack([own[name] for own in records], 1) for name in records[0]}
        return Chains(self._warp(np.stack(positions, axis=1))[0], statistics)

    def _rescale(self) -> None:
        """Metropolis steps that spread out or draw in all the shrunken cells of a factor at once.

        Where each cell has little data, paths change their spread only slowly. Alternating the two
        kinds of step mends that (Yu and Meng 2011).
        """
        pools, rng = self._target.prior.shrinkage, self._rng
        if not pools or self._target.count:  # bounded coefficients bend the cells' directions
            return
        points, size = self._warp(self._position)[0], len(self._warp.centre)
        heights = self._target.log_density(points)
        for pool in rng.integers(len(pools), size=_RESCALINGS):
            log_factors, trials = rng.normal(0, _RESCALING_SD, len(points)), points.copy()
            trials[:, :size], log_jacobians = pools[pool].rescaled(points[:, :size], log_factors)
            trial_heights = self._target.log_density(trials)
            moved = np.log(rng.random(len(points))) < trial_heights - heights + log_jacobians
            points[moved], heights[moved] = trials[moved], trial_heights[moved]
        self._move_to(self._warp, points)

    def _transition(self, adapt: bool) -> tuple[dict[str, Array], Array]:
        """One path's statistics, and the acceptance that the step is tuned on."""
        rng, chains = self._rng, len(self._position)
        wanted = int(np.ceil(rng.uniform(*_PATH) / self._step))
        count = min(wanted, self._effort.most_steps)
        step = self._step * rng.uniform(*_JITTER, (chains, 1))
        position, slope = self._position, self._slope
        momentum = rng.normal(size=position.shape)
        before = 0.5 * (momentum**2).sum(axis=1) - self._height
        momentum -= step / 2 * slope
        for _ in range(count):
            momentum += step * slope
            position = position + step * momentum
            slope = self._gradient(position)
        momentum += step / 2 * slope
        height = self._log_density(position)
        after = np.nan_to_num(0.5 * (momentum**2).sum(axis=1) - height, nan=np.inf)
        chance = np.exp(np.minimum(before - after, 0))
        smooth = chance
        if adapt and self._rough is not self._target:  # no shorter step would mend its error
            end, start = (self._log_density(at, rough=True) for at in (position, self._position))
            own = height - self._height - end + start
            smooth = np.fmax(chance, np.exp(np.minimum(before - after - own, 0)))
        moved = rng.random(chains) < chance
        self._position = np.where(moved[:, None], position, self._position)
        self._slope = np.where(moved[:, None], slope, self._slope)
        self._height = np.where(moved, height, self._height)
        return {
            "acceptance_rate": chance,
            "diverging": after - before > _DIVERGENT,
            "energy": np.where(moved, after, before),
            "step_size": step[:, 0],
            "n_steps": np.full(chains, count),
            "depth": np.full(chains, count.bit_length()),  # of a tree with as many steps
            "maxdepth_reached": np.full(chains, count < wanted),
        }, smooth

    def _log_density(self, position: Array, rough: bool = False) -> Array:
        """The exact one, or else the stand-in's, which the paths follow."""
        point, slope, _ = self._warp(position)
        target = self._rough if rough else self._target
        return np.asarray(target.log_density(point) + np.log(slope).sum(axis=1))

    def _gradient(self, position: Array) -> Array:
        point, slope, bend = self._warp(position)
        gradient = self._rough.gradient(point)
        warped = gradient[:, : slope.shape[1]]
        warped[:] = (warped * slope + bend / slope) @ self._warp.root
        return gradient
