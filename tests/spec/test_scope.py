"""A model keeps the functions and values that its formulas name, as they were."""

import copy
import pickle
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

from multistage import Model, Stage, datasets
from multistage.errors import SpecificationError

DATA = datasets.pretrial(500)
STAGES = [Stage("vpraI ~ 1", sensitivity=1, specificity=1)]
TOP = [2]


def capped(values):
    return np.minimum(values, TOP[0])


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, pickled])
def test_a_lambda_survives_even_if_it_hides_a_transform(duplicate):
    exp = lambda values: np.sqrt(values)  # noqa: E731, F841
    model, plain = Model("y ~ exp(fta)", STAGES), Model("y ~ np.sqrt(fta)", STAGES).fit(DATA)
    np.testing.assert_allclose(duplicate(model).fit(DATA).params, plain.params)
    np.testing.assert_allclose(duplicate(model.fit(DATA)).predict(), plain.predict())


def test_what_cannot_be_pickled_is_not_replaced_by_its_namesake():
    lock = threading.Lock()

    def exp(values):
        with lock:
            return np.sqrt(values)

    result = Model("y ~ exp(fta)", STAGES).fit(DATA)
    pd.testing.assert_series_equal(copy.deepcopy(result).predict(), result.predict())
    restored = pickled(result)
    pd.testing.assert_series_equal(restored.params, result.params)
    with pytest.raises(SpecificationError, match="'exp', which did not survive pickling"):
        restored.predict()


def test_a_scripts_function_travels_to_another_process():
    script = """
import pickle, sys, numpy as np
from multistage import Model, Stage, datasets
top = 2
def capped(values): return np.minimum(values, top)
model = Model("y ~ capped(fta)", [Stage("vpraI ~ 1", sensitivity=1, specificity=1)])
sys.stdout.buffer.write(pickle.dumps(model.fit(datasets.pretrial(500))))
"""
    blob = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    expected = Model("y ~ pmin(fta, 2)", STAGES).fit(DATA).predict()
    np.testing.assert_allclose(pickle.loads(blob).predict(), expected)


def test_editing_a_value_changes_no_fit():
    cuts = [1, 2]
    binned = lambda values: np.digitize(values, cuts)  # noqa: E731, F841
    fits = [
        Model("y ~ np.digitize(fta, cuts)", STAGES).fit(DATA),
        Model("y ~ binned(fta)", STAGES).fit(DATA),
    ]
    before = fits[0].predict()
    cuts[:] = [0, 3]
    for result in fits:
        np.testing.assert_allclose(result.predict(), before)


def test_a_modules_function_that_has_changed_is_refused(monkeypatch):
    result = Model("y ~ capped(fta)", STAGES).fit(DATA)
    monkeypatch.setitem(globals(), "TOP", [1])
    with pytest.raises(SpecificationError, match="no longer gives the values that were fitted"):
        result.predict()


def test_a_pickle_holds_the_columns_passed_and_no_others():
    named, model = DATA.assign(name="Private Person"), Model("y ~ fta", STAGES)
    assert b"Private Person" in pickle.dumps(model.fit(named))  # as the manual warns
    assert b"Private Person" not in pickle.dumps(model.fit(named[["fta", "vpraI"]]))
