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
# # 1. Why misclassification biases a logit
#
# We want to know who falls ill, but we have only a medical record, and the record is sometimes
# wrong. Noise in the outcome of a *linear* regression just widens the intervals. In a logistic
# regression it changes the answer. You will see why, see it invent a difference between two
# groups, and then correct it.
#
# All data here is simulated, so that we can check each answer against the truth.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

from multistage import Model, Stage, compare, rate_table

rng = np.random.default_rng(1)

# %% [markdown]
# ## A truth and a noisy record
#
# The log-odds of illness are `-0.5 + 1.5 * exposure`. The record can err in two ways:
#
# - Its **sensitivity** is the share of the ill that it calls ill. Here that is 0.8.
# - Its **specificity** is the share of the healthy that it calls healthy. Here that is 0.9.


# %%
def population(n, intercept=-0.5):
    exposure = rng.normal(size=n)
    true_ill = rng.binomial(1, expit(intercept + 1.5 * exposure))
    return pd.DataFrame({"exposure": exposure, "true_ill": true_ill})


def reading(people, sensitivity, specificity):
    return rng.binomial(1, np.where(people.true_ill == 1, sensitivity, 1 - specificity))


def logit(formula, people):
    fit = smf.logit(formula, people).fit(disp=False)
    limits = fit.conf_int()
    return pd.DataFrame({"estimate": fit.params, "low": limits[0], "high": limits[1]}).round(2)


data = population(5000)
data["record"] = reading(data, sensitivity=0.8, specificity=0.9)

print("On the truth", logit("true_ill ~ exposure", data), sep="\n")
print("On the record", logit("record ~ exposure", data), sep="\n")

# %% [markdown]
# On the truth, the slope is close to 1.5. On the record it is below 1, and its interval is
# nowhere near 1.5. Nothing in the output hints at a problem.
#
# ## Why the slope shrinks
#
# A record says "ill" either rightly or wrongly. If $p$ is the probability of illness,
#
# $$P(\text{record} = 1) = p \cdot \text{sensitivity} + (1 - p) \cdot (1 - \text{specificity})$$
#
# As $p$ runs from 0 to 1, this runs only from 0.1 to 0.8.

# %%
grid = np.linspace(-4, 4, 200)
p = expit(-0.5 + 1.5 * grid)
naive = smf.logit("record ~ exposure", data).fit(disp=False)

_, ax = plt.subplots(layout="constrained")
ax.plot(grid, p, label="True risk")
ax.plot(grid, 0.8 * p + 0.1 * (1 - p), "--", label="Chance of a positive record")
ax.plot(grid, naive.predict({"exposure": grid}), ":", label="Logit fitted to the record")
ax.set(xlabel="Exposure", ylabel="Probability")
ax.legend()
plt.show()

# %% [markdown]
# The dashed curve has a floor and a ceiling. A logistic curve has neither, so the only way for it
# to follow the dashed one is to flatten. This is bias, not bad luck: more rows would only narrow
# the interval around the wrong slope.
#
# ## Errors that differ by group invent an effect
#
# "So the true effect is at least as large as my estimate" is a tempting conclusion. It fails as
# soon as the errors differ between people. Give half the sample no insurance. That has **no
# effect on illness**, but an illness of the uninsured is recorded less often.

# %%
data["uninsured"] = rng.binomial(1, 0.5, len(data))
data["claim"] = reading(data, sensitivity=np.where(data.uninsured, 0.55, 0.9), specificity=0.9)

print(logit("claim ~ exposure + uninsured", data))

# %% [markdown]
# The logit is confident that having no insurance protects against illness. It has mistaken a
# difference in who is *noticed* for a difference in who is *ill*.
#
# ## The correction, when the error rates are known
#
# The cure is to fit the dashed curve instead of the dotted one. A `Model` has a formula for the
# outcome that we cannot see, and a `Stage` for each reading of it. `ill` is only a name: no such
# column is read. If an earlier study measured the error rates, we can fix them.

# %%
model = Model("ill ~ exposure", [Stage("record ~ 1", sensitivity=0.8, specificity=0.9)])
fits = {"Naive": model.fit_naive(data), "Corrected": model.fit(data)}
print(compare(fits, equation="ill", uncertainty="interval", statistics=[], digits=2))

# %% [markdown]
# The corrected interval holds 1.5. It is also wider, as it should be: a noisy record says less
# than the truth would.
#
# ## The correction, when they are not
#
# The floor and the ceiling are visible in the data, so in principle one reading is enough to
# estimate them. But few people have an exposure extreme enough to show them, and we would be
# relying on the true curve being exactly logistic. A second reading with errors of its own is far
# better evidence. Add a blood test, and let the claim's errors depend on insurance.

# %%
data["blood"] = reading(data, sensitivity=0.85, specificity=0.85)

model = Model("ill ~ exposure + uninsured", [Stage("claim ~ uninsured"), Stage("blood ~ 1")])
res = model.fit(data)
fits = {"Naive": model.fit_naive(data), "Corrected": res}
print(compare(fits, equation="ill", uncertainty="interval", statistics=[], digits=2))
print(rate_table(res, "uninsured", measures=["sensitivity", "specificity"], digits=2))

# %% [markdown]
# Without being told any error rate, the model recovers the slope, finds no clear effect of
# insurance on illness, and puts the difference where it belongs: in the sensitivity of the claim.
#
# It could do so because the two readings err independently of each other, once we know who is
# ill. Lesson 3 shows what happens when they do not.
#
# ## Exercises
#
# 1. Make the illness rare, with `population(100_000, intercept=-4)`. Which harms the slope more:
#    missing one in five of the ill, or wrongly flagging one in twenty of the healthy?
# 2. The earlier study may be wrong. Fit `record` with its specificity fixed at 0.85, 0.9 and 0.95.
#    Does any one interval show how much the answer depends on that choice?
# 3. Estimate the record's error rates from the record alone, and then with the blood test. How
#    does the standard error of the slope change?
