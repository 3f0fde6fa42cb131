"""Simulated data with holes in a number and a factor, and a hot deck that fills them."""

import numpy as np
import pandas as pd

from multistage import Model, Stage

MODEL = Model("y ~ x + g", [Stage("a ~ g"), Stage("b ~ 1"), Stage("c ~ 1")])
TRUTH = [-0.4, 1.0, 0.5, 1.5, -0.4, -1.5, 0.5, 1.4, -1.6, 1.2, -1.4]


def simulated(n=2000, seed=0, model=MODEL, truth=TRUTH):
    rng = np.random.default_rng(seed)
    covariates = pd.DataFrame({"x": rng.normal(size=n), "g": rng.choice(["u", "v"], n)})
    return model.simulate(covariates, truth, seed=rng)


def imputations(data, count=4, columns=("x", "g"), within=("a",), share=0.25, seed=0):
    """Lose some values, and draw each from the rows that have the same outcomes."""
    rng = np.random.default_rng(seed)
    lost, columns = rng.random(len(data)) < share, list(columns)
    cells = data.groupby(list(within)).ngroup().to_numpy()
    filled = []
    for _ in range(count):
        source = np.arange(len(data))
        for cell in np.unique(cells):
            donors, holes = np.flatnonzero((cells == cell) & ~lost), (cells == cell) & lost
            source[holes] = rng.choice(rng.choice(donors, len(donors)), holes.sum())
        filled.append(data.assign(**{name: data[name].to_numpy()[source] for name in columns}))
    return filled


def three_classes(n=2000, seed=0):
    """Classes 0 and 1 respond alike in `a`, so it cannot put them in order."""
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=n), rng.choice(["u", "v"], n)
    y = (np.outer(x, [0, 0.5, 1]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
    chances = np.array([[2, 2, 2, 2, 2, 2], [2, 8, 8, 8, 2, 2], [8, 8, 2, 8, 8, 8]]) / 10
    outcomes = dict(zip("abcdef", 1 * (rng.random((n, 6)) < chances[y]).T, strict=True))
    return pd.DataFrame(
        {"x": x, "g": g, "true_y": y, "m": 50 + 9 * (y + rng.normal(size=n))} | outcomes
    )
