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
# # 4. EM and label switching, step by step
#
# If we knew who was ill, we could estimate each test's accuracy by counting. If we knew each
# test's accuracy, Bayes' rule would tell us who is probably ill. The EM algorithm breaks this
# circle by going round it. You will write EM in a dozen lines, check it against the package, and
# find that it has two equally good answers.
#
# The data is simulated: three tests, which err independently, on 1,000 people.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit, logit

from multistage import Model, Stage, plots

model = Model("ill ~ 1", [Stage("a ~ 1"), Stage("b ~ 1"), Stage("c ~ 1")])

# The prevalence; then for each test, its chance of a positive if ill and if healthy.
truth = np.array([0.3, 0.9, 0.1, 0.8, 0.2, 0.7, 0.15])
data = model.simulate({"person": range(1000)}, logit(truth), seed=2)
results = data[["a", "b", "c"]].to_numpy()

names = [name.removesuffix(": Intercept") for name in model.param_names(data)]
print(pd.Series(truth, names))

# %% [markdown]
# ## The likelihood
#
# A person's results can arise in two ways: the person is ill and the tests came out so, or is
# healthy and they came out so. The likelihood adds the two. With prevalence $p$ and results $s_t$,
#
# $$L = p \prod_t P(s_t \mid \text{ill}) + (1 - p) \prod_t P(s_t \mid \text{healthy})$$


# %%
def two_ways(guess):
    prevalence, if_ill, if_healthy = guess[0], guess[1::2], guess[2::2]
    ill = prevalence * np.where(results, if_ill, 1 - if_ill).prod(axis=1)
    healthy = (1 - prevalence) * np.where(results, if_healthy, 1 - if_healthy).prod(axis=1)
    return ill, healthy


def log_likelihood(guess):
    ill, healthy = two_ways(guess)
    return np.log(ill + healthy).sum()


# %% [markdown]
# ## The E step: who is probably ill?
#
# Start from a vague guess: half are ill, and each test is a little better than a coin. Bayes' rule
# gives each person a probability of being ill.


# %%
def e_step(guess):
    ill, healthy = two_ways(guess)
    return ill / (ill + healthy)


start = np.array([0.5, 0.6, 0.4, 0.6, 0.4, 0.6, 0.4])
print(data.assign(weight=e_step(start)).groupby(["a", "b", "c"]).weight.first().round(2))

# %% [markdown]
# The more positives, the higher the weight.
#
# ## The M step: count, with those weights
#
# Someone with a weight of 0.6 counts as 0.6 of an ill person and 0.4 of a healthy one. With
# covariates, these weighted averages would become weighted logistic regressions.


# %%
def m_step(weight):
    guess = np.empty(7)
    guess[0] = weight.mean()
    guess[1::2] = np.average(results, axis=0, weights=weight)
    guess[2::2] = np.average(results, axis=0, weights=1 - weight)
    return guess


def em(guess, steps=500):
    path = [guess]
    for _ in range(steps):
        path.append(m_step(e_step(path[-1])))
    return pd.DataFrame(path, columns=names).assign(llf=[log_likelihood(step) for step in path])


path = em(start)
print(path.loc[[0, 1, 2, 3, 5, 10, 20, 50, 100, 500]].round(3).to_string())
print("The log-likelihood never falls:", (path.llf.diff().dropna() > -1e-9).all())

# %% [markdown]
# No step lowers the likelihood: that is EM's guarantee. The first few steps do most of the work,
# and then it crawls.
#
# ## The same, by the package

# %%
res = model.fit(data, method="em", start_params=logit(start), starts=1)

by_hand = path.iloc[-1][names]
both = {"truth": truth, "by hand": by_hand, "package": expit(res.params).to_numpy()}
print(pd.DataFrame(both).round(3))
print(f"Log-likelihood: {path.llf.iloc[-1]:.3f} by hand, {res.llf:.3f} by the package")

plots.trace(res)
plt.show()

# %% [markdown]
# The answers agree. The package needs far fewer iterations, because each of its iterations takes
# several EM steps and extrapolates along them. Its default, `method="hybrid"`, hands over to
# Newton's method instead.
#
# ## Label switching
#
# Now start from the opposite guess, that each test is a little *worse* than a coin.

# %%
opposite = np.array([0.5, 0.4, 0.6, 0.4, 0.6, 0.4, 0.6])
mirror = em(opposite)
print(pd.DataFrame({"first start": path.iloc[-1], "opposite start": mirror.iloc[-1]}).round(3))

# %% [markdown]
# The log-likelihood is the same, but the prevalence has become one minus itself, and each test's
# two rates have changed places. EM has found the same two groups of people, and called the other
# one "ill". The likelihood adds the two ways, and a sum does not care about their order. So no
# amount of data can choose. With covariates, every coefficient of `ill` would change its sign.
#
# We must bring one fact from outside: *a test is better than chance*. That is, **Youden's J**,
# its sensitivity plus its specificity minus 1, is positive. Switching the labels turns J into -J,
# so only one of the two answers passes. The package applies this rule to the first stage.

# %%
for relabel in [False, "a"]:
    fit = model.fit(data, start_params=logit(opposite), starts=1, relabel=relabel)
    print(f"relabel={relabel!r}: prevalence {expit(fit.params.iloc[0]):.3f}")
    print(fit.relabeling, end="\n\n")

# %% [markdown]
# ## Do not take standard errors from the M step
#
# The M step treats its weights as if they were observed. If we did the same for the uncertainty,
# the prevalence would have the standard error of an ordinary proportion.

# %%
prevalence = res.rates().iloc[0]
as_if_seen = np.sqrt(prevalence.estimate * (1 - prevalence.estimate) / len(data))
print(f"As if illness were seen: {as_if_seen:.3f}. Allowing for doubt: {prevalence.std_error:.3f}")

# %% [markdown]
# That is much too small. The package uses the curvature of the likelihood of what was really
# observed, which includes the doubt about who is ill.
#
# ## Exercises
#
# 1. Start your EM with every probability at 0.5. What happens, and why?
# 2. Suppose that test `a` was coded backwards by mistake. What does the default fit report, and
#    how could you notice?
# 3. Suppose that the illness of 30 people was verified. Does the fit still need Youden's J?
