"""The one probability that a format with room for only one should carry."""

import xarray as xr


def independent_probabilities(table: xr.Dataset, prefix: str = "") -> list[str]:
    """The names of those that the table has, the graduated first."""
    names = (f"{prefix}q_independent_graduated", f"{prefix}q_independent")
    return [name for name in names if name in table]


def headline_probability(series: xr.Dataset, prefix: str = "") -> xr.DataArray | None:
    """For one cause and group: graduated if any of it is, else crude. The two are never mixed."""
    found = [series[name] for name in independent_probabilities(series, prefix)]
    return next((q for q in found if q.count() or q is found[-1]), None)
