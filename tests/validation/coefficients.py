"""Measure how often the coefficients' intervals cover the truth in the paper's setting 1."""

from published import COEFFICIENTS
from reporting import number, of, parser, percent, show, timed

from multistage import studies

ESTIMATORS = ["ml", "weak"]


def main():
    args = parser(__doc__).parse_args()
    with timed(args.jobs):
        options = {"estimators": ESTIMATORS, "n_jobs": args.jobs, "interval": "delta"}
        study = studies.run(studies.setting(1), args.replicates, **options)
        ml, weak = (of(study.coefficients, name) for name in ESTIMATORS)
        ratio = weak["rmse"] / [row[1] for row in COEFFICIENTS[1]]
        show(
            "Setting 1: coefficients",
            {
                "coefficient": "`" + ml["coefficient"] + "`",
                "ML intervals": ml["intervals"],
                "ML coverage": map(percent, ml["coverage"]),
                "weak coverage": map(percent, weak["coverage"]),
                "weak rMSE / paper's EM": [number(value, 2) for value in ratio],
            },
        )


if __name__ == "__main__":
    main()
