"""Terms with one coefficient for all classes and patterns."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from multistage import Model, Stage
from multistage._inference.quantities.rates import rate_function
from multistage.errors import BoundaryWarning, SpecificationError
from multistage.priors import Beta, Normal


def model(shared=None, right="z + w", known=None, **options):
    stages = [Stage("a ~ 1"), Stage(f"b ~ {right}", shared=shared, **options)]
    return Model("y ~ x", stages, known=known)


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 1500
    rows = pd.DataFrame(
        {name: rng.normal(3, 2, n) for name in "xzw"} | {"g": rng.integers(15, size=n)}
    )
    return model("z").simulate(rows, [-3, 1, 1.5, -1.5, 0, 0.1, -1, -0.4, 0.4], seed=2)


@pytest.mark.parametrize(("own", "shared"), [("w", "z"), ("z", "C(g)"), ("C(g)", "z")])
def test_with_every_class_known_it_is_one_logit(data, own, shared):
    data = data.assign(
        a=data.index // 2 % 2, b=(data["b"] + (data.index % 3 == 0)) % 2
    )  # no empty cell
    fit = model(shared, f"{shared} + {own}", "true_y", depends_on=...).fit(data, starts=1)
    cells = data.assign(cell=2 * data["true_y"] + data["a"])
    peer = smf.logit(f"b ~ 0 + C(cell) + C(cell):({own}) + {shared}", cells).fit(disp=0)
    terms = [term for term in peer.params.index if term.startswith(shared)]
    assert_allclose(fit.params[[f"b: {term}" for term in terms]], peer.params[terms], atol=1e-4)
    assert_allclose(fit.bse[[f"b: {term}" for term in terms]], peer.bse[terms], rtol=1e-3)


@pytest.mark.parametrize("family", ["binary", "ordinal", "categorical", "normal"])
def test_it_equals_the_free_model_with_that_coefficient_repeated(data, family):
    data = data.assign(b=data["b"] + (family != "binary") * (data["g"] % 2) * 1.0)
    options = {"family": family, "depends_on": ..., "dependence": "additive"}
    fit, free = model("z", **options).fit(data, starts=2), model(**options)
    labels = pd.Index(free.param_names(data))
    copies = fit.params[
        labels.where(~labels.str.endswith(": z"), labels.str.replace(r"\[.*\]", "", regex=True))
    ]
    same = free.evaluate(data, copies.to_numpy())
    assert same.llf == pytest.approx(fit.llf)
    assert_allclose(
        same.responses()["estimate"], fit.responses(interval="delta")["estimate"], atol=1e-6
    )


def test_the_likelihood_ratio_tests_it(data):
    free, right, wrong = (model(shared).fit(data, starts=2) for shared in (None, "z", "w"))
    test = free.lr_test(right)
    wald = free.wald_test("b[y=1]: z = b[y=0]: z")
    assert (test.df, test.pvalue) == (
        1,
        pytest.approx(stats.chi2.sf(2 * (free.llf - right.llf), 1)),
    )
    assert test.pvalue == pytest.approx(wald.pvalue, abs=0.02)
    assert free.lr_test(wrong).pvalue < 1e-3
    with pytest.raises(SpecificationError, match="not nested"):
        model(["z", "w"], "z + w + x").fit(data, starts=2).lr_test(
            model(None, "z").fit(data, starts=2)
        )


def test_errors_agree_across_methods(data):
    fit = model("z").fit(data, starts=2)
    others = [
        model("z").fit(data, starts=2, cov_type="robust"),
        model("z").sample(data, draws=200, tune=100, progress=False),
    ]
    assert_allclose([own.bse["b: z"] for own in others], fit.bse["b: z"], rtol=0.15)
    assert_allclose(fit.profile("b: z").iloc[0], fit.conf_int().loc["b: z"], atol=0.01)
    assert fit.equation("b", latent=1).params.index.tolist() == ["Intercept", "w", "z"]
    assert "Shared" in str(fit.summary(sections="coefficients"))


def test_it_takes_a_prior_but_leaves_no_single_rate_for_a_beta(data):
    fit = model("z").fit(data, starts=2, prior={"b: z": Normal(0.7, 1e-4)})
    assert fit.params["b: z"] == pytest.approx(0.7, abs=1e-4)
    with pytest.raises(SpecificationError, match="only an intercept"):
        model("z", "z").fit(data, prior={"b: sensitivity": Beta(8, 2)})


def test_one_that_separates_is_a_boundary(data):
    data = data.assign(lenient=1 * (data["g"] == 0), b=data["b"] * (data["g"] != 0))
    with pytest.warns(BoundaryWarning, match="b: lenient"):
        fit = model("lenient", "lenient").fit(data, starts=2)
    assert fit.params.index[fit.boundary].tolist() == ["b: lenient"]


@pytest.mark.parametrize(
    ("shared", "message"),
    [
        ("x", "not an estimated term"),
        ("(1|g)", "not an estimated"),
        ("1", "tells the classes"),
        (3, "List terms"),
    ],
)
def test_what_cannot_be_shared_is_refused(shared, message):
    with pytest.raises(SpecificationError, match=message):
        model(shared)


def test_beside_a_fixed_rate_it_is_no_special_case_of_sharing(data):
    fixed, both, free = (
        own.fit(data, starts=2, check=False)
        for own in (model("z", "z", specificity=0.6), model("z", "z"), model(None, "z"))
    )
    with pytest.raises(SpecificationError, match="not nested"):
        both.lr_test(fixed)
    assert free.lr_test(fixed).df == 2


@pytest.mark.parametrize(("shared", "df"), [(None, 3), ("z", 2), (["z", "w"], 1)])
def test_a_perfect_rate_does_not_cost_the_shared_coefficients(data, shared, df):
    rates = rate_function(model(shared)._design(data), None, "rows")
    kinds = list(zip(rates.kinds["stage"], rates.kinds["measure"], strict=True))
    assert rates.edges.lost(kinds.index(("b", "sensitivity")), 1).df == df
