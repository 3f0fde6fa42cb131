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
# # 9. Judges and raters
#
# So far a stage has been one decision-maker. In a courthouse it is a dozen judges, and in a crowd it
# is hundreds of raters. You will see what ignoring them does to an interval, estimate each one's
# error rates without being misled by luck, and let a crowd label items better than its majority.
# All the data is simulated.
#
# ## Seventeen judges are not 2,000
#
# We give the pretrial officers effects, so that some detain more readily than others. For speed we
# use the weak prior, and the Normal approximation for intervals; check them with the default before
# you publish.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from multistage import Model, Stage, datasets, plots, rater_table

data = datasets.pretrial(officer_sd=0.8)
latent, tool = "fail ~ fta + unemployed + drug + violent", Stage("vpraI ~ race")


def fit(right, **options):
    judge = Stage(f"judge ~ {right}", depends_on=..., **options)
    return Model(latent, [tool, judge]).fit(data, prior="weak", check=False)


fits = {"One judge": fit("race"), "Many": fit("race + (1|officer)", shared="(1|officer)")}
for name, each in fits.items():
    rates = each.rates(interval="delta").query("stage == 'judge' and given == ''")
    rate = rates.query("measure == 'false_positive_rate'").iloc[0]
    print(f"{name:10} {rate.estimate:.2f} [{rate.conf_low:.2f}, {rate.conf_high:.2f}]")

# %% [markdown]
# `(1|officer)` is a **random intercept**. Officer $g$ adds $u_g$ to the log-odds of detention, and
# the $u_g$ are a sample from a Normal distribution whose SD is estimated. `shared=` makes it the same
# in both classes, so it measures strictness and not skill.
#
# The false positive rate hardly moves, but its interval is about twice as wide. Another seventeen
# officers would give another rate, however many cases each heard.

# %%
many = fits["Many"]
print(many.variance_components(interval="delta")[["estimate", "conf_low", "conf_high"]].round(2))

plots.caterpillar(many, measure="false_positive_rate", interval="delta")
plt.show()

# %% [markdown]
# ## A crowd
#
# Now 40 raters label 600 items, three to an item. A few do most of the work. Each rater has two
# effects, one for each class, and the data is in **long form**: one row for each rating.

# %%
rng = np.random.default_rng(1)
work = rng.lognormal(0, 1.2, 40)
chosen = [rng.choice(40, 3, replace=False, p=work / work.sum()) for _ in range(600)]
rows = pd.DataFrame({"item": np.repeat(range(600), 3), "rater": np.concatenate(chosen)})

crowd = Model("good ~ 1", [Stage("label ~ (1|rater)")], subject="item")
truth = dict(zip(crowd.param_names(rows), [0, 1.3, -1.3, 1.3, 1.3, -0.6], strict=True))
ratings = crowd.simulate(rows, truth, seed=0)
res = crowd.fit(ratings)
print(pd.DataFrame({"true": truth, "estimate": res.params, "SE": res.bse}).round(2))

# %% [markdown]
# Nobody told the model which items are good. It learns who is reliable from who agrees with whom.

# %%
print(rater_table(res, sort=True, max_rows=10, interval="delta"))

plots.operating_points(res, interval="delta")
plt.show()

# %% [markdown]
# A rater with five ratings, all right, does not come out as perfect. Their rates are **shrunken**
# towards the crowd's, and their intervals are wide. Only many ratings can set someone apart.
#
# ## Better than a vote
#
# A majority vote counts every rater alike. The posterior weighs each by their error rates.

# %%
items = ratings.assign(p=res.predict(which="posterior")).groupby("item").mean()
for name, share in {"Majority vote": items.label, "Posterior": items.p}.items():
    print(f"{name:14} {((share > 0.5) == items.true_good).mean():.1%} right")

# %% [markdown]
# All this assumes that raters err independently once the class is known. If some items fool
# everyone, the model takes that agreement for accuracy, as in lesson 3.
#
# ## Exercises
#
# 1. Does ignoring the officers also narrow the interval of the race gap in the false positive rate?
# 2. Give every rater coefficients of their own, with `C(rater)`. What happens to the rare ones?
# 3. An item gets one label, a 1. How likely is it to be good if that came from the best rater, from
#    the worst, or from someone new?
