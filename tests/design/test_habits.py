"""What users of R and other packages are likely to type."""

import re

import pytest

from multistage import Stage
from multistage.errors import DataError, SpecificationError


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("x + x^2", "I(x**2)"),
        ("x + k:x**3", "I(x**3)"),
        ("np.log(z)^2", "I(np.log(z)**2)"),
        ("`a b`^2", "I(`a b`**2)"),
        ("x + (1|k)", "no random effects"),
        ("x + (1 + x | k)", "groups='k'"),
        ("factor(k)", "C(k)"),
        ("x + as.factor(k)", "C(k)"),
    ],
)
def test_r_idioms_get_their_translation(data, fit, right, advice):
    with pytest.raises(SpecificationError, match=re.escape(advice)):
        fit(data, latent=right)


def test_powers_that_mean_something_stay_valid(data, fit, same):
    same(fit(data, latent="(x + k)**2"), fit(data, latent="x * k"))
    assert Stage("a ~ .**2 + I(x**2)").name == "a"


def test_there_is_one_column_of_weights(data, fit):
    with pytest.raises(SpecificationError, match="only one column"):
        fit(data, weights=["k", "x"])


@pytest.mark.parametrize("which", ["prior", "posterior", "a"])
def test_predict_points_to_which(data, fit, which):
    with pytest.raises(DataError, match=f"which='{which}'"):
        fit(data).predict(which)
