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
# # 6. Boundaries, priors and Bayes
#
# Sometimes the data cannot settle a number. This lesson meets two such cases. In the first, the
# best estimate of a rate is exactly 0 or 1, and a weak prior is a convenience. In the second, the
# model is not identified, and the prior is part of the answer. You will learn to tell them apart.

# %%

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from scipy.special import expit, logit

from multistage import Model, Stage, compare, datasets, rate_table
from multistage.priors import Beta, Normal

# %% [markdown]
# ## A boundary
#
# Simulate three tests on 300 people. The culture is very specific, but not perfect: 1% of the
# healthy test positive.

# %%
others = [Stage("swab ~ 1"), Stage("blood ~ 1")]
model = Model("ill ~ 1", [*others, Stage("culture ~ 1")])

# The prevalence; then for each test, its chance of a positive if ill and if healthy.
truth = [0.3, 0.85, 0.1, 0.8, 0.15, 0.7, 0.01]
data = model.simulate({"person": range(300)}, logit(truth), seed=8)

res = model.fit(data)
print(res.summary(sections=["coefficients", "notes"]))

# %% [markdown]
# Where the culture's false positives should have a coefficient, the summary says `boundary`. To
# see why, fix its specificity at a series of values, and fit everything else each time.

# %%
specificities = np.linspace(0.95, 1, 16)
fixed = [Model("ill ~ 1", [*others, Stage("culture ~ 1", specificity=s)]) for s in specificities]
heights = [each.fit(data, starts=1, check=False).llf for each in fixed]  # most are wrong on purpose

_, ax = plt.subplots(layout="constrained")
ax.plot(specificities, heights, "o-", label="Best fit at this specificity")
ax.axhline(res.llf - stats.chi2.ppf(0.95, 1) / 2, linestyle=":", label="95% cut-off")
ax.set(xlabel="Specificity of the culture", ylabel="Log-likelihood")
ax.legend()
plt.show()

# %% [markdown]
# The likelihood is still rising when the specificity reaches 1. The log-odds of a false positive
# are then minus infinity. An optimiser stops at some large negative number, which says when it
# gave up and nothing about the culture. That is why the summary does not print it.
#
# A boundary does not show that the test is perfect, and we know that this one is not. Every value
# above the dotted line is compatible with the data. Those values are the **profile interval**.

# %%
numbers = ["estimate", "conf_low", "conf_high"]
print(res.profile_rates(stage="culture", measure="specificity")[numbers].round(3))
print(res.profile("culture[ill=0]: Intercept").round(2))

# %% [markdown]
# The interval is one-sided, and it holds the true 0.99.
#
# ## A weak prior
#
# `prior="weak"` says only that log-odds are seldom huge. The fit is then the mode of the posterior,
# and is always finite. How much of it comes from the prior? Try a far wider one as well.

# %%
fits = {
    "No prior": res,
    "Weak": model.fit(data, prior="weak"),
    "Very wide": model.fit(data, prior=Normal(0, 25)),
}
print(compare(fits, statistics=["llf"], digits=2))

# %% [markdown]
# The coefficient at the boundary depends heavily on the prior, so do not interpret its size. The
# others move by far less than their standard errors. And the rate, which is what we wanted, is near
# 1 under every prior:

# %%
for name, fit in fits.items():
    rate = fit.rates().query("stage == 'culture' and measure == 'specificity'").iloc[0]
    print(f"{name:10} {rate.estimate:.3f}")

# %% [markdown]
# ## When the prior is part of the answer
#
# Joseph, Gyorkos and Coupal (1995) tested 162 people for the parasite *Strongyloides*, by stool
# examination and by serology. This data is real.

# %%
counts = datasets.strongyloides()
print(counts)

# %% [markdown]
# A quarter are positive by stool, and three quarters by serology. What is the prevalence? Two
# tests in one population cannot say (lesson 3). But something was known about the tests: stool
# examination misses most infections and seldom raises a false alarm, while serology finds most
# and is less specific. The authors wrote that down as Beta distributions. Think of `Beta(a, b)` as
# an earlier study with `a` successes and `b` failures.
#
# `fit` would give the posterior's mode, and coefficients' intervals that assume a bell shape.
# `sample` draws from the whole posterior, whatever its shape.

# %%
tests = Model("infected ~ 1", [Stage("stool ~ 1"), Stage("serology ~ 1")])
knowledge = {
    "prevalence": Beta(1, 1),
    "stool: sensitivity": Beta(4.44, 13.31),
    "stool: specificity": Beta(71.25, 3.75),
    "serology: sensitivity": Beta(21.96, 5.49),
    "serology: specificity": Beta(4.1, 1.76),
}
post = tests.sample(counts, freq_weights="n", prior=knowledge, draws=500, progress=False)

print(post.diagnostics.round(2))
print("Divergences:", post.divergences)
print(rate_table(post, measures=["prevalence", "sensitivity", "specificity"], digits=2))

# %% [markdown]
# Check the sampler before the answer. `r_hat` should be at most 1.01, which says that the chains
# agree. Each effective sample size (`ess`) should be at least 400, and no draw should diverge. The
# package warns when any of these fails. The `IdentificationWarning` is another matter: it reminds
# us that the answer rests on the prior.
#
# About three quarters are infected, give or take a lot. What did the data add? Draw each prior
# over its posterior.

# %%
chance = expit(post.draws)
draws = {
    "prevalence": chance["infected: Intercept"],
    "stool: sensitivity": chance["stool[infected=1]: Intercept"],
    "serology: specificity": 1 - chance["serology[infected=0]: Intercept"],
}
grid = np.linspace(0, 1, 200)

_, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
for ax, (name, values) in zip(axes, draws.items(), strict=True):
    prior = knowledge[name]
    ax.hist(values, bins=30, density=True, alpha=0.5, label="Posterior")
    ax.plot(grid, stats.beta.pdf(grid, prior.a, prior.b), label="Prior")
    ax.set(xlabel=name, yticks=[])
axes[0].legend()
plt.show()

# %% [markdown]
# The data has taught us about the prevalence and the sensitivity of the stool examination. The
# specificity of serology is almost what we put in, so it would be wrong to report it as a finding.
#
# ## Exercises
#
# 1. How common is a boundary? Simulate the first study 30 times with 300 people, and 30 times
#    with 10,000.
# 2. What is the posterior probability that more than half of the people were infected?
# 3. Multiply the *Strongyloides* counts by 100, and by 10,000. Does the standard error of the
#    prevalence shrink tenfold each time, as it usually would? The mode, from `fit`, will do.
