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
# # 2. The pretrial analysis, from formula to table
#
# After an arrest, a risk score recommends detention or release, and then a judge decides. Both
# try to foresee *pretrial failure*: missing court, or a new offence. Whether a detained person
# would have failed is never seen. How often are people detained who would not have failed, and
# does that differ by race?
#
# This lesson follows the analysis of Webb, Riley and Wells (2024). Their records are private, so
# the data is **simulated** from their published estimates. It says nothing new about any real
# court.

# %%
import matplotlib.pyplot as plt

from multistage import Model, Stage, compare, datasets, disparity_table, plots, rate_table

data = datasets.pretrial()
truth = data.pop("true_fail")  # a real study has no such column; we save it for the exercises

print(data.head())
print(data.groupby("race", observed=True)[["vpraI", "judge"]].mean().round(2))

# %% [markdown]
# `vpraI` is 1 where the score recommends detention, and `judge` is 1 where the judge detains. Both
# are higher for Black defendants. That alone does not show more *errors*, since the groups also
# differ in their risk factors: earlier failures to appear (`fta`), unemployment, drug history and
# violent arrests.
#
# ## Write the model
#
# Each formula answers one question.
#
# | Question | Formula |
# |---|---|
# | Who would fail? | `fail ~ fta + unemployed + drug + violent` |
# | For whom does the score err? | `vpraI ~ race` |
# | For whom does the judge err, having seen the score? | `judge ~ race`, with `depends_on` |

# %%
risk = "fail ~ fta + unemployed + drug + violent"
model = Model(risk, [Stage("vpraI ~ race"), Stage("judge ~ race", depends_on="vpraI")])

labels = {
    "fail": "Pretrial failure",
    "vpraI": "Score",
    "judge": "Judge",
    "race": "Race",
    "white": "White",
    "fta": "Failures to appear",
    "unemployed": "Unemployed",
    "drug": "Drug history",
    "violent": "Violent arrests",
}
plots.diagram(model, labels=labels)
plt.show()

# %% [markdown]
# Look at the arrows that are *missing*. None runs from race to failure, and none from the risk
# factors straight to the score or the judge. Those absences let the model tell risk from error,
# and they are assumptions. Lesson 7 shows what happens when one is false.
#
# ## Fit it, and read the notes first

# %%
res = model.fit(data)
print(res.summary(sections=["header", "notes"]))

# %% [markdown]
# The fit converged, with a `BoundaryWarning`. In some small cell of the data, the likelihood is
# highest when a stage never errs, and a probability of 0 has no finite log-odds. That is common in
# these models, and lesson 6 is about it. Read the other notes too: they all point to parts of the
# model that this sample barely determines. We will check that our conclusion does not rest on them.
#
# ## The coefficients

# %%
print(res.summary(sections="coefficients"))

# %% [markdown]
# The first table is a logistic regression for the outcome that we never saw. All four factors
# raise the risk.
#
# Each stage then has one regression for those who would fail (*true positives*) and one for those
# who would not (*false positives*). The judge has each of these twice, once for each
# recommendation. The last block holds most of the defendants: they would not fail, and the score
# says release. There, the coefficient of race is positive and precise.
#
# ## From coefficients to rates
#
# Few readers think in log-odds. The judge's **false positive rate** is the share of those who
# would not fail who are detained: the rate of wrongful detention.

# %%
errors = ["false_positive_rate", "false_negative_rate"]
print(rate_table(res, "race", measures=errors, percent=True, labels=labels))

plots.rates(res, "race", labels=labels)
plt.show()

# %% [markdown]
# The line under each rate says who is counted. "If all had" averages every defendant's chance of
# that error; "of those with", marked class-weighted, is the share that you would count if you knew
# the truth. Here they differ only in the column that pools the groups.
#
# The false positive rates are much more precise than the false negative rates, because most
# defendants would not fail. To compare two groups, do not look at whether their intervals overlap.
# Ask for the gap and its own interval.


# %%
def wrongful_detention(fit):
    gaps = fit.disparities("race", reference="white")
    wanted = "stage == 'judge' and given == '' and measure == 'false_positive_rate'"
    gap = gaps.query(wanted).set_index("contrast").loc["difference"]
    return f"{gap.estimate:.3f} [{gap.conf_low:.3f}, {gap.conf_high:.3f}]"


print("Gap in wrongful detention:", wrongful_detention(res))

# %% [markdown]
# Of those who would not fail, Black defendants are detained about eleven percentage points more
# often. This is a difference in error rates, not yet an effect of race: the groups may differ in
# something that the judge sees and we do not.
#
# ## Does it hold up?
#
# Change what could reasonably have been chosen otherwise. The weak prior removes the boundary.
# Clustering allows for the cases of one judicial officer being alike.

# %%
weak = model.fit(data, prior="weak")
clustered = model.fit(data, groups="officer")

for name, fit in {"As above": res, "Weak prior": weak, "Clustered": clustered}.items():
    print(f"{name:11}", wrongful_detention(fit))

# %% [markdown]
# The gap hardly moves, and no interval holds 0. Next ask whether the data wants a term that we left
# out, and what adding it would do to the rates.

# %%
print(res.check())

# %% [markdown]
# Nothing fails, as it should be: this data was simulated from our model. A pass is no proof, so
# read what the report says that it could not test.
#
# ## Tables for the paper
#
# Readers will want to see what ignoring the errors would have given. `fit_naive` takes the score
# for the truth.

# %%
fits = {"Corrected": res, "Naive": model.fit_naive(data)}
print(compare(fits, equation="fail", layout="beside", labels=labels, statistics=["nobs"]))

# %% [markdown]
# Every naive slope is nearer to 0, as in lesson 1, and has a smaller standard error.
#
# Any table can be written as LaTeX, HTML, Markdown or CSV.

# %%
table = disparity_table(
    res,
    "race",
    stages="judge",
    measures="false_positive_rate",
    percent=True,
    labels=labels | {"false_positive_rate": "Wrongful detention"},
    caption="Wrongful detention by race",
    label="tab:detention",
    notes="Simulated data.",
)
print(table)
print(table.as_latex())

# %% [markdown]
# ## Exercises
#
# 1. Test whether race matters at the judge's stage at all, with a likelihood-ratio test.
# 2. Use `truth` to count the real error rates in this sample. Which estimates were good?
# 3. We assumed that race has no arrow to failure. Add one, and fit with the weak prior. Which
#    conclusions survive?
