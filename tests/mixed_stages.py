"""Simulated data with a stage of each family, whose levels are markup."""

import numpy as np
import pandas as pd

from multistage import Model, Stage

LEVELS = ["a&b", "50%, x=1", "<b>hi", "a|b", "=1+1"]


def mixed_data(n=1200):
    rng = np.random.default_rng(0)
    x, group = rng.normal(size=n), rng.choice(["u", "v"], n)
    y = rng.random(n) < 1 / (1 + np.exp(-1.5 * x))

    def graded(count):
        score = 2.2 * y + 0.4 * (group == "v") + rng.logistic(size=n)
        return np.digitize(score, np.linspace(-0.5, 2.5, count - 1))

    columns = {
        "grade": 1 + graded(4),
        "kind": np.array(LEVELS)[graded(5)],
        "marker": 100 + 30 * y + 15 * rng.normal(size=n),
        "flag": (rng.random(n) < 0.2 + 0.5 * y).astype(int),
    }
    return pd.DataFrame({"x": x, "group": group, **columns})


def mixed_model(first="grade"):
    stages = [
        Stage("grade ~ group", family="ordinal", threshold=3),
        Stage("kind ~ 1", family="categorical"),
        Stage("marker ~ group", family="normal"),
        Stage("flag ~ group", depends_on="kind"),
    ]
    return Model("y ~ x", sorted(stages, key=lambda stage: stage.name != first))


def fitted(*stages, data=None, **options):
    model = Model("y ~ x", stages) if stages else mixed_model()
    return model.fit(mixed_data() if data is None else data, starts=2, check=False, **options)
