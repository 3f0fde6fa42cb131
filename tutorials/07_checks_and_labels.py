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
# # 7. Checking a model, and what a few labels buy
#
# In lesson 2 the model was right, because the data was simulated from it. Here it is wrong in the
# way that matters most in practice. You will see a poor score look excellent, see how the package
# tells you, and find out what it takes to get the true answer.
#
# The data is simulated, so that we can count the true rates. The risk score is now what real ones
# are: points for a defendant's record, with a little noise.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

from multistage import Model, Stage, datasets, plots

rng = np.random.default_rng(1)
data = datasets.pretrial(5000).drop(columns="vpraI")
truth = data.pop("true_fail")

points = 2 * (data.fta > 0) + data.unemployed + 2 * data.drug + (data.violent > 1)
data["score"] = (points + rng.logistic(scale=0.5, size=len(data)) > 3.2).astype(int)
data["judge"] = rng.binomial(1, expit(-1 + 1.5 * truth + 1.5 * data.score))

print(f"Counted sensitivity:         {data.score[truth == 1].mean():.2f}")
print(f"Counted false positive rate: {data.score[truth == 0].mean():.2f}")

# %% [markdown]
# The score flags about four in ten of those who would fail. Remember that number.
#
# ## The fit flatters the score
#
# Fit the model of lesson 2, without race to keep it short. `weighting="class"` asks for the shares
# that we have just counted.


# %%
def accuracy(rates):
    """The score's rows of a table of rates."""
    wanted = "stage == 'score' and measure in ['sensitivity', 'false_positive_rate']"
    return rates.query(wanted).set_index("measure")[["estimate", "conf_low", "conf_high"]].round(2)


record = "fta + unemployed + drug + violent"
judge = Stage("judge ~ 1", depends_on="score")
model = Model(f"fail ~ {record}", [Stage("score ~ 1"), judge])
res = model.fit(data, prior="weak")
print(accuracy(res.rates(weighting="class")))

# %% [markdown]
# The sensitivity has about doubled, the false positives have all but gone, and both intervals are
# far from the truth. `score ~ 1` says that the record reaches the score only *through* failure.
# Since the score follows the record closely, the model concludes that it follows failure closely.
#
# An interval allows for sampling error, and never for a wrong model. What protects you is the
# warning above the table.
#
# ## Read the check
#
# Every fit tests the terms that its formulas leave out.

# %%
print(res.check())

# %% [markdown]
# The score depends on the record even among people in the same class. One fault can fail many
# tests, so start from the advice at the top, and not from the longest list.
#
# ## A test is not a cure
#
# `robustness` refits the model with each suggestion, and with the prevalence held at values that
# you name.

# %%
others = res.robustness(prevalence=[0.1, 0.2], stages="score", weighting="class")
print(others.ranges[["measure", "estimate", "lowest", "highest"]].round(2))

plots.robustness(others, measures="sensitivity")
plt.show()

# %% [markdown]
# Most small changes leave the sensitivity far too high, and the one that the check advises takes it
# too low: once the record is in both formulas, little is left to tell risk from error. Without more
# information, the honest report is the warning and this range.
#
# ## Verify a tenth
#
# Suppose that we can find out the outcome of 500 defendants, chosen at random. There are three ways
# to use those labels: count among the labelled, give them to the model, or ask for
# `verified_rates`, which rests on the labels and uses the other rows only to gain precision.

# %%
data["seen"] = truth.where(data.index.isin(rng.choice(len(data), 500, replace=False)))
labelled = Model(model.formula, model.stages, known="seen").fit(data, prior="weak")

failed = data.score[data.seen == 1]
print(f"Among the {len(failed)} labelled who failed: {failed.mean():.2f}")
tables = {"model": labelled.rates(weighting="class"), "verified": labelled.verified_rates()}
print(pd.concat({name: accuracy(rates) for name, rates in tables.items()}))

# %% [markdown]
# The labels do not rescue the wrong model: the 4,500 other rows outvote them, and the fit still
# warns. The verified intervals hold the counted rates.
#
# The labels also make the larger model usable, since they now say who is in which class.

# %%
mended = Model(model.formula, [Stage(f"score ~ {record}"), judge], known="seen")
print(accuracy(mended.fit(data, prior="weak").rates(weighting="class")))

# %% [markdown]
# It still warns, since our points are not linear in the record. But it now agrees with the verified
# rates, which is the best evidence that a model can have. The manual's page on verified labels
# repeats this experiment on a real score, with the same result.
#
# ## Exercises
#
# 1. How does the verified interval of the sensitivity narrow with 100, 400 and 1,600 labels?
# 2. Verify half of those whom the score flags, and 5% of the rest. What happens to the simple count
#    among the labelled, and to `verified_rates`?
# 3. In a real court, only those released can fail. Label all of them and no one else. What does
#    `verified_rates` say about the score?
