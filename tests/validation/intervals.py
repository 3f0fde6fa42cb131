"""Measure how often the default intervals of rates and gaps cover the truth, design by design."""

import warnings

import pandas as pd
from designs import DESIGNS
from joblib import Parallel, delayed
from reporting import number, parser, percent, show, timed

HEADLINE = "given == '' and measure in ['prevalence', 'sensitivity', 'specificity', 'auc']"
POPULATION = 2_000_000  # rows that stand for it


def true_fit(design, data):
    outcomes = [stage.name for stage in design.model.stages]
    return design.model.evaluate(data.drop(columns=outcomes), design.params)


def population(design):
    """The true rates and gaps, where intervals are about the population."""
    if not (design.by or design.options):
        return None, None
    truth = true_fit(design, design.simulate(0, POPULATION))
    gaps = truth.disparities(design.by)["estimate"] if design.by else None
    return truth.rates(design.by)["estimate"] if design.options else None, gaps


def replicate(design, prior, seed, true_rates, true_gaps):
    warnings.simplefilter("ignore")
    data = design.simulate(seed)
    fit = design.model.fit(data, prior=prior, check=False, **design.options)
    if true_rates is None:
        true_rates = true_fit(design, data).rates(design.by)["estimate"]
    frames = [fit.rates(design.by).assign(truth=true_rates, contrast="")]
    if any(stage.family != "binary" for stage in design.model.stages):
        table = fit.responses(design.by).assign(
            truth=true_fit(design, data).responses(design.by)["estimate"]
        )
        names = table["measure"] + table["level"].map(str)
        frames.append(table.assign(given=table["latent"].map(str), measure=names, contrast=""))
    if design.by:
        frames.append(fit.disparities(design.by).assign(truth=true_gaps))
    note = frames[0].attrs.get("interval_note", "")
    table = pd.concat(frames, ignore_index=True)
    if design.model.classes != 2:
        table["stage"] += " " + table["latent"].map(str) + " " + table["level"].map(str)
    group = table[design.by].astype(str) if design.by else ""
    return table.assign(seed=seed, group=group, delta="delta" in note, warned="disagree" in note)


def by_quantity(table):
    table = table.dropna(subset="conf_low").assign(
        covered=lambda t: t["truth"].between(t["conf_low"], t["conf_high"]),
        width=lambda t: t["conf_high"] - t["conf_low"],
    )
    quantities = table.groupby(["contrast", "group", "stage", "given", "measure"], sort=False)
    return quantities.agg(coverage=("covered", "mean"), width=("width", "median"))


def row(name, table):
    main = by_quantity(table.query(f"{HEADLINE} and contrast != 'ratio'"))
    others = by_quantity(table.query(f"not ({HEADLINE}) and contrast == ''"))
    return {
        "design": name,
        "mean": percent(main["coverage"].mean()),
        "lowest": percent(main["coverage"].min()),
        "median width": number(main["width"].median(), 2),
        "other rates: mean": percent(others["coverage"].mean()),
        "lowest of those": percent(others["coverage"].min()),
        "delta": percent(table["delta"].mean()),
        "chains disagree": percent(table["warned"].mean()),
    }


def show_rejections(table):
    tests = table.query("contrast == 'difference'").dropna(subset="p_value")
    rejected = (tests["p_value"] < 0.05).groupby([tests.stage, tests.given, tests.measure]).mean()
    print(
        f"Without a disparity, tests at 5% reject {percent(rejected.mean())} of the time on "
        f"average, and at most {percent(rejected.max())}.\n"
    )


def main():
    options = parser(__doc__, replicates=300)
    options.add_argument("--seed", type=int, default=100_000, help="of the first data set")
    options.add_argument("--prior", choices=["weak"], help="by default, none")
    options.add_argument("--save", help="a folder for each design's intervals, as CSV")
    options.add_argument("designs", nargs="*", default=list(DESIGNS))
    args, rows = options.parse_args(), []
    warnings.simplefilter("ignore")
    with timed(args.jobs):
        for name in args.designs:
            design, seeds = DESIGNS[name], range(args.seed, args.seed + args.replicates)
            truth = population(design)
            runs = (delayed(replicate)(design, args.prior, seed, *truth) for seed in seeds)
            table = pd.concat(Parallel(args.jobs)(runs), ignore_index=True)
            rows.append(row(name, table))
            if args.save:
                table.to_csv(f"{args.save}/{name}.csv", index=False)
            if "no disparity" in name:
                show_rejections(table)
        show("Coverage of 95% intervals", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
