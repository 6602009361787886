"""A study whose cells are tiny and of one shape, and ways to look at its folder."""

import pandas as pd

TINY = """
format = 1
replicates = 2

[scenarios.field]
n = 12
range = [0.1, 0.4]
nugget = 0.1

[analyses.cv]
models = "gaussian"
fix.nugget = 0.1
fix.range = 0.2
estimator = "sir"
scores = "log_score"
holdout = 1
splits = 4
chains = 2
draws = 100
"""


def write_config(folder, text=TINY):
    path = folder / "study.toml"
    path.write_text(text)
    return path


def without_times(folder):
    """results.csv as text, so that equal means equal to the last digit."""
    table = pd.read_csv(folder / "results.csv", dtype=str, keep_default_na=False)
    return table.loc[:, ~table.columns.str.startswith("seconds")]


def cell_files(folder):
    return sorted((folder / "cells").glob("[0-9a-f]*.json"))
