"""A program written against any release keeps working."""

import json
import re
from pathlib import Path

import pytest
from public_api import frame_makers, public_api
from public_frames import FRAMES, Examples

RELEASES = sorted((Path(__file__).parent / "releases").glob("*.json"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_and_signatures_hold(release):
    today = public_api()
    for name, then in json.loads(release.read_text()).items():
        assert name in today
        positional = [own for own in then if "POSITIONAL" in own]
        assert today[name][: len(positional)] == positional, name
        assert set(then) <= set(today[name]), name
        assert all(" = " in own for own in set(today[name]) - set(then)), name


def test_released_columns_hold():
    """Further columns may come anywhere. One test, so that parallel workers do not each refit."""
    examples, broken = Examples(), []
    for release in RELEASES:
        recorded = json.loads((release.parent / "frames" / release.name).read_text())
        for code, released in recorded.items():
            today = examples.columns(code)
            if [column for column in today if column in released] != released:
                broken.append(f"{code} had {released} in {release.stem}, and now has {today}")
    assert not broken, "\n".join(broken)


def test_every_public_frame_will_be_recorded():
    named = {name for code in FRAMES for name in re.findall(r"\w+", code)}
    assert set(frame_makers()) - named == set()


@pytest.mark.parametrize("name", ["rater_table", "plots.caterpillar", "plots.operating_points"])
def test_the_views_of_raters_share_their_arguments(name):
    fit, by, *options = public_api()[f"multistage.{name}"]
    assert (fit, by) == ("fit: POSITIONAL_OR_KEYWORD", "by: POSITIONAL_OR_KEYWORD = None")
    assert all("KEYWORD_ONLY" in own for own in options)
    assert {"stages", "weighting", "interval", "alpha", "labels"} <= {
        own.partition(":")[0] for own in options
    }
