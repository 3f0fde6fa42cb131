# %% [markdown]
# # Answers to lesson 8
#
# The code continues from the lesson's last cell.
#
# **1.**

# %%
cut = data.assign(**{name: (data[name] >= 5).astype(int) for name in scores})
binary = Model(model.formula, [Stage(f"{name} ~ education") for name in scores])
coarse = binary.fit(cut, prior="weak")

for name, fit in {"Whole scores": res, "Cut at 5": coarse}.items():
    print(f"{name:13} entropy {fit.goodness_of_fit().entropy:.2f}")
print(coarse.rates(interval="delta").measure.unique().tolist())

# %% [markdown]
# The curve is lost: a binary stage has one point, and no `auc` among its measures. People are also
# classified less sharply, which the lower entropy shows, since a 7 now counts for no more than a 5.
#
# **2.**

# %%
gaps = res.disparities("education", reference="no degree")
gap = gaps.query("stage == 'ideology' and measure == 'auc' and contrast == 'difference'").iloc[0]
print(f"Degree minus no degree: {gap.estimate:.2f} [{gap.conf_low:.2f}, {gap.conf_high:.2f}]")

for name, group in data.groupby("education"):
    print(f"Against the vote, {name}: {counted_auc(group.ideology, dole[group.index]):.2f}")

# %% [markdown]
# The interval excludes 0, and the counted areas differ in the same direction, by somewhat more.
#
# **3.**

# %%
revealed = np.random.default_rng(0).random(len(data)) < 0.2
with_votes = Model(model.formula, stages, known="vote")
fit = with_votes.fit(data.assign(vote=dole.where(revealed)), prior="weak", check=False)

table = fit.verified_rates().query("measure == 'auc'").set_index("stage")
print(table[["estimate", "conf_low", "conf_high"]].assign(counted=against_vote).round(2))

# %% [markdown]
# Each interval holds the area counted from all 944 votes. The intervals are wider than the model's,
# but they are about the vote itself, and they do not need the answers to be independent.
