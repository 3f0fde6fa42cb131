import numpy as np
import pytest
from brute_force import random_example
from scipy.special import expit
from statsmodels.discrete.discrete_model import Logit

from multistage import Model, Stage
from multistage.errors import (
    BoundaryWarning,
    DataWarning,
    IdentificationWarning,
    MultistageWarning,
    SpecificationError,
)


def logit(outcome, columns, offset):
    return Logit(outcome, columns.assign(one=1.0).iloc[:, ::-1], offset=offset).fit(disp=0)


def test_offsets_match_plain_logits(data, fit):
    result = fit(data, "x + offset(np.log(z)) + offset(k / 4)", "x + offset(k > 1)")
    latent = logit(data.truth, data[["x"]], np.log(data.z) + data.k / 4)
    np.testing.assert_allclose(result.params[:2], latent.params, atol=1e-6)
    np.testing.assert_allclose(result.bse[:2], latent.bse, rtol=1e-5)
    np.testing.assert_allclose(result.predict(data[:9]), latent.predict()[:9], atol=1e-6)
    for y, own in data.groupby("truth"):
        expected = logit(own.a, own[["x"]], 1.0 * (own.k > 1)).params
        np.testing.assert_allclose(result.params.filter(like=f"a[y={y}]"), expected, atol=1e-6)


def test_a_naive_fit_takes_the_latent_offset(data):
    naive = Model("y ~ x + offset(z / 3)", [Stage("a ~ 1")]).fit_naive(data)
    expected = logit(data.a, data[["x"]], data.z / 3)
    np.testing.assert_allclose(naive.params, expected.params, atol=1e-6)
    np.testing.assert_allclose(naive.predict(), expected.predict(), atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_offsets_match_enumeration(seed):
    example = random_example(seed, 3, holes=bool(seed % 2), offsets=True)
    given, rows = example.model.evaluate(example.data, example.params), example.rows
    assert given.llf == pytest.approx(example.loglik())
    expected = [example.probability(row, s2=1) for row in rows]
    np.testing.assert_allclose(given.predict(which="s2"), expected)
    hits = [example.probability(row, 1, s2=1) / example.probability(row, 1) for row in rows]
    rates = given.rates().query("stage == 's2' and given == '' and measure == 'sensitivity'")
    assert rates.estimate.item() == pytest.approx(np.mean(hits))
    drawn = example.model.simulate(example.data.iloc[[0] * 20_000], example.params)
    assert drawn.s2.mean() == pytest.approx(expected[0], abs=0.015)


def test_expected_patterns_count_the_offsets():
    example = random_example(5, 2, offsets=True)
    patterns = example.model.evaluate(example.data, example.params).goodness_of_fit().patterns
    expected = sum(example.probability(row, s0=1, s1=0) for row in example.rows)
    assert patterns.expected[1, 0] == pytest.approx(expected)


def test_rows_that_differ_only_in_their_offset_stay_apart(data, fit):
    result = fit(data, "offset(x)", "1")
    prevalence = result.rates().query("measure == 'prevalence'").estimate.item()
    assert prevalence == pytest.approx(data.truth.mean())


def test_an_offset_is_nested_only_in_a_model_that_can_reproduce_it(data, fit):
    held, free = fit(data, "offset(x)"), fit(data, "x")
    assert held.lr_test(free).statistic == pytest.approx(2 * (free.llf - held.llf))
    for small, large in [("offset(x)", "k"), ("1", "k + offset(x)")]:
        with pytest.raises(SpecificationError, match="only the smaller model"):
            fit(data, small).lr_test(fit(data, large))


def test_a_large_offset_is_fitted_with_a_warning(data):
    stages = [Stage("b ~ 1"), Stage("c ~ 1")]
    near = Model("y ~ x", [Stage("a ~ offset(z / 9)"), *stages]).fit(data)
    with pytest.warns(DataWarning, match="averages 15.3 log-odds"):
        far = Model("y ~ x", [Stage("a ~ offset(z / 9 + 15)"), *stages]).fit(data)
    np.testing.assert_allclose(far.params - near.params, [0, 0, -15, -15, 0, 0, 0, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x * offset(z)", "a term of its own"),
        ("I(2 * offset(z))", "a term of its own"),
        ("0 + offset(z)", "no coefficients"),
        ("x + offset(2 * x + 1)", "combination of its other terms"),
    ],
)
def test_offsets_that_are_refused(data, right, message):
    with pytest.raises(SpecificationError, match=message):
        Model(f"y ~ {right}", [Stage(f"{name} ~ 1") for name in "abc"]).fit(data)


def test_a_latent_offset_names_the_classes(data):
    model = Model("y ~ offset(-1.5 * x)", [Stage(f"{name} ~ 1") for name in "abc"])
    result = model.fit(data)
    assert "the offset fixes" in result.relabeling.reason
    assert (result.relabeling.table.youden_j < -0.4).all()
    assert result.llf == pytest.approx(result.optima.llf.max())


def test_marginal_effects_count_the_offset(data, fit):
    result = fit(data, "race + offset(2 * x)")
    with pytest.warns(MultistageWarning, match="The effect of 'x' is assumed"):
        table = result.marginal_effects().set_index("contrast")
    assert table.index[table["p_value"].isna()].tolist() == ["slope"]
    effects, p = table.estimate, result.predict()
    assert effects["slope"] == pytest.approx((2 * p * (1 - p)).mean(), rel=1e-5)
    black = result.params["y: Intercept"] + 2 * data.x
    change = expit(black + result.params["y: race[T.white]"]) - expit(black)
    assert effects["white - Black"] == pytest.approx(change.mean())


def test_boundaries_and_collinear_columns_beside_an_offset(data, fit):
    perfect = data.assign(a=data.a.mask((data.race == "white") & (data.truth == 0), 0))
    with pytest.warns(BoundaryWarning, match="where race = white"):
        fit(perfect, stage="race + offset(x)")
    with pytest.warns(IdentificationWarning, match="collinear"):
        result = fit(data, "x + I(2 * x) + k + offset(z / 3)")
    np.testing.assert_allclose(result.bse["y: k"], fit(data, "x + k + offset(z / 3)").bse["y: k"])
