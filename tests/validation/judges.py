"""The coverage of a judge's rates and race gaps, where judges differ. Data are simulated."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from reporting import parser, percent, show, timed
from scipy.special import expit

from multistage import Model, Stage

DESIGNS = {"17 judges": (17, 2000), "100 judges": (100, 4000)}
MODEL = Model(
    "fail ~ x + prior",
    [Stage("tool ~ race"), Stage("judge ~ race + (1|officer)")],
)
SDS, CORRELATION = np.array([0.5, 0.7]), 0.5  # by class
TOOL, JUDGE = np.array([[-2.2, 0.4], [0.8, 0.5]]), np.array([[-1.0, 0.5], [1.2, 0.3]])
MEASURES = ("false_positive_rate", "sensitivity")  # by class


def draw(judges, rows, rng):
    """The data, and by class and race the rates of its judges and of all judges."""
    caseloads, mix = rng.lognormal(0, 0.5, judges), expit(rng.normal(0, 0.5, judges))
    officer = rng.choice(judges, rows, p=caseloads / caseloads.sum())
    race, x, prior = (
        1 * (rng.random(rows) < mix[officer]),
        rng.normal(size=rows),
        rng.poisson(1, rows),
    )
    fail = 1 * (rng.random(rows) < expit(-1.7 + 1.5 * x + 0.7 * prior))
    covariance = np.outer(SDS, SDS) * [[1, CORRELATION], [CORRELATION, 1]]
    effects = rng.multivariate_normal([0, 0], covariance, judges).T
    usual = JUDGE[:, :1] + JUDGE[:, 1:] * race
    chances = expit(usual + effects[:, officer])
    data = pd.DataFrame({"officer": officer, "race": race, "x": x, "prior": prior})
    data["tool"] = 1 * (rng.random(rows) < expit(TOOL[fail, 0] + TOOL[fail, 1] * race))
    data["judge"] = 1 * (rng.random(rows) < chances[fail, np.arange(rows)])
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    every = expit(usual[..., None] + SDS[:, None, None] * nodes) @ weights / weights.sum()
    truths = [
        np.array([own[:, race == r].mean(axis=1) for r in (0, 1)]).T for own in (chances, every)
    ]
    return data, truths, pd.DataFrame(chances.T).groupby(officer).mean().to_numpy()


def covers(table, truth):
    return ((table["conf_low"] <= truth) & (truth <= table["conf_high"])).mean()


def replicate(design, seed):
    warnings.simplefilter("ignore")
    data, truths, by_judge = draw(*DESIGNS[design], np.random.default_rng(seed))
    fit = MODEL.fit(data)
    rates, gaps, each = (
        table.query("stage == 'judge'")
        for table in (fit.rates("race"), fit.disparities("race"), fit.rates("officer"))
    )
    gaps, spreads = gaps.query("contrast == 'difference'"), fit.variance_components()
    found = {"SDs": covers(spreads[:2], SDS[::-1]), "correlation": covers(spreads[2:], CORRELATION)}
    for latent, measure in enumerate(MEASURES):
        rate, gap, own = (table[table["measure"] == measure] for table in (rates, gaps, each))
        found[f"{measure}, each judge"] = covers(own, by_judge[:, latent])
        for whose, truth in zip(("these judges", "all judges"), truths, strict=True):
            found[f"{measure}, {whose}"] = covers(rate, truth[latent])
            found[f"gap in {measure}, {whose}"] = covers(gap, np.diff(truth[latent]))
    return found


if __name__ == "__main__":
    options = parser(__doc__, replicates=200).parse_args()
    seeds = range(100_000, 100_000 + options.replicates)
    with timed(options.jobs):
        for design in DESIGNS:
            found = Parallel(options.jobs)(delayed(replicate)(design, seed) for seed in seeds)
            shares = pd.DataFrame(found).mean().sort_index()
            show(design, {"interval": shares.index, "covers": map(percent, shares)})
