"""Figures from Gini's paper (Metron, 1935) that several tests use."""

from importlib.resources import files

import pandas as pd

from tests.tables import make_table


def conceptions():
    """Table XIV's l, d and K at ages 18 to 46, as a table of movements."""
    with (files("decrement.datasets") / "examples/gini/conceptions.csv").open() as file:
        rows = pd.read_csv(file)
    return make_table(rows.pop("age"), **rows)
