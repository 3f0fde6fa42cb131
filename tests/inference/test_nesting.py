"""Which pairs of fits with many-valued stages a likelihood ratio may compare."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from multistage import Model, Stage
from multistage.errors import SpecificationError

pytestmark = pytest.mark.filterwarnings("ignore::multistage.errors.MultistageWarning")
ORDINAL, CATEGORICAL, NORMAL = ({"family": name} for name in ("ordinal", "categorical", "normal"))
FULL, ADDITIVE = {"depends_on": "p"}, {"depends_on": "p", "dependence": "additive"}


@pytest.fixture(scope="module")
def fit():
    rng, n = np.random.default_rng(0), 900
    x, g = rng.normal(size=n), rng.integers(2, size=n)
    y = 1 * (rng.random(n) < expit(x))
    p, s = (np.digitize(y + rng.logistic(size=n), cuts) for cuts in ([0, 1], [-0.5, 0.5, 1.5]))
    data = pd.DataFrame({"x": x, "g": g, "truth": y, "p": p, "s": s, "b": s // 2})
    data["p"] = data["p"].mask(data.index % 10 == 0)

    def fit(formula, options, parent=ORDINAL):
        stages = [Stage("p ~ 1", **parent), Stage(formula, **options)]
        return Model("y ~ x", stages, known="truth").fit(data, starts=1, check=False)

    return fit


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        (("s ~ 1", ORDINAL | {"threshold": 1}), ("s ~ x", ORDINAL | {"threshold": 3}), 2),
        (("s ~ 1", NORMAL | {"threshold": 1}), ("s ~ x", NORMAL), 2),
        (("s ~ 1", CATEGORICAL | {"event": [2]}), ("s ~ x", CATEGORICAL | {"event": [0, 3]}), 6),
        (("s ~ x", CATEGORICAL | {"levels": [2, 0, 3, 1]}), ("s ~ x + g", CATEGORICAL), 6),
        (("s ~ x", ORDINAL | ADDITIVE), ("s ~ x", ORDINAL | FULL), 12),
        (("s ~ 1", NORMAL | ADDITIVE), ("s ~ 1", NORMAL | FULL), 4),
        (("b ~ x", ADDITIVE), ("b ~ x", FULL, CATEGORICAL | {"levels": [2, 0, 1]}), 4),
        (("s ~ 1", ORDINAL), ("s ~ x", CATEGORICAL), 6),
        (("s ~ 1", CATEGORICAL), ("s ~ x", ORDINAL), 2),
        (("s ~ g", ORDINAL), ("s ~ g", CATEGORICAL), 4),  # the test of proportional odds
        (("s ~ 1", CATEGORICAL | ADDITIVE), ("s ~ x", ORDINAL | FULL), 6),
        (("b ~ x", {}), ("b ~ x + g", ORDINAL), 2),
        (("b ~ x", {"sensitivity": 0.6}), ("b ~ x", CATEGORICAL), 2),
    ],
)
def test_nested(fit, small, large, df):
    small, large = fit(*small), fit(*large)
    for test in (small.lr_test(large), large.lr_test(small)):
        assert (test.df, test.statistic) == (df, pytest.approx(2 * (large.llf - small.llf)))


@pytest.mark.parametrize(
    ("small", "large", "message"),
    [
        (("s ~ 1", NORMAL), ("s ~ x", ORDINAL), "normal in one fit and ordinal in the other"),
        (("s ~ 1", ORDINAL), ("s ~ x", ORDINAL | {"levels": range(5)}), "same levels="),
        (("s ~ x", ORDINAL), ("s ~ x", CATEGORICAL), "different families"),
        (("s ~ g", CATEGORICAL), ("s ~ g * x + I(x**2)", ORDINAL), "different families"),
        (("s ~ x", ORDINAL), ("s ~ x + g", ORDINAL | {"levels": [1, 0, 2, 3]}), "orders of levels"),
        # The shifts give each pattern its mean, but not its own SD or cutpoints.
        (("s ~ 1", NORMAL | FULL), ("s ~ g * x", NORMAL | ADDITIVE), "some dependence"),
        (("s ~ 1", ORDINAL | FULL), ("s ~ g * poly(x, 3)", ORDINAL | ADDITIVE), "some dependence"),
    ],
)
def test_not_nested(fit, small, large, message):
    with pytest.raises(SpecificationError, match=message):
        fit(*small).lr_test(fit(*large))


def test_one_model_under_two_families_leaves_nothing_to_test(fit):
    with pytest.raises(SpecificationError, match="nothing to test"):
        fit("s ~ 1", ORDINAL).lr_test(fit("s ~ 1", CATEGORICAL))
