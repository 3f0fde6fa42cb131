"""Random intercepts and shared terms in the tables."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

from multistage import Model, Stage, compare, plots, rater_table
from multistage.errors import SpecificationError

DELTA = {"interval": "delta"}


def words(text):
    return " ".join(str(text).split())


def fit(*stages, judges=8, rows=500):
    rng = np.random.default_rng(0)
    x, judge = rng.normal(size=rows), rng.integers(judges, size=rows)
    odds = 3 * (rng.random(rows) < expit(1.5 * x)) - 1.5 + np.linspace(-1.5, 1.5, judges)[judge]
    data = pd.DataFrame({"x": x, "g": judge, "race": rng.choice(["white", "Black"], rows)})
    stages = [Stage("a ~ 1"), *stages]
    for stage in stages:
        data[stage.name] = (rng.random(rows) < expit(odds)).astype(int)
    return Model("y ~ x", stages).fit(data, starts=1, check=False, prior="weak")


@pytest.fixture(scope="module")
def shared():
    last = Stage("c ~ race + (1|g)", depends_on="a", shared=["race", "(1|g)"])
    return fit(Stage("b ~ (1|g)", shared=["(1|g)"]), last)


def test_a_block_of_one_row_keeps_its_title_apart_if_they_cannot_share_a_line(shared):
    short = str(shared.summary(sections="coefficients", **DELTA))
    assert "(truly y=0), given a=0: Intercept " in short
    labels = {"y": "Pretrial failure of any kind"}
    long = str(shared.summary(sections="coefficients", labels=labels, **DELTA))
    assert "(with no Pretrial failure of any kind), given a=0\n  Intercept " in long
    assert "Intercept\n" not in long


def test_a_factor_in_two_stages_gets_advice_that_works(shared):
    with pytest.raises(SpecificationError, match=r"formulas of 'b', 'c'.* by='g', stages='b', or"):
        rater_table(shared)
    assert rater_table(shared, by="g", stages="b", **DELTA).caption == "Rates of b by g"


@pytest.mark.parametrize("by", [None, "g"])
def test_a_few_judges_get_rows_where_their_columns_would_be_too_long(shared, by):
    summary = shared.summary(by=by, **DELTA)
    captions = [table.caption for table in summary.tables]
    assert len(str(summary).splitlines()) < 150
    assert "Rates of c by g" in captions
    assert ("Disparities by race" in captions) == (by is None)
    assert "Disparities by 'g' are left out" in words(summary)


def test_stages_that_are_left_out_take_their_random_intercepts_along():
    stages = [Stage(f"s{n} ~ (1|g)", shared=["(1|g)"]) for n in range(20)]
    model, truth = Model("y ~ 1", stages), [0, *[1.5, -1.5, 0.5] * 20]
    data = model.simulate(pd.DataFrame({"g": np.arange(60) % 3}), truth, seed=0)
    summary = model.evaluate(data, truth).summary()
    assert len(str(summary).splitlines()) < 150
    assert "Random intercepts" not in [table.caption for table in summary.tables]


def test_compare_ends_with_the_random_intercepts_and_says_what_they_are(shared):
    fits = {"Own": fit(Stage("b ~ 1"), Stage("c ~ race + (1|g)")), "Shared": shared}
    table = compare(fits, equation="c", odds_ratios=True, labels={"g": "Judge"})
    assert table.to_frame().index.tolist()[-9:-4] == [
        ("Shared", "race[T.white]"),
        ("Random intercepts, truly y=1", "SD(Judge)"),
        ("Random intercepts, truly y=0", "SD(Judge)"),
        ("Random intercepts", "corr(Judge)"),
        ("Random intercepts", "SD(Judge)"),
    ]
    assert "are not ratios. For random intercepts, variance_components()" in words(table)
    assert "variance_components" not in str(compare(fits))


def test_a_table_and_a_plot_of_judges_say_that_they_are_shrunken(shared):
    table = rater_table(shared, stages="b", max_rows=0, **DELTA)
    assert "shrunken" in str(table)
    assert "stretched to the estimate" in words(table)
    assert "The 8 are not listed" in str(table)
    ax = Figure().subplots()
    assert "shrunken" in plots.caterpillar(shared, stages="b", ax=ax, **DELTA).get_xlabel()
    assert "shrunken" not in str(rater_table(shared, by=[], **DELTA))


def test_judges_as_an_ordinary_factor_get_rows_too_unless_they_are_asked_for():
    fixed = fit(Stage("b ~ 1"), Stage("c ~ race + C(g)", depends_on="a"))
    summary = fixed.summary(**DELTA)
    assert len(str(summary).splitlines()) < 150
    assert {"Rates of c by g", "Disparities by race"} <= {own.caption for own in summary.tables}
    assert "Disparities by g" in str(fixed.summary(by="g", **DELTA))
