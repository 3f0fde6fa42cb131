"""Simulated ratings by many raters, and Dawid and Skene's algorithm written out."""

import numpy as np
import pandas as pd
from scipy.special import expit

from multistage import Model, Stage

DAWID_SKENE = Model("y ~ 1", [Stage("label ~ C(rater)")], subject="item")


def crowd(items, raters, each=3, seed=0, *, spread=1.0, x=0.0, difficulty=0.0):
    """`spread` varies the raters' workloads. `x` and `difficulty` make items easier or harder."""
    rng = np.random.default_rng(seed)
    u, ease = rng.normal(size=(2, items))
    truth = rng.random(items) < expit(u - 0.5)
    turns = rng.exponential(size=(items, raters)) / rng.lognormal(0, spread, raters)
    rater, item = np.argsort(turns, axis=1)[:, :each].ravel(), np.repeat(np.arange(items), each)
    skill = rng.normal(1.5, 0.5, (2, raters))[truth[item] * 1, rater]
    right = rng.random(len(item)) < expit(skill + (x * u + difficulty * ease)[item])
    columns = {"item": item, "rater": rater, "x": u[item], "z": rng.normal(size=len(item))}
    return pd.DataFrame(columns | {"gold": truth[item] * 1, "label": 1 * (right == truth[item])})


def dawid_skene(data, steps):
    """From the vote shares: the log-likelihood; by class and rater, P(label = 1) and its rows."""
    item, rater = (np.unique(data[name], return_inverse=True)[1] for name in ("item", "rater"))
    label = data["label"].to_numpy()
    one = 0.05 + 0.9 * np.bincount(item, label) / np.bincount(item)
    posterior = np.array([1 - one, one])
    for _ in range(steps):
        counts = np.array(
            [np.bincount(2 * rater + label, own[item], 2 * rater.max() + 2) for own in posterior]
        )
        counts = counts.reshape(2, -1, 2) + 1e-200
        rates = counts / counts.sum(axis=2, keepdims=True)
        logs = [np.bincount(item, np.log(own[rater, label])) for own in rates]
        joint = np.log(posterior.mean(axis=1))[:, None] + logs
        total = np.logaddexp(*joint)
        posterior = np.exp(joint - total)
    return total.sum(), rates[..., 1], counts.sum(axis=2)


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
