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
# # 3. Two tests and no gold standard
#
# How can we measure the accuracy of a test when there is no perfect test to compare it with? Hui
# and Walter (1980) showed that two imperfect tests can measure each other, if they are given in
# two populations. This lesson uses their counts for two tuberculosis skin tests, Mantoux and Tine,
# and shows where the information comes from.

# %%

from multistage import Model, Stage, datasets, rate_table

data = datasets.hui_walter()
print(data.pivot(index=["mantoux", "tine"], columns="population", values="n"))

# %% [markdown]
# Each row of `data` is a cell of this table, and `n` is its count. Positive results are rare in
# population 1 and common in population 2.
#
# ## The tempting shortcut
#
# Call Mantoux the truth, and score Tine against it.

# %%
for population, cells in data.groupby("population", observed=True):
    n = cells.set_index(["mantoux", "tine"]).n
    sensitivity, specificity = n[1, 1] / n[1].sum(), n[0, 0] / n[0].sum()
    print(f"Population {population}: sensitivity {sensitivity:.2f}, specificity {specificity:.2f}")

# %% [markdown]
# Tine seems to be a different test in each place: less sensitive in the first, less specific in
# the second. But every error of Mantoux has been charged to Tine. Where the disease is rare, a
# good share of Mantoux's positives are false, and Tine is blamed for not repeating them.
#
# ## One population is not enough
#
# So let both tests err. There are five unknowns: the prevalence, and each test's sensitivity and
# specificity. One population gives four counts with a fixed total, so three free numbers.

# %%
tests = [Stage("mantoux ~ 1"), Stage("tine ~ 1")]
second = data[data.population == 2]
alone = Model("tb ~ 1", tests).fit(second, freq_weights="n")

print("Identified:", alone.identified)
print(alone.summary(sections="notes"))

# %% [markdown]
# Three equations cannot determine five unknowns, so the package warns and gives no rates. To see
# the problem, tell two opposite stories: that Mantoux is perfect, and that Tine is.

# %%
stories = {
    "Mantoux is perfect": [Stage("mantoux ~ 1", sensitivity=1, specificity=1), Stage("tine ~ 1")],
    "Tine is perfect": [Stage("mantoux ~ 1"), Stage("tine ~ 1", sensitivity=1, specificity=1)],
}
for story, stages in stories.items():
    fit = Model("tb ~ 1", stages).fit(second, freq_weights="n")
    print(f"{story:19} log-likelihood {fit.llf:.3f}")

# %% [markdown]
# They fit exactly as well as each other. No number of people from this population would separate
# them. That is what **not identified** means.
#
# ## Two populations are
#
# A second population brings three more free numbers and only one more unknown, its prevalence.
# That makes six and six, provided that:
#
# 1. the prevalence differs between the populations;
# 2. each test is equally accurate in both;
# 3. the tests err independently, among the infected and among the uninfected.
#
# The model says just this. `population` is in the formula for `tb` (1) and in neither test's
# formula (2), and neither test `depends_on` the other (3).

# %%
model = Model("tb ~ population", tests)
res = model.fit(data, freq_weights="n")

print(rate_table(res, "population", measures="prevalence", overall=False))
print(rate_table(res, measures=["sensitivity", "specificity"]))

# %% [markdown]
# All four rates are estimated at over 95%. Roughly speaking, the population in which almost
# nobody is infected shows the false positives, and the one in which most are shows the misses.
#
# ## What a positive result means
#
# Sensitivity and specificity belong to the test. The **predictive values**, which are what a
# patient cares about, also depend on the population.

# %%
print(rate_table(res, "population", stages="tine", measures=["ppv", "npv"], overall=False))

data["infected"] = res.predict(which="posterior")
print(data.round(3))

# %% [markdown]
# Where the tests agree, there is little doubt. Where they disagree, the population decides: the
# same pair of results is probably a false alarm in the first, and probably an infection in the
# second.
#
# ## A perfect fit proves nothing

# %%
print(res.goodness_of_fit())

# %% [markdown]
# Six coefficients reproduce six free numbers exactly, with no degrees of freedom left over. The
# fit would be just as perfect if the assumptions were false, as exercise 3 shows.
#
# ## Exercises
#
# 1. Use Bayes' rule and `res.rates("population")` to work out the probability of infection for
#    someone in population 1 with a positive Tine and a negative Mantoux. Check it against the
#    table above.
# 2. Simulate two populations of 2,000 with tests that are 90% sensitive and specific. Compare the
#    intervals when the prevalences are 10% and 70%, and when they are 35% and 45%.
# 3. Simulate tests that tend to err on the same people, and fit the model that says they do not.
#    Which way are the estimates wrong? Does the fit show it?
