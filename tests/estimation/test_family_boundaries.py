"""Empty levels and collapsing SDs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from multistage import Model, Stage
from multistage.errors import BoundaryWarning, EstimationError


def counted(ones, zeros, family):
    """Each level's count in each class, all labelled."""
    levels = range(1, len(ones) + 1)
    data = pd.DataFrame(
        {"s": [*levels] * 2, "seen": np.repeat([1, 0], len(ones)), "n": ones + zeros}
    )
    model = Model("y ~ 1", [Stage("s ~ 1", family=family, levels=levels)], known="seen")
    return model.fit(data, freq_weights="n")


@pytest.mark.parametrize("family", ["ordinal", "categorical"])
@pytest.mark.parametrize("empty", [[0], [1], [3], [0, 1], [1, 2], [0, 3]])
def test_an_empty_level_is_named_and_the_others_are_its_shares(family, empty):
    ones = [0 if level in empty else count for level, count in enumerate([5, 10, 20, 15])]
    with pytest.warns(BoundaryWarning, match=rf"s\[y=1\]: .*level {empty[-1] + 1} is empty"):
        result = counted(ones, [30, 20, 6, 4], family)
    assert result.converged
    assert result.identified
    flagged = result.tidy().query("boundary")
    assert set(flagged["latent"]) == {1}
    if family == "ordinal":
        assert len(flagged) == len(empty)
    table = result.responses().query("latent == 1")
    assert_allclose(table["estimate"], np.divide(ones, sum(ones)), atol=1e-5)
    assert (table.iloc[empty][["estimate", "conf_low"]] == 0).all(axis=None)
    assert table["conf_high"].iloc[empty].between(0.01, 0.2).all()


def test_the_cutpoint_beside_an_empty_level_has_the_error_of_a_logit():
    result = counted([10, 0, 30], [10, 10, 10], "ordinal")
    assert result.params["s[y=1]: cutpoint 1|2"] == pytest.approx(np.log(10 / 30))
    assert result.bse["s[y=1]: cutpoint 1|2"] == pytest.approx(np.sqrt(1 / 10 + 1 / 30))
    again = result.model.evaluate(result._design.frame, result.params, freq_weights="n")
    assert again.llf == pytest.approx(result.llf)


def test_a_listed_level_that_no_one_has_is_empty_in_both_classes():
    with pytest.warns(BoundaryWarning, match=r"s\[y=1\], s\[y=0\]: the level 2 is empty"):
        counted([10, 0, 30], [20, 0, 10], "ordinal")


def test_a_group_at_one_level_is_separated_and_the_other_is_estimated():
    cells = pd.DataFrame({"s": [1, 2, 3] * 2, "g": [0] * 3 + [1] * 3, "n": [10, 20, 10, 0, 0, 9]})
    model = Model("y ~ g", [Stage("s ~ 1", family="ordinal")])
    with pytest.warns(BoundaryWarning, match="level 1 is empty where g = 1"):
        result = model.fit_naive(cells, freq_weights="n")
    assert result.boundary.tolist() == [True, False, False]
    assert_allclose(result.params.iloc[1:], np.log([1 / 3, 3]), atol=1e-6)


MARKERS = Model("y ~ 1", [Stage(f"{name} ~ 1", family="normal") for name in "ab"])


def heaped(seed=0):
    """Simulated, with a tenth of one marker's values recorded as one round number."""
    data = MARKERS.simulate({"x": range(200)}, [0, 2.5, 1, 0, 1, 2.5, 1, 0, 1], seed=seed)
    return data.assign(a=data["a"].mask(data.index < 20, 1.0))


def test_a_collapsed_optimum_is_set_aside_however_high():
    spike = [-2, 1, 0.01, 1.2, 1.6, 1.2, 1.6, 1.2, 1.6]
    result = MARKERS.fit(heaped(), start_params=spike)
    assert any("collapsed onto a few values of a" in note for note in result.notes)
    assert result.converged
    assert (result.params.filter(like="SD") > 0.5).all()
    assert MARKERS.evaluate(heaped(), [-2, 1, 1e-3, *spike[3:]]).llf > result.llf


@pytest.mark.parametrize("prior", [None, "weak"])
@pytest.mark.parametrize("seed", range(3))
def test_a_class_of_one_outlier_is_never_the_best(seed, prior):
    data = heaped(seed).iloc[20:80].copy()
    data.iloc[0, [1, 2]] = 7.0
    result = MARKERS.fit(data, starts=30, prior=prior, check=False)
    assert 0.1 < result.predict().iloc[0] < 0.9
    assert (result.params.filter(like="SD") > 0.3).all()


def test_a_collapse_that_nothing_avoids_has_no_estimate():
    data = heaped().assign(seen=lambda d: d["true_y"], a=lambda d: d["a"] * d["true_y"])
    model = Model("y ~ 1", MARKERS.stages, known="seen")
    with pytest.warns(BoundaryWarning, match=r"a\[y=0\]: the SD collapses"):
        result = model.fit(data)
    assert result.params.index[result.boundary].tolist() == ["a[y=0]: Intercept", "a[y=0]: SD"]
    assert not result.converged
    assert np.isnan([result.llf, result.aic]).all()
    assert result.rates().set_index("stage")["estimate"].isna().tolist() == [False, True, False]
    assert result.responses().query("stage == 'a' and latent == 0")["estimate"].isna().all()
    assert not any("did not converge" in note for note in result.notes)
    with pytest.raises(EstimationError):
        result.bootstrap(5)
    with pytest.warns(BoundaryWarning, match="Only the prior holds it up"):
        assert model.fit(data, prior="weak").converged


def test_classes_that_are_truly_tight_have_not_collapsed():
    data = MARKERS.simulate({"x": range(200)}, [0, 1000, 1, 0, 0.5, 1, 1, 0, 1])
    result = MARKERS.fit(data)
    assert result.converged
    assert not result.boundary.any()
    counted = data.groupby("true_y")["a"].std(ddof=0)
    assert_allclose(result.params[["a[y=0]: SD", "a[y=1]: SD"]], counted, rtol=1e-5)
    assert_allclose(
        result.bse["a[y=0]: SD"], counted[0] / np.sqrt(2 * sum(1 - data["true_y"])), rtol=0.01
    )


@pytest.mark.parametrize("prior", [None, "weak"])
def test_an_unmeasured_group_leaves_even_the_tails_of_a_curve_open(prior):
    rng = np.random.default_rng(0)
    seen, first = rng.integers(2, size=300), rng.integers(3, size=300)
    z = np.where(first > 0, rng.normal(10 + 4 * seen, 2), np.nan)
    marker = Stage("z ~ 1", family="normal", threshold=19, depends_on="first")
    model = Model("y ~ 1", [Stage("first ~ 1", family="ordinal"), marker], known="seen")
    result = model.fit({"seen": seen, "first": first, "z": z}, prior=prior, check=False)
    rates = result.rates(interval="delta").query("stage == 'z' and measure == 'sensitivity'")
    assert rates["estimate"].isna().tolist() == [True, True, False, False]
    curve = result.roc("z", interval="delta")
    assert curve[np.isfinite(curve["threshold"])]["sensitivity"].isna().all()
