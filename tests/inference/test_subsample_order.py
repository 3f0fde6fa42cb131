"""The rows that the checks keep of a large data set do not depend on its order."""

import numpy as np
import pandas as pd
import pytest

from multistage import Model, Stage
from multistage._inference.checks.subsample import thinned


@pytest.mark.parametrize(
    ("latent", "subject"), [("y ~ scale(x)", None), ("y ~ 1", None), ("y ~ scale(x)", "item")]
)
def test_the_same_rows_are_kept_in_any_order(latent, subject):
    rng, item = np.random.default_rng(0), np.arange(3000) // 3
    data = pd.DataFrame({"item": item, "x": rng.normal(0.1, 3.3, 1000)[item]})
    data["v"] = rng.integers(2, size=3000)
    model, kept = Model(latent, [Stage("v ~ 1")], subject=subject), []
    for seed in range(4):
        design = model._design(data.sample(frac=1, random_state=seed), groups="item")
        sample = design.frame.iloc[thinned(design, 0.3).used]
        kept.append(sorted(zip(sample["item"], sample["v"], strict=True)))
    assert kept[1:] == kept[:-1]


def test_the_pairs_of_raters_have_the_same_residuals_in_any_order():
    rng, item = np.random.default_rng(0), np.arange(1200) // 6
    log_odds = (rng.choice([-1.5, 1.5], 200) + rng.normal(size=200))[item]
    data = pd.DataFrame({"item": item, "rater": list("AABCDE") * 200})
    data["v"] = 1 * (rng.logistic(log_odds) > 0)
    model = Model("y ~ 1", [Stage("v ~ rater")], subject="item")
    first, second = (
        model.fit(data.sample(frac=1, random_state=seed), check=False, cov_type="robust")
        .goodness_of_fit()
        .residuals["statistic"]
        for seed in range(2)
    )
    np.testing.assert_allclose(first, second, atol=1e-5)
