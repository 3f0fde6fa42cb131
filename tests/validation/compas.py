"""A real score against its real outcome: what the model finds without labels, and with a tenth."""

import sys
import warnings

import numpy as np
import pandas as pd
from reporting import number, parser, percent, show
from verified import COMPAS, SCORE

from multistage import Model, Stage, errors

GROUP, MEASURES = "African-American", ["sensitivity", "false_positive_rate"]
INPUTS = SCORE.formula.partition("~")[2]
STAGES = {
    "": SCORE.stages,
    ", inputs added": [Stage(f"high ~ race + {INPUTS}"), SCORE.stages[1]],
}


def accuracy(rates):
    own = rates[(rates["race"] == GROUP) & (rates["stage"] == "high")].set_index("measure")
    return own.loc[MEASURES, ["estimate", "conf_low", "conf_high"]].to_numpy()


def fitted(stages, data, known=None):
    """The fit, its rates, and whether it warns of its assumptions or its classes' names."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = Model(SCORE.formula, stages, known=known).fit(data, prior="weak")
    kinds = errors.AssumptionWarning, errors.RelabelingWarning
    warned = any(issubclass(one.category, kinds) for one in caught)
    return fit, accuracy(fit.rates("race", weighting="class")), warned


def main():
    draws = parser(__doc__, 10).parse_args().replicates
    if not COMPAS.exists():
        print("The COMPAS data is not in ../shared/data.", file=sys.stderr)
        return
    warnings.simplefilter("ignore")
    data = pd.read_csv(COMPAS)
    found = {f"no labels{name}": [fitted(stages, data)[1:]] for name, stages in STAGES.items()}
    for seed in range(draws):
        chosen = np.random.default_rng(seed).random(len(data)) < 0.1
        labelled = data.assign(label=data["rearrested"].where(chosen))
        for name, stages in STAGES.items():
            fit, *outcome = fitted(stages, labelled, "label")
            found.setdefault(f"a tenth labelled{name}", []).append(outcome)
        verified = accuracy(fit.verified_rates("race"))
        found.setdefault("verified_rates", []).append((verified, np.nan))

    counted = data[data["race"] == GROUP].groupby("rearrested")["high"].mean()
    columns = {"estimate": ["counted", *found]}
    for row, (measure, outcome) in enumerate(zip(MEASURES, (1, 0), strict=True)):
        means = (np.mean([rates[row] for rates, _ in own], axis=0) for own in found.values())
        cells = ["{:.2f} [{:.2f}, {:.2f}]".format(*mean) for mean in means]
        columns[measure] = [number(counted[outcome], 2), *cells]
    columns["warns"] = ["", *(percent(np.mean([w for _, w in own])) for own in found.values())]
    show(f"The score's rates for {GROUP} defendants, over {draws} draws of the labels", columns)


if __name__ == "__main__":
    main()
