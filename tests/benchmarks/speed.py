"""Time fits against one statsmodels logit on the same rows, and print a Markdown table.

Usage: python tests/benchmarks/speed.py [small] [large] [huge] [effects] [items] [raters]
       [intercepts] [stepmix] [import]
"""

import resource
import statistics
import subprocess
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from multistage import Model, Stage, datasets, studies

SHARED = Path(__file__).parents[3] / "shared" / "data"
YARDSTICK = "y2 ~ x + z1 + z2 + y1"
PRETRIAL_YARDSTICK = "judge ~ fta + unemployed + drug + violent + race + vpraI"
PRETRIAL = Model(
    "fail ~ fta + unemployed + drug + violent",
    [Stage("vpraI ~ race"), Stage("judge ~ race", depends_on=...)],
)


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def race(ours, theirs, inputs, repeats):
    """Median times, taken in turns so that a change in the machine's load affects both."""
    pairs = [(seconds(ours, x), seconds(theirs, x)) for x in inputs for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*pairs, strict=True)]


def logit(formula):
    import statsmodels.formula.api as smf

    return lambda data: smf.logit(formula, data).fit(disp=0).bse


def fit(model, **options):
    return lambda data: model.fit(data, **options).bse


def row(work, ours, theirs, unit):
    times = f"{ours * 1e3:,.0f} ms | {theirs * 1e3:,.0f} ms"
    print(f"| {work} | {times} | {ours / theirs:.2f} {unit} |")


def small():
    one, two = studies.setting(1), studies.setting(2)
    ones, twos = [one.simulate(seed=s) for s in range(21)], [two.simulate(seed=s) for s in range(7)]
    for work, ours, inputs in [
        ("setting 1, 1,000 rows, ten starts", fit(one.model), ones),
        ("the same, one start, no checks", fit(one.model, starts=1, check=False), ones),
        ("setting 2, 10,000 rows", fit(two.model), twos),
    ]:
        row(work, *race(ours, logit(YARDSTICK), inputs, 3), "logits")
    # Each fit is summarised once, since a second summary would reuse work.
    fits = [PRETRIAL.fit(datasets.pretrial()) for _ in range(15)]
    times = race(lambda _: str(fits.pop().summary()), logit(YARDSTICK), ones[:15], 1)
    row("`summary()` of the example (logit: setting 1)", *times, "logits")
    fits = [two.model.fit(data) for data in twos]
    times = race(lambda _: str(fits.pop().summary()), logit(YARDSTICK), twos, 1)
    row("`summary()` of setting 2", *times, "logits")


def large():
    two = studies.setting(2)
    times = race(fit(two.model), logit(YARDSTICK), [two.simulate(n=10**6)], 3)
    row("setting 2, a million rows", *times, "logits")
    times = race(fit(PRETRIAL), logit(PRETRIAL_YARDSTICK), [datasets.pretrial(10**6)], 3)
    row("pretrial design, a million rows", *times, "logits")
    data = two.simulate(n=10**6)
    fits = [two.model.fit(data) for _ in range(3)]
    times = race(lambda _: str(fits.pop().summary()), fit(two.model), [data], 3)
    row("`summary()` of setting 2, a million rows", *times, "fits")


def time_and_peak(rows):
    two = studies.setting(2)
    data = pd.concat(
        [two.simulate(seed=s, n=10**5) for s in range(rows // 10**5)], ignore_index=True
    )
    took = statistics.median(seconds(fit(two.model), data) for _ in range(3))
    return took, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def huge():
    """Each size runs in its own process, whose peak includes Python and the data."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        (short, small), (long, big) = pool.map(time_and_peak, [10**6, 10**7])
    row("ten million rows, against a million", long, short, "times")
    print(f"| peak memory, a million rows | {small:.2f} GB | | |")
    print(f"| the same, ten million | {big:.2f} GB | {small:.2f} GB | {big / small:.1f} |")


def effects():
    """70 numbers, 15 indicators and 15 factors of three levels."""
    for rows in (1_000, 5_000, 20_000):
        rng = np.random.default_rng(0)
        covariates = {f"x{i}": rng.normal(size=rows) for i in range(70)}
        covariates |= {f"d{i}": rng.integers(2, size=rows) for i in range(15)}
        covariates |= {f"g{i}": rng.choice(list("abc"), rows) for i in range(15)}
        model = Model("y ~ " + " + ".join(covariates), [Stage(f"{item} ~ 1") for item in "abc"])
        data = model.simulate(covariates, [0, *rng.normal(0, 0.15, 115), *[2, -2] * 3])
        fits = [model.fit(data, check=False) for _ in range(3)]
        times = race(
            lambda _, f=fits: f.pop().marginal_effects(), fit(model, check=False), [data], 3
        )
        row(f"`marginal_effects()`, 100 covariates, {rows:,} rows", *times, "fits")


def items():
    """A questionnaire of twelve items with four answers, and a panel of 200 raters."""
    rng, yardstick = np.random.default_rng(0), studies.setting(1).simulate(seed=0)
    stages = [Stage(f"q{i} ~ 1", family="categorical", levels=[1, 2, 3, 4]) for i in range(12)]
    model = Model("y ~ party", stages)
    data = model.simulate({"party": rng.integers(7, size=1785)}, [-3, 1, *rng.normal(0, 0.7, 72)])
    ours, theirs = fit(model, starts=20), logit(YARDSTICK)
    times = race(lambda _: ours(data), theirs, [yardstick], 7)
    row("twelve categorical stages, 1,785 rows, 20 starts", *times, "logits of 1,000 rows")
    three = Model("y ~ party", stages, classes=3)
    ours = fit(three, starts=20)
    data = three.simulate(data[["party"]], [-3, 1, -1, 0.3, *rng.normal(0, 0.7, 108)])
    times = race(lambda _: ours(data), theirs, [yardstick], 5)
    row("the same with three classes", *times, "logits of 1,000 rows")
    model = Model("y ~ x", [Stage(f"r{i} ~ 1") for i in range(200)])
    data = model.simulate({"x": rng.normal(size=2000)}, [0, 1, *[0.5, -0.5] * 200])
    fits = [model.fit(data, check=False) for _ in range(3)]
    times = race(lambda _: fits.pop().rates(), fit(model, check=False), [data], 3)
    row("`rates()` of 200 stages, 2,000 rows", *times, "fits")


def ratings(count, raters):
    """Three for each item, by raters of very unequal workloads."""
    rng = np.random.default_rng(0)
    workloads, skill = rng.lognormal(0, 1, raters), rng.uniform(0.65, 0.95, raters)
    rater, item = rng.choice(raters, count, p=workloads / workloads.sum()), np.arange(count) // 3
    right, truth = rng.random(count) < skill[rater], rng.random(count) < 0.3
    return pd.DataFrame({"item": item, "rater": rater, "label": 1 * (right == truth[item])})


def peak(work, data):
    tracemalloc.start()
    work(data)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 2**30


def against_logit(work, ours):
    """A logit straight after long work finds the caches cold, so several are timed."""
    yardstick = studies.setting(1).simulate(seed=0)
    logits = statistics.median(seconds(logit(YARDSTICK), yardstick) for _ in range(15))
    row(work, min(seconds(ours) for _ in range(2)), logits, "logits of 1,000 rows")


def tenfold(model, name):
    few, many = ratings(25_000, 176), ratings(250_000, 176)
    times = race(lambda _: fit(model)(many), fit(model), [few], 1)
    row(f"{name}: 250,000 ratings by 176 raters, against 25,000", *times, "times")
    big, small = peak(fit(model), many), peak(fit(model), few)
    print(f"| the same, memory allocated | {big:.2f} GB | {small:.2f} GB | {big / small:.1f} |")


def intercepts():
    model = Model("y ~ 1", [Stage("label ~ (1|rater)")], subject="item")
    anger = "I((anger - 20)/5) + male + scold + shout + self + (1|id)"
    for name, outcome, right in [
        ("contraception", "use", "I(age/10) + I((age/10)^2) + urban + C(livch) + (1|district)"),
        ("verbagg", "y", anger),
        ("verbagg", "y", f"{anger} + (1|item)"),
    ] * SHARED.is_dir():
        exact = Model(f"t ~ {right}", [Stage(f"{outcome} ~ 1", sensitivity=1, specificity=1)])
        work = partial(fit(exact), pd.read_csv(SHARED / f"{name}.csv"))
        against_logit(f"{name}, {'two factors' if right.count('|') > 1 else 'one factor'}", work)
    if SHARED.is_dir():
        against_logit(
            "products, random raters", partial(fit(model), pd.read_csv(SHARED / "products.csv"))
        )
    against_logit("2,000 random raters, 60,000 ratings", partial(fit(model), ratings(60_000, 2000)))
    tenfold(model, "random raters")


def raters():
    """Dawid and Skene's model, a factor of 200 levels in wide form, and 80 raters as stages."""
    model = Model("y ~ 1", [Stage("label ~ C(rater)")], subject="item")
    if SHARED.is_dir():
        products = pd.read_csv(SHARED / "products.csv")
        against_logit("products, 176 raters, 24,945 ratings", lambda: fit(model)(products))
        against_logit("the same, weak prior", lambda: fit(model, prior="weak")(products))
        for name in ("products", "bluebirds"):
            fits = [model.fit(pd.read_csv(SHARED / f"{name}.csv")) for _ in range(2)]
            against_logit(f"`rates(by=)` of the {name}", lambda f=fits: f.pop().rates("rater"))
    tenfold(model, "fixed raters")
    rng = np.random.default_rng(0)
    judged = Model("y ~ x", [Stage("a ~ 1"), Stage("b ~ C(judge)")])
    covariates = {"x": rng.normal(size=10_000), "judge": rng.integers(200, size=10_000)}
    effects = rng.normal(0, 0.5, 199)
    data = judged.simulate(covariates, [0, 1.5, 2, -2, 1.5, *effects, -1.5, *effects])
    against_logit("a factor of 200 levels, 10,000 rows", lambda: fit(judged)(data))
    panel = ratings(9000, 80).pivot_table("label", "item", "rater", "first").add_prefix("r")
    result = Model("y ~ 1", [Stage(f"{name} ~ 1") for name in panel]).fit(panel, prior="weak")
    against_logit("`goodness_of_fit()` of 80 stages, 3,000 rows", result.goodness_of_fit)


def stepmix():
    from stepmix import StepMix

    rng, items = np.random.default_rng(0), list("abcde")
    model = Model("y ~ u + v", [Stage(f"{item} ~ 1") for item in items])
    covariates = {"u": rng.normal(size=20_000), "v": rng.normal(size=20_000)}
    data = model.simulate(covariates, [0, 1, -1, 1.5, -1.5, 1, -2, 2, -1, 1, -1, 0.5, -1.5])
    for starts in (1, 10):
        peer = StepMix(
            n_components=2,
            measurement="binary",
            structural="covariate",
            structural_params={"method": "newton-raphson", "lr": 1.0},
            n_init=starts,
            random_state=0,
            progress_bar=0,
        )
        columns = data[items], data[["u", "v"]]
        ours = fit(model, starts=starts, check=False)
        times = race(ours, lambda _, p=peer, c=columns: p.fit(*c), [data], 5)
        gap = model.fit(data, starts=starts).llf - peer.score(*columns) * len(data)
        assert abs(gap) < 1e-3, f"the log-likelihoods differ by {gap}"
        row(f"five stages, 20,000 rows, {starts} start(s)", *times, "of StepMix")


def imports():
    def python(code):
        return lambda _: subprocess.run([sys.executable, "-c", code], check=True)

    times = race(python("import multistage"), python("import pandas, formulaic"), [None], 11)
    row("`import multistage`, against pandas and formulaic", *times, "times")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"huge": huge, "small": small, "large": large, "effects": effects, "items": items}
    parts |= {"raters": raters, "intercepts": intercepts, "stepmix": stepmix, "import": imports}
    print("| work | multistage | yardstick | ratio |\n|---|--:|--:|--:|")
    for name in sys.argv[1:] or parts:
        parts[name]()
