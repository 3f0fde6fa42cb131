# %% [markdown]
# # Answers to lesson 7
#
# The code continues from the lesson's last cell.
#
# **1.**


# %%
def verified(chosen):
    fit = labelled.model.fit(data.assign(seen=truth.where(chosen)), prior="weak", check=False)
    return accuracy(fit.verified_rates())


order = rng.permutation(len(data))
print(pd.concat({n: verified(order < n).loc["sensitivity"] for n in [100, 400, 1600]}, axis=1))

# %% [markdown]
# Four times the labels give about half the width. Only one label in eight is a failure, and a
# sensitivity rests on those alone, so 100 labels say little.
#
# **2.**

# %%
chosen = rng.random(len(data)) < np.where(data.score == 1, 0.5, 0.05)
print(f"Counted among the labelled: {data.score[chosen & (truth == 1)].mean():.2f}")
print(verified(chosen))

# %% [markdown]
# The count is far too high, since those whom the score missed are seldom labelled: this is the
# verification bias of lesson 5. `verified_rates` allows for who was chosen, and its intervals hold
# the truth. You may choose rows at any rate you like, if it depends only on what was recorded.
#
# **3.**

# %%
print(verified(data.judge == 0))

# %% [markdown]
# It gives no estimate. Nobody who was detained has a label, so the interval allows them any
# outcomes, and for the sensitivity it is wide. A model will give a number here, but only by
# assuming that the detained are like the released.
