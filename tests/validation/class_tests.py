"""How often the parametric bootstrap rejects a true model of two classes, at the 5% level."""

import warnings

import joblib
import pandas as pd
from reporting import parser, percent, show, timed

from multistage import Model, Stage

MODEL = Model("y ~ 1", [Stage(f"{name} ~ 1") for name in "abcdef"])
TRUTH = [-0.4, *[1.3, -1.3] * 6]
DRAWS = 19  # the fewest that give a test at exactly 5%


def replicate(seed):
    warnings.simplefilter("ignore")
    data = MODEL.simulate(pd.DataFrame({"id": range(200)}), TRUTH, seed=seed)
    options = {"bootstrap": DRAWS, "seed": seed, "progress": False}
    found = MODEL.compare_classes(data, [2, 3], starts=2, **options)
    fit, p_values = found.fits[2].goodness_of_fit(**options), found.table["p_value"]
    return {
        "two classes against three": p_values[3],
        "G2": fit.g2_pvalue,
        "chi-square": fit.chi2_pvalue,
        "one class against two, which is false": p_values[2],
    }


if __name__ == "__main__":
    options = parser(__doc__, 200)
    options.add_argument("--first-seed", type=int, default=7000)
    given = options.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.replicates)
    with timed(given.jobs):
        tasks = (joblib.delayed(replicate)(seed) for seed in seeds)
        p_values = pd.DataFrame(joblib.Parallel(given.jobs)(tasks))
        columns = {"test": list(p_values), "rejected": map(percent, (p_values <= 0.05).mean())}
        show("200 rows and six stages", columns | {"data sets": p_values.count()})
