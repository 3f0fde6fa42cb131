"""Columns of ids as people type them. The ratings are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from multistage import Model, Stage
from multistage._design.design import build_design
from multistage.errors import DataError, DataWarning

LONG = Model("y ~ x", [Stage("call ~ 1")], subject="scan")
MIXED = Model("y ~ 1", [Stage("call ~ (1|reader)")], subject="scan")
ROLES = {
    "subject": lambda data: build_design(LONG._chain, data.assign(scan=data["id"], x=1.0)),
    "cluster": lambda data: build_design(wide("call ~ 1"), data, groups=["half", "id"]),
    "stratum": lambda data: build_design(wide("call ~ 1"), data, strata=data["id"].to_numpy()),
    "level": lambda data: build_design(wide("call ~ (1|id)"), data),
}


def wide(formula):
    return Model("y ~ 1", [Stage(formula)])._chain


@pytest.fixture(autouse=True)
def no_other_data_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        yield


@pytest.fixture(scope="module")
def ratings():
    rng, row = np.random.default_rng(0), np.arange(600)
    x = rng.normal(size=150).repeat(4)
    truth = rng.logistic(size=150).repeat(4) < x
    reader = rng.integers(1, 9, 600)
    call = rng.logistic(size=600) < 4 * truth - 2 + rng.normal(size=9)[reader]
    columns = {"scan": row // 4, "reader": reader.astype(str), "x": x, "call": call}
    return pd.DataFrame(columns).assign(site=row // 40, half=row // 300, w=1.0 + row // 300)


@pytest.fixture(scope="module")
def mixed(ratings):
    return MIXED.fit(ratings, starts=1, check=False)


@pytest.mark.parametrize("unit", ROLES)
@pytest.mark.parametrize(
    ("usual", "typed", "message"),
    [
        ("s7", "S7 ", "differ only by case"),
        ("7", "007", "how a number is written"),
        ("7", 7.0, "how a number is written"),
        ("O'Neil", "O\u2019Neil", "differ only by"),
        ("s7", " ", "looks blank"),
        ("s7", "None", "looks blank"),
        ("s7", "s7\tx", "tab or line break"),
        (70, -99, "code for missing"),
    ],
)
def test_every_column_of_ids_is_looked_at(ratings, unit, usual, typed, message):
    others = [f"id{i}" if isinstance(usual, str) else i for i in ratings.site[8:]]
    ROLES[unit](ratings.assign(id=[usual] * 8 + others))
    with pytest.warns(DataWarning, match=f"{message}.* {unit}") as caught:
        design = ROLES[unit](ratings.assign(id=[usual] * 4 + [typed] * 4 + others))
    assert [str(each.message) for each in caught] == design.notes


@pytest.mark.parametrize("unit", ROLES)
@pytest.mark.parametrize(("dtype", "start"), [("float64", 2**53), ("Float32", 2**24)])
def test_floats_that_have_merged_ids_are_refused(ratings, unit, dtype, start):
    with pytest.raises(DataError, match="too coarse"):
        ROLES[unit](ratings.assign(id=(ratings.site + start).astype(dtype)))


def test_a_categorical_may_hide_two_types_of_one_id(ratings):
    ids = pd.Categorical(["3"] * 4 + list(ratings.site[4:]))
    with pytest.warns(DataWarning, match="'3' and 3"):
        ROLES["cluster"](ratings.assign(id=ids))


def test_subjects_typed_on_their_first_row_only_are_warned_of(ratings):
    with pytest.warns(DataWarning, match=r"missing in 450 rows.*data\['scan'\].ffill"):
        build_design(LONG._chain, ratings.assign(scan=ratings.scan.mask(ratings.scan.duplicated())))


@pytest.mark.parametrize("name", ["x", "half", "w", "site"])
def test_a_subjects_value_on_its_first_row_only_is_warned_of(ratings, name):
    chain = Model("y ~ x", [Stage("call ~ half")], subject="scan")._chain
    typed = ratings.assign(**{name: ratings[name].mask(ratings.scan.duplicated())})
    with pytest.warns(DataWarning, match=f"'{name}' is given on only some.* 450 other") as caught:
        build_design(chain, typed, weights="w", groups="site")
    exec(str(caught[0].message).partition("as with ")[2].rstrip("."), {"data": typed})
    assert len(build_design(chain, typed, weights="w", groups="site").used) == 600


def test_holes_in_a_ratings_own_covariate_or_a_whole_subject_are_ordinary(ratings):
    chain = Model("y ~ x", [Stage("call ~ C(reader)")], subject="scan")._chain
    holed = ratings.assign(
        x=ratings.x.mask(ratings.scan == 0), reader=ratings.reader.mask(ratings.index == 9)
    )
    assert build_design(chain, holed).dropped == {"missing x": 4, "missing reader": 1}


def test_new_subjects_and_the_bootstraps_clusters_get_the_same_care(ratings):
    res = LONG.fit(ratings, starts=1, check=False)
    with pytest.warns(DataWarning, match="separate subject"):
        res.predict(ratings[:4].assign(scan=["a", "a", "a ", "a"]), "posterior")
    with pytest.warns(DataWarning, match="3 other ratings"):
        res.predict(ratings[:4].assign(x=[0.5, None, None, None]), "posterior")
    with pytest.warns(DataWarning, match="used as a cluster"):
        res.bootstrap(2, groups=ratings.site.astype(str).replace("3", ""), progress=False)


@pytest.mark.parametrize("which", ["call", "posterior"])
@pytest.mark.parametrize("dtypes", [[int], [float], [int, "category"], [int, "Int64"]])
def test_a_fitted_level_is_known_in_another_type(ratings, mixed, which, dtypes):
    new = ratings[:40].assign(reader=[*ratings.reader[:39], "99"])
    retyped = new.reader
    for dtype in dtypes:
        retyped = retyped.astype(dtype)
    assert_allclose(mixed.predict(new.assign(reader=retyped), which), mixed.predict(new, which))


def test_levels_fitted_as_categories_of_numbers_are_known_as_text(ratings):
    numbered = ratings.assign(reader=ratings.reader.astype(int).astype("category"))
    res = MIXED.fit(numbered, starts=1, check=False)
    assert_allclose(res.predict(ratings, "call"), res.predict(numbered, "call"))


def test_a_fitted_level_in_another_spelling_is_new_with_a_warning(mixed):
    with pytest.warns(DataWarning, match="'07', '3 ', where the fitted data had.* '7'"):
        chances = mixed.predict({"reader": ["07", "3 ", "99", "5"]}, "call")
    assert_allclose(chances[:2], chances[2])
    assert abs(chances[3] - chances[2]) > 0.01
    with pytest.warns(DataWarning, match="taken for a new level"):
        mixed.predict({"reader": [101, 102]}, "call")
