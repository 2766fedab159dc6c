"""The one probability that a format with room for only one should carry."""

import xarray as xr


def headline_probability(table: xr.Dataset, prefix: str = "") -> str | None:
    """The name of the independent probability: graduated if the study graduates, else crude."""
    names = (f"{prefix}q_independent_graduated", f"{prefix}q_independent")
    return next((name for name in names if name in table), None)
