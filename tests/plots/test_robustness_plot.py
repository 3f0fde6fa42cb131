import pytest

from multistage import errors, plots


@pytest.fixture(scope="module")
def result(two_stages, defendants):
    fit = two_stages.fit(defendants, prior="weak", starts=1)
    return fit.robustness("race", limit=4, interval="delta")


def test_the_curve_has_each_gap_in_order(result):
    ax = plots.robustness(result)
    chosen = "stage == 'judge' and measure == 'false_positive_rate' and contrast == 'difference'"
    gaps = result.table.query(chosen).sort_values("estimate")
    names = [text.get_text().replace("\n", " ") for text in ax.get_yticklabels()]
    assert names == gaps["specification"].tolist()
    points = [line.get_xdata()[0] for line in ax.lines if len(line.get_xdata()) == 1]
    assert points == gaps["estimate"].tolist()


def test_it_names_what_it_cannot_draw(result, corrected):
    with pytest.raises(errors.SpecificationError, match=r"res\.robustness\(\)"):
        plots.robustness(corrected)
    with pytest.raises(errors.SpecificationError, match="'ppv'"):
        plots.robustness(result, measures="ppv")
    with pytest.raises(errors.SpecificationError, match="Name a stage"):
        plots.robustness(result, stages="fail")
