"""Reading outcomes with levels, and measurements."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from multistage import Model, Stage
from multistage.errors import DataError, DataWarning, SpecificationError

WORDS = ["release", "bail", "detain"]


def fit(values, *others, **options):
    """With every class known, so that few rows will do."""
    data = pd.DataFrame({"s": pd.concat([pd.Series(values)] * 4, ignore_index=True)})
    data = data.assign(seen=np.arange(len(data)) // len(values) % 2, t=np.arange(len(data)) % 3 % 2)
    return Model("y ~ 1", [Stage("s ~ 1", **options), *others], known="seen").fit(data, check=False)


def levels(result):
    return (
        result.responses(interval="delta").query("stage == 's' and latent == 1")["level"].tolist()
    )


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        ([10, 2, 1], {}, [1, 2, 10]),
        (["10", "2", "1"], {}, ["1", "2", "10"]),
        ([3.0, np.nan, 1.0, 2.5], {}, [1, 2.5, 3]),
        (pd.array([3, None, 1, 2], "Int64"), {}, [1, 2, 3]),
        (sorted(WORDS), {"levels": WORDS}, WORDS),
        (pd.Categorical(sorted(WORDS), WORDS, ordered=True), {}, WORDS),
        (pd.Categorical([1, 2, 3], [3, 2, 1], ordered=True), {}, [3, 2, 1]),
        (["1", "2", "3"], {"levels": np.array([3, 2, 1])}, [3, 2, 1]),
    ],
)
def test_the_order_comes_from_numbers_or_from_the_user(values, options, expected):
    assert levels(fit(values, family="ordinal", **options)) == expected


@pytest.mark.parametrize("values", [WORDS, pd.Categorical(WORDS), ["no", "yes"], [1, 2, "n/a"]])
def test_text_is_never_put_in_order_unasked(values):
    with pytest.raises(DataError, match=r"'s' holds .* order is not given.*levels="):
        fit(values, family="ordinal")


def test_unordered_levels_keep_their_categories_and_lose_unused_ones():
    column = pd.Categorical(WORDS, ["unused", *WORDS])
    assert levels(fit(column, family="categorical")) == WORDS


def test_sorted_text_gets_no_event_of_its_own():
    assert set(fit(["spam", "ham"], family="categorical").rates()["measure"]) == {"prevalence"}


@pytest.mark.parametrize("twin", ["Bail ", "bail."])
def test_levels_that_look_alike_are_pointed_out(twin):
    with pytest.warns(DataWarning, match="differ only by case"):
        fit(["bail", twin, "detain"], family="categorical")


@pytest.mark.parametrize(
    "values",
    [
        np.float32([0.1, 0.3, 0.7, 0.7, 0.3]),
        [0.1, 0.1 * 3, 0.7, 0.1 * 7, 0.3],
        [Decimal(text) for text in ["0.1", "0.3", "0.7", "0.70", "0.3"]],
    ],
)
@pytest.mark.parametrize("listed", [None, [0.1, 0.3, 0.7]])
def test_a_level_is_the_number_that_was_typed(values, listed):
    result = fit(values, family="ordinal", threshold=0.7, levels=listed)
    assert levels(result) == pytest.approx([0.1, 0.3, 0.7], abs=1e-15)
    rates = result.rates(interval="delta").set_index("measure")
    assert rates.loc["sensitivity", "estimate"] == pytest.approx(2 / 5)


@pytest.mark.parametrize(
    ("values", "family", "found"),
    [
        ([1, 2, 3, 4, -99], "ordinal", "-99 in 4"),
        ([1, 2, 3, 4, 5, 8, 9], "ordinal", "8, 9 in 8"),
        ([*range(1, 10), 99], "ordinal", "99 in 4"),
        (["1", "2", "3", "-1"], "categorical", "-1 in 4"),
        ([5.5, 7.1, 9.0, 12.3, -9, 999.9], "normal", "-9, 999.9 in 8"),
    ],
)
def test_a_code_for_missing_is_pointed_out(values, family, found):
    with pytest.warns(DataWarning, match=f"'s' holds {found} rows.*code for missing"):
        fit(values, family=family)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (range(1, 10), {"family": "ordinal"}),
        ([-1, 0, 1, 2], {"family": "ordinal"}),
        ([-2, -1, 1, 2], {"family": "ordinal"}),
        ([1, 3, 5, 7, 9], {"family": "ordinal"}),
        ([1, 2, 3, 9], {"family": "categorical", "levels": [1, 2, 3, 9]}),
        ([61, 70.5, 84, 90, 99], {"family": "normal"}),
    ],
)
def test_an_ordinary_value_is_not_taken_for_a_code(values, options):
    assert not any("code for missing" in note for note in fit(values, **options).notes)


def test_a_level_of_dropped_rows_alone_is_no_level():
    data = pd.DataFrame({"s": [1, 2, 3] * 4 + [9], "x": [0, 1] * 6 + [None]})
    model = Model("y ~ x", [Stage("s ~ 1", family="ordinal")])
    assert model.param_names(data)[-2:] == ["s[y=0]: cutpoint 1|2", "s[y=0]: cutpoint 2|3"]


@pytest.mark.parametrize(
    ("options", "share"),
    [
        ({"family": "ordinal", "threshold": 4}, 2 / 4),
        ({"family": "ordinal", "threshold": 2.5}, 2 / 4),
        ({"family": "ordinal", "threshold": 2, "levels": [8, 4, 2, 1]}, 2 / 4),
        ({"family": "ordinal", "event": [1, 2, 8]}, 3 / 4),
        ({"family": "categorical", "event": 4}, 1 / 4),
    ],
)
def test_the_event_counts_the_levels_that_it_names(options, share):
    rates = fit([1, 2, 4, 8], **options).rates(interval="delta").set_index("measure")
    assert rates.loc["sensitivity", "estimate"] == pytest.approx(share)


@pytest.mark.parametrize(
    ("values", "options", "error", "message"),
    [
        ([1, 2, 3], {}, DataError, "must have two values.*family="),
        (WORDS, {"event": "bail"}, DataError, "must have two values.*family="),
        (WORDS, {"event": "jail"}, DataError, "does not occur.*family="),
        (WORDS, {"family": "ordinal", "levels": WORDS[:2]}, DataError, "'detain' in 4 rows"),
        ([1, 2], {"family": "ordinal", "levels": [1, "1", 2]}, SpecificationError, "repeat"),
        ([1, 1], {"family": "ordinal"}, DataError, "only the level 1"),
        ([1, 1], {"family": "ordinal", "levels": [1, 2]}, DataError, "is always 1"),
        (range(200), {"family": "ordinal"}, DataError, '200 levels.*family="normal"'),
        (range(50), {"family": "categorical"}, DataError, "50 levels"),
        ([1, 2, 3], {"family": "ordinal", "threshold": 1}, SpecificationError, "every level"),
        ([1, 2, 3], {"family": "ordinal", "threshold": 4}, SpecificationError, "no level"),
        (WORDS, {"family": "categorical", "event": ["jail"]}, DataError, "Did you mean 'bail'"),
        (["1.5", "<0.1"], {"family": "normal"}, DataError, "must hold numbers.*'<0.1'"),
        ([1.0, np.inf], {"family": "normal"}, DataError, "infinite in 4 rows"),
        ([1e200, 2e200], {"family": "normal"}, DataError, "Change its units"),
        ([1e-200, 2e-200], {"family": "normal"}, DataError, "Change its units"),
        (["1.1", "1.2", "1.10"], {"family": "ordinal"}, DataError, "'1.1' and '1.10'.*same number"),
        (["01", "1", "x"], {"family": "categorical"}, DataError, "'01' and '1'.*same number"),
        (["1", "2", "."], {"family": "ordinal"}, DataError, r"Only '\.' cannot be read"),
        ([2.5, 2.5], {"family": "normal"}, DataError, "is constant"),
    ],
)
def test_an_unusable_column_is_refused(values, options, error, message):
    with pytest.raises(error, match=message):
        fit(values, **options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("s ~ 1", {"family": "gaussian"}, "not an option.*'normal'"),
        ("s ~ 1", {"threshold": 5}, "threshold= does not apply.*family="),
        ("s ~ 1", {"levels": [0, 1]}, "levels= does not apply.*family="),
        ("s ~ 1", {"event": ["a", "b"]}, "the one value.*family="),
        ("s ~ 1", {"family": "categorical", "threshold": 2}, r"use event=\[...\]"),
        ("s ~ 1", {"family": "normal", "event": 2}, "use threshold="),
        ("s ~ 1", {"family": "normal", "levels": [1, 2]}, "levels= does not apply"),
        ("s ~ 1", {"family": "normal", "threshold": "high"}, "threshold='high' is not valid"),
        ("s ~ 1", {"family": "ordinal", "specificity": 0.9}, "specificity= does not apply"),
        ("s ~ 1", {"family": "ordinal", "event": 1, "threshold": 2}, "both"),
        ("s ~ 1", {"family": "ordinal", "event": []}, "List the levels"),
        ("s ~ 1", {"family": "ordinal", "levels": "abc"}, "two or more values"),
        ("s ~ 1", {"family": "ordinal", "levels": {"a", "b"}}, "in order"),
        ("s ~ 1", {"family": "ordinal", "levels": [1, None]}, "two or more values"),
        ("s ~ offset(z)", {"family": "categorical"}, "offset has no one place"),
    ],
)
def test_an_option_that_the_family_lacks_is_refused(formula, options, message):
    with pytest.raises(SpecificationError, match=message):
        Stage(formula, **options)


def test_a_measured_parent_is_a_slope_and_cannot_be_missing():
    with pytest.raises(SpecificationError, match='dependence="additive"'):
        fit([1.0, 2.0], Stage("t ~ 1", depends_on="s"), family="normal")
    child = Stage("t ~ 1", depends_on="s", dependence="additive")
    with pytest.raises(DataError, match="'s' is missing in 4 rows where a stage that depends"):
        fit([1.0, 2.0, 4.0, np.nan], child, family="normal")


@pytest.mark.parametrize("family", ["ordinal", "normal"])
def test_cutpoints_and_means_need_the_intercept(family):
    with pytest.raises(SpecificationError, match="no intercept"):
        Model("y ~ 1", [Stage("s ~ 0 + z", family=family)]).fit({"s": [1, 2, 3], "z": [1, 2, 4]})


def test_too_many_patterns_are_refused_at_once():
    parents = [Stage(f"s{i} ~ 1", family="ordinal", levels=range(10)) for i in range(8)]
    with pytest.raises(SpecificationError, match=r"200,000,000 blocks.*additive"):
        Model("y ~ x", [*parents, Stage("t ~ 1", depends_on=...)]).param_names({"x": [0, 1]})


def test_new_data_is_read_by_the_fitted_levels():
    result = fit([1, 2, 3, 3], family="ordinal")
    assert result.predict({"s": [3]}, "posterior").item() == pytest.approx(0.5)
    with pytest.raises(DataError, match="holds 4 in 1 row, which is none of its levels"):
        result.predict({"s": [4]}, "posterior")


@pytest.mark.parametrize("family", ["ordinal", "categorical"])
def test_simulated_text_keeps_its_order(family):
    model = Model("y ~ x", [Stage("s ~ 1", family=family, levels=WORDS)])
    drawn = model.simulate({"x": np.arange(200.0) % 2}, [0, 1, -1, 0, 0, 1])
    unstated = Model("y ~ x", [Stage("s ~ 1", family=family)])
    assert unstated.param_names(drawn) == model.param_names(drawn)
    with pytest.raises(DataError, match="no values to take levels from"):
        unstated.simulate({"x": [0, 1]}, [0, 1, -1, 0, 0, 1])


@pytest.mark.parametrize(
    ("options", "params", "label"),
    [
        (
            {"family": "ordinal", "levels": [1, 2, 3]},
            [0, 1, 0, -1, 1],
            r"cutpoint 2\|3' cannot be 0",
        ),
        ({"family": "normal"}, [0, 1, 1, 0, -1], "SD' cannot be -1"),
    ],
)
def test_impossible_coefficients_are_refused(options, params, label):
    with pytest.raises(SpecificationError, match=label):
        Model("y ~ 1", [Stage("s ~ 1", **options)]).simulate({"x": [0]}, params)
