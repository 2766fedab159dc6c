"""Danish women, from the bundled example."""

from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd


@cache
def danish_women(ages, years):
    """Midpoints of age, and events and exposure on (year, age), both ranges included."""
    rows = pd.read_csv(files("decrement") / "datasets/examples/denmark/denmark.csv")
    rows = rows[rows.sex == "female"]
    rows = rows.assign(age=rows.age.astype(str).str.rstrip("+").astype(int))
    rows = rows[rows.age.between(*ages) & rows.calendar.between(*years)]
    grids = (rows.pivot(index="calendar", columns="age", values=n) for n in ("events", "exposure"))
    return np.arange(ages[0], ages[1] + 1) + 0.5, *(grid.to_numpy(float) for grid in grids)
