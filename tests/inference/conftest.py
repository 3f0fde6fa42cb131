import pandas as pd
import pytest

from multistage import Model, Stage


@pytest.fixture(scope="session")
def verified():
    """A fit whose false positive rates are binomial shares of 200."""

    def fit(false_a, false_b, **options):
        rows = [(g, 1, s, 50) for g in "ab" for s in (0, 1)]
        for group, false in [("a", false_a), ("b", false_b)]:
            rows += [(group, 0, 1, false), (group, 0, 0, 200 - false)]
        data = pd.DataFrame(rows, columns=["g", "checked", "s", "n"])
        model = Model("y ~ 1", [Stage("s ~ g")], known="checked")
        return model.fit(data, freq_weights="n", **options)

    return fit
