"""How fast `Model.sample` gives independent draws: python tests/benchmarks/sampling.py [DATA_SETS].

Seconds are the process's CPU time for the whole call, diagnostics included.
"""

import sys
import time
import warnings

from multistage import studies

CASES = [(1, 1_000), (2, 10_000)]  # setting and rows


def measure(number, rows, seed):
    setting = studies.setting(number)
    data = setting.simulate(seed, rows)
    start = time.process_time()
    post = setting.model.sample(data, progress=False)
    seconds = time.process_time() - start
    r_hat, ess = post.diagnostics["r_hat"].max(), post.diagnostics["ess_bulk"].min()
    cells = [number, f"{rows:,}", seed, f"{seconds:.1f}", f"{r_hat:.3f}", f"{ess:,.0f}"]
    return [*cells, f"{ess / seconds:.0f}", post.divergences]


def main(data_sets=2):
    warnings.simplefilter("ignore")
    warm_up = studies.setting(1)  # so that imports are not timed
    warm_up.model.sample(warm_up.simulate(0, 200), draws=10, tune=10, progress=False)
    print("| Setting | Rows | Seed | Seconds | R-hat | Least bulk ESS | A second | Divergences |")
    print("|" + "---:|" * 8)
    for number, rows in CASES:
        for seed in range(data_sets):
            print("|", " | ".join(map(str, measure(number, rows, seed))), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
