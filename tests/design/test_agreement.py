"""Whatever is asked of a fit, on whichever of its rows, must agree with the fit."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from multistage import Model, Stage, studies
from multistage.errors import DataError, DataWarning, SpecificationError

GRADES = ["low", "medium", "high", "top"]
# One term is drawn from each of some families, so that no two are collinear.
FAMILIES = [
    ["x", "poly(x, 2)", "bs(x, df=4)", "ns(x, 2)", "cut(x, 2)", "I(center(x) * center(x))"],
    ["scale(log(z))", "cr(z, df=3, constraints='center')", "softly(z)", "offset(center(z) / 4)"],
    ["race", "C(race, contr.sum)", "relevel(race, 'white')", "I(race %in% c('Black'))"],
    ["grade", "I(grade >= 'high')", "as.numeric(grade)", "C(grade, contr.poly)"],
    ["factor(n)", "I(n^2)", "np.digitize(n, cuts)", "C(n > 0):center(w)", "I((n > 0) + (w > 0))"],
]


@pytest.fixture
def data(data):
    rng = np.random.default_rng(1)
    return data.assign(
        grade=pd.Categorical.from_codes(data.k, GRADES, ordered=True),
        n=pd.array(rng.integers(0, 3, len(data))).copy(),
        w=rng.normal(size=len(data)),
    )


def random_right_side(rng, size):
    return " + ".join(rng.choice(FAMILIES[i]) for i in rng.permutation(len(FAMILIES))[:size])


def as_table(frame, library):
    if library == "pandas":
        return frame
    table = pytest.importorskip("pyarrow").Table.from_pandas(frame, preserve_index=False)
    table = table.replace_schema_metadata()
    if library == "arrow":
        return table
    pl = pytest.importorskip("polars")
    ordered = isinstance(frame.grade.dtype, pd.CategoricalDtype)
    return pl.from_arrow(table).cast({"grade": pl.Enum(GRADES) if ordered else pl.String})


def rate(table, measure):
    return table.query(f"measure == '{measure}'").estimate.iloc[0]


@pytest.mark.parametrize("seed", range(9))
def test_every_use_of_a_fit_agrees_with_it_on_some_of_its_rows(data, seed):
    rng, libraries = np.random.default_rng(seed), ["pandas", "polars", "arrow"]
    cuts, softly = [0.5], lambda values: np.log(values + cuts[0])  # noqa: F841
    data.loc[rng.choice(len(data), 9), "n"] = None
    stages = [Stage(f"a ~ {random_right_side(rng, 2)}"), Stage("b ~ 1", depends_on="a")]
    model = Model(f"y ~ {random_right_side(rng, 3)}", stages, known="truth")
    options = {"starts": 1, "prior": "weak"}
    fit = model.fit(as_table(data, libraries[seed % 3]), **options)
    np.testing.assert_allclose(fit.params, model.fit(data, **options).params, atol=1e-8)
    cuts[0] = 1.5
    expected = pd.DataFrame(
        {which: fit.predict(which=which) for which in ("prior", "b", "posterior")}
    )

    # Rows with another mean, range and set of levels, in another order, and the order as text.
    some = data.dropna().query("x > 0 and k > 0 and race != 'Black'")
    some = some.sample(30, random_state=seed).astype({"grade": str})
    copies = [fit, copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))]
    for library, result in zip(libraries, rng.permutation(copies), strict=True):
        table, own = as_table(some, library), expected.loc[some.index]
        given = result.model.evaluate(table, result)
        for which in own:
            np.testing.assert_allclose(result.predict(table, which), own[which], atol=1e-10)
            np.testing.assert_allclose(given.predict(which=which), own[which], atol=1e-10)
        assert rate(given.rates(), "prevalence") == pytest.approx(own.prior.mean())
        drawn = result.model.simulate(table, result, seed=seed)
        uniform = np.random.default_rng(seed).random(len(some))  # the latent outcome comes first
        np.testing.assert_array_equal(drawn.true_y, uniform < own.prior)

    row = some.iloc[0]
    at = {name: row[name] for stage in (-1, 0) for name in fit._design.variables(stage)}
    assert rate(result.rates(at=at), "prevalence") == pytest.approx(expected.prior[row.name])
    many = model.simulate(some.iloc[[0] * 10_000], result)
    assert many.b.mean() == pytest.approx(expected.b[row.name], abs=0.02)


@pytest.mark.parametrize("term", ["I(grade.cat.codes)", "I(grade >= 'medium')"])
def test_text_takes_the_fitted_order(data, fit, term):
    result = fit(data, term)
    expected = result.predict().groupby(data.k).first()
    np.testing.assert_allclose(result.predict({"grade": GRADES}), expected)
    np.testing.assert_allclose(result.predict({"grade": pd.Categorical(GRADES)}), expected)
    rates = result.rates(at={"grade": GRADES}).query("measure == 'prevalence'")
    np.testing.assert_allclose(rates.estimate, expected)
    with pytest.raises(DataError, match="'extreme', which has no place in the order"):
        result.predict({"grade": ["extreme"]})


@pytest.mark.filterwarnings("error")
def test_booleans_and_their_numbers_are_one_factor(data, fit):
    result = fit(data.assign(c=data.c == 1), "C(c)")
    np.testing.assert_allclose(result.predict(data), data.groupby("c").truth.transform("mean"))


@pytest.mark.parametrize("method", ["evaluate", "simulate"])
@pytest.mark.parametrize("term", ["center(x)", "I(x - x.mean())", "cut(x, 2)"])
def test_bare_coefficients_on_a_learnt_term_get_a_warning(data, method, term):
    with pytest.warns(DataWarning, match="Pass the fit"):
        getattr(Model(f"y ~ {term}", [Stage("a ~ 1")]), method)(data, [0, 1, 2, -2])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "term", ["scale(x, center=1, scale=2)", "poly(x, 1, raw=TRUE)", "factor(c)"]
)
def test_a_term_with_fixed_numbers_gets_none(data, term):
    assert len(Model(f"y ~ {term}", [Stage("a ~ 1")]).simulate(data, [0, 1, 2, -2])) == len(data)


def test_a_fit_of_another_model_is_refused(data, fit):
    model = fit(data, "x").model
    for other in (fit(data, "z"), fit(data, "x", event=0), model.fit_naive(data)):
        with pytest.raises(SpecificationError, match="params is a"):
            model.simulate(data, other)


def test_simulated_outcomes_are_in_the_fits_words(data, fit):
    result = fit(data.assign(a=np.where(data.a, "detain", "release")), event="detain")
    assert set(result.model.simulate(data.drop(columns="a"), result).a) == {"detain", "release"}


@pytest.mark.parametrize("term", ["I(x - x.mean())", "np.log(z)", "bs(z, df=4)", "race"])
def test_a_fit_predicts_its_own_data_whatever_is_in_the_rows_left_out(data, fit, term):
    spoilt = data.astype({"a": float, "b": float, "truth": float})
    spoilt.loc[:4, ["a", "b", "truth", "z", "race"]] = [np.nan, np.nan, np.nan, -1.0, "unseen"]
    result, clean = fit(spoilt, term, term), fit(data[5:], term, term)
    for which in ("prior", "a", "posterior"):
        expected = clean.predict(which=which).reindex(data.index)
        np.testing.assert_allclose(result.predict(which=which), expected, atol=1e-6)
        np.testing.assert_allclose(result.predict(spoilt.copy(), which), expected, atol=1e-6)


def test_rows_that_the_fit_left_out_may_be_impossible(data):
    model = Model("y ~ x", [Stage("a ~ 1", specificity=1)], known="truth")
    possible = (data.a == 0) | (data.truth == 1)
    posterior = model.fit(data, weights=1.0 * possible).predict(which="posterior")
    np.testing.assert_allclose(posterior, data.truth.where(possible))


@pytest.mark.parametrize(
    "term", ["I(x > quantile(x, 0.4) & x < quantile(x, 0.6))", "{factor(race).cat.codes}"]
)
def test_a_term_that_mixes_rows_less_plainly_is_noticed(data, fit, term):
    result = fit(data, term)
    with pytest.raises(DataError, match="all the rows together"):
        result.predict(data[:100])


def covariates(n, rng):
    return {"x": rng.normal(size=n)}


def test_a_scenario_from_a_fit_has_its_effect_at_any_size(data):
    model = Model("y ~ poly(x, 2)", [Stage("a ~ 1")], known="truth")
    result = model.fit(data)
    for n in (2_000, 20_000):
        drawn = studies.Scenario(model, result, covariates, n).simulate().query("x > 1")
        assert drawn.true_y.mean() == pytest.approx(result.predict(drawn).mean(), abs=0.06)


@pytest.mark.parametrize("term", ["poly(x, 3)", "bs(x, df=3)"])
def test_a_study_keeps_one_meaning_for_its_coefficients(term):
    model = Model(f"y ~ {term}", [Stage("a ~ 1", sensitivity=1, specificity=1)])
    estimators = {"given": "ml", "rebuilt": lambda m, d: Model(m.formula, m.stages).fit(d)}
    scenario = studies.Scenario(model, [-1, 3, 2, 1], covariates, 60)
    with pytest.warns(DataWarning, match="learnt from these rows") as caught:
        study = studies.run(scenario, 2, n=30_000, estimators=estimators, progress=False)
    assert len(caught) == 1
    given, rebuilt = (own for _, own in study.coefficients.groupby("estimator"))
    np.testing.assert_allclose(given["mean"], [-1, 3, 2, 1], atol=0.35)
    assert rebuilt.truth.isna().all()
