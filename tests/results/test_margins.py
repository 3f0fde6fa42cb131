import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from multistage import Model, Stage, datasets
from multistage.errors import BoundaryWarning, MultistageWarning

PERFECT = [Stage("s ~ 1", sensitivity=1, specificity=1)]
NUMBERS = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=500), "age": rng.integers(18, 70, 500)})
    frame = frame.assign(d=rng.integers(2, size=500), g=rng.choice(list("abc"), 500))
    chance = expit(frame["x"] + frame["d"] - frame["age"] / 50)
    return frame.assign(s=(rng.random(500) < chance).astype(int))


@pytest.mark.parametrize("naive", [False, True])
def test_effects_match_statsmodels(data, naive):
    model = Model("y ~ x + age + d", [Stage("s ~ g")] if naive else PERFECT)
    table = (model.fit_naive if naive else model.fit)(data).marginal_effects(alpha=0.1)
    theirs = smf.logit("s ~ x + age + d", data).fit(disp=0).get_margeff(dummy=True)
    assert table["variable"].tolist() == ["x", "age", "d"]
    assert table["contrast"].tolist() == ["slope", "slope", "1 - 0"]
    np.testing.assert_allclose(
        table[NUMBERS], theirs.summary_frame(alpha=0.1), rtol=1e-4, atol=1e-9
    )


def test_slopes_pass_through_transforms_and_interactions(data):
    fit = Model("y ~ poly(x, 2) * g + bs(age, df=4) + x:np.log(age)", PERFECT).fit(data)
    table = fit.marginal_effects().set_index(["variable", "contrast"])["estimate"]
    for name in ("x", "age"):
        above, below = (
            (data[name] + h).clip(data[name].min(), data[name].max()) for h in (1e-4, -1e-4)
        )
        change = fit.predict(data.assign(**{name: above})) - fit.predict(
            data.assign(**{name: below})
        )
        assert table[name, "slope"] == pytest.approx((change / (above - below)).mean(), rel=1e-3)
    change = fit.predict(data.assign(g="c")) - fit.predict(data.assign(g="a"))
    assert table["g", "c - a"] == pytest.approx(change.mean())


def test_contrasts_use_the_formulas_reference_level(data):
    data = data.assign(flag=data["d"] == 1, k=pd.Categorical(data["age"] % 2, [1, 0, 5]))
    fit = Model("y ~ C(g, contr.treatment('b')) + flag + k + x", PERFECT).fit(data)
    expected = ["a - b", "c - b", "True - False", "0 - 1", "slope"]
    assert fit.marginal_effects()["contrast"].tolist() == expected


def test_units_and_counts_do_not_matter(data):
    model = Model("y ~ age + d", PERFECT)
    counts = data.groupby(["age", "d", "s"]).size().reset_index(name="n")
    scaled = model.fit(counts.assign(age=2e9 + counts["age"] * 1e6), freq_weights="n")
    found = scaled.marginal_effects()[["estimate", "std_error"]].mul([1e6, 1], axis=0)
    np.testing.assert_allclose(found, model.fit(data).marginal_effects()[found.columns], rtol=1e-5)


@pytest.mark.parametrize(
    "term", ["I(age > 30)", "age + I(age > 30.5)", "C(age // 20)", "C(age % 2)"]
)
def test_a_jump_has_no_slope(data, term):
    fit = Model(f"y ~ x + {term}", PERFECT).fit(data)
    with pytest.warns(MultistageWarning, match="'age' is NaN"):
        table = fit.marginal_effects()
    assert table[NUMBERS].isna().T.all().tolist() == [False, True]


def test_collinear_and_constant_variables_have_no_effect(data):
    data = data.assign(twice=2 * data["x"], one=1, seven=7, word="w")
    fit = Model("y ~ x + twice + one + seven + word + d", PERFECT).fit(data)
    assert fit.marginal_effects()["estimate"].isna().tolist() == [True] * 5 + [False]


def test_an_infinite_slope_has_no_effect_but_an_empty_level_has(data):
    step = Model("y ~ x", PERFECT).fit(data.assign(s=data["x"] > 0.2))
    with pytest.warns(BoundaryWarning, match="effect of 'x' is NaN"):
        assert step.marginal_effects()[NUMBERS].isna().all(axis=None)
    none = data.assign(s=data["s"] * (1 - data["d"]))
    slope, change = Model("y ~ x + d", PERFECT).fit(none).marginal_effects().itertuples()
    logit = smf.logit("s ~ x", none[none.d == 0]).fit(disp=0)
    assert change.estimate == pytest.approx(-logit.predict(none).mean())
    assert slope.estimate == pytest.approx(logit.get_margeff().margeff[0] * (none.d == 0).mean())
    assert change.conf_low < change.estimate < change.conf_high < 0


def test_a_latent_class_fit_and_one_without_covariates():
    stages = [Stage("mantoux ~ 1"), Stage("tine ~ 1")]
    fit = Model("tb ~ population", stages).fit(datasets.hui_walter(), freq_weights="n")
    gap = fit.disparities("population", interval="delta").iloc[0]
    effect = fit.marginal_effects(interval="delta").iloc[0]
    assert effect[NUMBERS[:2]].tolist() == pytest.approx(gap[NUMBERS[:2]].tolist())
    empty = Model("tb ~ 1", stages).fit(datasets.hui_walter(), freq_weights="n").marginal_effects()
    assert (len(empty), empty.columns.tolist()) == (0, ["variable", "contrast", *NUMBERS])
