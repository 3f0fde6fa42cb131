"""Random models, and their probabilities by plain enumeration. Shares no code with the engine."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from multistage import Model, Stage


@dataclass
class Example:
    model: Model
    parents: dict
    data: pd.DataFrame
    params: dict

    def event_probability(self, stage, y, values, row):
        name, parents = stage.name, self.parents[stage.name]
        if y == 1 and stage.sensitivity is not None:
            return stage.sensitivity
        if y == 0 and stage.specificity is not None:
            return 1 - stage.specificity
        if stage.dependence == "additive":
            block = f"{name}[y={y}]"
            shift = sum(self.params[f"{block}: {parent}"] * values[parent] for parent in parents)
        else:
            block = f"{name}[{', '.join([f'y={y}', *(f'{p}={values[p]}' for p in parents)])}]"
            shift = 0
        slope = self.params[f"{block}: z"] * row["z"] + row.get(f"offset_{name}", 0)
        return expit(self.params[f"{block}: Intercept"] + slope + shift)

    def table(self, row):
        """P(class, every stage | covariates), as a list of (class, values, probability)."""
        slope = self.params["y: x"] * row["x"] + row.get("offset_y", 0)
        one = expit(self.params["y: Intercept"] + slope)
        cells = []
        for y, *outcomes in itertools.product([0, 1], repeat=1 + len(self.parents)):
            values = dict(zip(self.parents, outcomes, strict=True))
            probability = one if y else 1 - one
            for stage in self.model.stages:
                event = self.event_probability(stage, y, values, row)
                probability *= event if values[stage.name] else 1 - event
            cells.append((y, values, probability))
        return cells

    def probability(self, row, y=None, **values):
        return sum(
            p
            for own, cell, p in self.table(row)
            if y in (None, own) and all(cell[name] == value for name, value in values.items())
        )

    def seen(self, row):
        known = row.get("checked", np.nan)
        seen = {name: row[name] for name in self.parents if not np.isnan(row[name])}
        return seen if np.isnan(known) else seen | {"y": known}

    def loglik(self):
        return sum(math.log(self.probability(row, **self.seen(row))) for row in self.rows)

    @property
    def rows(self):
        return self.data.to_dict("records")


def expit(value):
    return 1 / (1 + math.exp(-value))


def random_example(seed, stages, *, holes=False, rows=25, offsets=False):
    """With `holes`, there are also known labels and fixed rates."""
    rng = np.random.default_rng(seed)
    parents, chain = {}, []
    plus = " + offset(offset_{})" * offsets
    for name in [f"s{i}" for i in range(stages)]:
        parents[name] = [earlier for earlier in parents if rng.random() < 0.6]
        options = {"depends_on": parents[name] or None}
        if parents[name] and rng.random() < 0.4:
            options["dependence"] = "additive"
        if holes and rng.random() < 0.3:
            options[str(rng.choice(["sensitivity", "specificity"]))] = 0.85
        chain.append(Stage(f"{name} ~ z{plus.format(name)}", **options))
    data = pd.DataFrame({"x": rng.normal(2, 3, rows), "z": rng.gamma(2, size=rows)})
    for name in [*parents, *["checked"] * holes]:
        data[name] = rng.integers(0, 2, rows).astype(float)
        data.loc[2:, name] = data[name].mask(holes & (rng.random(rows) < 0.35))
        data.loc[:1, name] = [0.0, 1.0]
    for name in ["y", *parents] * offsets:
        data[f"offset_{name}"] = rng.normal(size=rows)
    data = data.dropna(subset=list(parents), how="all")
    model = Model(f"y ~ x{plus.format('y')}", chain, known="checked" if holes else None)
    return Example(model, parents, data, {n: rng.normal(0, 0.6) for n in model.param_names(data)})
