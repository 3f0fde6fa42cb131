"""A model of three named classes, with every family. The upper two respond alike to b."""

import numpy as np

from multistage import Model, Stage

NAMES = ["low", "mid", "high"]
STAGES = [
    Stage("a ~ 1"),
    Stage("b ~ 1"),
    Stage("c ~ 1", family="ordinal", levels=[1, 2, 3]),
    Stage("d ~ g", family="normal"),
    Stage("e ~ 1", family="categorical", levels=["u", "v", "w"]),
]
MODEL = Model("y ~ x + g", STAGES, classes=NAMES)
PARAMS = [
    *(0, 0.5, 0.4, -0.3, 1, 0),
    *(-2, 0, 2),
    *(-2, 1.2, 1.2),
    *(1, 2.5, -1, 1, -2, -1),
    *(10, 1, 2, 14, 2, 2, 19, 1, 2),
    *(-1, -2, 1, -1, 0, 2),
]


def simulated(n=1200):
    rng = np.random.default_rng(0)
    return MODEL.simulate({"x": rng.normal(size=n), "g": rng.choice(["a", "b"], n)}, PARAMS)
