import numpy as np
import pytest
from scipy import stats

from multistage import Model, Stage, datasets
from multistage._design.priors import assign_priors, resolve_prior
from multistage._engine.likelihood import GRADIENT, Evaluation
from multistage.errors import SpecificationError
from multistage.priors import Beta, Normal, Uniform

A, B, C, D = (Normal(0, scale) for scale in (1, 2, 3, 4))


@pytest.fixture(scope="module")
def design():
    model = Model("fail ~ fta + drug", [Stage("vpraI ~ 1"), Stage("judge ~ race", depends_on=...)])
    return model._design(datasets.pretrial(300))


def assigned(prior, design, rest=None):
    return dict(zip(design.terms.index, assign_priors(prior, design, rest=rest), strict=True))


def test_the_most_specific_key_wins_in_any_order(design):
    block = "judge[fail=0, vpraI=1]"
    prior = {f"{block}: Intercept": D, block: C, "judge": B, "fail: fta": None, "*": A}
    found = assigned(prior, design)
    assert found == assigned(dict(reversed(prior.items())), design)
    assert found[f"{block}: Intercept"] == D
    assert list(found.values()).count(C) == 1
    assert found["judge[fail=1, vpraI=1]: Intercept"] == B
    assert (found["fail: drug"], found["fail: fta"]) == (A, None)


def test_specificity_is_one_minus_the_false_positive_rate(design):
    prior = {"vpraI: sensitivity": Beta(7, 3), "vpraI: specificity": Beta(9, 1)}
    found = assigned(prior, design, rest="weak")
    assert found["vpraI[fail=1]: Intercept"] == Beta(7, 3)
    assert found["vpraI[fail=0]: Intercept"] == Beta(1, 9)
    assert found["fail: fta"] == "weak"


@pytest.mark.parametrize("prior", [None, {}, {"judge": None}])
def test_no_prior(design, prior):
    assert resolve_prior(prior, design, rest=None) == (None, "flat")


def test_weak_on_a_subset_is_the_marginal(design):
    prior = resolve_prior({"fail: Intercept": "weak", "fail: drug": "weak"}, design, rest=None)[0]
    theta = np.random.default_rng(0).normal(size=(5, design.layout.size))
    total = Evaluation.zeros(*theta.shape, GRADIENT)
    prior.add_to(total, theta, GRADIENT)
    rows = design.coefficients.basis[[0, 2]]
    marginal = stats.multivariate_normal(cov=2.5**2 * rows @ rows.T)
    assert np.ptp(total.value - marginal.logpdf(theta @ rows.T)) < 1e-10


@pytest.mark.parametrize(
    ("prior", "symmetric"),
    [
        ("weak", True),
        (Uniform(-10, 10), True),
        (Uniform(-5, 10), False),
        (Normal(1, 1), False),
        ({"judge": Normal(1, 1)}, True),
        ({"fail: fta": "weak"}, True),
        ({"vpraI[fail=1]": "weak"}, False),
        ({"judge[fail=1, vpraI=1]": A, "judge[fail=0, vpraI=1]": A}, True),
        ({"judge[fail=1, vpraI=1]": A, "judge[fail=0, vpraI=0]": A}, False),
        ({"vpraI: sensitivity": Beta(9, 1), "vpraI: specificity": Beta(9, 1)}, False),
        ({"vpraI: sensitivity": Beta(1, 1), "vpraI: specificity": Beta(1, 1)}, True),
    ],
)
def test_symmetry_agrees_with_the_density(design, prior, symmetric):
    resolved = resolve_prior(prior, design, rest=None)[0]
    theta = 5 * np.random.default_rng(1).normal(size=(20, design.layout.size))
    total = Evaluation.zeros(40, design.layout.size, GRADIENT)
    resolved.add_to(total, np.vstack([theta, design.layout.permuted(theta, [1, 0])]), GRADIENT)
    assert (
        (resolved.kinds == (0, 0)) == np.allclose(total.value[:20], total.value[20:]) == symmetric
    )


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ("flat", "prior='flat' is not a prior"),
        (Normal, "is not a prior"),
        (np.ones(3), "is not a prior"),
        ({"judge": stats.norm()}, r"prior\['judge'\]"),
        ({"jugde": A}, "Did you mean 'judge'"),
        ({3: A}, "key 3"),
        ({"vpraI: sensitivity": Uniform(0.8, 1)}, "Use Beta"),
        ({"judge: sensitivity": Beta(1, 1)}, "varies with covariates"),
        ({"fail: Intercept": Beta(1, 1)}, "only an intercept"),
    ],
)
def test_bad_priors(design, prior, message):
    with pytest.raises(SpecificationError, match=message):
        resolve_prior(prior, design, rest=None)


def test_description(design):
    words = resolve_prior({"vpraI: specificity": Beta(9, 1.5)}, design, rest="weak")[1]
    assert words == "vpraI: specificity ~ Beta(9, 1.5); others weak"
    assert resolve_prior(Uniform(-1, 1), design, rest=None)[1] == "Uniform(-1, 1)"


@pytest.mark.parametrize(
    "stage", [Stage("judge ~ race", shared="race"), Stage("judge ~ race + (1|officer)")]
)
def test_an_equations_name_covers_more_than_what_its_classes_share(stage):
    design = Model("fail ~ fta", [stage])._design(datasets.pretrial(300, officer_sd=1.0))
    found = assigned({"judge": A, "judge[fail=0]": B}, design)
    assert (found["judge[fail=1]: Intercept"], found["judge[fail=0]: Intercept"]) == (A, B)
    assert all((found[label] is None) == label.startswith("fail") for label in found)


@pytest.mark.parametrize(("classes", "kinds"), [([1], (0, 1)), ([0, 1], (0, 0))])
def test_a_prior_on_one_classs_sd_tells_the_classes_apart(classes, kinds):
    model = Model("fail ~ fta", [Stage("judge ~ (1|officer)")])
    design = model._design(datasets.pretrial(300, officer_sd=1.0))
    prior = {f"judge[fail={latent}]: SD(officer)": "weak" for latent in classes}
    assert resolve_prior(prior, design, rest=None)[0].kinds == kinds
