"""Record the columns of every public data frame. At a release, keep them:

    python tests/public_frames.py > tests/releases/frames/VERSION.json

A frame goes by the code that makes it, in terms of the `Examples`. Add a line to `FRAMES` for a
new one. Leave the examples as they are, since their names are in the recorded columns.

To record an earlier release, unpack it with `git archive`, put that folder on PYTHONPATH, and add
`--earlier`. This leaves out, and lists, the frames that the release cannot make.
"""

import json
import sys
import warnings
from functools import cached_property

import numpy as np

import multistage
from multistage import Model, Stage, datasets, studies

# Of every kind of result.
ESTIMATES = [
    "tidy()",
    "conf_int()",
    "cov_params()",
    "rates()",
    "rates('population')",
    "disparities('population')",
    "responses('population')",
    "roc('tine', 'population')",
    "marginal_effects()",
    "classification_table()",
    "get_prediction().conf_int()",
    "get_prediction().summary_frame()",
    "equation('tb').conf_int()",
    "relabeling.table",
]
FRAMES = [
    *(f"{result}.{frame}" for result in ("res", "boot", "post", "pooled") for frame in ESTIMATES),
    "res.rates('population', interval='delta')",
    "res.rates('population', interval='posterior')",
    "res.rates(at={'population': [1, 2]})",
    "res.disparities('population', interval='delta')",
    "res.disparities('population', interval='posterior')",
    "res.marginal_effects(interval='delta')",
    "res.marginal_effects(interval='posterior')",
    "res.optima",
    "res.profile('tb: Intercept')",
    "res.profile_rates('population', stage='tine', measure='sensitivity')",
    "res.t_test('tb: Intercept = 0').summary_frame()",
    "boot.replicates",
    "post.draws",
    "post.diagnostics",
    "post.chains",
    "goodness.patterns",
    "goodness.residuals",
    "labelled.check().table",
    "labelled.verified_rates('group')",
    "labelled.verified_disparities('group')",
    "robustness.table",
    "robustness.ranges",
    "mixed.random_effects()",
    "mixed.variance_components()",
    "ordinal.predict(which='grade')",
    "ordinal.get_prediction(which='grade').predicted_mean",
    "ordinal.get_prediction(which='grade').se_mean",
    "ordinal.get_prediction(which='grade').summary_frame()",
    "classes.table",
    "classes.to_frame()",
    "classes.fits[1].predict(which='posterior')",
    "multistage.compare([res, res]).to_frame()",
    "multistage.rate_table(res, 'population').to_frame()",
    "multistage.disparity_table(res, 'population').to_frame()",
    "multistage.rater_table(mixed, 'site').to_frame()",
    "res.model.simulate(datasets.hui_walter()[['population']], res.params)",
    "datasets.hui_walter()",
    "datasets.strongyloides()",
    "datasets.pretrial(50)",
    "datasets.pretrial(50, officer_sd=1.0)",
    *(f"studies.setting({number}).simulate(n=50)" for number in (1, 2, 3, 4)),
    "study.coefficients",
    "study.rates",
    "study.disparities",
    "study.fits",
    "study.estimates['coefficients']",
    "study.estimates['rates']",
    "study.estimates['disparities']",
]


class Examples:
    """Small fits, each made once, when it is first named."""

    def columns(self, code):
        """Those of the frame that `code` makes, as JSON holds them."""
        modules = {"multistage": multistage, "datasets": datasets, "studies": studies}
        frame = eval(code, modules, self)
        return json.loads(json.dumps(frame.columns.tolist()))

    def __getitem__(self, name):
        """Lets `eval` find an example by its name."""
        if not hasattr(Examples, name):
            raise KeyError(name)
        return getattr(self, name)

    @cached_property
    def res(self):
        model = Model("tb ~ population", [Stage("mantoux ~ 1"), Stage("tine ~ 1")])
        return model.fit(datasets.hui_walter(), freq_weights="n")

    @cached_property
    def boot(self):
        return self.res.bootstrap(20, progress=False)

    @cached_property
    def post(self):
        options = {"draws": 50, "tune": 50, "chains": 2, "progress": False}
        return self.res.model.sample(datasets.hui_walter(), freq_weights="n", **options)

    @cached_property
    def pooled(self):
        counts = datasets.hui_walter()
        rows = counts.loc[counts.index.repeat(counts.n)].reset_index(drop=True)
        other = rows.copy()
        other.loc[0, "population"] = rows.population.iloc[-1]  # as if it had been imputed
        return multistage.pool([self.res.model.fit(data) for data in (rows, other)])

    @cached_property
    def goodness(self):
        return self.three_tests.goodness_of_fit()

    @cached_property
    def robustness(self):
        return self.three_tests.robustness("group", limit=1, interval="delta")

    @cached_property
    def classes(self):
        model = Model("y ~ 1", [Stage("a ~ 1"), Stage("b ~ 1"), Stage("c ~ 1")])
        return model.compare_classes(self.simulated, classes=[1, 2], starts=2, progress=False)

    @cached_property
    def three_tests(self):
        return self._fit("c ~ 1")

    @cached_property
    def labelled(self):
        return self._fit("c ~ 1", known="label")

    @cached_property
    def ordinal(self):
        return self._fit("grade ~ 1", family="ordinal")

    @cached_property
    def mixed(self):
        return self._fit("c ~ (1|site)")

    @cached_property
    def study(self):
        def covariates(n, rng):
            return {"group": rng.choice(["A", "B"], n)}

        model = Model("y ~ group", [Stage("a ~ 1"), Stage("b ~ 1"), Stage("c ~ 1")])
        scenario = studies.Scenario(model, [-1, 2, 2, -2, 2, -2, 2, -2], covariates, n=400)
        return studies.run(scenario, 2, by="group", progress=False)

    @cached_property
    def simulated(self):
        rng, size = np.random.default_rng(0), 400
        group, site = rng.choice(["A", "B"], size), rng.integers(8, size=size)
        y = rng.random(size) < np.where(group == "A", 0.3, 0.6)
        a, b = (rng.random((2, size)) < 0.15 + 0.7 * y).astype(int)
        c = (rng.random(size) < 0.02 + 0.04 * site + 0.65 * y).astype(int)
        grade = rng.binomial(2, 0.2 + 0.6 * y)
        label = np.where(np.arange(size) < 150, y, np.nan)
        return {
            "group": group,
            "site": site,
            "a": a,
            "b": b,
            "c": c,
            "grade": grade,
            "label": label,
        }

    def _fit(self, last, known=None, **options):
        stages = [Stage("a ~ 1"), Stage("b ~ 1"), Stage(last, **options)]
        return Model("y ~ group", stages, known=known).fit(self.simulated, starts=1)


def record(earlier):
    examples, frames = Examples(), {}
    for code in FRAMES:
        try:
            frames[code] = examples.columns(code)
        except Exception as error:
            if not earlier:
                raise
            print(f"Left out {code}: {error!r}", file=sys.stderr)
    return frames


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the examples are too small to be trusted
    frames = record(earlier="--earlier" in sys.argv)
    lines = (f"{json.dumps(code)}: {json.dumps(columns)}" for code, columns in frames.items())
    print("{\n" + ",\n".join(lines) + "\n}")
