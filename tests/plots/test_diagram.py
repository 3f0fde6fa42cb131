import itertools

import matplotlib.pyplot as plt
import pytest
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from multistage import Model, Stage, plots


def boxes(ax):
    """Each text with the outline round it, in pixels."""
    ax.figure.canvas.draw()
    outlines = [patch for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    return list(zip(ax.texts, (patch.get_window_extent() for patch in outlines), strict=True))


@pytest.mark.parametrize(
    ("formulas", "expected"),
    [
        (["x", "z", "1", "w"], "xy za wc"),
        (["1", "z", "z + w", "z"], "za zb zc wb"),
        (["x + u + v + w", "u + z", "v + z", "w + z"], "xy uy vy wy ua vb wc za zb zc"),
    ],
)
def test_arrows_are_the_models_dependencies_and_each_term_is_drawn_once(formulas, expected):
    y, a, b, c = formulas
    later = [Stage(f"b ~ {b}", depends_on="a"), Stage(f"c ~ {c}", depends_on="a")]
    ax = plots.diagram(Model(f"y ~ {y}", [Stage(f"a ~ {a}"), *later]))
    outlines = boxes(ax)
    names = [text.get_text()[0] for text, _ in outlines]
    assert len(names) == len(set(names))

    def touched(spot):
        pixel = ax.transData.transform(spot)
        (text,) = [text for text, box in outlines if box.padded(4).contains(*pixel)]
        return text.get_text()[0]

    paths = [
        patch.get_path().vertices for patch in ax.patches if isinstance(patch, FancyArrowPatch)
    ]
    # A path is its shaft's three points, and then the head, whose tip comes second.
    arrows = {touched(path[0]) + touched(path[4]) for path in paths}
    assert arrows == {"ya", "yb", "yc", "ab", "ac", *expected.split()}


@pytest.mark.parametrize("size", [None, (4, 3)])
@pytest.mark.parametrize("count", [1, 2, 5])
def test_text_fits_its_box_and_boxes_do_not_overlap(count, size):
    stages = [
        Stage(f"s{n} ~ z + age:sex + w{n} + x{n}", depends_on=... if n else None)
        for n in range(count)
    ]
    model = Model("y ~ " + " + ".join(f"x{n}" for n in range(12)), stages)
    labels = {"y": "Failure to appear or new arrest before trial", "s0": "W" * 45}
    ax = plots.diagram(model, labels=labels, ax=size and plt.subplots(figsize=size)[1])
    outlines = boxes(ax)
    for text, box in outlines:
        assert box.count_contains(text.get_window_extent().corners()) == 4
    for (_, first), (_, second) in itertools.combinations(outlines, 2):
        assert not first.overlaps(second)


def test_a_random_intercept_is_drawn_with_its_label():
    model = Model("y ~ (1|county)", [Stage("a ~ 1"), Stage("b ~ race + (1|court/`the judge`)")])
    ax = plots.diagram(model, labels={"the judge": "Judge"})
    texts = {text.get_text() for text in ax.texts}
    assert {"(1|county)", "race\n(1|court)\n(1|court:Judge)"} <= texts
