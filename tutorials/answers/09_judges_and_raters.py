# %% [markdown]
# # Answers to lesson 9
#
# The code continues from the lesson's last cell.
#
# **1.**

# %%
for name, each in fits.items():
    gaps = each.disparities("race", interval="delta").query("stage == 'judge' and given == ''")
    gap = gaps.query("measure == 'false_positive_rate' and contrast == 'difference'").iloc[0]
    print(f"{name:10} {gap.estimate:.2f} [{gap.conf_low:.2f}, {gap.conf_high:.2f}]")

# %% [markdown]
# Hardly. Every officer sees both races, so their strictness cancels in the gap. It would not if some
# heard mostly Black defendants. The model does assume that race has one effect for all officers.
#
# **2.**

# %%
separate = Model("good ~ 1", [Stage("label ~ C(rater)")], subject="item").fit(ratings, check=False)
both = {"shrunken": res, "separate": separate}
table = pd.DataFrame(
    {
        name: each.rates("rater", interval="delta")
        .query("measure == 'sensitivity'")
        .set_index("rater")
        .estimate
        for name, each in both.items()
    }
)
print(table.assign(ratings=ratings.rater.value_counts()).nsmallest(6, "ratings").round(2))

# %% [markdown]
# On their own, a few ratings give sensitivities of exactly 0 or 1, which are boundaries. The model
# then trusts those raters completely.
#
# **3.**

# %%
rates = res.rates("rater", interval="delta").pivot(index="rater", columns="measure").estimate
ratio = rates.sensitivity / rates.false_positive_rate
new = pd.DataFrame(
    {"item": [0, 1, 2], "rater": [ratio.idxmax(), ratio.idxmin(), 99], "label": 1},
    index=["best", "worst", "new"],
)
print(res.predict(new, which="posterior").round(2))

# %% [markdown]
# The best rater makes it very likely. The worst tells us next to nothing. Someone new is averaged
# over all the raters that the fitted SDs allow.
