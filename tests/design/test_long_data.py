"""The hint for ratings in long form that come without subject=."""

import numpy as np
import pytest
from crowds import long, wide

from multistage import Model, Stage, datasets
from multistage._design.long_data import unnamed_subject
from multistage.errors import DataWarning


def suspects(data, *stages, latent="1", subject=None, **options):
    model = Model(f"hidden ~ {latent}", [Stage(own) for own in stages], subject=subject)
    return unnamed_subject(model._design(data, **options))


def test_the_fit_warns_and_names_the_column():
    with pytest.warns(DataWarning, match="subject='item'"):
        fit = Model("y ~ 1", [Stage("label ~ rater")]).fit(long(4), starts=1)
    assert any("long form" in note for note in fit.notes)


@pytest.mark.parametrize(("raters", "items", "share"), [(2, 200, 1), (60, 900, 0.05), (3, 9000, 1)])
def test_long_data_is_found(raters, items, share):
    data = long(raters, items, share=share).assign(x=lambda d: np.sin(d["item"]))
    data.insert(0, "lists", [[]] * len(data))
    assert suspects(data, "label ~ rater", latent="x") == ("item", "rater")


def test_it_is_not_suspected_once_declared_or_if_a_latent_covariate_varies():
    data = long(4).assign(x=lambda d: np.arange(len(d)))
    assert not suspects(data, "label ~ rater", subject="item")
    assert not suspects(data, "label ~ rater", groups="item")
    assert not suspects(data, "label ~ rater", latent="x")


@pytest.mark.parametrize("size", [2, 3, 10, 40])
@pytest.mark.parametrize("levels", [2, 5, 100])
def test_clusters_are_not_taken_for_subjects(size, levels):
    rng = np.random.default_rng(0)
    data = wide(1, 100).loc[np.repeat(range(100), size)].rename_axis("school").reset_index()
    data["officer"] = rng.integers(levels, size=len(data))
    assert not suspects(data, "r000 ~ C(officer)")


def test_blocks_of_an_experiment_are_not_taken_for_subjects():
    data = wide(1, 600).assign(block=np.arange(600) // 3, arm=list("abc") * 200)
    assert not suspects(data, "r000 ~ arm")


@pytest.mark.parametrize("latent", ["1", "drug"])
def test_the_pretrial_data_is_wide(latent):
    data = datasets.pretrial(officer_sd=1)
    assert not suspects(data, "judge ~ race", latent=latent)
    assert not suspects(data, "vpraI ~ race", "judge ~ officer", latent=latent)


@pytest.mark.parametrize("name", ["bluebirds", "products"])
def test_published_ratings_are_found(shared, name):
    assert suspects(shared(name), "label ~ C(rater)") == ("item", "rater")
