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
# # 8. Scores and ROC curves, on real data
#
# Many readings are grades, not yes or no. Cutting one in two throws information away, and ties
# every rate to one cut. You will fit whole scores, draw their ROC curves without a gold standard,
# and then compare the curves with an outcome that we hold back.
#
# The data is **real**: 944 respondents to the American National Election Studies of 1996, in the
# public-domain extract that comes with statsmodels. The hidden outcome is whether someone leans to
# the right, and three answers on seven-point scales are its readings.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu
from statsmodels.datasets import anes96

from multistage import Model, Stage, plots, rate_table

survey = anes96.load_pandas().data.astype(int)
data = pd.DataFrame(
    {
        "party": survey.PID + 1,  # from strong Democrat to strong Republican
        "ideology": survey.selfLR,  # from extremely liberal to extremely conservative
        "clinton": 8 - survey.ClinLR,  # how liberal Bill Clinton seems
        "age": survey.age,
        "income": survey.income,  # in 24 bands
        "education": np.where(survey.educ >= 5, "degree", "no degree"),
    }
)
dole = survey.vote  # 1 if they expected to vote for Bob Dole; the model never sees it
print(data.head())

# %% [markdown]
# ## An ordinal stage
#
# `family="ordinal"` gives each class $j$ its own cutpoints $c$ between the levels, and lets the
# covariates $z$ shift them all alike:
#
# $$\operatorname{logit} P(S \le m \mid Y = j) = c_{jm} - z^\top \gamma_j$$
#
# `threshold=5` makes 5, 6 and 7 count as positive in the rates. It does not change the fit. People
# with a degree may use the scales differently, so education is in each stage's formula.

# %%
scores = ["party", "ideology", "clinton"]
stages = [Stage(f"{name} ~ education", family="ordinal", threshold=5) for name in scores]
model = Model("right ~ age + income + education", stages)
res = model.fit(data, prior="weak")

plots.responses(res, stages=["party", "ideology"])
plt.show()

# %% [markdown]
# Real data seldom passes every check, and we will come back to that warning. First see what the
# classes are: one is almost all on the Republican side of the party scale, and the other mostly on
# the Democratic side. They overlap more in ideology.
#
# ## From one threshold to all
#
# Each possible threshold has a sensitivity and a false positive rate. Lowering it raises both.

# %%
print(res.roc("ideology")[["threshold", "sensitivity", "false_positive_rate"]].round(2))

plots.roc(res, "ideology", by="education")
plt.show()

# %% [markdown]
# The **ROC curve** joins those points, and the rings mark our threshold. The area under the curve,
# the **AUC**, is the chance that someone in class 1 scores above someone in class 0, with a tie
# counting half. It is 0.5 for a useless score and 1 for a perfect one, and needs no threshold.

# %%
print(rate_table(res, "education", measures="auc", digits=2))

# %% [markdown]
# Party is the best reading. Ideology separates the classes better among those with a degree.
#
# ## Now look at the vote
#
# With an observed outcome, the AUC is a count of pairs: the Mann-Whitney statistic.


# %%
def counted_auc(score, outcome):
    ones, zeros = score[outcome == 1], score[outcome == 0]
    return mannwhitneyu(ones, zeros).statistic / (len(ones) * len(zeros))


def areas(fit):
    table = fit.rates(weighting="class", interval="delta").query("measure == 'auc' and given == ''")
    return table.set_index("stage").estimate


against_vote = pd.Series({name: counted_auc(data[name], dole) for name in scores})
print(pd.DataFrame({"against the class": areas(res), "against the vote": against_vote}).round(2))

in_class = res.predict(which="posterior") > 0.5
print(f"The most probable class matches the vote for {(in_class == dole).mean():.0%}")

# %% [markdown]
# Without seeing one vote, the model ranks the three scores correctly, and sorts nine in ten people
# as they would vote. But each AUC is higher than the counted one, for two reasons.
#
# The class is *whatever the three answers have in common*, and that is not quite the vote. And the
# model takes the answers to be independent within a class. The warning said that they are not:

# %%
print(*res.check().notes[:3], sep="\n")

# %% [markdown]
# Leaning is a matter of degree, so within a class the stronger partisans are also the more
# ideological. As in lesson 3, agreement that the model cannot otherwise explain passes for
# accuracy. Exercise 3 does without that assumption.
#
# ## Exercises
#
# 1. Cut each score at 5, and fit three binary stages. What is lost?
# 2. Test whether the AUC of `ideology` differs by education. Does the vote agree?
# 3. Reveal the vote of a random fifth, and get AUCs that do not rest on the model.
