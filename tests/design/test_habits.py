"""What users of R and other packages are likely to type."""

import re

import numpy as np
import pandas as pd
import pytest

from multistage import Model, Stage
from multistage.errors import DataError, DataWarning, SpecificationError


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("x + x^2", "I(x**2)"),
        ("x + k:x**3", "I(x**3)"),
        ("np.log(z)^2", "I(np.log(z)**2)"),
        ("`a b`^2", "I(`a b`**2)"),
        ("x * (1|k)", "as in x + (1|k)"),
        ("x + (1 + x | k)", "Write (1|k)"),
        ("x * x", "I(x**2)"),
        ("(x - 40)^2", "Arithmetic goes inside I()"),
        ("1/z", "To divide, use I()"),
        ("x + (x > 0)", "I(age > 65)"),
        ("race %in% c('white')", "A comparison goes inside I()"),
        ("ifelse(is.na(x), 0, x)", "left out before a formula sees it"),
        ("d$x", "without the data frame"),
        ("s(x)", "ns(x, df=4)"),
        ("ordered(k)", "contr.poly"),
    ],
)
def test_r_idioms_get_their_translation(data, fit, right, advice):
    with pytest.raises(SpecificationError, match=re.escape(advice)):
        fit(data, latent=right)


def test_powers_that_mean_something_stay_valid(data, fit, same):
    same(fit(data, latent="(x + k)**2"), fit(data, latent="x * k"))
    assert Stage("a ~ .**2 + I(x**2)").name == "a"


def test_there_is_one_column_of_weights(data, fit):
    with pytest.raises(SpecificationError, match="only one column"):
        fit(data, weights=["k", "x"])


@pytest.mark.parametrize("which", ["prior", "posterior", "a"])
def test_predict_points_to_which(data, fit, which):
    with pytest.raises(DataError, match=f"which='{which}'"):
        fit(data).predict(which)


def effect(data, term):
    """What a term with one column adds to the log-odds, under a coefficient of 1."""
    given = Model(f"y ~ 0 + {term}", [Stage("a ~ 1")]).evaluate(data, [0.01, 1, -1])
    return 100 * np.log(given.predict() / (1 - given.predict()))


@pytest.mark.parametrize(
    ("term", "meant"),
    [
        ("I(k^2)", lambda d: d.k * d.k),
        ("I(2 * k^2 + 1)", lambda d: 2 * d.k * d.k + 1),
        ("I((2 * k)^2)", lambda d: 4 * d.k * d.k),
        ("I(-x^2)", lambda d: -d.x * d.x),
        ("{(k + 1)^-1}", lambda d: 1 / (d.k + 1)),
        ("I(p + q)", lambda d: 1 * d.p + 1 * d.q),
        ("I(p - q)", lambda d: 1 * d.p - 1 * d.q),
        ("I(-p)", lambda d: -1 * d.p),
        ("I((x > 0) + (k > 1))", lambda d: 1 * (d.x > 0) + 1 * (d.k > 1)),
        ("I(!p)", lambda d: 1 - d.p),
        ("I(~c)", lambda d: 1 - d.c),
        ("I(x > 0 & k < 2 | z > 3)", lambda d: ((d.x > 0) & (d.k < 2)) | (d.z > 3)),
        ("I(c & k > 1)", lambda d: d.c * (d.k > 1)),
        ("I(p && !k == 2L)", lambda d: d.p * (d.k != 2)),
        ("I(race %in% c('white', 'other'))", lambda d: d.race != "Black"),
        ("I(!k %in% 1:2)", lambda d: (d.k == 0) | (d.k == 3)),
        ("I(2 * k %in% c(1))", lambda d: 2 * (d.k == 1)),
        ("I(k not in [0, 1])", lambda d: d.k > 1),
        ("I(2 * k %% 2 + k %/% 2)", lambda d: 2 * (d.k % 2) + d.k // 2),
        ("I(p == TRUE)", lambda d: d.p),
        ("exp10(k / 2)", lambda d: np.sqrt(10) ** d.k),
        ("exp(p)", lambda d: np.where(d.p, np.e, 1)),
        ("log(z, 2)", lambda d: np.log2(d.z)),
        ("log(z, base = 10)", lambda d: np.log10(d.z)),
        ("ifelse(c, x, pi)", lambda d: d.x.where(d.c == 1, np.pi)),
        ("pmin(pmax(x, 0), 1)", lambda d: d.x.clip(0, 1)),
        ("I(ceiling(x) + sqrt(z) + abs(x))", lambda d: np.ceil(d.x) + d.z**0.5 + d.x.abs()),
        ("qlogis(plogis(x))", lambda d: d.x),
        ("I((x - mean(x, na.rm=TRUE)) / sd(x))", lambda d: (d.x - d.x.mean()) / d.x.std()),
        ("scale(x, scale=F)", lambda d: d.x - d.x.mean()),
        ("as.numeric(grade)", lambda d: d.k + 1),
        ("as.integer(as.character(factor(k * 5)))", lambda d: d.k * 5),
        ("cut(k, c(-1, 0, 2, Inf), labels=FALSE)", lambda d: d.k.map({0: 1, 1: 2, 2: 2, 3: 3})),
        ("I(race.apply(lambda v: v == 'white' or 'B' in v))", lambda d: d.race != "other"),
    ],
)
def test_a_term_means_what_it_does_in_r(data, term, meant):
    data = data.assign(p=data.b == 1, q=data.c == 1)
    data["grade"] = pd.Categorical.from_codes(data.k, list("dcba"))
    np.testing.assert_allclose(effect(data, term), np.asarray(meant(data), float), atol=1e-9)


@pytest.mark.parametrize(
    ("term", "levels"),
    [
        ("factor(k)", ["1", "2", "3"]),
        ("as.factor(k)", ["1", "2", "3"]),
        ("factor(k, levels=3:0)", ["2", "1", "0"]),
        ("factor(k, labels=c('w', 'x', 'y', 'z'))", ["x", "y", "z"]),
        ("relevel(factor(k), ref='2')", ["0", "1", "3"]),
        ("cut(k, c(0, 0.5, 1, 2, 3), include.lowest=TRUE)", ["(0.5,1]", "(1,2]", "(2,3]"]),
        ("cut(k, seq(0, 4), right=FALSE)", ["[1,2)", "[2,3)", "[3,4)"]),
        ("cut(k, 4)", ["(0.75,1.5]", "(1.5,2.25]", "(2.25,3.003]"]),
    ],
)
def test_factors_as_r_makes_them(data, fit, term, levels):
    result = fit(data, term)
    assert [label.split("[T.")[1][:-1] for label in result.params.index[1:4]] == levels
    for k, own in data.groupby("k"):
        assert result.predict({"k": [k]}).item() == pytest.approx(own.truth.mean())


def test_natural_splines_are_those_of_r():
    model = Model("y ~ 0 + splines::ns(x, df=3)", [Stage("a ~ 1")])
    columns = [
        model.evaluate({"x": [1, 2, 4, 7, 8, 12, 13, 20]}, [*unit, 1, -1]).predict(
            {"x": [-2, 2, 12, 25]}
        )
        for unit in np.eye(3)
    ]
    from_r = [
        [0.196170, -0.511442, 0.315272],
        [-0.063191, 0.168296, -0.103744],
        [0.498802, 0.377318, -0.068601],
        [-0.807324, 0.497665, 1.309658],
    ]
    np.testing.assert_allclose(
        np.log(np.divide(columns, 1 - np.array(columns))).T, from_r, atol=1e-6
    )


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I((x > 0)^(k > 0))", "a != b"),
        ("I(k & c)", "needs true or false"),
        ("I(c & 2)", "needs true or false"),
        ("I(k %% (x > 0))", "infinite or undefined"),
        ("ifelse(k == '1', x, z)", "never equal"),
        ("I(race %in% 1:2)", "never equal"),
        ("I(race == type)", "compares with a function"),
        ("relevel(factor(k), ref=2)", "the level 2 or the position 2"),
        ("relevel(race, 'White')", "no level 'White'"),
        ("as.numeric(factor(k))", "or their positions"),
        ("factor(k, labels=c('a', 'b'))", "2 labels"),
        ("cut(x, c(0, 0, 1))", "all different"),
        ("ns(k, df=9)", "Lower df"),
    ],
)
def test_a_term_with_two_readings_or_none_is_refused(data, fit, term, message):
    with pytest.raises(DataError, match=message):
        fit(data, term)


def test_a_label_is_pythons_spelling_only_if_that_means_the_same(data):
    model = Model("y ~ I(x^2) + I((2*z)^2) + I((x>0)&(k>1))", [Stage("a ~ 1")])
    assert model.param_names(data)[1:4] == [
        "y: I(x ^ 2)",
        "y: I((2*z)^2)",
        "y: I((x > 0) & (k > 1))",
    ]


def test_comparing_what_is_undefined_gets_a_warning(data, fit):
    with pytest.warns(DataWarning, match="compares a value that is undefined"):
        fit(data, "I(c / k > 0.4)")


def test_filling_holes_inside_a_formula_gets_a_warning(data, fit):
    with pytest.warns(DataWarning, match="never sees a missing value"):
        fit(data.assign(x=data.x.mask(data.k == 0)), "I(x.fillna(0))")


@pytest.mark.parametrize(
    ("right", "message"),
    [(". - K", "subtracts 'K'.*Did you mean 'k'"), ("x - z", "I.a - b"), ("x + (-z)", "'z'")],
)
def test_subtracting_an_absent_term_is_an_error(data, fit, right, message):
    with pytest.raises(SpecificationError, match=message):
        fit(data, right)


def test_subtracting_what_is_there_or_what_the_dot_leaves_out(data, fit, same):
    same(fit(data, ". - a - truth - c - z - race"), fit(data, "x + k"))
    same(fit(data, "x * k - k:x"), fit(data, "x + k"))
