"""Simulated ratings by many raters, in long and in wide form."""

import numpy as np
import pandas as pd

from multistage import Model, Stage


def wide(raters, items=200, levels=2, seed=0):
    """Each rater gives the truth, or now and then any level."""
    rng = np.random.default_rng(seed)
    truth, care = rng.integers(levels, size=(items, 1)), rng.uniform(0.4, 0.8, raters)
    guesses = rng.integers(levels, size=(items, raters))
    labels = np.where(rng.random((items, raters)) < care, truth, guesses)
    names = [f"r{rater:03}" for rater in range(raters)]
    return pd.DataFrame(labels, columns=names).assign(truth=truth)


def long(raters, items=200, levels=2, share=1.0):
    data = wide(raters, items, levels).rename_axis("item").reset_index()
    data = data.melt(["item", "truth"], var_name="rater", value_name="label")
    return data.sample(frac=share, random_state=0)


def fit_wide(data, right="1", classes=2, known=None, **stage):
    stages = [Stage(f"{name} ~ {right}", **stage) for name in data.filter(regex=r"^r\d")]
    return Model("y ~ 1", stages, classes=classes, known=known).fit(data, starts=1, check=False)


def fit_long(data, right="0 + rater", classes=2, known=None, **stage):
    stages = [Stage(f"label ~ {right}", **stage)]
    model = Model("y ~ 1", stages, classes=classes, known=known, subject="item")
    return model.fit(data, starts=1, check=False)
