"""The cells of an equation's factors, and the prior that they get."""

import numpy as np
import pandas as pd
import pytest

from multistage import Model, Stage
from multistage._design.cell_prior import CellPrior
from multistage._design.partitions import find_thin_parts
from multistage._engine.layout import LATENT
from multistage._engine.likelihood import GRADIENT, Evaluation
from multistage.priors import Normal


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 2000
    frame = pd.DataFrame(
        {
            "g": rng.choice(list("abcde"), n, p=[0.01, 0.6, 0.2, 0.18, 0.01]),
            "sex": rng.choice(["f", "m"], n),
            "flag": 1.0 * (rng.random(n) < 0.02),
            "x": rng.normal(50, 10, n),
            "t": rng.integers(2, size=n),
            "u": rng.integers(3, size=n),
        }
    )
    return frame.join(pd.get_dummies(frame["g"], prefix="is"))


def design_of(data, formula, stage="t ~ 1", classes=2, **options):
    return Model(formula, [Stage(stage, **options)], classes=classes)._design(data)


def coefficient_covariance(design, prior):
    basis = design.coefficients.basis
    covariance = basis @ np.linalg.inv(prior.ridge.precision) @ basis.T
    return pd.DataFrame(covariance, design.terms.index, design.terms.index)


@pytest.mark.parametrize(
    ("right", "sizes"),
    [
        ("x", []),
        ("g + x", [5]),
        ("0 + g", [5]),
        ("C(g, contr.sum)", [5]),
        ("is_b + is_c + is_d + is_e", [5]),
        ("g + sex + flag", [5, 2, 2]),
        ("g * sex", [10]),
        ("g * x", [5]),
        ("g * sex + sex * flag", [10, 4]),
        ("cut(x, c(0, 45, 55, 100)) + offset(flag)", [3]),
    ],
)
def test_the_cells_are_found_however_a_factor_is_written(data, right, sizes):
    partitions = find_thin_parts(design_of(data, f"y ~ {right}"), LATENT).partitions
    assert [len(partition) for partition in partitions] == sizes


@pytest.mark.parametrize("family", ["binary", "categorical"])
def test_each_cell_has_an_independent_intercepts_prior(data, family):
    name = "t" if family == "binary" else "u"
    design = design_of(data, "y ~ 0 + g", f"{name} ~ 0 + g:sex", family=family)
    cells = CellPrior(design, "weak")
    covariance = coefficient_covariance(design, cells(cells.no_pools()))
    np.testing.assert_allclose(covariance, 2.5**2 * np.eye(len(covariance)), atol=1e-8)


def test_a_cells_own_slope_is_scaled_within_the_cell(data):
    design = design_of(data, "y ~ 0 + g + g:x")
    cells = CellPrior(design, "weak")
    variances = np.diag(coefficient_covariance(design, cells(cells.no_pools())))[5:10]
    np.testing.assert_allclose(variances, 2.5**2 / data.groupby("g")["x"].var(ddof=0))


def test_without_a_factor_it_is_the_weak_prior(data):
    design = design_of(data, "y ~ x", "t ~ I(x^2)")
    prior = CellPrior(design, "weak").for_sampling()
    np.testing.assert_allclose(prior.ridge.precision, np.eye(6) / 2.5**2)
    assert prior.shrinkage == ()


def test_many_binary_covariates_do_not_pull_the_intercept(data):
    flags = {f"f{k}": np.random.default_rng(k).integers(2, size=len(data)) for k in range(10)}
    design = design_of(data.assign(**flags), "y ~ " + " + ".join(flags))
    covariance = np.linalg.inv(CellPrior(design, "weak").for_sampling().ridge.precision)
    # The first whitened column is the constant. With one balanced factor its variance is half.
    assert covariance[0, 0] == pytest.approx(2.5**2 / 2, rel=0.02)


def test_only_cells_that_are_averaged_over_are_pooled(data):
    design = design_of(data, "y ~ g * sex")
    cells = CellPrior(design, "weak")

    def pool_count(by=None, settings=()):
        return len(set(cells.pools(design.grouping(by).codes, settings)[0]))

    assert pool_count() == pool_count("flag") == 1
    assert pool_count("sex") == 2
    assert pool_count("g") == pool_count(["g", "sex"]) == pool_count(settings=["sex"]) == 10


def test_cells_with_a_stated_prior_are_not_shrunk(data):
    design = design_of(data, "y ~ g")

    def shrunk(key):
        return len(CellPrior(design, {key: Normal(0, 1)}).for_sampling().shrinkage)

    assert (shrunk("t"), shrunk("y: Intercept"), shrunk("y: g[T.b]")) == (1, 1, 0)


def log_prior(prior, theta):
    total = Evaluation.zeros(*theta.shape, GRADIENT)
    prior.add_to(total, theta, GRADIENT)
    return total


@pytest.mark.parametrize("options", [{}, {"shared": "g"}])
def test_the_prior_treats_three_classes_alike_and_has_its_gradient(data, options):
    design = design_of(data, "y ~ g + x", "u ~ g", classes=3, family="categorical", **options)
    cells = CellPrior(design, "weak")
    prior, theta = cells(cells.pools()), np.random.default_rng(1).normal(size=design.layout.size)
    assert len(prior.shrinkage) == (2 if options else 4)
    at = log_prior(prior, theta[None])
    swapped = design.layout.permuted(theta[None], np.array([2, 0, 1]))
    assert log_prior(prior, swapped).value == pytest.approx(at.value)
    steps = 1e-6 * np.eye(len(theta))
    slopes = (log_prior(prior, theta + steps).value - log_prior(prior, theta - steps).value) / 2e-6
    np.testing.assert_allclose(at.gradient[0], slopes, rtol=1e-5, atol=1e-6)
    for shrinkage in prior.shrinkage:
        factors = np.full(len(theta), 0.3)
        jacobian, log_determinant = shrinkage.rescaled(np.eye(len(theta)), factors)
        assert np.linalg.slogdet(jacobian)[1] == pytest.approx(log_determinant[0])
