import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from multistage import Model, Stage, datasets
from multistage._inference.quantities.margins import effect_function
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


FORMULAS = [
    "x + d + g",
    "poly(x, 2) * C(g, contr.sum) + bs(age, df=4) + x:np.log(age)",
    "0 + g + x:d + offset(age / 50) + offset(x * d)",
]


@pytest.mark.parametrize("naive", [False, True])
@pytest.mark.parametrize("right", FORMULAS)
def test_the_jacobian_matches_numerical_derivatives(data, right, naive):
    model = Model(f"y ~ {right}", [Stage("s ~ 1", specificity=0.9)])
    fit = model.fit_naive(data) if naive else model.fit(data, prior="weak", starts=1, check=False)
    function, rng = effect_function(fit._design, fit._findings), np.random.default_rng(0)
    theta = rng.normal(0, 0.5, len(fit.params))
    steps = 1e-5 * np.eye(len(theta))
    numerical = (function(theta + steps) - function(theta - steps)).T / 2e-5
    assert numerical.any(axis=1).all()
    np.testing.assert_allclose(function.jacobian(theta), numerical, atol=1e-8)


def test_a_rows_influence_is_the_derivative_by_its_weight(data):
    def effects(counts):
        fit = Model("y ~ x * g + d", PERFECT).fit(data.assign(n=counts), freq_weights="n")
        return (
            effect_function(fit._design, fit._findings),
            fit._design.coefficients.basis,
            fit.params,
        )

    counts, members = 1000 * data["age"], np.array([7, 0, 311])
    function, basis, params = effects(counts)
    influence = function.influence(np.linalg.solve(basis, params))(members)
    assert influence.shape == (1, 4, 3)
    for member, found in zip(members, influence[0].T, strict=True):
        ends = [effects(counts + h * (data.index == member))[:2] for h in (100, -100)]
        above, below = (own(np.linalg.solve(white, params)[None])[0] for own, white in ends)
        np.testing.assert_allclose(found, (above - below) / 200, rtol=1e-6)


@pytest.mark.parametrize("factor", [False, True])
def test_memory_is_a_few_copies_of_the_columns(factor):
    rng, rows, count = np.random.default_rng(0), 3000, 60
    many = {f"x{i}": rng.normal(size=rows) for i in range(count)}
    if factor:
        many = {"x": rng.normal(size=rows), "g": pd.Categorical(rng.integers(count, size=rows))}
    frame = pd.DataFrame(many).assign(s=rng.integers(2, size=rows))
    fit = Model("y ~ " + " + ".join(many), PERFECT).fit(frame, starts=1, check=False)
    fit.conf_int()  # imports are not to be counted
    tracemalloc.start()
    table = fit.marginal_effects(interval="delta")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table["std_error"].count() == count
    assert peak < 12 * rows * count * 8
