"""Make the package draw other random numbers on the same data, to show its Monte Carlo error."""

import sys

import numpy as np

# These simulate data, which is the same on every processor.
SIMULATORS = ("multistage.datasets", "multistage.studies", "multistage._model")


def reseed(run):
    """From now on in this process, mix the number `run` into the seed of every estimator."""
    default_rng = np.random.default_rng

    def other_rng(seed=None):
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if not caller.startswith("multistage.") or caller.startswith(SIMULATORS):
            return default_rng(seed)
        return default_rng([default_rng(seed).integers(2**62), run])

    np.random.default_rng = other_rng
