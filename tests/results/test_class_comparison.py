"""Choosing the number of classes, and the parametric bootstrap's p-values."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from imputed import three_classes
from numpy.testing import assert_allclose
from scipy import special

from multistage import Model, Stage, datasets, errors

STAGES = [Stage(f"{name} ~ 1") for name in "abcdef"]
MODEL = Model("y ~ 1", STAGES)
QUICK = {"starts": 3, "progress": False}


def two_classes(n, seed=0, stages=STAGES):
    truth = [0, *[1.3, -1.3] * len(stages)]
    return Model("y ~ 1", stages).simulate(pd.DataFrame({"id": range(n)}), truth, seed=seed)


@pytest.fixture(scope="module")
def data():
    return three_classes(1000)


def test_the_table_has_each_fits_criteria(data):
    found = Model("y ~ x", STAGES, classes=["no", "yes"]).compare_classes(data, [3, 1, 2], starts=4)
    table = found.table
    assert table["parameters"].to_dict() == {1: 6, 2: 14, 3: 22} and table["bic"].idxmin() == 3
    shares = data[list("abcdef")].mean()
    assert table["llf"][1] == pytest.approx(-1000 * special.entr([shares, 1 - shares]).sum())
    for name, price in {"aic": 2, "bic": np.log(1000), "adjusted_bic": np.log(1002 / 24)}.items():
        assert_allclose(table[name], price * table["parameters"] - 2 * table["llf"])
    alone = Model("y ~ x", STAGES, classes=3).fit(data, starts=4, check=False)
    chances, row = alone.predict(which="posterior"), table.loc[3]
    assert row["llf"] == alone.llf and row["starts_at_optimum"] == alone.optima["starts"][0]
    assert row["smallest_class"] == pytest.approx(chances.mean().min())
    assert row["entropy"] == pytest.approx(1 - special.entr(chances).mean().sum() / np.log(3))
    assert np.isnan(table["entropy"][1]) and "p_value" not in table
    assert [fit.model.classes for fit in found.fits.values()] == [1, ("no", "yes"), 3]
    for text in (
        str(found),
        found.as_latex(),
        found.as_html(),
        found.as_markdown(),
        found.as_csv(),
    ):
        assert "3 classes" in text and "The lowest" in text


def test_the_bootstrap_rejects_too_few_classes_and_not_enough():
    table = MODEL.compare_classes(two_classes(500), [1, 2, 3], bootstrap=19, **QUICK).table
    assert np.isnan(table["p_value"][1]) and table["p_value"][2] == 1 / 20 < table["p_value"][3]
    assert_allclose(table["lr_statistic"], 2 * table["llf"].diff())


def test_the_smaller_model_is_fitted_on_the_larger_ones_covariates(data):
    """Both are refitted to one draw, so their designs must hold the same rows."""
    found = Model("y ~ x", STAGES).compare_classes(data[:300], [1, 2, 3], **QUICK)
    first, *others = (fit._design.rows for fit in found.fits.values())
    for rows in others:
        assert_allclose(np.vstack([rows.x, *rows.z]), np.vstack([first.x, *first.z]))
    alone = Model("y ~ x", STAGES).compare_classes(data[:300], [2], bootstrap=4, **QUICK).table
    assert alone["p_value"].to_dict() == {2: 0.2}


def test_the_test_depends_on_its_seed_and_not_on_the_workers():
    def p_value(**options):
        found = MODEL.compare_classes(two_classes(200), [3], bootstrap=9, **QUICK, **options)
        return found.table["p_value"][3]

    with joblib.parallel_config("threading"):
        assert p_value(n_jobs=2) == p_value() > 0.1


def test_only_the_table_warns_and_an_unidentified_fit_is_never_the_best():
    model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = model.compare_classes(datasets.hui_walter(), [1, 2, 3], freq_weights="n", starts=3)
    assert [str(w.message)[:42] for w in caught] == ["With 3 classes the model is not identified"]
    assert found.table["identified"].tolist() == [True, True, False] and found.fits[3].notes
    assert found.table.loc[3, ["entropy", "smallest_class"]].isna().all()


def test_a_fit_that_did_not_converge_is_not_tested(data):
    with pytest.warns(errors.ConvergenceWarning, match="did not converge"):
        found = MODEL.compare_classes(data, [3], maxiter=1, bootstrap=5, **QUICK)
    assert found.table["p_value"].isna().all() and "no test" in str(found)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MODEL, {"classes": 3}, "List the numbers"),
        (MODEL, {"classes": []}, "List the numbers"),
        (MODEL, {"classes": [0, 1]}, "classes=0"),
        (MODEL, {"classes": ["low", "high"]}, "classes='low'"),
        (MODEL, {"classes": range(1, 10**12)}, "above the limit"),
        (MODEL, {"bootstrap": True}, "bootstrap=True"),
        (MODEL, {"n_jobs": 0}, "n_jobs=0"),
        (MODEL, {"start_params": [0]}, "start_params="),
        (MODEL, {"classes": [2], "bootstrap": 5, "weights": np.ones(1000)}, "sampling weights"),
        (Model("y ~ 1", STAGES, known="true_y"), {}, "known="),
        (Model("y ~ 1", [Stage("a ~ 1", specificity=0.9)]), {}, "needs two classes"),
    ],
)
def test_refusals(data, model, options, message):
    with pytest.raises(errors.SpecificationError, match=message):
        model.compare_classes(data, **options, **QUICK)


def test_bootstrap_goodness_of_fit_agrees_with_chi_square_in_a_full_table():
    data = two_classes(3000, stages=STAGES[:4])
    model = Model("y ~ 1", STAGES[:4])
    fit = model.fit(data, starts=1, check=False)
    for result, count in ((fit, 150), (model.evaluate(data, [0, *[1.3, -1.3] * 4]), 400)):
        exact, drawn = result.goodness_of_fit(), result.goodness_of_fit(bootstrap=count)
        assert (drawn.g2, drawn.chi2, drawn.df) == (exact.g2, exact.chi2, exact.df)
        error = 3 * 0.5 / np.sqrt(count)
        assert drawn.g2_pvalue == pytest.approx(exact.g2_pvalue, abs=error)
        assert drawn.chi2_pvalue == pytest.approx(exact.chi2_pvalue, abs=error)


def test_a_sparse_table_points_to_the_bootstrap(data):
    fit = MODEL.fit(data[:300], starts=2, check=False)
    assert np.isnan(fit.goodness_of_fit().g2_pvalue) and "bootstrap=" in str(fit.goodness_of_fit())
    drawn = fit.goodness_of_fit(bootstrap=19, progress=False)
    assert drawn.g2_pvalue == drawn.chi2_pvalue == 1 / 20 and "19 replicates" in drawn.notes[0]


def test_bootstrap_goodness_of_fit_needs_a_table(data):
    for fit, reason in (
        (Model("y ~ x", STAGES).fit(data, starts=1, check=False), "spread over"),
        (Model("y ~ 1", STAGES[:3]).fit(data, starts=1, check=False), "as many coefficients"),
    ):
        assert "bootstrap=" not in str(fit.goodness_of_fit())
        with pytest.raises(errors.SpecificationError, match=reason):
            fit.goodness_of_fit(bootstrap=9)
