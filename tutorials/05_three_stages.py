# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 5. Three stages, missing decisions and a validation sample
#
# Real decisions come in chains, and the chains have holes. In this simulated clinic:
#
# - A **nurse** assesses every patient, and misses more illness at night.
# - A **doctor** sees every patient, and reads the nurse's note.
# - A **specialist** reads the doctor's note, and sees mostly the patients whom the doctor flagged.
# - A **biopsy** gives the truth for a few, again mostly the flagged.
#
# You will use every row as it is, choose which stage depends on which, and see what the usual
# shortcuts would have cost.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from multistage import Model, Stage, plots

rng = np.random.default_rng(5)
n = 6000
patients = pd.DataFrame({"marker": rng.normal(size=n), "night": rng.binomial(1, 0.4, n)})

chain = [
    Stage("nurse ~ night"),
    Stage("doctor ~ 1", depends_on="nurse", dependence="additive"),
    Stage("specialist ~ 1", depends_on="doctor", dependence="additive"),
]
coefficients = {
    "ill: Intercept": -1.2,
    "ill: marker": 1.3,
    "nurse[ill=1]: Intercept": 1.4,
    "nurse[ill=1]: night": -1.0,
    "nurse[ill=0]: Intercept": -1.5,
    "nurse[ill=0]: night": 0.0,
    "doctor[ill=1]: Intercept": 0.0,
    "doctor[ill=1]: nurse": 1.5,
    "doctor[ill=0]: Intercept": -2.5,
    "doctor[ill=0]: nurse": 1.5,
    "specialist[ill=1]: Intercept": 0.5,
    "specialist[ill=1]: doctor": 1.5,
    "specialist[ill=0]: Intercept": -2.8,
    "specialist[ill=0]: doctor": 1.5,
}
clinic = Model("ill ~ marker", chain)
complete = clinic.simulate(patients, coefficients, seed=rng)

flagged = complete.doctor == 1
referred = rng.random(n) < np.where(flagged, 0.9, 0.25)
biopsied = rng.random(n) < np.where(flagged, 0.25, 0.05)
data = complete.drop(columns="true_ill").assign(
    specialist=complete.specialist.where(referred), biopsy=complete.true_ill.where(biopsied)
)
print(data.head(8))
print(data.count())

# %% [markdown]
# ## The shortcut: score the doctor against the biopsies
#
# Since this is a simulation, we can also score the doctor against everyone's true state.

# %%
print(f"Sensitivity among the biopsied: {data.doctor[data.biopsy == 1].mean():.2f}")
print(f"Sensitivity among everyone:     {complete.doctor[complete.true_ill == 1].mean():.2f}")

# %% [markdown]
# The biopsies flatter the doctor, because the patients whom the doctor missed seldom got one. This
# is **verification bias**.
#
# ## Use every row
#
# `known=` names the column of verified outcomes. A verified row enters the likelihood with its
# true class, and any other row with both. A missing decision just drops out of its row.
#
# This is valid if being referred or biopsied depends only on what the model sees, as it does here
# on the doctor's decision. The data is then **missing at random**.
#
# We must still say who depends on whom. Pretend that we do not know, and start with no links.

# %%
nurse = Stage("nurse ~ night")


def fit(doctor=None, specialist=None, dependence="additive"):
    """Fit the clinic, given the stages that the doctor and the specialist depend on."""
    stages = [
        nurse,
        Stage("doctor ~ 1", depends_on=doctor, dependence=dependence),
        Stage("specialist ~ 1", depends_on=specialist, dependence=dependence),
    ]
    return Model("ill ~ marker", stages, known="biopsy").fit(data)


independent = fit()
print(independent.summary(sections="header"))
print(independent.goodness_of_fit().residuals.round(3))

# %% [markdown]
# The fit warns that the data contradicts it, and names a missing link. The residuals show the same.
# Each tests whether two stages agree more (positive) or less (negative) than the illness explains.
# Under the right model it is standard Normal, so the first is far too large. One missing link can
# disturb the other pairs too. So add one link at a time, starting with the largest positive
# residual, and look again.

# %%
one_link = fit(doctor="nurse")
print(one_link.goodness_of_fit().residuals.round(3))

two_links = fit(doctor="nurse", specialist="doctor")
print(two_links.goodness_of_fit().residuals.round(3))

# %% [markdown]
# With two links, nothing is left to explain. They are the two that we would have drawn from
# knowing who reads whose note, and that knowledge should always come first.
#
# ## Choose the dependence
#
# With `dependence="additive"`, each parent shifts the log-odds of a stage. With `"full"`, each
# pattern of the parents' decisions gets its own coefficients. The two differ once a stage has
# covariates or several parents. Set our model beside two larger ones; `...` means all earlier
# stages.

# %%
fits = {
    "No links": independent,
    "One link": one_link,
    "Two links": two_links,
    "All links, additive": fit(..., ...),
    "All links, full": fit(..., ..., dependence="full"),
}
criteria = {name: [res.df_model, res.llf, res.aic, res.bic] for name, res in fits.items()}
print(pd.DataFrame(criteria, ["coefficients", "llf", "AIC", "BIC"]).T.round(1))

print("Is the second link needed?", two_links.lr_test(one_link))
print("Is anything more needed?  ", fits["All links, full"].lr_test(two_links))

plots.diagram(two_links.model)
plt.show()

# %% [markdown]
# AIC and BIC are lowest for two links, and the tests agree: the second link is needed, and nothing
# more is.
#
# ## Does the choice matter?

# %%
true_rates = clinic.evaluate(complete, coefficients)


def accuracy(res):
    """Estimates and standard errors, by the quickest method."""
    rates = res.rates(interval="delta").query("given == ''").set_index(["stage", "measure"])
    return rates.query("measure in ['prevalence', 'sensitivity', 'specificity']")


def against_truth(fits):
    columns = {name: accuracy(res).estimate for name, res in ({"Truth": true_rates} | fits).items()}
    return pd.DataFrame(columns).round(2).to_string()


print(against_truth({name: fits[name] for name in ["No links", "Two links", "All links, full"]}))

# %% [markdown]
# Without links, the model takes the doctor's echo of the nurse for independent confirmation, and
# rates both too highly. The model with too many links gives nearly the same rates as the right
# one. Leaving out a link costs bias, while a needless link costs only precision, as long as the
# model stays identified.
#
# ## Exercises
#
# 1. Fit the right model to the complete rows only, with `missing="drop"`. What goes wrong?
# 2. What were the biopsies worth? Fit without `known=`, and compare the standard errors.
# 3. Suppose that biopsies were ordered on a hunch that is not in the data, so that the ill get
#    one more often, whatever the stages said. Does `known=` still help?
