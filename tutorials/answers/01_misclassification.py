# %% [markdown]
# # Answers to lesson 1
#
# The code continues from the lesson's last cell.
#
# **1.**

# %%
rare = population(100_000, intercept=-4)
rare["misses"] = reading(rare, sensitivity=0.8, specificity=1.0)
rare["false_alarms"] = reading(rare, sensitivity=1.0, specificity=0.95)

for outcome in ["true_ill", "misses", "false_alarms"]:
    slope = logit(f"{outcome} ~ exposure", rare).loc["exposure", "estimate"]
    print(f"{outcome:13} positive: {rare[outcome].mean():.1%}   slope: {slope:.2f}")

# %% [markdown]
# The false alarms, by far: they more than halve the slope, while the misses barely move it. Nearly
# everyone is healthy, so a small share of the healthy makes up about half of the positive
# records, and that half does not rise with exposure.
#
# **2.**

# %%
fits = {}
for specificity in [0.85, 0.9, 0.95]:
    stage = Stage("record ~ 1", sensitivity=0.8, specificity=specificity)
    fits[f"Specificity {specificity}"] = Model("ill ~ exposure", [stage]).fit(data)
print(compare(fits, equation="ill", uncertainty="interval", statistics=[], digits=2))

# %% [markdown]
# No. The slope moves by more than any one interval suggests, because each fit takes its fixed
# rate as exact. Report the range, or give the rate a prior (lesson 6).
#
# **3.**

# %%
one = Model("ill ~ exposure", [Stage("record ~ 1")])
two = Model("ill ~ exposure", [Stage("record ~ 1"), Stage("blood ~ 1")])
fits = {"Record alone": one.fit(data), "With blood test": two.fit(data)}
print(compare(fits, equation="ill", statistics=[], digits=2))

# %% [markdown]
# The second reading cuts the standard error to less than half. And the fit to the record alone
# works only because we simulated an exactly logistic risk, which real data never promises.
