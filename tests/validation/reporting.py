"""What the validation scripts share: their options, their clock and their Markdown."""

import argparse
import os
import time
from contextlib import contextmanager

import pandas as pd
from tabulate import tabulate


def parser(description, replicates=500):
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--replicates", type=int, default=replicates, help="data sets a design")
    options.add_argument("--jobs", type=int, default=-1, help="processes; -1 for all cores")
    return options


@contextmanager
def timed(jobs):
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    report = f"Wall time: {time.perf_counter() - wall:.0f} s with --jobs {jobs}"
    # Other processes' CPU time is not ours to read.
    own = f"; CPU time: {time.process_time() - cpu:.0f} s" if jobs == 1 else ""
    print(f"{report} on {os.cpu_count()} cores{own}.")


def number(value, digits=3):
    return "" if pd.isna(value) else f"{round(value, digits) + 0.0:.{digits}f}"


def percent(value):
    return "" if pd.isna(value) else f"{value:.1%}"


def pair(first, second):
    return "" if pd.isna(first) else f"{number(first)} ({number(second)})"


def rate_name(stage, given, measure):
    return f"{stage} {measure.replace('_', ' ')}" + (f", given {given}" if given else "")


def of(table, estimator):
    return table[table["estimator"] == estimator].reset_index(drop=True)


def show(title, columns):
    """Print a table, given each column's cells."""
    cells = {name: list(column) for name, column in columns.items()}
    align = ["left"] + ["right"] * (len(cells) - 1)
    table = tabulate(cells, "keys", "pipe", disable_numparse=True, colalign=align)
    print(f"### {title}\n\n{table}\n", flush=True)


def show_fits(title, fits):
    problems = ["boundary", "unidentified", "not_converged", "failed"]
    shares = {name.replace("_", " "): map(percent, fits[name]) for name in problems}
    show(title, {"fit": fits["estimator"], "data sets": fits["replicates"]} | shares)
