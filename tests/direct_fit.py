"""Maximum likelihood by SciPy, for complete binary outcomes. Shares no code with the package.

The model is read from the coefficients' labels, such as "b[y=1, a=0]: z", whose terms must be
columns of numbers.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special


@dataclass(frozen=True)
class DirectFit:
    llf: float
    params: pd.Series
    loss: Callable

    def bse(self, held=()):
        """From numerical derivatives of the gradient, with the `held` labels taken as known."""
        params, free = self.params.to_numpy(), ~self.params.index.isin(held)
        steps = 1e-5 * np.eye(len(params))[free]
        change = np.array([self.loss(params + h)[1] - self.loss(params - h)[1] for h in steps])
        errors = np.sqrt(np.diag(np.linalg.inv(change[:, free] / 2e-5)))
        return pd.Series(errors, self.params.index[free]).reindex(self.params.index)


def direct_fit(data, start, *, known=None, bounds=None):
    """Climb from `start`, a Series by label."""
    loss = _loss(data, start.index, known)
    options = {"options": {"gtol": 1e-6}}
    if bounds is not None:
        options = {"bounds": [bounds] * len(start), "tol": 1e-14}
    found = optimize.minimize(loss, start.to_numpy(float), jac=True, **options)
    return DirectFit(-found.fun, pd.Series(found.x, start.index), loss)


def _loss(data, labels, known):
    """Each class's joint probability is a product of logistic terms, one for each equation."""
    signed = {}  # by class and equation: the columns, negated in the rows whose outcome is 0
    for place, label in enumerate(labels):
        name, block, term = re.fullmatch(r"(\w+)(?:\[(.*)\])?: (\w+)", label).groups()
        column = np.ones(len(data)) if term == "Intercept" else data[term].to_numpy(float)
        if block is None:
            by_class = {0: -column, 1: column}
        else:
            (_, y), *parents = (condition.split("=") for condition in block.split(", "))
            for parent, value in parents:
                column = column * (data[parent].to_numpy(float) == int(value))
            by_class = {int(y): column * (2 * data[name].to_numpy(float) - 1)}
        for y, values in by_class.items():
            signed.setdefault((y, name), {})[place] = values
    terms = [(y, list(own), np.array(list(own.values()))) for (y, _), own in signed.items()]
    verified = np.full(len(data), np.nan) if known is None else data[known].to_numpy(float)
    ruled_out = np.where([verified == 1, verified == 0], -np.inf, 0)

    def loss(params):
        joint, gradient = ruled_out.copy(), np.zeros(len(params))
        for y, places, columns in terms:
            joint[y] += special.log_expit(params[places] @ columns)
        total = np.logaddexp(*joint)
        posterior = np.exp(joint - total)
        for y, places, columns in terms:
            gradient[places] += columns @ (posterior[y] * special.expit(-params[places] @ columns))
        return -total.sum(), -gradient

    return loss
