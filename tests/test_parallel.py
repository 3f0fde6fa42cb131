import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import joblib
import numpy as np
import pytest

from multistage._messages import quietly, warn
from multistage._parallel import seeded_map
from multistage.errors import DataWarning, SpecificationError


def run(**options):
    defaults = {"seed": 3, "n_jobs": None, "progress": False, "description": "Work"}
    return seeded_map(lambda seed: np.random.default_rng(seed).random(), 70, **defaults | options)


def test_each_call_has_its_own_seed_on_any_number_of_workers():
    expected = [np.random.default_rng(s).random() for s in np.random.SeedSequence(3).spawn(70)]
    assert run() == run(n_jobs=2) == expected != run(seed=4)


def test_a_backend_that_cannot_stream_results():
    class Blocking(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    with joblib.parallel_config(Blocking(nesting_level=0)):
        found = run(n_jobs=2)
    assert found == run()


def test_dask():
    distributed = pytest.importorskip("distributed")
    cluster = {"processes": False, "dashboard_address": None, "threads_per_worker": 2}
    with distributed.Client(**cluster), joblib.parallel_config("dask"):
        found = run(n_jobs=-1)
    assert found == run()


def test_a_terminal_gets_a_bar_and_a_log_does_not(capsys, monkeypatch):
    run(progress=True)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    run()
    assert not capsys.readouterr().err
    run(progress=True)
    assert "70/70" in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_a_notebook_without_widgets_gets_a_bar_and_no_warning(capsys, monkeypatch):
    shell = SimpleNamespace(kernel=object(), config={"IPKernelApp": {}})
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    for name in ("tqdm.auto", "tqdm.autonotebook"):  # they warn when first imported
        monkeypatch.delitem(sys.modules, name, raising=False)
    run()
    assert not capsys.readouterr().err
    run(progress=True)
    assert "70/70" in capsys.readouterr().err


def test_quiet_in_one_thread_leaves_the_others_their_warnings():
    with pytest.warns(DataWarning) as caught, quietly(), ThreadPoolExecutor(1) as pool:
        warn("here", DataWarning)
        pool.submit(warn, "there", DataWarning).result()
    assert [str(warning.message) for warning in caught] == ["there"]


@pytest.mark.parametrize("options", [{"n_jobs": 0}, {"n_jobs": 1.5}, {"seed": -1}])
def test_bad_options(options):
    with pytest.raises(SpecificationError, match=next(iter(options))):
        run(**options)
