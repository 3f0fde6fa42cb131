"""Measure the coverage and width of verified_rates and its gaps, always under a wrong model."""

import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from reporting import number, parser, percent, show, timed
from scipy.special import expit
from scipy.stats import mannwhitneyu

from multistage import Model, Stage

COMPAS = Path(__file__).parents[3] / "shared" / "data" / "compas.csv"
SCORE = Model(
    "y ~ log(age) + np.log1p(priors) + male + felony",
    [Stage("high ~ race"), Stage("jailed ~ race", depends_on="high")],
    known="label",
)
WRONG = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1", depends_on="a")], known="label")
KEYS = ["stage", "given", "measure"]
Z = 1.959964


def people(rng, n, shift=0.0, gap=1.0):
    """Simulated rows. The outcome is curved in x, and both stages read x or the group."""
    x, g = rng.normal(size=n), rng.integers(2, size=n)
    y = rng.random(n) < expit(shift - 1 + x + 0.4 * x**2 + 0.4 * gap * g)
    a = rng.random(n) < expit(-1.5 + 2.5 * y + x - 0.7 * x * y + 0.5 * gap * g)
    b = rng.random(n) < expit(-1.5 + 1.5 * y + a + 0.4 * gap * g)
    return pd.DataFrame({"x": x, "g": g, "y": y, "a": a, "b": b}).astype(dict.fromkeys("yab", int))


def rare(rng, n):
    return people(rng, n, shift=-3.5)


def alike(rng, n):
    return people(rng, n, gap=0.0)


def holes(rng, n):
    data = people(rng, n)
    return data.assign(b=data["b"].where(rng.random(n) < 0.4 + 0.5 * data["a"]))


def survey(rng, n):
    """Clusters of 50 that differ in prevalence, in two strata sampled at different rates."""
    cluster = np.arange(n) // 50
    stratum = cluster % 2
    data = people(rng, n, shift=rng.normal(0, 0.7, n // 50)[cluster] + stratum - 0.5)
    return data.assign(cluster=cluster, stratum=stratum, w=np.where(stratum, 1.0, 4.0))


# The rows, their number, and each one's chance of being verified.
DESIGNS = {
    "a random tenth": (people, 2000, lambda d: 0.1),
    "40 labels at random": (people, 1000, lambda d: 0.04),
    "60% if flagged, else 5%": (people, 2000, lambda d: np.where(d.a, 0.6, 0.05)),
    "by stages and x": (people, 2000, lambda d: expit(-2.5 + d.a + d.b + 0.7 * d.x)),
    "50% if flagged or x is extreme": (
        people,
        2000,
        lambda d: np.where((d.a == 1) | (d.x.abs() > 1.3), 0.5, 0.07),
    ),
    "rare outcome, all flagged verified": (rare, 3000, lambda d: np.where(d.a, 1, 0.1)),
    "missing stage outcomes": (holes, 2000, lambda d: np.where(d.b.isna(), 0.1, 0.3)),
    "weights, clusters and strata": (survey, 3000, lambda d: 0.1 + 0.2 * d.a + 0.1 * d.stratum),
    "half of the clusters verified": (survey, 3000, lambda d: d.cluster % 4 < 2),
    "groups alike": (alike, 2000, lambda d: expit(-2.5 + 1.5 * d.a + d.g)),
    "only those released": (people, 2000, lambda d: 0.5 * (d.b == 0)),
}


def counted(data, by, truth, stages):
    """Each rate as a share of some rows, with the number of those rows."""
    first, second = stages
    rows = {}
    for group, frame in data.groupby(by):
        own = {name: column.to_numpy() for name, column in frame.items()}
        y, w = own[truth] == 1, own.get("w", np.ones(len(frame)))
        shares = {("y", "", "prevalence"): (y, y | ~y)}
        tables = [(first, "", True), (second, "", True)]
        tables += [(second, f"{first}={value}", own[first] == value) for value in (1, 0)]
        for stage, given, among in tables:
            one, zero = (own[stage] == 1) & among, (own[stage] == 0) & among
            shares[stage, given, "sensitivity"] = one, y & (one | zero)
            shares[stage, given, "false_positive_rate"] = one, ~y & (one | zero)
            shares[stage, given, "ppv"], shares[stage, given, "npv"] = (y, one), (~y, zero)
        for key, (event, among) in shares.items():
            total = w[among].sum()
            rows[group, *key] = w[event & among].sum() / total if total else np.nan, among.sum()
    return pd.DataFrame(rows, ["truth", "rows"]).T.rename_axis([by, *KEYS])


def wilson_width(table):
    p, n = table["truth"], table["rows"]
    return 2 * Z * np.sqrt(n * p * (1 - p) + Z**2 / 4) / (n + Z**2)


def assess(model, data, by, truth, **options):
    """One row for each rate and gap: whether its interval covers, and how wide it is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = model.fit(data.drop(columns="y"), prior="weak", starts=1, check=False, **options)
        rates, gaps = fit.verified_rates(by), fit.verified_disparities(by)
    rates = rates.join(truth, [by, *KEYS], how="inner").assign(contrast="rate")
    rates["counting"] = np.nan
    if model is not SCORES:
        labelled = counted(data.dropna(subset="label"), by, "label", [s.name for s in model.stages])
        rates["counting"] = rates.join(wilson_width(labelled).rename("w"), [by, *KEYS])["w"]
    gaps = gaps.join(truth, [by, *KEYS], how="inner")
    base = gaps.join(truth.loc[truth.index[0][0]].rename("base"), KEYS)["base"]
    gaps["truth"] = (gaps["truth"] - base).where(gaps["contrast"] != "ratio", gaps["truth"] / base)
    table = pd.concat([rates, gaps]).rename(columns={by: "group"})
    return table.assign(
        covers=table["truth"].between(table["conf_low"], table["conf_high"]),
        relative=(table["conf_high"] - table["conf_low"]) / table["counting"],
    )


def compas(seed, data, truth):
    chosen = np.random.default_rng(seed).random(len(data)) < 0.1
    return assess(SCORE, data.assign(label=data["y"].where(chosen)), "race", truth)


def simulated(seed, name, truth):
    rng, (draw, n, chance) = np.random.default_rng(seed), DESIGNS[name]
    data = draw(rng, n)
    data["label"] = data["y"].where(rng.random(n) < chance(data))
    options = {"weights": "w", "groups": "cluster", "strata": "stratum"} if "w" in data else {}
    return assess(WRONG, data, "g", truth, **options)


def scored(rng, n, shift=0.0):
    """Simulated rows with a measurement and a grade, both of which read x."""
    data = people(rng, n, shift)
    x, y, g = data["x"], data["y"], data["g"]
    m = np.exp(0.4 * (0.7 * x + (1.5 - 0.5 * g) * y + rng.normal(size=n)))
    return data.assign(m=m, grade=np.digitize(x + 3 * y + rng.logistic(size=n), [-1, 0, 1, 2, 3]))


SCORES = Model(
    "y ~ x",
    [
        Stage("m ~ 1", family="normal", threshold=1.5),
        Stage("grade ~ 1", family="ordinal", threshold=4),
    ],
    known="label",
)
SCORED = {
    "scores, a random tenth": (0.0, 2000, lambda d: 0.1),
    "scores, 60 labels at random": (0.0, 1000, lambda d: 0.06),
    "scores, 60% above a threshold, else 5%": (
        0.0,
        2000,
        lambda d: np.where(d.m >= 1.5, 0.6, 0.05),
    ),
    "scores, rising with both": (0.0, 2000, lambda d: expit(-4 + d.m + 0.4 * d.grade)),
    "scores, rare outcome": (-3.5, 3000, lambda d: np.where(d.grade >= 4, 1, 0.1)),
}


def counted_scores(data, by, thresholds):
    rows = {}
    for (group, frame), (stage, threshold) in product(data.groupby(by), thresholds.items()):
        one, zero = (frame.loc[frame["y"] == y, stage] for y in (1, 0))
        rows[group, stage, "", "auc"] = mannwhitneyu(one, zero).statistic / len(one) / len(zero)
        rows[group, stage, "", "sensitivity"] = (one >= threshold).mean()
        rows[group, stage, "", "false_positive_rate"] = (zero >= threshold).mean()
    return pd.Series(rows, name="truth").rename_axis([by, *KEYS])


def simulated_scores(seed, name, truth):
    rng, (shift, n, chance) = np.random.default_rng(seed), SCORED[name]
    data = scored(rng, n, shift)
    return assess(
        SCORES, data.assign(label=data["y"].where(rng.random(n) < chance(data))), "g", truth
    )


def summarise(tables):
    table = pd.concat(tables)
    coverage = table.groupby(["contrast", "group", *KEYS])["covers"].mean()
    rates, gaps = table.query("contrast == 'rate'"), table.query("contrast == 'difference'")
    errors = rates.query("given == '' and measure in ['sensitivity', 'false_positive_rate']")
    areas = rates.query("measure == 'auc'").groupby(["group", "stage"])["covers"].mean()
    null = gaps[gaps["truth"].abs() < 0.01]
    return {
        "rates cover": percent(coverage["rate"].mean()),
        "lowest": percent(coverage["rate"].min()),
        "gaps cover": percent(coverage.drop("rate").mean()),
        "lowest gap": percent(coverage.drop("rate").min()),
        "auc covers": percent(areas.mean() if len(areas) else None),
        "lowest auc": percent(areas.min() if len(areas) else None),
        "bounds only": percent(rates["estimate"].isna().mean()),
        "width": number(errors["relative"].median(), 2),
        "null rejected": percent(
            (null["p_value"] < 0.05).mean() if len(null) > len(gaps) / 2 else None
        ),
    }, table


def main():
    options = parser(__doc__, replicates=100)
    options.add_argument("--seed", type=int, default=70_000, help="of the first data set")
    options.add_argument("--only", default="", help="run the designs whose names have this text")
    args = options.parse_args()
    results = {}

    def study(one, *given, times=1):
        seeds = range(args.seed, args.seed + times * args.replicates)
        return summarise(Parallel(args.jobs)(delayed(one)(seed, *given) for seed in seeds))

    with timed(args.jobs):
        if COMPAS.exists() and args.only in "COMPAS":
            data = pd.read_csv(COMPAS).rename(columns={"rearrested": "y"})
            truth = counted(data, "race", "y", ["high", "jailed"])["truth"]
            results["COMPAS, a random tenth"] = study(compas, data, truth, times=3)
        for name, (draw, _, _) in DESIGNS.items():
            if args.only in name:
                population = draw(np.random.default_rng(0), 1_000_000)
                truth = counted(population, "g", "y", "ab")["truth"]
                results[name] = study(simulated, name, truth)
        for name, (shift, _, _) in SCORED.items():
            if args.only in name:
                population = scored(np.random.default_rng(0), 1_000_000, shift)
                truth = counted_scores(population, "g", {"m": 1.5, "grade": 4})
                results[name] = study(simulated_scores, name, truth)
        table = pd.DataFrame({k: v[0] for k, v in results.items()}).T
        show("Verified rates", {"labels": table.index} | table.to_dict("list"))


if __name__ == "__main__":
    main()
