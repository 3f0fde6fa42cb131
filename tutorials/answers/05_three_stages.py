# %% [markdown]
# # Answers to lesson 5
#
# The code continues from the lesson's last cell.
#
# **1.**

# %%
dropped = two_links.model.fit(data, missing="drop")
print(f"Rows used: {dropped.nobs:,} of {len(data):,}")
print(against_truth({"All rows": two_links, "Complete rows": dropped}))

# %% [markdown]
# The complete rows are mostly those that the doctor flagged. Among them the illness is more
# common, and the doctor seems more sensitive and much less specific. Dropping rows has not just
# lost data: it has changed the population.
#
# **2.**

# %%
unverified = clinic.fit(data)
errors = {"With biopsies": accuracy(two_links), "Without": accuracy(unverified)}
print(pd.DataFrame({name: rates.std_error for name, rates in errors.items()}).round(3))

# %% [markdown]
# The model is identified without them, because `marker` moves the illness and none of the errors.
# But verifying about a tenth of the patients shrinks every standard error, and makes the answer
# lean less on that assumption.
#
# **3.**

# %%
hunch = rng.random(n) < np.where(complete.true_ill == 1, 0.4, 0.03)
selected = two_links.model.fit(data.assign(biopsy=complete.true_ill.where(hunch)))
print(against_truth({"No biopsies": unverified, "Biopsies on a hunch": selected}))

# %% [markdown]
# It does harm. The model takes the biopsied to be typical of patients with the same marker and
# decisions, so it finds far too much illness, and too little sensitivity at every stage. Here the
# fit without the biopsies is the better one. Find out how a validation sample was chosen before
# you use it, and fit both ways: a large disagreement means that an assumption is wrong. The warning
# says as much, though it cannot tell which one.
