import numpy as np
import pandas as pd
import pytest

from multistage import Model, Stage
from multistage.errors import DataError, SpecificationError


def recode(column, zero, one):
    return column.map({0: zero, 1: one})


@pytest.mark.parametrize(
    "dtype", [bool, "boolean", "Int8", float, "Float32", "category", object, str, "bool[pyarrow]"]
)
def test_outcomes_and_labels_of_any_dtype(data, fit, same, dtype):
    source = data.astype({"a": bool, "truth": bool}) if "pyarrow" in str(dtype) else data
    same(fit(source.astype({"a": dtype, "truth": dtype})), fit(data))


@pytest.mark.parametrize(("zero", "one"), [("NO ", " Yes"), ("False", "TRUE"), (" 0", "1.0")])
def test_words_need_no_event(data, fit, same, zero, one):
    words = data.assign(a=recode(data.a, zero, one), truth=recode(data.truth, zero, one))
    words.loc[::2, "a"] = words.a.str.lower()
    same(fit(words), fit(data))


@pytest.mark.parametrize(("zero", "one"), [(2, 1), (1, 2), ("release", "detain")])
def test_other_codes_are_never_guessed(data, fit, same, zero, one):
    coded = data.assign(a=recode(data.a, zero, one))
    with pytest.raises(DataError, match=f"event={one!r}"):
        fit(coded)
    same(fit(coded, event=one), fit(data))


def test_event_can_reverse_a_binary_outcome(data, fit, same):
    same(fit(data.assign(a=1 - data.a), event=0), fit(data))
    same(fit(data.assign(a=recode(data.a, "Yes", "No")), event="no"), fit(data))


def test_an_event_that_never_occurs(data, fit):
    with pytest.raises(DataError, match=r"event='detian' does not occur.*'detain'"):
        fit(data.assign(a=recode(data.a, "release", "detain")), event="detian")


@pytest.mark.parametrize(
    ("zero", "one", "third", "event"),
    [(0, 1, 9, None), (0, 1, 0.5, 1), ("no", "yes", "unknown", None), ("r", "d", " ", "d")],
)
def test_a_third_value_is_counted(data, fit, zero, one, third, event):
    column = recode(data.a, zero, one).astype(object)
    column[:7] = third
    with pytest.raises(DataError, match=r"'a' must have two values.*\(7 rows\)"):
        fit(data.assign(a=column), event=event)


@pytest.mark.parametrize(("value", "message"), [(1, "always"), (0, "never"), (None, "missing in")])
def test_a_constant_outcome(data, fit, value, message):
    with pytest.raises(DataError, match=f"'a'.*{message}"):
        fit(data.assign(a=value))


def test_labels_must_be_binary_and_present(data, fit):
    with pytest.raises(DataError, match=r"known= column 'truth' holds 2"):
        fit(data.assign(truth=data.truth + 1))
    with pytest.raises(SpecificationError, match=r"no column 'truth'.*'Truth'"):
        fit(data.rename(columns={"truth": "Truth"}))


def test_new_data_keeps_the_fitted_coding(data, fit):
    coded = data.assign(a=recode(data.a, "release", "detain"))
    result, row = fit(coded, event="detain"), coded.drop(columns="truth").head(1)
    released = result.predict(row.assign(a="release"), which="posterior")
    assert released[0] == pytest.approx(fit(data).predict(row.assign(a=0), which="posterior")[0])
    with pytest.raises(DataError, match="'pending'"):
        result.predict(row.assign(a="pending"), which="posterior")


def test_rows_that_a_perfect_rate_rules_out(data):
    count = ((data.a == 1) & (data.truth == 0)).sum()
    with pytest.raises(DataError, match=f"In {count} rows.*specificity=1.*'truth' is 0"):
        Model("y ~ x", [Stage("a ~ 1", specificity=1)], known="truth").fit(data)
    with pytest.raises(DataError, match=r"'a' is positive.*'b' is negative"):
        Model("y ~ x", [Stage("a ~ 1", specificity=1), Stage("b ~ 1", sensitivity=1)]).fit(data)


@pytest.mark.parametrize("event", ["detain", 2, 0, False])
def test_simulated_outcomes_are_coded_for_the_same_model(data, event):
    covariates = data[["x"]].assign(x=data.x.mask(data.index < 3), checked=data.truth[:100])
    covariates.index = covariates.index[::-1]
    coded, plain = (
        Model("y ~ x", [Stage("a ~ 1", event=e)], known="checked").simulate(
            covariates, [0, 1, 2, -2], seed=1
        )
        for e in (event, None)
    )
    assert coded.index.equals(covariates.index)
    assert coded.a.isna().tolist() == covariates.x.isna().tolist()
    assert (coded.a == event).tolist() == (plain.a == 1).tolist()
    assert coded.a.nunique() == 2
    pd.testing.assert_series_equal(
        coded.checked, coded.true_y.where(np.arange(600) < 100), check_names=False
    )


def test_minus_one_is_not_suggested_as_the_event(data, fit):
    with pytest.raises(DataError, match=r"Say so with event=1, as in Stage\(.*event=1\)"):
        fit(data.assign(a=2 * data.a - 1))
