# %% [markdown]
# # Answers to lesson 2
#
# The code continues from the lesson's last cell.
#
# **1.** Fit the model without race in that stage, and compare.

# %%
blind = Model(risk, [Stage("vpraI ~ race"), Stage("judge ~ 1", depends_on="vpraI")])
print(res.lr_test(blind.fit(data)))

# %% [markdown]
# It does, and the fit without race says so unasked. The test has four degrees of freedom, one for
# each of the judge's blocks. A Wald test could not be used, since one coefficient is infinite.
#
# **2.**

# %%
decisions = data.assign(measure=truth.map({1: "sensitivity", 0: "false_positive_rate"})).melt(
    ["race", "measure"], ["vpraI", "judge"], var_name="stage", value_name="counted"
)
counted = decisions.groupby(["stage", "measure", "race"], observed=True, as_index=False).mean()
estimated = res.rates("race").query("given == ''").drop(columns=["given", "std_error"])
print(counted.merge(estimated).round(3).to_string(index=False))

# %% [markdown]
# The judge's false positive rates, on which our conclusion rests, are within three points of the
# counts. The sensitivities are rougher, and their wide intervals say so.
#
# The score's false positive rates are overestimated. The counts are almost 0, while this sample
# happens to look as if they were a few percent. A rate near 0 that nobody can observe is where to
# trust an estimate least, and the intervals do reach 0.
#
# **3.**

# %%
with_race = Model(risk + " + race", model.stages).fit(data, prior="weak")

for name, fit in {"Without the arrow": weak, "With the arrow": with_race}.items():
    measures = ["prevalence", "sensitivity"]
    print(rate_table(fit, "race", stages="vpraI", measures=measures, caption=name, digits=2))
    print("Gap in wrongful detention:", wrongful_detention(fit), end="\n\n")

# %% [markdown]
# The gap in wrongful detention survives. The estimates for white defendants of prevalence and of
# the score's sensitivity do not: one more than doubles, and the other halves. The data can barely
# tell "few would fail, and the score finds half" from "many would fail, and it finds few".
#
# We know that the simulation has no such arrow. With real data we would not, and an honest paper
# would lead with the gap and report the sensitivity under both models.
