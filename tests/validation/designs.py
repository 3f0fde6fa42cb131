"""Simulated designs, from easy to hard, on which intervals for rates are measured."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import logit

from multistage import Model, Stage, datasets, studies


@dataclass(frozen=True)
class Design:
    model: Model
    params: list
    covariates: Callable
    n: int
    by: str | None = None
    options: dict = field(default_factory=dict)  # for fit; with any, the truth is the population's

    def simulate(self, seed, n=None):
        rng = np.random.default_rng(seed)
        return self.model.simulate(self.covariates(n or self.n, rng), self.params, seed=rng)


def tests(formula, names="abc"):
    return Model(formula, [Stage(f"{name} ~ 1") for name in names])


def accuracy(*pairs):
    """The coefficients of tests with these sensitivities and specificities."""
    return [logit(rate) for hit, right in pairs for rate in (hit, 1 - right)]


def setting(k):
    scenario = studies.setting(k)
    return Design(scenario.model, list(scenario.params), scenario.covariates, scenario.n)


def normal(n, rng):
    return {"x": rng.normal(size=n)}


def two_groups(n, rng):
    g = rng.integers(2, size=n)
    return {"x": rng.normal(0.3 * g), "z": rng.normal(size=n), "g": g}


def defendants(n, rng):
    data = datasets.pretrial(n, seed=int(rng.integers(2**53)))
    return data[["fta", "unemployed", "drug", "violent", "race"]]


def defendants_alike(n, rng):
    data = defendants(n, rng)
    return data.assign(race=data["race"].array.take(rng.permutation(n)))


def two_populations(n, rng):
    return {"population": pd.Categorical(1 + (np.arange(n) >= round(n * 555 / 1877)))}


def clusters(n, rng):
    """Clusters of 40 that share their covariate and their weight."""
    cluster, count = np.arange(n) // 40, n // 40
    x, weight = rng.normal(size=count)[cluster], rng.uniform(0.5, 2, count)[cluster]
    return {"x": x, "cluster": cluster, "weight": weight}


def small_clusters(n, rng):
    """Clusters of 10, four to a stratum, whose rows differ widely in weight."""
    cluster = np.arange(n) // 10
    x = rng.normal(size=n // 10)[cluster] + 0.5 * rng.normal(size=n)
    weight = rng.lognormal(sigma=0.6, size=n)
    return {"x": x, "cluster": cluster, "stratum": cluster // 4, "weight": weight}


PRETRIAL = Model(
    "fail ~ fta + unemployed + drug + violent",
    [Stage("vpraI ~ race"), Stage("judge ~ race", depends_on=...)],
)
# The paper's estimates: the latent equation, then each block's intercept and shift if Black.
LATENT = [-3.512, 1.224, 0.732, 1.968, 0.280]
BLOCKS = np.array(
    [
        (-0.029, 1.843),
        (-20.270, 15.341),
        (1.576, 0.327),
        (0.892, 15.645),
        (-6.492, 9.822),
        (-0.418, 0.459),
    ]
)
CHAIN = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1", depends_on="a")])
MODEST = [-0.5, 0.5, *accuracy((0.85, 0.9)), 2, 1, -0.5, -1.5]
THREE = accuracy((0.9, 0.85), (0.8, 0.9), (0.7, 0.95))

MIXED = Model(
    "y ~ x",
    [
        Stage("score ~ g", family="ordinal", levels=[1, 2, 3, 4, 5], threshold=4),
        Stage("marker ~ z", family="normal", threshold=12),
        Stage("choice ~ g", family="categorical", levels=["a", "b", "c"], event=["b", "c"]),
        Stage("flag ~ 1", depends_on="marker", dependence="additive"),
    ],
)
MIXED_PARAMS = [
    *(-0.5, 1),
    *(0.3, -2.5, -1.5, -0.3, 0.8, 0.5, -0.4, 0.8, 1.8, 3),
    *(13, 0.5, 3, 10, 0.5, 2),
    *(0.5, 0.2, 1, 0, -1, 0.4, -2, 0.3),
    *(-1.5, 0.2, -3, 0.2),
]
SMALL = Model(
    "y ~ 1",
    [
        Stage("grade ~ 1", family="ordinal", levels=[1, 2, 3, 4], threshold=3),
        Stage("marker ~ 1", family="normal", threshold=1),
        Stage("test ~ 1"),
    ],
)
DECILES = Model(
    "y ~ x + z",
    [
        Stage("decile ~ g", family="ordinal", levels=list(range(1, 11)), threshold=5),
        Stage("judge ~ g"),
    ],
)
CUTPOINTS = logit(np.arange(1, 10) / 10)
CLASSES = Model(
    "y ~ x + g",
    [
        Stage("grade ~ 1", family="ordinal", levels=[1, 2, 3]),
        *(Stage(f"{name} ~ 1") for name in "abcd"),
        Stage("e ~ g"),
    ],
    classes=3,
)
CLASSES_PARAMS = [
    *(-0.2, 0.6, 0.3, -0.8, 1.2, 0),
    *(1, 2.5, -1, 1, -2.5, -1),
    *logit([0.1, 0.8, 0.9, 0.15, 0.75, 0.85, 0.1, 0.2, 0.85, 0.05, 0.25, 0.8]),
    *(-1.5, 0.5, 1, 0, -0.5, 0.5),
]

DESIGNS = {
    "setting 1": setting(1),
    "setting 2": setting(2),
    "setting 3": setting(3),
    "pretrial": Design(PRETRIAL, [*LATENT, *BLOCKS.ravel()], defendants, 1990, "race"),
    "pretrial, no disparity": Design(
        PRETRIAL, [*LATENT, *(BLOCKS * [1, 0]).ravel()], defendants_alike, 1990, "race"
    ),
    "modest covariate, 1,000 rows": Design(CHAIN, MODEST, normal, 1000),
    "modest covariate, 5,000 rows": Design(CHAIN, MODEST, normal, 5000),
    "three tests, 100 rows": Design(tests("y ~ 1"), [logit(0.3), *THREE], normal, 100),
    "1.5% prevalence": Design(
        tests("y ~ 1"),
        [logit(0.015), *accuracy((0.9, 0.98), (0.8, 0.99), (0.85, 0.97))],
        normal,
        2000,
    ),
    "Hui-Walter": Design(
        tests("tb ~ population", ["mantoux", "tine"]),
        [
            logit(0.0268),
            logit(0.7168) - logit(0.0268),
            *accuracy((0.9661, 0.9933), (0.9688, 0.9841)),
        ],
        two_populations,
        1877,
        "population",
    ),
    "survey": Design(
        tests("y ~ x"),
        [-1, 1.2, *accuracy(*[(0.9, 0.95)] * 3)],
        clusters,
        2000,
        options={"groups": "cluster", "weights": "weight"},
    ),
    "small survey with strata": Design(
        tests("y ~ x"),
        [-1, 1.2, *accuracy((0.9, 0.99), (0.8, 0.9), (0.95, 0.95))],
        small_clusters,
        400,
        options={"groups": "cluster", "weights": "weight", "strata": "stratum"},
    ),
    "four families": Design(MIXED, MIXED_PARAMS, two_groups, 1000, "g"),
    "three families, 150 rows": Design(
        SMALL, [-0.6, -2.5, -1, 0.5, 0.3, 1.6, 3, 2, 1.5, 0, 1, 1.2, -1.7], normal, 150
    ),
    "deciles and a judge": Design(
        DECILES,
        [-0.5, 1, 0.7, 0.3, *CUTPOINTS - 1.2, 0.6, *CUTPOINTS + 1, 1, 0.2, -1.2, 0.4],
        two_groups,
        2000,
        "g",
    ),
    "three classes": Design(CLASSES, CLASSES_PARAMS, two_groups, 1000, "g"),
}
