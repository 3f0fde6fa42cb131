# %% [markdown]
# # Answers to lesson 3
#
# The code continues from the lesson's last cell.
#
# **1.** Weigh the two ways in which those results can arise.

# %%
rate = res.rates("population").query("population == 1").set_index(["stage", "measure"]).estimate

prevalence = rate["tb", "prevalence"]
infected = prevalence * rate["mantoux", "false_negative_rate"] * rate["tine", "sensitivity"]
healthy = (1 - prevalence) * rate["mantoux", "specificity"] * rate["tine", "false_positive_rate"]
print(f"{infected / (infected + healthy):.3f}")

# %% [markdown]
# It is the value in the row for population 1, `mantoux` 0 and `tine` 1.
#
# **2.** `simulate` takes coefficients as log-odds, in the order of `model.param_names(people)`.

# %%
import numpy as np
from scipy.special import logit

people = {"population": np.repeat([0, 1], 2000)}
accurate = [logit(0.9), logit(0.1)]  # the chance of a positive if infected, and if not

for low, high in [(0.10, 0.70), (0.35, 0.45)]:
    coefficients = [logit(low), logit(high) - logit(low), *accurate, *accurate]
    fit = model.fit(model.simulate(people, coefficients, seed=1))
    caption = f"Prevalences of {low:.0%} and {high:.0%}"
    print(rate_table(fit, stages="tine", measures=["sensitivity", "specificity"], caption=caption))

# %% [markdown]
# With the same tests and as many people, the intervals are several times as wide. The information
# comes from the *contrast* between the populations. Two with the same prevalence are one
# population, and we are back to three numbers and five unknowns.
#
# **3.** Let Tine lean towards whatever Mantoux said.

# %%
linked = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1", depends_on="mantoux")])
coefficients = {
    "tb: Intercept": logit(0.1),
    "tb: population": logit(0.7) - logit(0.1),
    "mantoux[tb=1]: Intercept": logit(0.8),
    "mantoux[tb=0]: Intercept": logit(0.1),
    "tine[tb=1, mantoux=1]: Intercept": logit(0.9),
    "tine[tb=1, mantoux=0]: Intercept": logit(0.4),
    "tine[tb=0, mantoux=1]: Intercept": logit(0.55),
    "tine[tb=0, mantoux=0]: Intercept": logit(0.05),
}
sample = linked.simulate(people, coefficients, seed=1)
wrong = model.fit(sample)

rates = wrong.rates().query("measure in ['sensitivity', 'specificity']")
true_rates = linked.evaluate(sample, coefficients).rates()
true_rates = true_rates[["stage", "given", "measure", "estimate"]].rename(
    columns={"estimate": "truth"}
)
print(true_rates.merge(rates).drop(columns=["given", "std_error"]).round(2).to_string(index=False))
print(f"G2: {wrong.goodness_of_fit().g2:.3f}")

# %% [markdown]
# Both tests look better than they are, and every interval misses the truth. The model has only one
# explanation for agreement, which is that both tests are right. And G2 is 0: the fit is perfect.
#
# Two skin tests that rely on the same immune response could well err together, so this is no idle
# worry. To check it takes more information: a third test, or some verified cases (lesson 5).
