"""A project whose one step is a scorecard of two synthetic fields."""

import numpy as np

from tests.support import monthly, write

CARD = """\
runs = "archive/*"
[[step]]
name = "card"
command = "scorecard"
obs = "obs/all.nc"
var = ["tas", "pr"]
season = ["DJF", "JJA"]
baseline = "a"
no-plot = true
"""


def fields(seed, years=4, tas=0.0, pr=0.0):
    """With a bias in each field, and a pattern that all share."""
    both = monthly(years, mean=280 + tas, seed=seed)
    both["pr"] = monthly(years, name="pr", units="mm/day", mean=20 + pr, seed=100 + seed)["pr"]
    for name, size in (("tas", 9), ("pr", 4)):
        both[name].values += size * np.cos(np.arange(40.0)).reshape(5, 8)
    return both


def add(project, name, seed, **biases):
    return write(fields(seed, **biases), project.folder / f"archive/{name}/2000.nc")


def scorecard_project(project):
    """Beside the baseline a, run b has less bias in both fields, and c far more in pr."""
    project.recipe.write_text(CARD)
    write(fields(0, 8), project.folder / "obs/all.nc")
    add(project, "a", 1, tas=1.0, pr=0.2)
    add(project, "b", 2, tas=0.1)
    add(project, "c", 3, tas=0.2, pr=1.5)
    return project


def number(row, column):
    return float(row[column])
