"""How often pooled intervals cover, when a group is missing at random for a third of the rows."""

import warnings

import joblib
import numpy as np
import pandas as pd
from reporting import parser, percent, show, timed

from multistage import Model, Stage, pool

MODEL = Model("y ~ x + g", [Stage("a ~ g"), Stage("b ~ 1"), Stage("c ~ 1")])
TRUTH = np.array([-0.4, 1.0, 0.5, 1.5, -0.4, -1.5, 0.5, 1.4, -1.6, 1.2, -1.4])
EVERY_KIND = pd.DataFrame({"x": [-1, 0, 1] * 2, "g": [0] * 3 + [1] * 3})
NEW = EVERY_KIND.merge(pd.DataFrame({"a": [1, 1, 0], "b": [1, 0, 0], "c": [1, 1, 0]}), how="cross")


def imputed(data, lost, rng):
    """From the posterior of g's share in each cell of x and the outcomes, under Jeffreys' prior."""
    cell = data.groupby(["x", "a", "b", "c"]).ngroup().to_numpy()
    ones, zeros = (np.bincount(cell, ~lost & (data["g"] == value)) for value in (1, 0))
    drawn = rng.random(len(data)) < rng.beta(ones + 0.5, zeros + 0.5)[cell]
    return data.assign(g=np.where(lost, drawn, data["g"]))


def covers(low, high, truth):
    """A quantity that has no interval is left out."""
    low, high, truth = (np.asarray(each, float) for each in (low, high, truth))
    return np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))


def replicate(rows, imputations, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([rows, seed])
    data = MODEL.simulate(EVERY_KIND.iloc[rng.integers(6, size=rows)], TRUTH, seed=rng)
    data = data.reset_index(drop=True)
    lost = rng.random(rows) < np.where(data["a"] == 1, 0.45, 0.2)
    frames = (imputed(data, lost, rng) for _ in range(imputations))
    pooled = pool(MODEL.fit(frame, starts=2, check=False) for frame in frames)
    # Rates are for the sample's own covariates; gaps are for the population.
    sample, population = MODEL.evaluate(data, TRUTH), MODEL.evaluate(EVERY_KIND, TRUTH)
    pairs = {
        "coefficients": (pooled.tidy(), TRUTH),
        "rates": (pooled.rates("g"), sample.rates("g")["estimate"]),
        "gaps": (pooled.disparities("g"), population.disparities("g")["estimate"]),
        "marginal effects": (pooled.marginal_effects(), sample.marginal_effects()["estimate"]),
    }
    found = {k: covers(f["conf_low"], f["conf_high"], truth) for k, (f, truth) in pairs.items()}
    limits = pooled.get_prediction(NEW, "posterior").conf_int().to_numpy().T
    found["posterior probabilities"] = covers(*limits, sample.predict(NEW, "posterior"))
    return found, pairs["rates"][0].attrs["interval"] == "posterior"


def show_coverage(title, results):
    found, sampled = zip(*results, strict=True)
    each = {kind: pd.DataFrame([own[kind] for own in found]).mean() for kind in found[0]}
    columns = {
        "intervals": each,
        "coverage": [percent(shares.mean()) for shares in each.values()],
        "lowest": [percent(shares.min()) for shares in each.values()],
    }
    show(f"{title}; the posterior was used in {np.mean(sampled):.0%}", columns)


def main(description, replicate, **defaults):
    options = parser(description, 400)
    options.add_argument("--first-seed", type=int, default=7000)
    options.add_argument("--rows", type=int, nargs="+", default=[5000, 400])
    for name, value in defaults.items():
        options.add_argument(f"--{name}", type=int, default=value)
    given = options.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.replicates)
    settings = {name: getattr(given, name) for name in defaults}
    with timed(given.jobs):
        for rows in given.rows:
            tasks = (joblib.delayed(replicate)(rows, seed=seed, **settings) for seed in seeds)
            show_coverage(f"{rows:,} rows", joblib.Parallel(given.jobs)(tasks))


if __name__ == "__main__":
    main(__doc__, replicate, imputations=5)
