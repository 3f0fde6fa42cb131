"""The result of sampling."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from multistage._engine.arrays import Array
from multistage._engine.mixed.marginal import given_effects
from multistage._estimation.sampling import Sampled
from multistage._inference.diagnostics import diagnose
from multistage._inference.draws import Draws
from multistage._inference.predictive import Predictive, observations, predictive
from multistage._messages import check_count, import_extra
from multistage._notes import announce
from multistage._presentation import facts, relabeling
from multistage._presentation.notes.sampling import convergence_notes, sampling_notes
from multistage._presentation.report_inputs import ReportInputs, Uncertainty
from multistage._results.diagnostics_elsewhere import DiagnosticsElsewhere
from multistage._results.estimates import Estimates
from multistage.errors import SpecificationError

if TYPE_CHECKING:
    from multistage._results.estimates import Model

_MOST_BYTES = 4e9
_SOON_DRAWN = 30_000_000  # outcomes, which take a second or two
_ARVIZ_NAMES = {"depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth"}


class Posterior(Estimates, DiagnosticsElsewhere):
    """Draws from the posterior, which read as a `Results` does.

    `Model.sample` returns it; do not build one yourself. Estimates are posterior means (medians
    for ratios), standard errors are posterior standard deviations, and intervals are
    equal-tailed. ``prob_positive``, the probability that a coefficient or a gap is above 0,
    takes the place of a p-value.

    Examples
    --------
    >>> from multistage import Model, Stage, datasets
    >>> model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    >>> post = model.sample(datasets.hui_walter(), freq_weights="n", draws=300, progress=False)
    >>> post.draws.shape
    (1200, 6)
    >>> bool(post.diagnostics["r_hat"].max() < 1.05)
    True
    >>> post.to_arviz().posterior["params"].dims
    ('chain', 'draw', 'coefficient')
    """

    _diagnostics_advice = (
        "Fit the same data with res = model.fit(data, prior=...), and use res.{}. To judge the "
        "draws themselves, see this result's diagnostics, tidy() and to_arviz()."
    )
    _inference: Draws

    def __init__(self, model: Model, sampled: Sampled) -> None:
        design, at_mean = sampled.design, sampled.labeling
        draws = Draws(sampled.theta, design, sampled.findings, sampled.prior.ridge.precision)
        diagnostics = diagnose(
            draws.values.reshape(*sampled.run.values.shape[:2], -1), design.terms.index
        )
        shares, self._shrinkage = sampled.chains["switched"], sampled.prior.shrinkage
        super().__init__(
            model,
            design,
            draws.theta[:, : design.layout.size].mean(axis=0),
            draws,
            sampled.findings,
            None if at_mean is None else relabeling.of_draws(at_mean, draws.thinned, shares),
            announce(list(sampling_notes(sampled, diagnostics))),
            facts.sampling_method(design),
            sampled.prior_words,
        )
        self._run, self._chains = sampled.run, sampled.chains
        self._diagnostics = diagnostics.rename_axis(None)

    @property
    def draws(self) -> pd.DataFrame:
        """The coefficients after relabeling: a row for each ``chain`` and ``draw``."""
        counts = map(range, self._run.values.shape[:2])
        index = pd.MultiIndex.from_product(list(counts), names=["chain", "draw"])
        return pd.DataFrame(self._inference.values, index, self._labels, copy=True)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """``r_hat``, ``ess_bulk`` and ``ess_tail`` for each coefficient, after relabeling."""
        return self._diagnostics.copy()

    @property
    def chains(self) -> pd.DataFrame:
        """For each chain, its ``divergences`` and the share of its draws ``switched``."""
        return self._chains.copy()

    @property
    def divergences(self) -> int:
        """The number of draws at which the sampler lost its way. There should be none."""
        return int(self._chains["divergences"].sum())

    def to_arviz(
        self,
        *,
        log_likelihood: bool = False,
        posterior_predictive: bool | None = None,
        seed: int = 0,
    ) -> Any:
        """Return the draws for ArviZ, as the variable ``params`` over ``coefficient``.

        Parameters
        ----------
        log_likelihood : bool
            Add each observation's log-likelihood, named ``stages``, as ``arviz.loo`` needs. The
            rows used keep their order, and each is repeated by its frequency weight. In long form
            there is one for each subject, in sorted order. It is given any random effects.
        posterior_predictive : bool, optional
            Add each stage's ``observed_data``, and its outcomes drawn anew from the covariates
            under each draw, for ArviZ's posterior predictive plots, which need the ``plot`` extra.
            By default they are added unless they exceed 30 million values. A stage that is observed
            only after certain outcomes of another differs from these draws even under the right
            model.
        seed : int
            For those outcomes.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ works with. Coefficients without an estimate are left
            out. Its ``to_netcdf(path)`` writes a file that ``arviz.from_netcdf`` reads.

        Examples
        --------
        >>> post = model.sample(datasets.hui_walter(), freq_weights="n", draws=50, progress=False)
        >>> post.to_arviz(log_likelihood=True).log_likelihood["stages"].shape
        (4, 50, 1877)
        >>> list(post.to_arviz().posterior_predictive)
        ['mantoux', 'tine']
        """
        shape, drawn = (*self._run.values.shape[:2], -1), self._findings.status == ""
        statistics = self._run.statistics.items()
        groups = {
            "posterior": {"params": self._inference.values[:, drawn].reshape(shape)},
            "sample_stats": {
                _ARVIZ_NAMES.get(name, name): each.copy() for name, each in statistics
            },
        }
        if log_likelihood:
            groups["log_likelihood"] = {"stages": self._pointwise().reshape(shape)}
        unit = "observation" if self._design.subjects is None else "subject"
        extra = self._predictive(posterior_predictive, seed)
        return _to_arviz(
            groups | extra.groups,
            coords={"coefficient": list(self._labels[drawn])} | extra.coords,
            dims={"params": ["coefficient"], "stages": [unit]} | extra.dims,
        )

    def _predictive(self, wanted: bool | None, seed: int) -> Predictive:
        check_count("seed", seed, 0)
        theta, stages = self._inference.theta, len(self._design.layout.nodes)
        rows = int(self._design.weights.sum())  # in long form, far more than `nobs`
        if not (len(theta) * rows * stages <= _SOON_DRAWN if wanted is None else wanted):
            return Predictive({}, {}, {})
        sizes = (1 if node.family.discrete else 8 for node in self._design.layout.nodes)
        self._check_size("posterior_predictive", rows, 2 * sum(sizes))  # the draws, and their copy
        return predictive(self._design, theta, len(self._run.values), seed)

    def _check_size(self, argument: str, rows: int, bytes_each: int) -> None:
        draws = len(self._inference.theta)
        if (size := draws * rows * bytes_each) > _MOST_BYTES:
            raise SpecificationError(
                f"{argument}=True would hold {draws:,} draws of {rows:,} observations, or "
                f"{size / 1e9:.0f} GB. Sample fewer draws."
            )

    def _pointwise(self) -> Array:
        design, theta = self._design, self._inference.theta
        self._check_size("log_likelihood", int(design.weights.sum()), 8)
        likelihood = given_effects(design.layout, design.rows)
        batches = np.array_split(theta, -(-len(theta) // 32))
        by_row = np.vstack([likelihood.row_logliks(batch) for batch in batches])
        return by_row[:, observations(design) if design.subjects is None else design.rows.first]

    def _vectors(self) -> Array:
        return self._inference.thinned

    @property
    def _shrunken(self) -> list[str]:
        return sorted({name for pool in self._shrinkage for name in pool.variables})

    def _report_inputs(self) -> ReportInputs:
        return replace(
            super()._report_inputs(),
            kind="posterior",
            facts=facts.of_sampling(self._run.values.shape[1], self._diagnostics, self._chains),
            uncertainty=Uncertainty("", "posterior draws"),
            converged=not any(convergence_notes(self._diagnostics, self._chains)),
        )


def _to_arviz(groups: dict[str, dict[str, Array]], **labels: Any) -> Any:
    arviz = import_extra("arviz", "bayes")
    # Each version's call fails on the other, on 0.23 silently.
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)
