"""A program written against any release keeps working."""

import json
from pathlib import Path

import pytest
from public_api import public_api

from multistage import Model, Stage, datasets

RELEASES = sorted((Path(__file__).parent / "releases").glob("*.json"))
RATE = ["stage", "given", "measure"]
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_and_signatures_hold(release):
    today = public_api()
    for name, then in json.loads(release.read_text()).items():
        assert name in today
        positional = [own for own in then if "POSITIONAL" in own]
        assert today[name][: len(positional)] == positional, name
        assert set(then) <= set(today[name]), name
        assert all(" = " in own for own in set(today[name]) - set(then)), name


@pytest.mark.parametrize("interval", ["delta", "posterior"])
def test_released_columns_hold(interval):
    model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    res = model.fit(datasets.hui_walter(), freq_weights="n")
    gaps = ["population", "reference", *RATE, "contrast", *NUMBERS, "p_value"]
    effects = ["variable", "contrast", *NUMBERS[:2], "statistic", "p_value", *NUMBERS[2:]]
    assert list(res.rates("population", interval=interval)) == ["population", *RATE, *NUMBERS]
    assert list(res.disparities("population", interval=interval)) == gaps
    assert list(res.marginal_effects(interval=interval)) == effects


@pytest.mark.parametrize("name", ["rater_table", "plots.caterpillar", "plots.operating_points"])
def test_the_views_of_raters_share_their_arguments(name):
    fit, by, *options = public_api()[f"multistage.{name}"]
    assert (fit, by) == ("fit: POSITIONAL_OR_KEYWORD", "by: POSITIONAL_OR_KEYWORD = None")
    assert all("KEYWORD_ONLY" in own for own in options)
    assert {"stages", "weighting", "interval", "alpha", "labels"} <= {
        own.partition(":")[0] for own in options
    }
