import math
import pickle
import sys
import tracemalloc
import warnings

import formulaic
import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.discrete_model import Logit
from statsmodels.iolib.summary2 import summary_col

from multistage import Model, Stage
from multistage.errors import DataError, SpecificationError


def capped(values, top):
    return np.minimum(values, top)


TERMS = [
    "race",
    "C(race, contr.treatment('white'))",
    "C(race, Treatment(reference='other')) * x",
    "C(race, contr.sum)",
    "C(race, levels=['white', 'other', 'Black'])",
    "C(k, contr.poly)",
    "0 + race + race:x",
    "x - 1",
    "(x + z + k)**2",
    "poly(x, 3)",
    "bs(z, df=4)",
    "cr(z, df=3, constraints='center')",
    "np.log(z) + center(x) + scale(k)",
    "I(x > 0) + {z**2}",
    "C(np.floor(z / 5))",
    "I(race == 'Black')",
    "I(race.map({'Black': 1, 'other': 2, 'white': 4}))",
]


@pytest.mark.parametrize("term", TERMS)
def test_formulas_match_a_plain_logit_and_predict_one_row(data, fit, term):
    data = data[data.z < 8]
    matrix = pd.DataFrame(formulaic.model_matrix(term, data)).astype(float)
    expected, result = Logit(data.truth, matrix).fit(disp=0), fit(data, term)
    own = result.params.iloc[: matrix.shape[1]]
    assert list(own.index) == [f"y: {name}" for name in matrix]
    np.testing.assert_allclose(own, expected.params, atol=1e-5)
    for row in (0, 11):
        assert result.predict(data.iloc[[row]]).item() == pytest.approx(expected.predict()[row])


def test_factors_made_by_code(data, fit, same):
    expected = fit(data, "I(x > 0)")
    same(fit(data, "np.where(x > 0, 'up', 'down')"), expected)
    cut = Model(
        "y ~ pd.cut(x, [-99, -9, 0, 9])", [Stage("a ~ race"), Stage("b ~ z")], known="truth"
    )
    same(cut.fit(data), expected)
    with pytest.raises(DataError, match=f"gives no level in {(data.x <= 0).sum()} rows"):
        Model("y ~ pd.cut(x, [0, 1, 9])", [Stage("a ~ 1")]).fit(data)


def test_an_ordered_factor_can_be_compared_on_one_row(data, fit):
    data["grade"] = pd.Categorical.from_codes(data.k, list("dcba"), ordered=True)
    predicted = fit(data, "I(grade > 'c')").predict(data[data.k == 3].head(1))
    assert predicted.item() == pytest.approx(data.truth[data.k > 1].mean())


def test_the_callers_names_are_found_but_columns_come_first(data, fit, same):
    def double(values):
        return 2 * values

    top, x, scale = 1, "not the column", 2.0
    stages = [Stage("a ~ double(z)"), Stage("b ~ z")]
    model = Model("y ~ capped(x, top) + scale(k)", stages, known="truth")
    plain = data.assign(u=capped(data.x, top), v=scale * data.z, unused=x)
    same(model.fit(data), fit(plain, "u + scale(k)", "v"))


def test_results_pickle_with_the_users_function_and_module(data):
    model = Model("y ~ capped(x, math.e) + bs(z, df=4)", [Stage("a ~ C(race)")], known="truth")
    result = model.fit(data)
    restored = pickle.loads(pickle.dumps(result))
    assert restored.model._chain.formulas[-1].scope == {"capped": capped, "math": math}
    pd.testing.assert_series_equal(restored.predict(data[:3]), result.predict(data[:3]))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("rase", "no column 'rase'.*Did you mean 'race'"),
        ("C(rase)", "no column 'rase'.*Did you mean 'race'"),
        ("poly(X, 2)", "no column 'X'.*Did you mean 'x'"),
        ("outside", "no column 'outside'"),
        ("I(x * outside)", "outside the data"),
        ("np.log(id)", "uses no column"),
        ("lgo(z)", "function 'lgo'"),
        ("np.mean(x)", "one value for each row"),
        ("C(race, contr.treatment('White'))", "White"),
    ],
)
def test_wrong_names_in_a_formula(data, term, message):
    outside = data.z.to_numpy()
    with pytest.raises(SpecificationError, match=message):
        Model(f"y ~ {term}", [Stage("a ~ 1")]).fit(data[: len(outside)])


def test_the_dot_leaves_out_columns_with_another_role(data, fit, same):
    data = data.drop(columns="c").assign(y=1, true_y=data.truth, w=data.z, court=data.index % 40)
    options = {"weights": "w", "groups": "court", "cov_type": "cluster"}
    same(fit(data, ". - z", ".", **options), fit(data, "x + k + race", "x+z+k+race", **options))
    counted = data[["x", "z", "k", "a", "b", "truth"]]
    same(fit(counted, ".", "1", freq_weights="k"), fit(counted, "x + z", "1", freq_weights="k"))


def test_a_column_named_as_the_latent_outcome_is_never_read(data, fit, same):
    result = fit(data.assign(y="anything"))
    same(result, fit(data))
    assert any("known='y'" in note for note in result.notes)


@pytest.mark.parametrize(
    ("term", "new", "message"),
    [
        ("race", {"race": "Asian"}, "level 'Asian'"),
        ("C(race, contr.sum)", {"race": "Asian"}, "level 'Asian'"),
        ("race", {"race": 1}, "level 1"),
        ("C(k)", {"k": 7}, "level 7"),
        ("C(np.floor(k / 2))", {"k": 7}, "level 3.0"),
        ("x", {"x": "1,5"}, "'x' held numbers.*'1,5'"),
        ("x", {"x": np.inf}, "infinite"),
        ("bs(x, df=4)", {"x": 99}, r"'bs\(x, df=4\)' cannot be computed"),
        ("x", {"other": 1}, "no column 'x'"),
    ],
)
def test_new_data_that_the_fit_cannot_speak_for(data, fit, term, new, message):
    with pytest.raises(DataError, match=message):
        fit(data, term).predict(pd.DataFrame([new]))


def test_new_data_may_hold_a_fitted_level_in_another_dtype(data, fit):
    expected = data.truth[data.k == 2].mean()
    for result in (fit(data.astype({"k": "category"}), "k"), fit(data, "C(k)")):
        for column in ([2, None], pd.array([2, None]), pd.Categorical([2, None], [3, 2])):
            np.testing.assert_allclose(result.predict({"k": column}), [expected, np.nan], 1e-6)


def test_levels_must_cover_the_data(data, fit):
    with pytest.raises(DataError, match="level 'other'"):
        fit(data, "C(race, levels=['white', 'Black'])")


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x > x.median())", "I(z / z.max())"])
def test_a_term_that_mixes_rows_is_not_applied_to_other_rows(data, fit, term):
    result = fit(data, term)
    np.testing.assert_allclose(result.predict(data), result.predict())
    with pytest.raises(DataError, match="all the rows together"):
        result.predict(data[:10])
    with pytest.raises(DataError, match="freq_weights"):
        fit(data, term, freq_weights="k")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("id", "'id' has 30,000 levels.*identifier"),
        ("C(number)", "30,000 levels"),
        ("C(number % 200):C(number % 199)", "more than 1,000 coefficients"),
    ],
)
def test_a_huge_factor_is_refused_before_it_is_built(data, fit, term, message):
    large = pd.concat([data] * 50).assign(number=range(30_000))
    large["id"] = "case" + large.number.astype(str)
    tracemalloc.start()
    try:
        with pytest.raises(SpecificationError, match=message):
            fit(large, term)
        assert tracemalloc.get_traced_memory()[1] < 30e6  # the matrix would take over 7 GB
    finally:
        tracemalloc.stop()


def test_an_identifier_is_refused_in_small_data_too(data, fit):
    with pytest.raises(SpecificationError, match="600 levels in 600 rows"):
        fit(data.assign(id=range(600)), "C(id)")


def test_patterns_of_parents_count_towards_the_limit(data):
    stages = [Stage(f"s{i} ~ x", depends_on=...) for i in range(9)]
    with pytest.raises(SpecificationError, match=r'1,000 coefficients.*dependence="additive"'):
        Model("y ~ x", stages).param_names(data)


@pytest.fixture
def thirty():
    rng = np.random.default_rng(0)
    truth = rng.random(1500) < 0.4
    return pd.DataFrame({f"s{i}": rng.random(1500) < 0.2 + 0.6 * truth for i in range(30)})


@pytest.mark.parametrize("chained", [False, True])
def test_thirty_stages_work_with_their_rates(thirty, chained):
    stages = [
        Stage(f"s{i} ~ 1", depends_on=f"s{i - 1}" if chained and i else None) for i in range(30)
    ]
    rates = Model("y ~ 1", stages).fit(thirty, starts=2).rates()
    overall = rates[(rates.given == "") & (rates.measure == "sensitivity")]
    assert len(overall) == 30
    assert (abs(overall.estimate - 0.8) < 4 * overall.std_error).all()


def test_summing_over_too_many_missing_parents_is_refused(thirty):
    stages = [Stage(f"s{i} ~ 1", depends_on=..., dependence="additive") for i in range(30)]
    holed = thirty.astype(float)
    holed.iloc[0, :29] = np.nan
    with pytest.raises(DataError, match=r'up to 29 stages.*missing="drop"'):
        Model("y ~ 1", stages).fit(holed)


def test_threads_leave_the_warning_filters_alone(data, fit, monkeypatch):
    """`catch_warnings` restores, in one thread, the filters that another has since changed."""
    callers = []

    class Spy(warnings.catch_warnings):
        def __enter__(self):
            callers.append(sys._getframe(1).f_globals["__name__"])
            return super().__enter__()

    monkeypatch.setattr(warnings, "catch_warnings", Spy)
    with warnings.catch_warnings(action="error"), pytest.raises(DataError, match="'Asian'"):
        fit(data, "race").predict({"race": ["Asian"]})
    assert not [name for name in callers if name.startswith("multistage")]


def test_statsmodels_tables_are_pointed_to_one_equation(data, fit):
    with pytest.raises(AttributeError, match=r"summary_col\(\[res.equation"):
        summary_col([fit(data)])
