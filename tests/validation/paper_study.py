"""Rerun the paper's four simulation settings, and write our results beside its own."""

import io
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
from published import COEFFICIENTS, PROBABILITIES, RATES
from reporting import number, of, pair, parser, rate_name, show, show_fits, timed

from multistage import priors, studies

NAIVE_ROWS = [0, 1, 6, 7, 12, 13]  # the coefficients that plain logits claim to estimate
SAMPLED_SETTINGS = (1, 3, 4)
HEADING = """\
# The paper's study

`make study` writes this file, from {replicates} simulated data sets of each setting, and {mcmc} for
the posteriors. The columns called the paper's are from the tables of Webb, Riley and Wells (2024).
The manual's page on validation gives the method, and reads the results.

"""


def sample_as_the_paper_did(model, data):
    """Short chains: enough for a posterior mean, though not for the tails."""
    prior = priors.Uniform(-10, 10)
    return model.sample(data, prior=prior, chains=2, tune=200, draws=250, progress=False)


def errors(study, estimator):
    table = of(study.coefficients, estimator)
    return list(map(pair, table["bias"], table["rmse"]))


def published_errors(k, method):
    column = 2 * ["em", "mcmc", "naive"].index(method)
    return [pair(*row[column : column + 2]) for row in COEFFICIENTS[k]]


def mean_rates(study, estimator, column="mean"):
    table = of(study.rates, estimator).set_index(["stage", "given", "measure"])
    return map(number, table.loc[RATES, column])


def names(labels):
    return [f"`{label}`" for label in labels]


def report(k, study):
    ml = of(study.coefficients, "ml")
    show(
        f"Setting {k}: bias (rMSE)",
        {
            "coefficient": names(ml["coefficient"]),
            "truth": [f"{round(value, 6) + 0.0:g}" for value in ml["truth"]],
            "paper's EM": published_errors(k, "em"),
            "ML": errors(study, "ml"),
            "finite": ml["finite"],
            "weak prior": errors(study, "weak"),
        },
    )
    show(
        f"Setting {k}: naive bias (rMSE)",
        {
            "coefficient": names(of(study.coefficients, "naive")["coefficient"]),
            "paper": np.take(published_errors(k, "naive"), NAIVE_ROWS),
            "plain logits": errors(study, "naive"),
            "finite": of(study.coefficients, "naive")["finite"],
        },
    )
    data, em, _ = zip(*PROBABILITIES[k], strict=True)
    show(
        f"Setting {k}: mean probabilities",
        {
            "rate": [rate_name(*rate) for rate in RATES],
            "paper's data": map(number, data),
            "truth": mean_rates(study, "weak", "truth"),
            "paper's EM": map(number, em),
            "ML": mean_rates(study, "ml"),
            "weak prior": mean_rates(study, "weak"),
        },
    )


def report_mcmc(k, study):
    show(
        f"Setting {k}: bias (rMSE) of the posterior mean",
        {
            "coefficient": names(study.scenario.params.index),
            "paper's MCMC": published_errors(k, "mcmc"),
            "our MCMC": errors(study, "mcmc"),
        },
    )
    show(
        f"Setting {k}: posterior mean probabilities",
        {
            "rate": [rate_name(*rate) for rate in RATES],
            "truth": mean_rates(study, "mcmc", "truth"),
            "paper's MCMC": [number(row[2]) for row in PROBABILITIES[k]],
            "our MCMC": mean_rates(study, "mcmc"),
        },
    )


def run_settings(title, settings, replicates, estimators, jobs, report):
    """Return each setting's tables, and print how the fits went."""
    fits, tables = [], io.StringIO()
    with timed(jobs):
        for k in settings:
            scenario = studies.setting(k)
            study = studies.run(
                scenario, replicates, estimators=estimators, n_jobs=jobs, interval="delta"
            )
            with redirect_stdout(tables):
                report(k, study)
            fits.append(study.fits.assign(estimator=f"setting {k}, " + study.fits["estimator"]))
        show_fits(title, pd.concat(fits))
    return tables.getvalue()


def main():
    options = parser(__doc__)
    options.add_argument("--mcmc", type=int, default=15, help="data sets that are sampled")
    options.add_argument("--output", type=Path, default=Path(__file__).with_suffix(".md"))
    args = options.parse_args()
    text = HEADING.format(replicates=args.replicates, mcmc=args.mcmc)
    if args.replicates:
        estimators = ["ml", "weak", "naive"]
        text += run_settings("Fits", (1, 2, 3, 4), args.replicates, estimators, args.jobs, report)
    if args.mcmc:
        mcmc = {"mcmc": sample_as_the_paper_did}
        text += run_settings("Draws", SAMPLED_SETTINGS, args.mcmc, mcmc, args.jobs, report_mcmc)
    args.output.write_text(text.rstrip() + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
