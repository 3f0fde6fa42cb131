"""Models for an outcome that nobody observes and a chain of noisy decisions about it.

Examples
--------
>>> from multistage import Model, Stage, datasets
>>> model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
>>> model.fit(datasets.hui_walter(), freq_weights="n").converged
True
"""

from multistage import datasets, errors, plots, priors, studies
from multistage._model import Model
from multistage._presentation.compare import compare
from multistage._presentation.rate_tables import disparity_table, rate_table
from multistage._presentation.rater_tables import rater_table
from multistage._presentation.summary import Summary
from multistage._presentation.table import Table
from multistage._results.bootstrap import Bootstrap
from multistage._results.check import Check
from multistage._results.class_comparison import ClassComparison
from multistage._results.pooled import Pooled, pool
from multistage._results.posterior import Posterior
from multistage._results.results import Results
from multistage._results.robustness import Robustness
from multistage._spec.stage import Stage

__version__ = "0.2.0"

__all__ = [
    "Bootstrap",
    "Check",
    "ClassComparison",
    "Model",
    "Pooled",
    "Posterior",
    "Results",
    "Robustness",
    "Stage",
    "Summary",
    "Table",
    "compare",
    "datasets",
    "disparity_table",
    "errors",
    "plots",
    "pool",
    "priors",
    "rate_table",
    "rater_table",
    "studies",
]
