"""Measure how often `fit` warns of right and of wrong models, and what the checks cost.

Usage: python tests/validation/checks.py [--replicates 300] [designs] [families] [real] [speed]
"""

import statistics
import time
import warnings
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from reporting import number, parser, percent, show, timed
from scipy import special

from multistage import Model, Stage, datasets, errors, studies

SHARED = Path(__file__).parents[3] / "shared" / "data"
ONE = studies.setting(1)
PRETRIAL = Model(
    "fail ~ fta + unemployed + drug + violent",
    [Stage("vpraI ~ race"), Stage("judge ~ race", depends_on=...)],
)
TWO_TESTS = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
CHAIN = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ 1", depends_on="a")])


def draw_seed(rng):
    return int(rng.integers(2**53))


def setting_one(rng):
    return ONE.model, ONE.simulate(draw_seed(rng)), {}


def pretrial(rng):
    return PRETRIAL, datasets.pretrial(seed=draw_seed(rng)), {}


def hui_walter(rng):
    counts = datasets.hui_walter()
    truth = TWO_TESTS.fit(counts, freq_weights="n", starts=1, check=False).params
    people = counts.loc[counts.index.repeat(counts["n"]), ["population"]]
    return TWO_TESTS, TWO_TESTS.simulate(people, truth, seed=rng), {}


def labelled(rng):
    data = datasets.pretrial(seed=draw_seed(rng))
    data["seen"] = data["true_fail"].where(data["judge"] == 0)
    return Model(PRETRIAL.formula, PRETRIAL.stages, known="seen"), data, {}


def survey(rng):
    """Rows that the first stage flags are undersampled, and each occurs twice in its cluster."""
    data = ONE.simulate(draw_seed(rng), n=1500)
    data = data.assign(weight=1 + 2 * data["y1"], cluster=np.arange(len(data)) % 40)
    data = data[rng.random(len(data)) * data["weight"] < 1]
    return ONE.model, pd.concat([data, data]), {"weights": "weight", "groups": "cluster"}


def raters(rng, count=12):
    """Errors are rare, and so are the pairs of errors on which a test of a link rests."""
    truth = rng.random(120) < 0.4
    data = pd.DataFrame({f"r{k}": truth ^ (rng.random(120) < 0.05) for k in range(count)})
    return Model("y ~ 1", [Stage(f"{name} ~ 1") for name in data]), data, {}


def modest(rng):
    x = rng.normal(size=1000)
    y = rng.random(1000) < special.expit(-0.5 + 0.5 * x)
    a = rng.random(1000) < np.where(y, 0.85, 0.1)
    b = rng.random(1000) < special.expit(np.where(y, 1, -1.5) + a)
    return CHAIN, pd.DataFrame({"x": x, "a": a, "b": b}), {}


def computed_score(rng):
    data = datasets.pretrial(5000, seed=draw_seed(rng))
    points = 2 * (data.fta > 0) + data.unemployed + 2 * data.drug + (data.violent > 1)
    data["vpraI"] = (points + rng.logistic(scale=0.5, size=len(data)) > 3.2).astype(int)
    data["judge"] = rng.binomial(1, special.expit(-1 + 1.5 * data.true_fail + 1.5 * data.vpraI))
    return PRETRIAL, data, {}


def coin_flips(rng):
    flips = {name: rng.random(1000) < 0.4 for name in "ab"}
    return CHAIN, pd.DataFrame({"x": rng.normal(size=1000), **flips}), {}


def cut(values, *limits):
    return np.searchsorted(limits, values)


def items(rng, copies=0.0):
    """Twelve items with four levels each, some of them rare in a class."""
    x, draws = rng.integers(1, 8, 1500), np.random.default_rng(0)
    y = (rng.random(1500) < special.expit(0.6 * (x - 4))).astype(int)
    data = pd.DataFrame({"x": x})
    for k in range(12):
        below = draws.dirichlet([1.5] * 4, 2).cumsum(axis=1)[y]
        data[f"i{k}"] = (rng.random((1500, 1)) > below).sum(axis=1)
    data["i9"] = data["i9"].mask(rng.random(1500) < copies, data["i4"])
    data = data.mask((rng.random(data.shape) < 0.04) & (data.columns != "x"))
    stages = [Stage(f"i{k} ~ 1", family="categorical") for k in range(12)]
    return Model("y ~ x", stages), data, {"starts": 4}


def markers(rng, shared=0.0, skew=0.0):
    x, g, first, second = rng.normal(size=(4, 600))
    y = rng.random(600) < special.expit(x - 0.4)
    first = np.expm1(skew * first) / skew if skew else first
    data = pd.DataFrame({"x": x, "g": g > 0, "t": rng.random(600) < special.expit(3 * y - 1.5)})
    data["m1"] = 1.8 * y + 0.4 * data["g"] + first * (1 + 0.4 * y)
    data["m2"] = 100 + 10 * (1.5 * y + second + shared * first)
    stages = [Stage("m1 ~ g", family="normal"), Stage("m2 ~ 1", family="normal"), Stage("t ~ 1")]
    return Model("y ~ x", stages), data, {}


def mixed(rng, reads_x=0.0, uneven=0.0):
    """Every family, as parents too, with holes and with labels that depend on the grade."""
    x, g = rng.normal(size=1200), rng.integers(2, size=1200)
    y = (rng.random(1200) < special.expit(x)).astype(int)
    level = 2.5 * y + 0.5 * g + reads_x * x + rng.logistic(size=1200)
    grade = cut(level, 0, 1.2) + (level > 2.6 + uneven * g)
    marker = 1.5 * y + rng.normal(size=1200)
    choice = (rng.gumbel(size=(3, 1200)) + np.outer([0, 1, -1], 2 * y - 0.3 * grade)).argmax(axis=0)
    flag = rng.random(1200) < special.expit(2 * y - 1.5 + 0.5 * marker)
    data = pd.DataFrame({"x": x, "g": g, "marker": marker, "choice": choice, "flag": flag})
    data["grade"] = np.where(rng.random(1200) < 0.15, np.nan, grade)
    data["label"] = np.where(rng.random(1200) < 0.05 + 0.1 * (data["grade"] > 1), y, np.nan)
    stages = [
        Stage("grade ~ g", family="ordinal", threshold=2),
        Stage("marker ~ 1", family="normal"),
        Stage("choice ~ 1", family="categorical", depends_on="grade"),
        Stage("flag ~ 1", depends_on="marker", dependence="additive"),
    ]
    return Model("y ~ x", stages, known="label"), data, {"starts": 4}


def mixed_survey(rng):
    model, data, options = mixed(rng)
    data = data.assign(weight=1 + data["flag"], cluster=np.arange(len(data)) % 40)
    data = data[rng.random(len(data)) * data["weight"] < 1]
    return model, pd.concat([data, data]), options | {"weights": "weight", "groups": "cluster"}


DESIGNS = {
    "setting 1": setting_one,
    "pretrial design": pretrial,
    "Hui-Walter": hui_walter,
    "pretrial design, labels for the released": labelled,
    "setting 1, weights and 40 clusters": survey,
    "12 accurate raters, 120 rows": raters,
    "two stages, a modest covariate": modest,
    "wrong: a computed score": computed_score,
    "wrong: independent coin flips": coin_flips,
}
FAMILIES = {
    "12 items of four levels, with holes": items,
    "two normal markers and a test": markers,
    "every family, with links, holes and labels": mixed,
    "every family, weights and 40 clusters": mixed_survey,
    "wrong: an item copies another in 15% of rows": partial(items, copies=0.15),
    "wrong: the markers correlate within classes": partial(markers, shared=0.5),
    "wrong: a skewed marker": partial(markers, skew=0.4),
    "wrong: the grade reads the latent covariate": partial(mixed, reads_x=0.5),
    "wrong: odds that are not proportional": partial(mixed, uneven=1.0),
}


def warning_of(model, data, **options):
    """The fit, and what its AssumptionWarning says of the checks."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(data, **options)
    texts = [str(own.message) for own in caught if own.category is errors.AssumptionWarning]
    text = " ".join(texts)
    for note in fit.notes:
        if "row is verified where" in note:  # which is true of the design, and no alarm
            text = text.replace(note, "")
    return fit, text.strip()


def warns(design, seed):
    model, data, options = design(np.random.default_rng(seed))
    return [bool(warning_of(model, data, prior=p, **options)[1]) for p in (None, "weak")]


def designs(options):
    shares = []
    for place, design in enumerate(DESIGNS.values()):
        seeds = np.random.SeedSequence([options.seed, place]).spawn(options.replicates)
        tasks = map(joblib.delayed(partial(warns, design)), seeds)
        shares.append(np.mean(joblib.Parallel(options.jobs)(tasks), axis=0))
    ml, weak = np.transpose(shares)
    columns = {"design": DESIGNS, "ML": map(percent, ml), "weak prior": map(percent, weak)}
    show(f"Fits that warn, of {options.replicates}", columns)


def verdicts(design, seed):
    model, data, options = design(np.random.default_rng(seed))
    fit, text = warning_of(model, data, **options)
    return bool(text), any("checks fail" in note for note in fit.notes)


def families(options):
    """A wrong design gets a fifth of the replicates."""
    counts, shares = [], []
    for place, (name, design) in enumerate(FAMILIES.items()):
        counts.append(max(options.replicates // (5 if name.startswith("wrong") else 1), 1))
        seeds = np.random.SeedSequence([options.seed, place]).spawn(counts[-1])
        tasks = map(joblib.delayed(partial(verdicts, design)), seeds)
        shares.append(np.mean(joblib.Parallel(options.jobs)(tasks), axis=0))
    warned, failed = (map(percent, own) for own in np.transpose(shares))
    columns = {"data sets": map(str, counts), "warns": warned, "a test fails": failed}
    show("Fits with other families", {"design": FAMILIES} | columns)


def real(options):
    compas = pd.read_csv(SHARED / "compas.csv")
    tenth = np.random.default_rng(options.seed).random(len(compas)) < 0.1
    compas["seen"] = compas["rearrested"].where(tenth)
    stages = [Stage("high ~ race"), Stage("jailed ~ race", depends_on="high")]
    for known in (None, "seen"):
        model = Model("y ~ np.log(age) + np.log1p(priors) + male + felony", stages, known=known)
        print(f"COMPAS, known={known!r}: {warning_of(model, compas, prior='weak')[1]}\n")
    stages = [Stage("psa ~ white"), Stage("cash_bail ~ white + psa_shown", depends_on="psa")]
    model = Model("risk ~ age + pending + prior_felony + prior_fta", stages)
    fit, text = warning_of(model, pd.read_csv(SHARED / "dane_county.csv"))
    result = fit.robustness("white")
    gain = result.fits["cash_bail + pending"].llf - fit.llf
    print(f"Dane County: {text} Adding pending to cash_bail gains {gain:.1f}.\n")
    gaps = result.ranges.query("contrast == 'difference'")
    numbers = {name: map(number, gaps[name]) for name in ("estimate", "lowest", "highest")}
    show("Dane County: white less others", {"gap": gaps["stage"] + " " + gaps["measure"]} | numbers)


def seconds(work, *arguments, **options):
    start = time.process_time()
    work(*arguments, **options)
    return time.process_time() - start


def speed(options):
    import statsmodels.formula.api as smf

    def times(data):
        return (
            seconds(lambda: smf.logit("y2 ~ x + z1 + z2 + y1", data).fit(disp=0).bse),
            seconds(lambda: ONE.model.fit(data, check=False).bse),
            seconds(lambda: ONE.model.fit(data).bse),
        )

    rng = np.random.default_rng(options.seed)
    taken = [times(ONE.simulate(draw_seed(rng))) for _ in range(41)]
    logit, bare, checked = map(statistics.median, zip(*taken, strict=True))
    print(f"Setting 1: {checked / logit:.1f} logits with checks, {bare / logit:.1f} without.")
    for prior in (None, "weak"):
        fit = PRETRIAL.fit(datasets.pretrial(), prior=prior)
        print(f"robustness of the example, prior={prior}: {seconds(fit.robustness, 'race'):.1f} s")


if __name__ == "__main__":
    parts = {"designs": designs, "families": families, "real": real, "speed": speed}
    arguments = parser(__doc__)
    arguments.add_argument("parts", nargs="*", default=list(parts))
    arguments.add_argument("--seed", type=int, default=1)
    arguments.set_defaults(replicates=300)
    given = arguments.parse_args()
    warnings.simplefilter("ignore", errors.MultistageWarning)
    with timed(given.jobs):
        for name in given.parts:
            parts[name](given)
