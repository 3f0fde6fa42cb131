# %% [markdown]
# # Answers to lesson 6
#
# The code continues from the lesson's last cell.
#
# **1.** `studies.run` repeats the simulation and the fit.

# %%
from multistage import studies

scenario = studies.Scenario(model, logit(truth), lambda n, rng: {"person": range(n)}, n=300)
for n in [300, 10_000]:
    study = studies.run(scenario, 30, n=n, estimators=["ml"], interval="delta", progress=False)
    print(f"{n:6,} people: {study.fits.boundary.item():.0%} of fits reach a boundary")

# %% [markdown]
# It happens now and then in the small study, and not in the large one. Such a boundary is a
# shortage of data, and more data cures it.
#
# **2.** Any probability is a share of the draws.

# %%
print(f"{(draws['prevalence'] > 0.5).mean():.2f}")

# %% [markdown]
# It is very likely, given these priors.
#
# **3.**

# %%
import warnings

from multistage import errors

warnings.simplefilter("ignore", errors.IdentificationWarning)  # we have been told

for times in [1, 100, 10_000]:
    larger = tests.fit(counts.assign(n=times * counts.n), freq_weights="n", prior=knowledge)
    prevalence = larger.rates(interval="delta").iloc[0]
    print(f"{larger.nobs:9,} people: {prevalence.estimate:.2f} (SE {prevalence.std_error:.3f})")

# %% [markdown]
# No: it soon stops shrinking at all. More people pin down the three free numbers in the table, but
# many sets of five rates give those same three numbers, and only the prior chooses among them.
# Unlike a boundary, this is not cured by more of the same data. It takes a different kind: a third
# test, a second population, or some verified cases.
