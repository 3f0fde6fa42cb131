"""Each result has what a fit has, or says where to find it."""

import pickle

import pytest
from numpy.testing import assert_array_equal

from multistage import Model, Results, Stage, datasets, pool
from multistage.errors import SpecificationError

MODEL = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")], datasets.hui_walter())


@pytest.fixture(scope="module")
def results():
    res = MODEL.fit(freq_weights="n", starts=2)
    return {
        "posterior": MODEL.sample(freq_weights="n", draws=20, tune=50, chains=2, progress=False),
        "bootstrap": res.bootstrap(3, progress=False),
        "pooled": pool([res, res]),
        "classes": MODEL.compare_classes(classes=[2], freq_weights="n", starts=2),
        "prediction": res.get_prediction(),
    }


@pytest.mark.parametrize("kind", ["posterior", "bootstrap", "pooled", "classes", "prediction"])
def test_what_only_a_fit_has_is_pointed_to(results, kind):
    result = pickle.loads(pickle.dumps(results[kind]))
    lacking = [name for name in vars(Results) if name[0] != "_" and not hasattr(result, name)]
    assert {"check", "robustness", "goodness_of_fit"} <= set(lacking)
    for name in lacking:
        with pytest.raises(SpecificationError, match=rf"has no '{name}'.*\.{name}\b"):
            getattr(result, name)
    with pytest.raises(AttributeError, match="has no attribute 'chekc'"):
        _ = result.chekc


def test_draws_can_be_written_to_a_file(results, tmp_path):
    arviz = pytest.importorskip("arviz")
    results["posterior"].to_arviz(log_likelihood=True).to_netcdf(tmp_path / "draws.nc")
    draws = arviz.from_netcdf(tmp_path / "draws.nc").posterior["params"]
    assert_array_equal(draws.values.reshape(40, -1), results["posterior"].draws)
    assert list(draws["coefficient"].values) == list(results["posterior"].params.index)


def test_a_stage_may_have_a_slash_in_its_name(tmp_path):
    pytest.importorskip("arviz")
    model = Model("tb ~ population", [Stage("`A/B` ~ 1"), Stage("A_B ~ 1")])
    data = MODEL.data.rename(columns={"mantoux": "A/B", "tine": "A_B"})
    post = model.sample(data, freq_weights="n", draws=10, tune=30, chains=2, progress=False)
    exported = post.to_arviz()
    exported.to_netcdf(tmp_path / "draws.nc")
    assert list(exported.observed_data) == ["A_B_", "A_B"]
