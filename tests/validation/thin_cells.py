"""Measure the intervals where data is thin: small groups, rare outcomes and rare raters."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from reporting import number, parser, percent, show, timed
from scipy import stats

from multistage import Model, Stage
from multistage.priors import Beta

SENSITIVITIES = {"a": 0.5, "b": 0.85, "c": 0.95}
SPECIFICITIES = {"a": 0.95, "b": 0.85, "c": 0.9}
KNOWLEDGE = {"t: sensitivity": Beta(85, 15), "t: specificity": Beta(396, 4)}
CHAINS = {"chains": 16, "draws": 100, "tune": 100, "progress": False}


@dataclass(frozen=True)
class Design:
    """`simulate(rng)` gives the data, and the true rates by stage, measure and group."""

    model: Model
    simulate: Callable
    by: str
    options: dict = field(default_factory=dict)
    overall: bool = False  # whether the rates of all rows together are judged too


def small_group(size, labels, others=None):
    """One small group in 1,500 rows. The `others` may have another sensitivity.

    Three tests have rates for each group, and a fourth is the same in both.
    """

    def simulate(rng):
        small, y = np.arange(1500) < size, rng.random(1500) < 0.4
        data, truth = {"g": np.where(small, "small", "large"), "label": y}, {}
        for name in "abc":
            hit, right = SENSITIVITIES[name], SPECIFICITIES[name]
            chance = np.where(y, np.where(small, hit, others or hit), 1 - right)
            data[name] = rng.random(1500) < chance
            truth |= {(name, "sensitivity", "small"): hit, (name, "specificity", "small"): right}
        return pd.DataFrame(data).assign(d=y == (rng.random(1500) < 0.9)), truth

    stages = [*(Stage(f"{name} ~ g") for name in "abc"), Stage("d ~ 1")]
    return Design(Model("y ~ 1", stages, known="label" if labels else None), simulate, "g")


def regions(count, lowest, highest, priors):
    """One test of 6,000 people. The regions' prevalences run evenly from lowest to highest."""
    prevalences, region = np.linspace(lowest, highest, count), np.arange(6000) % count

    def simulate(rng):
        y = rng.random(6000) < prevalences[region]
        data = {"region": region, "t": rng.random(6000) < np.where(y, 0.85, 0.01)}
        truth = {("y", "prevalence", place): value for place, value in enumerate(prevalences)}
        return pd.DataFrame(data), truth | {("y", "prevalence", "all"): prevalences.mean()}

    rates = {} if priors else {"sensitivity": 0.85, "specificity": 0.99}
    model = Model("y ~ C(region)", [Stage("t ~ 1", **rates)])
    return Design(model, simulate, "region", {"prior": KNOWLEDGE} if priors else {}, overall=True)


def rare_raters():
    """Six raters see half of 200 items each, and nine see 5, 15 or 50."""
    counts = [100] * 6 + [5, 15, 50] * 3
    accuracy = np.array([0.85] * 6 + [0.5] * 3 + [0.85] * 3 + [0.95] * 3)

    def simulate(rng):
        y, rater = rng.random(200) < 0.4, np.repeat(np.arange(len(counts)), counts)
        item = np.concatenate([rng.choice(200, count, replace=False) for count in counts])
        said = y[item] == (rng.random(len(item)) < accuracy[rater])
        truth = {
            ("said", measure, place): accuracy[place]
            for place in range(6, len(counts))
            for measure in ("sensitivity", "specificity")
        }
        return pd.DataFrame({"item": item, "rater": rater, "said": said}), truth

    return Design(Model("y ~ 1", [Stage("said ~ C(rater)")], subject="item"), simulate, "rater")


def many_sites():
    """Three tests of 1,500 people, the first at 20 sites that all make few errors."""

    def simulate(rng):
        y, data = rng.random(1500) < 0.4, {"site": np.arange(1500) % 20}
        for name, accuracy in zip("abc", (0.95, 0.9, 0.9), strict=True):
            data[name] = y == (rng.random(1500) < accuracy)
        measures, groups = ("sensitivity", "specificity"), [*range(20), "all"]
        return pd.DataFrame(data), {("a", m, group): 0.95 for m in measures for group in groups}

    stages = [Stage("a ~ C(site)"), Stage("b ~ 1"), Stage("c ~ 1")]
    return Design(Model("y ~ 1", stages), simulate, "site", overall=True)


SIZES = (5, 15, 50, 200)
DESIGNS = {
    **{f"group of {size}, labels": small_group(size, True) for size in SIZES},
    **{f"group of {size}, no labels": small_group(size, False) for size in SIZES},
    "group of 15 that differs, labels": small_group(15, True, others=0.85),
    **{
        f"{count} regions at {words}, {'priors' if priors else 'fixed rates'}": regions(
            count, lowest, highest, priors
        )
        for count, lowest, highest, words, priors in [
            (20, 0.005, 0.005, "0.5%", False),
            (20, 0.02, 0.02, "2%", False),
            (5, 0.01, 0.01, "1%", True),
            (10, 0.005, 0.02, "0.5% to 2%", True),
            (20, 0.005, 0.005, "0.5%", True),
        ]
    },
    "rare raters": rare_raters(),
    "20 sites": many_sites(),
}


def estimate(design, data, estimator):
    if estimator == "sample":
        return design.model.sample(data, **design.options, **CHAINS)
    options = dict(design.options)
    if estimator == "weak":
        options["prior"] = {"*": "weak"} | options.get("prior", {})
    return design.model.fit(data, check=False, starts=3, **options)


def exact_width(data, stage, measure):
    """That of Clopper and Pearson's interval, from the small group's labels."""
    cell = data[(data["g"] == "small") & (data["label"] == (measure == "sensitivity"))]
    if cell.empty:
        return np.nan
    low, high = stats.binomtest((cell[stage] == cell["label"]).sum(), len(cell)).proportion_ci()
    return high - low


def replicate(design, estimator, seed):
    warnings.simplefilter("ignore")
    data, truth = design.simulate(np.random.default_rng(seed))
    result = estimate(design, data, estimator)
    frames = [result.rates(design.by).rename(columns={design.by: "group"})]
    if design.overall:
        frames.append(result.rates().assign(group="all"))
    rough = any("disagree" in frame.attrs["interval_note"] for frame in frames)
    key = ["stage", "measure", "group"]
    table = pd.concat(frames).set_index(key).loc[list(truth)].assign(truth=list(truth.values()))
    if design.by == "g":
        gaps = result.disparities("g").query("contrast == 'difference'")
        gaps = gaps.rename(columns={"g": "group"}).set_index(key).loc[list(truth)]
        table["gap"] = (gaps["conf_low"] > 0) | (gaps["conf_high"] < 0)
    if design.model.known:
        table["exact"] = [exact_width(data, stage, measure) for stage, measure, _ in truth]
    return table.reset_index().assign(seed=seed, rough=rough)


def row(name, table):
    """A rate that the data cannot determine has no interval, and is left out."""
    table = table.dropna(subset="conf_low").assign(
        covered=lambda t: t["truth"].between(t["conf_low"], t["conf_high"]),
        width=lambda t: t["conf_high"] - t["conf_low"],
    )
    overall, cells = table[table["group"] == "all"], table[table["group"] != "all"]
    each = cells.groupby(["stage", "measure", "group"])
    has_null_gaps = "gap" in table and "differs" not in name
    widths = each["width"].mean() / each["exact"].mean() if "exact" in table else pd.Series()
    return {
        "design": name,
        "mean": percent(each["covered"].mean().mean()),
        "lowest": percent(each["covered"].mean().min()),
        "overall": percent(overall["covered"].mean()),
        "false gaps, at most": percent(each["gap"].mean().max()) if has_null_gaps else "",
        "width over exact, at most": number(widths.max(), 2),
        "chains disagree": percent(table["rough"].mean()),
    }


def main():
    options = parser(__doc__, replicates=300)
    options.add_argument("--seed", type=int, default=100_000, help="of the first data set")
    options.add_argument("--estimator", choices=["fit", "weak", "sample"], default="fit")
    options.add_argument("--save", help="a folder for each design's intervals, as CSV")
    options.add_argument("designs", nargs="*", default=list(DESIGNS))
    args, rows = options.parse_args(), []
    with timed(args.jobs):
        for name in args.designs:
            seeds = range(args.seed, args.seed + args.replicates)
            runs = (delayed(replicate)(DESIGNS[name], args.estimator, seed) for seed in seeds)
            table = pd.concat(Parallel(args.jobs)(runs), ignore_index=True)
            rows.append(row(name, table))
            if args.save:
                table.to_csv(f"{args.save}/{args.estimator}, {name}.csv", index=False)
        show(f"Coverage of 95% intervals: {args.estimator}", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
