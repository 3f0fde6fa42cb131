"""How often the intervals of `get_prediction` cover each row's probabilities."""

import warnings

import numpy as np
import pandas as pd
from imputation import MODEL, NEW, TRUTH, covers, main


def replicate(rows, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([rows, seed])
    covariates = pd.DataFrame({"x": rng.normal(size=rows), "g": rng.integers(2, size=rows)})
    fit = MODEL.fit(MODEL.simulate(covariates, TRUTH, seed=rng), starts=2, check=False)
    new = NEW.assign(x=1.5 * NEW["x"])
    truth, found, methods = MODEL.evaluate(new, TRUTH), {}, {}
    for which in ("prior", "posterior", "a"):
        frame = fit.get_prediction(new, which).summary_frame()
        limits = frame["mean_ci_lower"], frame["mean_ci_upper"]
        found[f'which="{which}"'] = covers(*limits, truth.predict(which=which))
        methods[which] = frame.attrs["interval"]
    return found, methods["posterior"] == "posterior"


if __name__ == "__main__":
    main(__doc__, replicate)
