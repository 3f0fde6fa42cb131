"""Repeating random work, with the same results on any number of processes."""

import numbers
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from multistage._messages import check_count, shown
from multistage._progress import progress_bar
from multistage.errors import SpecificationError

T = TypeVar("T")

MOST_REPLICATES = 1_000_000  # whose seeds alone take seconds to make
_BATCHES_PER_WORKER = 16  # each batch ships the function and its data once


def seeded_map(
    function: Callable[[np.random.SeedSequence], T],
    count: int,
    *,
    seed: int,
    n_jobs: int | None,
    progress: bool,
    description: str,
) -> list[T]:
    """Call `function` on each of `count` independent seeds, on joblib's active backend."""
    check_count("replicates", count, most=MOST_REPLICATES)
    check_count("seed", seed, 0)
    check_jobs(n_jobs)
    results: list[T] = []
    with progress_bar(count, description, progress) as advance:
        for batch in _batches(function, np.random.SeedSequence(int(seed)).spawn(count), n_jobs):
            results += batch
            advance(len(batch))
    return results


def check_jobs(n_jobs: object) -> None:
    whole = isinstance(n_jobs, numbers.Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and not (whole and n_jobs != 0):
        raise SpecificationError(
            f"n_jobs={shown(n_jobs)} is not valid. Use a number of processes, or -1 for all cores."
        )


def _batches(
    function: Callable[[np.random.SeedSequence], T],
    seeds: list[np.random.SeedSequence],
    n_jobs: int | None,
) -> Iterator[list[T]]:
    import joblib

    workers = joblib.effective_n_jobs(n_jobs)
    size = max(1, len(seeds) // (workers * _BATCHES_PER_WORKER)) if workers > 1 else 1
    tasks = [
        joblib.delayed(_run)(function, seeds[start : start + size])
        for start in range(0, len(seeds), size)
    ]
    if joblib.parallel.get_active_backend()[0].supports_return_generator:
        yield from joblib.Parallel(n_jobs, return_as="generator")(tasks)
        return
    with joblib.Parallel(n_jobs) as parallel:  # in rounds, so that the bar still moves
        for start in range(0, len(tasks), 4 * workers):
            yield from parallel(tasks[start : start + 4 * workers])


def _run(
    function: Callable[[np.random.SeedSequence], T], seeds: list[np.random.SeedSequence]
) -> list[T]:
    return [function(seed) for seed in seeds]
