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
