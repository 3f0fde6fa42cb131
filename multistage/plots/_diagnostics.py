"""How the fit was reached, and how well it separates the classes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from multistage._inference.quantities.groups import check_same_groups
from multistage._messages import check_count
from multistage._presentation.options import Style
from multistage._presentation.report_inputs import report_inputs_of
from multistage._presentation.wording import unit
from multistage._results.estimates import Estimates
from multistage._results.results import Results
from multistage.errors import EstimationError, SpecificationError
from multistage.plots._canvas import LITERAL, axes, legend, line_style, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def trace(fit: Results, *, ax: Axes | None = None) -> Axes:
    """Draw the log-likelihood at each iteration of EM, from the start that won.

    Parameters
    ----------
    fit : Results
        A fit with ``method="em"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from multistage import Model, Stage, datasets, plots
    >>> model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    >>> fit = model.fit(datasets.hui_walter(), freq_weights="n", method="em")
    >>> plots.trace(fit).get_ylabel()
    'Log-likelihood'
    """
    inputs = report_inputs_of(fit)
    values = fit.trace if isinstance(fit, Results) else None
    if values is None:
        raise SpecificationError(
            'This fit has no EM trace. Use model.fit(data, method="em"), or for the chains of a '
            "posterior, arviz.plot_trace(posterior.to_arviz())."
        )
    ax = axes(ax, height=3.2)
    ax.plot(values, marker="." if len(values) <= 60 else "", **line_style(0))
    ax.locator_params(axis="x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_xlabel("EM iteration")
    ax.set_ylabel("Log-likelihood + log prior" if inputs.prior else "Log-likelihood")
    return ax


def posterior(
    fit: Estimates,
    by: str | Sequence[str] | None = None,
    *,
    bins: int = 20,
    labels: Mapping[Any, str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a histogram of each row's probability of the latent outcome, given all that was seen.

    Piles at 0 and 1 mean that the model tells the classes apart. Rows count by their weights.
    With more than two classes, it is the probability of each row's most probable class.

    Parameters
    ----------
    fit : Results, Posterior or Bootstrap
        A fit that is not naive.
    by : str or list of str, optional
        Columns of the data whose values form groups. Each group's shares sum to 1.
    bins : int
        The number of bins between 0 and 1.
    labels : dict, optional
        Readable names for the latent outcome, columns and levels.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from multistage import Model, Stage, datasets, plots
    >>> model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
    >>> fit = model.fit(datasets.hui_walter(), freq_weights="n")
    >>> plots.posterior(fit, by="population").get_xlabel()
    'Posterior probability of tb'
    """
    inputs = report_inputs_of(fit)
    check_count("bins", bins)
    style, design = Style(labels=labels), inputs.design
    designs = [one.design for one in inputs.imputations or [inputs]]
    for other in designs:
        check_same_groups(design, other, by)
    # A row counts once for each imputation, since its group may differ between them.
    keys, codes = design.grouping(by).keys, np.hstack([d.grouping(by).codes for d in designs])
    used = np.tile(design.used, len(designs))
    weights = np.hstack([d.weights * d.parts(d.grouping(by).codes) for d in designs])
    values = fit.predict(which="posterior").to_numpy()[used].clip(0, 1)
    what = style.name(design.chain.name)
    if values.ndim > 1:
        values, what = values.max(axis=1), f"the most probable class of {what}"
    if np.isnan(values).any():
        raise EstimationError(
            "The data does not determine the posterior probabilities of some rows, so there is no "
            "histogram to draw. See fit.notes for what would help."
        )
    ax, edges = axes(ax, height=3.4), np.linspace(0, 1, bins + 1)
    styles = [line_style(group) for group in range(codes.max() + 1)]
    for group, look in enumerate(styles):
        inside = codes == group
        totals = np.histogram(values[inside], edges, weights=weights[inside])[0]
        ax.stairs(totals / totals.sum(), edges, fill=True, color=look["color"], alpha=0.12)
        ax.stairs(totals / totals.sum(), edges, **look)
    if len(keys.columns):
        legend(ax, styles, [style.group(keys.columns, key) for key in keys.itertuples(index=False)])
    ax.set_xlim(-0.01, 1.01)
    label = f"Posterior probability of {what}"
    ax.set_xlabel(wrapped(label, 60), **LITERAL)
    ax.set_ylabel("Share of the group" if len(keys.columns) else f"Share of {unit(design)}s")
    return ax
