"""R's functions with R's arguments. The expected values follow R's definitions."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from multistage import Model, Stage
from multistage.errors import MultistageError, SpecificationError

X = np.random.default_rng(0).uniform(-3, 3, 60)
DATA = pd.DataFrame({"x": X, "z": np.exp(X), "k": np.arange(60) % 4, "g": list("aBc") * 20})


def columns(right):
    """Those of the right side, but the intercept."""
    model = Model(f"y ~ {right}", [Stage("out ~ 1")])
    design = model._design(DATA, purpose="simulate")
    equation = design.equations[-1]
    matrix = np.linalg.solve(equation.whitening.transform.T, design.rows.x).T
    return pd.DataFrame(matrix, columns=equation.encoding.names).drop(
        columns="Intercept", errors="ignore"
    )


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("cut(x, seq(from=-4, to=4, by=4))", X > 0),
        ("cut(x=x, breaks=seq(-4, 4, len=3), labels=NULL, dig.lab=2)", X > 0),
        ("cut(x, seq(-4, by=4, length.out=3), ordered_result=TRUE)", X > 0),
        ("cut(x, seq(to=4, by=4, length.out=3), include=T)", X > 0),
        ("cut(x, c(-Inf, -1, 1, Inf), labels=c('out', 'in', 'out'))", np.abs(X) < 1),
        ("cut(x, c(low=-9, mid=0, high=9))", X > 0),
        ("I(k %in% seq(2))", DATA.k.isin([1, 2])),
        ("I(k %in% seq(0))", DATA.k < 2),
        ("log(base=2, x=z)", X / np.log(2)),
        ("plogis(x, 1, 2)", special.expit((X - 1) / 2)),
        ("plogis(q=x, lower.tail=FALSE, log.p=TRUE)", stats.logistic.logsf(X)),
        ("qlogis(plogis(x), location=1, scale=2, lower=F)", 1 - 2 * X),
        ("pmax(log(x), 0, na.rm=TRUE)", np.log(np.maximum(X, 1))),
        ("I(x - mean(z, trim=0.1))", X - stats.trim_mean(DATA.z, 0.1)),
        ("I(x - quantile(x, prob=0.33, type=1, names=FALSE))", X - np.sort(X)[19]),
        ("scale(x=x, center=2, scale=4)", (X - 2) / 4),
    ],
)
def test_a_term_has_rs_value(term, expected):
    assert_allclose(columns(term).to_numpy().ravel(), expected, atol=1e-9)


def test_bs_takes_rs_names_and_formulaics():
    expected = stats.binom.pmf([1, 2, 3], 3, (X[:, None] + 5) / 10)  # Bernstein's polynomials
    assert_allclose(columns("bs(x, Boundary.knots=c(-5, 5))"), expected, atol=1e-9)
    assert_allclose(columns("bs(x, lower_bound=-5, upper_bound=5)"), expected, atol=1e-9)
    assert_allclose(columns("0 + bs(x, knots=0, intercept=TRUE)").sum(axis=1), 1)


def test_ns_with_an_intercept_spans_what_it_does_beside_one():
    whole, beside = columns("0 + ns(x, df=4, intercept=TRUE)"), columns("ns(x, df=3)")
    both = np.column_stack([whole, beside, np.ones(60)])
    assert whole.shape[1] == np.linalg.matrix_rank(both, 1e-8) == 4


@pytest.mark.parametrize(
    ("right", "meaning"),
    [
        ("x %in% g", "g:x"),
        ("g + x %in% g", "g / x"),
        ("(x + z) %in% g", "g:x + g:z"),
        ("x %in% (g + k)", "g:k:x"),
        ("z * x %in% g", "z + g:x + z:g:x"),
    ],
)
def test_in_between_terms_nests_without_a_main_effect(right, meaning):
    pd.testing.assert_frame_equal(columns(right), columns(meaning))


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("k %in% 1:2", "I(x %in% 1:3)"),
        ("k %/% z", "I(a %/% b)"),
        ("k %% 2", "I(a %% 2)"),
        ("factor(k, exclude=0)", "Write factor(x, levels, labels, ordered)"),
        ("factor(k, l=1:3)", "Write factor(x, levels"),
        ("factor(g, labels=c('p', 'q', 'r'))", "with levels=c(...)"),
        ("poly(x, z, degree=2)", "poly(a, 2) * poly(b, 2)"),
        ("I(x - mean(x, z))", "I((a + b) / 2)"),
        ("I(x > quantile(x)[2])", "quantile(x, c(0.25, 0.5))"),
        ("cut(x, seq(4, -4, by=4))", "Change by="),
        ("ifelse(x > 0, x, NA)", "before fitting"),
        ("scale(x, T, F)", "write TRUE"),
        ("log(base=2, z)", "named arguments last"),
        ("bs(x, Boundary.knots=range(x))", "c(min(x), max(x))"),
        ("round(x, digits=1)", "np.round(x, 1)"),
        ("C(g, sum)", "C(x, contr.sum)"),
        ("C(g, base=2)", "contr.treatment('a')"),
        ("C(g, contr.sum(3))", "without the number of levels"),
        ("C(g, contr.treatment(3))", "without the number of levels"),
    ],
)
def test_what_is_not_understood_is_refused_with_what_is(right, advice):
    with pytest.raises(MultistageError, match=re.escape(advice)):
        columns(right)


def test_a_shortened_name_does_not_pass_the_limit_on_columns():
    with pytest.raises(SpecificationError, match="1,000 coefficients"):
        columns("poly(x, deg=100000)")


@pytest.mark.parametrize(
    ("raters", "options"),
    [(600, {}), (1200, {}), (450, {"family": "ordinal", "levels": list(range(100))})],
)
def test_too_many_raters_are_pointed_to_a_random_intercept(raters, options):
    model = Model("y ~ 1", [Stage("call ~ C(rater)", **options)])
    with pytest.raises(SpecificationError, match=re.escape("write (1|rater)")):
        model.param_names({"rater": np.arange(3000) % raters})
