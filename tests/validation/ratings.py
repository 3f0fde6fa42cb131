"""Measure the checks of long form and of many raters, and the coverage of each rater's rates.

Usage: python tests/validation/ratings.py [--replicates 200] [right] [wrong] [coverage]
"""

import warnings

import joblib
import numpy as np
import pandas as pd
from reporting import number, parser, percent, show, timed
from scipy.special import expit

from multistage import Model, Stage, errors

RATERS = Model("y ~ 1", [Stage("label ~ C(rater)")], subject="item")
COVARIATES = Model("y ~ x", [Stage("label ~ C(rater) + z")], subject="item")


def crowd(rng, items, raters, each=3, *, skill=1.5, x=0.0, difficulty=0.0):
    """`x` and `difficulty` make an item easier for every rater. `chance` is that of being right."""
    u, ease = rng.normal(size=(2, items))
    truth = 1 * (rng.random(items) < expit(u - 0.6))
    turns = rng.exponential(size=(items, raters)) / rng.lognormal(0, 1, raters)
    rater, item = np.argsort(turns, axis=1)[:, :each].ravel(), np.repeat(np.arange(items), each)
    own = rng.normal(skill, 0.7, (2, raters))[truth[item], rater]
    chance = expit(own + (x * u + difficulty * ease)[item])
    label = 1 * ((rng.random(len(item)) < chance) == truth[item])
    columns = {"item": item, "rater": rater, "x": u[item], "z": rng.normal(size=len(item))}
    return pd.DataFrame(columns | {"gold": truth[item], "label": label, "chance": chance})


def twice(rng, copied=0.0):
    first = crowd(rng, 200, 5)
    again = 1 * ((rng.random(len(first)) < first["chance"]) == first["gold"])
    second = first.assign(label=again.mask(rng.random(len(first)) < copied, first["label"]))
    return RATERS, pd.concat([first, second]), {}


def tie_breaker(rng):
    data = crowd(rng, 1500, 6)
    turn, label = data.index % 3, data["label"]
    return COVARIATES, data[(turn < 2) | (label.shift(1) != label.shift(2))], {}


def labelled(rng):
    data = crowd(rng, 600, 15)
    model = Model("y ~ x", RATERS.stages, subject="item", known="seen")
    return model, data.assign(seen=data["gold"].where(data["item"] % 5 == 0)), {}


def clustered(rng):
    data = crowd(rng, 400, 8)
    data = pd.concat([data, data.assign(item=data["item"] + 400)])
    return COVARIATES, data.assign(site=data["item"] % 40), {"groups": "site"}


def of_family(family):
    def make(rng):
        data = crowd(rng, 300, 5)
        level = 2.5 * data["gold"] + 0.2 * data["rater"] + rng.logistic(size=len(data))
        if family == "normal":
            data["label"] = 1.5 * data["gold"] + 0.2 * data["rater"] + rng.normal(size=len(data))
        else:
            data["label"] = np.digitize(level, [0.5, 2.5])
        return Model("y ~ x", [Stage("label ~ C(rater)", family=family)], subject="item"), data, {}

    return make


def wide(rng):
    data = crowd(rng, 1000, 40, skill=2.5).pivot(index="item", columns="rater", values="label")
    data = data.add_prefix("r")
    return Model("y ~ 1", [Stage(f"{name} ~ 1") for name in data]), data, {"prior": "weak"}


def one_class(rng):
    data = crowd(rng, 500, 15)
    return RATERS, data.assign(label=rng.binomial(1, 0.2 + data["rater"] / 30)), {"prior": "weak"}


RIGHT = {
    "3 of 8 raters, 300 items, covariates": lambda rng: (COVARIATES, crowd(rng, 300, 8), {}),
    "3 of 80 raters, 2,000 items": lambda rng: (RATERS, crowd(rng, 2000, 80), {}),
    "the same, more accurate": lambda rng: (RATERS, crowd(rng, 2000, 80, skill=3), {}),
    "all of 30 raters, 100 items": lambda rng: (RATERS, crowd(rng, 100, 30, 30, skill=1), {}),
    "each reading twice": twice,
    "a third rater only for ties": tie_breaker,
    "a fifth labelled": labelled,
    "clusters": clustered,
    "ordinal": of_family("ordinal"),
    "categorical": of_family("categorical"),
    "normal": of_family("normal"),
    "3 of 40 raters, in wide form": wide,
}
WRONG = {
    "items differ in difficulty": lambda rng: (RATERS, crowd(rng, 500, 15, 7, difficulty=1), {}),
    "a covariate makes items easier": lambda rng: (COVARIATES, crowd(rng, 600, 8, x=0.7), {}),
    "a third of second readings are copied": lambda rng: twice(rng, 1 / 3),
    "one class": one_class,
}


def alarms(make, seed):
    model, data, options = make(np.random.default_rng(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(data, starts=2, **options)
        warned = any(own.category is errors.AssumptionWarning for own in caught)
        goodness = fit.goodness_of_fit()
    named = any("does not explain" in note for note in goodness.notes)
    return warned, named, (goodness.residuals["p_value"].dropna() < 0.05).mean()


def table(title, designs, options):
    run = joblib.Parallel(options.jobs)
    found = [
        np.nanmean(run(joblib.delayed(alarms)(make, s) for s in range(options.replicates)), axis=0)
        for make in designs.values()
    ]
    headings = ("fit warns", "a pair is named", "pairs with p < 0.05")
    columns = {
        name: map(percent, own) for name, own in zip(headings, np.transpose(found), strict=True)
    }
    show(title, {"design": list(designs)} | columns)


def covered(items, raters, each, seed):
    warnings.simplefilter("ignore", errors.MultistageWarning)
    data = crowd(np.random.default_rng(seed), items, raters, each)
    rates = RATERS.fit(data, starts=2, check=False).rates(by="rater")
    data["measure"] = np.where(data["gold"], "sensitivity", "specificity")
    rates = rates.merge(data.drop_duplicates(["rater", "measure"])).dropna(subset="conf_low")
    inside = rates["chance"].between(rates["conf_low"], rates["conf_high"])
    return inside.mean(), (rates["conf_high"] - rates["conf_low"]).mean()


def coverage(options):
    designs, run = [(108, 39, 39), (2000, 80, 3)], joblib.Parallel(options.jobs)
    seeds = range(max(options.replicates // 10, 1))
    found = np.array([run(joblib.delayed(covered)(*own, s) for s in seeds) for own in designs])
    names = [f"{each} of {raters} raters, {items:,} items" for items, raters, each in designs]
    shares, widths = found.mean(axis=1).T
    columns = {"coverage": map(percent, shares), "mean width": map(number, widths)}
    show("95% intervals of each rater's rates", {"design": names} | columns)


if __name__ == "__main__":
    parts = {
        "right": lambda options: table("Right models", RIGHT, options),
        "wrong": lambda options: table("Wrong models", WRONG, options),
        "coverage": coverage,
    }
    arguments = parser(__doc__)
    arguments.add_argument("parts", nargs="*", default=list(parts))
    arguments.set_defaults(replicates=200)
    given = arguments.parse_args()
    with timed(given.jobs):
        for name in given.parts:
            parts[name](given)
