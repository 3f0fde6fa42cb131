"""Random models, and their probabilities by plain enumeration. Shares no code with the engine.

Coefficients are read by their public labels. A normal stage is summed out by Gauss-Hermite.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, softmax

from multistage import Model, Stage

NODES, MASSES = np.polynomial.hermite_e.hermegauss(32)
LEVELS = {"binary": [0, 1], "ordinal": [1, 2, 5, 9], "categorical": [7, 3, 4], "normal": []}
EVENTS = {"ordinal": {"threshold": 5}, "categorical": {"event": [7, 4]}, "normal": {"threshold": 1}}
MIXED = [  # a seed and the families: each is a parent and a child, under either dependence
    (0, "ordinal"),
    (1, "normal normal"),
    (2, "categorical ordinal binary"),
    (3, "binary normal categorical"),
    (4, "ordinal categorical normal"),
    (5, "normal binary ordinal normal"),
    (6, "binary categorical categorical ordinal"),
    (7, "ordinal normal normal binary"),
    (8, "categorical binary ordinal normal"),
    (9, "ordinal binary binary"),
]


class Mixture(NamedTuple):
    """A stage's distribution: in each component, the levels' chances, or a mean and an SD."""

    levels: list
    weights: np.ndarray
    parameters: np.ndarray

    def chances(self):
        return self.parameters @ self.weights / self.weights.sum()

    def moments(self):
        means, sds = self.parameters
        mean = np.average(means, weights=self.weights)
        return mean, np.sqrt(np.average(sds**2 + (means - mean) ** 2, weights=self.weights))

    def at_least(self, threshold):
        if self.levels:
            return self.chances()[np.array(self.levels) >= threshold].sum()
        means, sds = self.parameters
        return np.average(ndtr((means - threshold) / sds), weights=self.weights)

    def positive(self, stage):
        if stage.event is not None:
            return self.chances()[np.isin(self.levels, stage.event)].sum()
        return self.at_least(1 if stage.threshold is None else stage.threshold)

    def exceeds(self, other):
        """The chance that a draw is above one from `other`, with ties halved."""
        if self.levels:
            wins = (1 + np.sign(np.subtract.outer(self.levels, self.levels))) / 2
            return self.chances() @ wins @ other.chances()
        (mean, sd), (other_mean, other_sd) = self.parameters[..., None], other.parameters
        wins = ndtr((mean - other_mean) / np.hypot(sd, other_sd))
        return self.weights @ wins @ other.weights / self.weights.sum() / other.weights.sum()


@dataclass
class Example:
    model: Model
    parents: dict
    data: pd.DataFrame
    params: dict
    classes: int = 2

    @property
    def rows(self):
        return self.data.to_dict("records")

    def stage(self, name):
        return self.model.stages[list(self.parents).index(name)]

    def levels(self, name):
        return LEVELS[self.stage(name).family]

    def prior(self, row):
        blocks = ["y"] if self.classes == 2 else [f"y={k}" for k in range(1, self.classes)]
        logits = [
            self.params[f"{b}: Intercept"] + self.params[f"{b}: x"] * row["x"] for b in blocks
        ]
        return softmax([0, *np.add(logits, row.get("offset_y", 0))])

    def parameters(self, name, y, values, row, size):
        """As in `Mixture`, given arrays of the earlier stages' `values`."""
        stage, parents, levels = self.stage(name), self.parents[name], self.levels(name)
        if (right := stage.sensitivity if y else stage.specificity) is not None:
            return np.outer([1 - right, right] if y else [right, 1 - right], np.ones(size))
        conditions, columns = [f"y={y}"] * size, {"z": row["z"]}
        for parent in parents:
            if stage.dependence == "full":
                pairs = zip(conditions, values[parent], strict=True)
                conditions = [f"{text}, {parent}={value:g}" for text, value in pairs]
            elif self.stage(parent).family in ("binary", "normal"):
                columns[parent] = values[parent]
            else:
                columns |= {
                    f"{parent}[T.{v}]": values[parent] == v for v in self.levels(parent)[1:]
                }

        def read(term, equation=name):
            labels = [f"{equation}[{text}]: {term}" for text in conditions]
            if self.classes == 1:  # which goes without saying
                labels = [label.replace("[y=0]", "").replace("y=0, ", "") for label in labels]
            return np.array([self.params[label] for label in labels])

        def slopes(equation=name):
            total = sum(read(term, equation) * column for term, column in columns.items())
            return total + row.get(f"offset_{name}", 0)

        if stage.family == "normal":
            return np.array([read("Intercept") + slopes(), read("SD")])
        if stage.family == "ordinal":
            below = [expit(read(f"cutpoint {a}|{b}") - slopes()) for a, b in pairwise(levels)]
            return np.diff(below, axis=0, prepend=0, append=1)
        equations = [name] if stage.family == "binary" else [f"{name}={v}" for v in levels[1:]]
        return softmax([np.zeros(size), *(read("Intercept", e) + slopes(e) for e in equations)], 0)

    def expand(self, row, y, seen, also=()):
        """Every way to complete `seen` with its ancestors and `also`, and its joint probability."""
        needed = {*seen, *also}
        for name in reversed(self.parents):
            needed.update(self.parents[name] if name in needed else ())
        values, weights = {}, self.prior(row)[[y]]
        for name in filter(needed.__contains__, self.parents):
            found, levels = self.parameters(name, y, values, row, len(weights)), self.levels(name)
            if levels:
                kept = [levels.index(seen[name])] if name in seen else slice(None)
                new, chances = np.array(levels)[kept, None], found[kept]
            elif name in seen:
                new, z = seen[name], (seen[name] - found[:1]) / found[1]
                chances = np.exp(-z * z / 2) / found[1] / math.sqrt(2 * math.pi)
            else:
                new, chances = found[0] + found[1] * NODES[:, None], MASSES[:, None] / MASSES.sum()
            weights = chances * weights
            values = {
                each: np.broadcast_to(value, weights.shape).ravel()
                for each, value in (values | {name: new}).items()
            }
            weights = weights.ravel()
        return values, weights

    def probability(self, row, y=None, **values):
        """Of a class and some stages' values. For a normal stage's, it is a density."""
        classes = range(self.classes) if y is None else [int(y)]
        return sum(self.expand(row, each, values)[1].sum() for each in classes)

    def mixture(self, name, y, rows, weighting="class", given=None):
        """A stage's distribution over some rows in a class, perhaps `given` its parents."""
        weights, parameters = [], []
        for row in rows:
            values, joint = self.expand(row, y, given or {}, self.parents[name])
            weights.append(joint if weighting == "class" else joint / joint.sum())
            parameters.append(self.parameters(name, y, values, row, len(joint)))
        return Mixture(self.levels(name), np.hstack(weights), np.hstack(parameters))

    def seen(self, row):
        known = row.get("checked", np.nan)
        seen = {name: row[name] for name in self.parents if not np.isnan(row[name])}
        return seen if np.isnan(known) else seen | {"y": known}

    def posterior(self, row):
        seen = self.seen(row)
        allowed = [seen.pop("y")] if "y" in seen else range(self.classes)
        joint = [self.probability(row, y, **seen) * (y in allowed) for y in range(self.classes)]
        return np.array(joint) / sum(joint)

    def loglik(self):
        return sum(math.log(self.probability(row, **self.seen(row))) for row in self.rows)


def random_example(seed, stages, *, holes=False, rows=25, offsets=False, classes=2):
    """`stages` counts binary ones, or names families. `holes` adds labels and fixed rates too."""
    rng = np.random.default_rng(seed)
    listed = ["binary"] * stages if isinstance(stages, int) else stages.split()
    families = {f"s{i}": family for i, family in enumerate(listed)}
    shifted = ["y", *(name for name in families if families[name] != "categorical")] * offsets
    plus = {name: f" + offset(offset_{name})" for name in shifted}
    parents, chain = {}, []
    for name, family in families.items():
        parents[name] = [earlier for earlier in parents if rng.random() < 0.6]
        options = {"depends_on": parents[name] or None, "family": family, **EVENTS.get(family, {})}
        measured = any(families[parent] == "normal" for parent in parents[name])
        if parents[name] and (rng.random() < 0.4 or measured):
            options["dependence"] = "additive"
        if holes and rng.random() < 0.3 and family == "binary" and classes == 2:
            options[str(rng.choice(["sensitivity", "specificity"]))] = 0.85
        if family in ("ordinal", "categorical"):
            options["levels"] = LEVELS[family]
        chain.append(Stage(f"{name} ~ z{plus.get(name, '')}", **options))
    data = pd.DataFrame({"x": rng.normal(2, 3, rows), "z": rng.gamma(2, size=rows)})
    for name in [*parents, *["checked"] * holes]:
        levels = np.array(LEVELS[families[name]] if name in families else range(classes), float)
        data[name] = rng.choice(levels, rows) if len(levels) else rng.normal(1, 2, rows)
        needed = not len(levels) and any(name in each for each in parents.values())
        data.loc[2:, name] = data[name].mask((holes and not needed) & (rng.random(rows) < 0.35))
        data.loc[:1, name] = np.resize(levels, 2) if len(levels) else [0.0, 1.0]
    for name in shifted:
        data[f"offset_{name}"] = rng.normal(size=rows)
    data = data.dropna(subset=list(parents), how="all")
    model = Model(
        f"y ~ x{plus.get('y', '')}", chain, known="checked" if holes else None, classes=classes
    )
    return Example(model, parents, data, random_params(model.param_names(data), rng), classes)


def random_params(names, rng):
    params, last = {}, 0.0
    for name in names:
        value = rng.normal(0, 0.6)
        if name.endswith(": SD"):
            value = 1 + abs(value)
        elif ": cutpoint" in name:
            value = value - 1 if ": cutpoint 1|" in name else last + 0.4 + abs(value)
        params[name] = last = value
    return params
