import numpy as np
import pandas as pd
import pytest

from multistage import Model, Stage
from multistage._design.design import build_design
from multistage._design.whitening import Whitening
from multistage._engine.collapse import collapse
from multistage.errors import DataError, SpecificationError


def with_holes(data, **rows):
    return data.assign(**{name: data[name].mask(data.index.isin(at)) for name, at in rows.items()})


def test_holes_in_different_rows_for_different_formulas(data, fit, same):
    data = data.assign(w=data.z, court=np.arange(600) % 40)
    holed = with_holes(data, x=[0, 1], race=[1, 2], z=[3], w=[4], court=[5])
    holed.loc[6] = np.nan
    options = {"weights": "w", "groups": "court", "cov_type": "cluster"}
    result = fit(holed, "center(x)", **options)
    same(result, fit(data[7:], "center(x)", **options))
    reasons = {f"missing {name}": 1 for name in ("race", "z", "weight", "group")}
    assert result._design.dropped == {"no stage outcome": 1, "missing x": 2, **reasons}


def test_arrays_and_series_stay_aligned_after_rows_are_dropped(data, fit, same):
    data = with_holes(data.assign(w=data.z, court=np.arange(600) % 40), x=[0, 10, 20])
    expected = fit(data.dropna(), weights="w", groups="court", cov_type="cluster")
    for w, court in [(data.w.to_numpy(), list(data.court)), (data.w[::-1], data.court[::-1])]:
        same(fit(data, weights=w, groups=court, cov_type="cluster"), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.ones(599)}, "600 rows, but got 599"),
        ({"weights": np.ones((600, 2))}, "one value for each"),
        ({"weights": 2}, "one value for each"),
        ({"weights": pd.Series(1.0, index=range(1, 601))}, "index of weights"),
        ({"weights": "x"}, "non-negative"),
        ({"weights": np.full(600, np.inf)}, "finite"),
        ({"weights": "race"}, "must be numbers"),
        ({"freq_weights": "z"}, "whole numbers"),
        ({"freq_weights": np.zeros(600)}, "No rows"),
        ({"freq_weights": "kk"}, "no column 'kk'"),
        ({"freq_weights": "k", "weights": "z"}, "not both"),
        ({"missing": "omit"}, "missing='omit'"),
    ],
)
def test_wrong_weights_and_options(data, fit, options, message):
    with pytest.raises((DataError, SpecificationError), match=message):
        fit(data, **options)


@pytest.mark.parametrize("term", ["center(x)", "scale(x)", "poly(x, 2)", "bs(x, df=5)", "race"])
def test_counts_equal_expanded_rows_under_learnt_transforms(data, fit, same, term):
    data.loc[data.k == 0, "race"] = "never counted"
    same(fit(data, term, freq_weights="k"), fit(data.loc[data.index.repeat(data.k)], term))


def test_a_covariate_may_be_missing_where_its_stage_is(data, fit):
    holed = with_holes(data, b=range(100), z=range(50, 110))
    result = fit(holed)
    assert (result.nobs, result._design.partial) == (590, 100)
    assert result.llf == pytest.approx(fit(with_holes(data, b=range(100), z=range(100, 110))).llf)
    assert any("'b'" in note and "50 rows" in note for note in result.notes)
    assert fit(holed, missing="drop").nobs == 490
    with pytest.raises(DataError, match="'b' is missing in 100 rows"):
        fit(holed, missing="raise")


def test_a_missing_parent_still_needs_its_covariates(data):
    model = Model("y ~ x", [Stage("a ~ z"), Stage("b ~ 1", depends_on="a"), Stage("c ~ 1")])
    design = build_design(model._chain, with_holes(data, a=[0, 1], z=[0, 1], b=[1]))
    assert design.used[0] == 1
    assert design.dropped == {"missing z": 1}


def test_a_stage_learns_only_from_the_rows_that_reach_it(data, fit):
    unseen = (data.race == "Black") | (data.z > 4)
    holed = data.assign(a=data.a.mask(unseen))
    result, expected = (fit(d, stage="race + bs(z, df=3)") for d in (holed, data[~unseen]))
    own = result.params.index.str.startswith("a[")
    np.testing.assert_allclose(result.params[own], expected.params[own], atol=1e-5)
    outside = unseen | (data.z < data.z[~unseen].min())
    assert result.predict(which="a").isna().equals(outside)
    assert result.predict(holed, which="a").isna().equals(outside)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7] * 600),
        pd.Index([f"case {i}" for i in range(600)]),
        pd.MultiIndex.from_product([range(300), ["a", "b"]]),
    ],
)
def test_any_index(data, fit, same, index):
    data = with_holes(data, x=[2])
    result, expected = fit(data.set_axis(index)), fit(data)
    same(result, expected)
    assert result.predict().index.equals(index)
    np.testing.assert_allclose(result.predict(data.set_axis(index)), expected.predict())


def test_no_rows(data, fit):
    with pytest.raises(DataError, match="no rows"):
        fit(data[:0])
    with pytest.raises(DataError, match=r"No rows can be used: missing x \(600 rows\)"):
        fit(data.assign(x=None))


def test_the_data_and_the_result_do_not_touch_each_other(data, fit):
    before = data.copy()
    result = fit(data)
    pd.testing.assert_frame_equal(data, before)
    data.loc[:300, "race"], data.loc[:300, "x"] = "white", 0.0
    pd.testing.assert_frame_equal(result.rates(by="race"), fit(before).rates(by="race"))


def test_groups_come_in_category_order_with_missing_last(data, fit):
    site = pd.Categorical(data.k.map({0: "z", 1: "y", 2: "x"}), categories=list("zwyx"))
    design = fit(data.assign(site=site))._design
    keys, codes = design.grouping(["site", "race"])
    assert keys.site.cat.codes.tolist() == [0] * 3 + [2] * 3 + [3] * 3 + [-1] * 3
    assert keys.race[codes].tolist() == data.race.tolist()
    assert (codes // 3).tolist() == data.k.tolist()
    for by in ("rcae", data.race, 3):
        with pytest.raises(SpecificationError, match="by"):
            design.grouping(by)


def test_collapsing_finds_exactly_the_distinct_rows_in_any_order():
    rng = np.random.default_rng(0)
    matrix = rng.choice([0.0, -0.0, 1.0, -1.0, 2.0, np.nan, -np.nan], size=(7, 50_000))
    first, row_of = collapse([matrix])
    assert len(first) == np.unique(np.nan_to_num(matrix, nan=9) + 0.0, axis=1).shape[1]
    np.testing.assert_array_equal(matrix[:, first][:, row_of], matrix)
    shuffled = matrix[:, rng.permutation(50_000)]
    np.testing.assert_array_equal(shuffled[:, collapse([shuffled])[0]], matrix[:, first])


def test_whitening_survives_awkward_units():
    rng = np.random.default_rng(0)
    year, weights = rng.integers(2010, 2025, 40_000), rng.random(40_000)
    raw = np.array([year**0, year, year**2, 1e-200 * weights, 3.0 * year - 5, 1e200 * weights**2])
    whitening = Whitening.learn(raw, weights)
    white = whitening.apply(raw)
    gram = (white * weights) @ white.T / weights.sum()
    np.testing.assert_allclose(gram, np.diag([1, 1, 1, 1, 0, 1]), atol=1e-8)
    assert whitening.describe(list("abcdef")) == ["'e' is collinear with 'a', 'b'."]
