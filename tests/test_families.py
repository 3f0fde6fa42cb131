"""Fits of each family against fits that must give the same answer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from multistage import Model, Stage

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 800
    x, z = rng.normal(size=n).round(1), rng.integers(3, size=n)
    y = 1 * (rng.random(n) < expit(1.5 * x))
    a = 1 * (rng.random(n) < expit(-1.5 + 3 * y + 0.3 * z))
    dose = (10 + 4 * y + z + rng.normal(size=n) * (2 + y)).round()
    utilities = [0 * y, 2 * y - 1 + 0.3 * z, 1 - 2 * y]
    columns = {
        "b": 1 * (rng.random(n) < expit(-1.5 + 2 * y + a)),
        "c": 1 * (rng.random(n) < expit(-3 + 2 * y + 0.15 * dose)),
        "grade": np.digitize(2 * y + 0.4 * z + rng.logistic(size=n), [0, 1.3, 2.5]),
        "kind": np.argmax(utilities + rng.gumbel(size=(3, n)), axis=0),
    }
    return pd.DataFrame({"x": x, "z": z, "truth": y, "a": a, "dose": dose} | columns)


def mixed(threshold=13):
    stages = [
        Stage("dose ~ z", family="normal", threshold=threshold),
        Stage("grade ~ z", family="ordinal", threshold=2),
        Stage("kind ~ 1", family="categorical", event=[1]),
        Stage("c ~ 1", depends_on="dose", dependence="additive"),
    ]
    return Model("y ~ x", stages)


def numbers(fit):
    tables = fit.rates("z", interval="delta"), fit.disparities("z", interval="delta")
    return pd.concat(tables)[NUMBERS]


quiet = pytest.mark.filterwarnings("ignore::multistage.errors.AssumptionWarning")


@quiet
@pytest.mark.parametrize("dependence", ["full", "additive"])
@pytest.mark.parametrize("family", ["ordinal", "categorical"])
def test_two_levels_are_the_binary_fit(data, family, dependence):
    def fitted(family):
        second = Stage("b ~ 1", family=family, depends_on="a", dependence=dependence)
        model = Model("y ~ x", [Stage("a ~ z", family=family), second, Stage("c ~ 1")])
        return model.fit(data.assign(a=data["a"].mask(data.index % 7 == 0)), check=False)

    binary, other = fitted("binary"), fitted(family)
    assert (other.llf, other.aic) == pytest.approx((binary.llf, binary.aic), abs=1e-7)
    assert_allclose(np.sort(other.bse), np.sort(binary.bse), rtol=1e-4)
    for table in ("rates", "disparities"):
        expected, found = (getattr(fit, table)("z", interval="delta") for fit in (binary, other))
        keys = list(expected.columns[: expected.columns.get_loc("estimate")])
        assert_allclose(expected[keys].merge(found)[NUMBERS], expected[NUMBERS], atol=1e-5)


def ordered_logit(rows):
    peer = OrderedModel(rows["grade"], rows[["z", "x"]], distr="logit").fit(method="newton", disp=0)
    # Its parameters are the first cutpoint, and the logs of the gaps.
    steps, slopes = np.exp(peer.params.iloc[3:]), np.eye(5)
    slopes[2:, 2:] = np.tri(3) * np.append(1, steps)
    cutpoints = np.cumsum([peer.params.iloc[2], *steps])
    errors = np.sqrt(np.diag(slopes @ peer.cov_params().to_numpy() @ slopes.T))
    return peer.llf, [*peer.params.iloc[:2], *cutpoints], errors


def multinomial_logit(rows):
    peer = smf.mnlogit("kind ~ z + x", rows).fit(disp=0)
    return peer.llf, np.ravel(peer.params.T), np.ravel(peer.bse.T)


def least_squares(rows):
    peer, n = smf.ols("dose ~ z + x", rows).fit(), len(rows)
    sd = np.sqrt(peer.ssr / n)
    return peer.llf, [*peer.params, sd], [*peer.bse * sd / np.sqrt(peer.scale), sd / np.sqrt(2 * n)]


@pytest.mark.parametrize(
    ("name", "family", "peer"),
    [
        ("grade", "ordinal", ordered_logit),
        ("kind", "categorical", multinomial_logit),
        ("dose", "normal", least_squares),
    ],
)
def test_with_every_label_or_one_class_a_family_is_that_of_statsmodels(data, name, family, peer):
    stage = Stage(f"{name} ~ z + x", family=family)
    fit = Model("y ~ x", [stage], known="truth").fit(data, check=False)
    logit = smf.logit("truth ~ x", data).fit(disp=0)
    parts = [(logit.llf, logit.params, logit.bse), *(peer(data[data.truth == y]) for y in (1, 0))]
    naive = Model("y ~ z + x", [stage]).fit_naive(data)
    for found, expected in ((fit, parts), (naive, [peer(data)])):
        llf, params, errors = map(np.hstack, zip(*expected, strict=True))
        assert found.llf == pytest.approx(llf.sum(), abs=1e-7)
        assert_allclose(found.params, params, atol=1e-5)
        assert_allclose(found.bse, errors, rtol=1e-4)


@quiet
@pytest.mark.parametrize("prior", [None, "weak"])
@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-9), (-1e9, 1e6)])
def test_a_measurements_units_change_nothing(data, origin, unit, prior):
    converted = data.assign(dose=origin + unit * data["dose"])
    fit = mixed().fit(data, prior=prior, check=False)
    other = mixed(origin + unit * 13).fit(converted, prior=prior, check=False)
    assert other.llf == pytest.approx(fit.llf - len(data) * np.log(unit), abs=1e-5)
    assert_allclose(numbers(other), numbers(fit), atol=1e-5)
    for label, factor in {
        "dose[y=1]: z": unit,
        "dose[y=0]: SD": unit,
        "c[y=1]: dose": 1 / unit,
    }.items():
        assert other.params[label] == pytest.approx(factor * fit.params[label], rel=1e-4, abs=0)
        assert other.bse[label] == pytest.approx(factor * fit.bse[label], rel=1e-4, abs=0)

    covariates = data[["x", "z"]]
    drawn, redrawn = (each.model.simulate(covariates, each) for each in (fit, other))
    assert_allclose((redrawn["dose"] - origin) / unit, drawn["dose"], atol=1e-3)
    assert redrawn["c"].equals(drawn["c"])
    given = other.model.evaluate(covariates, other).rates()
    assert_allclose(given["estimate"], fit.rates(interval="delta")["estimate"], atol=1e-5)


@quiet
def test_frequency_weights_are_repeated_rows(data):
    counts = data.assign(grade=data["grade"].mask(data.index % 9 == 0), n=data.index % 4)
    weighted = mixed().fit(counts, freq_weights="n", check=False)
    repeated = mixed().fit(counts.loc[counts.index.repeat(counts["n"])], check=False)
    assert (weighted.llf, weighted.bic) == pytest.approx((repeated.llf, repeated.bic), abs=1e-7)
    assert_allclose(weighted.tidy()[NUMBERS], repeated.tidy()[NUMBERS], atol=1e-5)
    assert_allclose(numbers(weighted), numbers(repeated), atol=1e-5)
    responses = (fit.responses(interval="delta")[NUMBERS] for fit in (weighted, repeated))
    assert_allclose(*responses, atol=1e-5)
