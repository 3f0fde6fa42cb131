# %% [markdown]
# # Answers to lesson 4
#
# The code continues from the lesson's last cell.
#
# **1.**

# %%
print(em(np.full(7, 0.5)).loc[[0, 1, 2, 10]].round(3).to_string())

# %% [markdown]
# It stops after one step, far below the maximum. If the two classes start out alike, everyone gets
# the same weight, so the classes stay alike. "EM stopped moving" does not mean "EM found the
# maximum". That is one reason why `fit` tries ten starts, and lists where they ended in `optima`.
#
# **2.**

# %%
backwards = data.assign(a=1 - data.a)
for relabel in ["a", "all"]:
    fit = model.fit(backwards, relabel=relabel)
    print(f"relabel={relabel!r}: prevalence {expit(fit.params.iloc[0]):.3f}")
    print(fit.relabeling, end="\n\n")

# %% [markdown]
# The default trusts the first stage, so it calls the healthy "ill" and reports one minus the
# prevalence. The sign of trouble, which a `RelabelingWarning` points out, is that both other tests
# come out worse than chance. `relabel="all"` goes by the mean J, gets the prevalence right, and
# warns about `a` instead. The real cure is to fix the coding, with `Stage("a ~ 1", event=0)`.
#
# **3.**

# %%
verified = data.assign(biopsy=data.true_ill.where(data.person < 30))
fit = Model(model.formula, model.stages, known="biopsy").fit(verified)
print(f"Prevalence {expit(fit.params.iloc[0]):.3f}")
print(fit.relabeling)

# %% [markdown]
# No. A verified person arises in only one of the two ways, so the mirror image no longer fits
# equally well. The package tries both orientations and keeps the better. A fixed rate, or a prior
# that tells the classes apart, breaks the tie too.
