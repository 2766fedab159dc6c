"""The rates that several stages share: crude ones, and those that act after graduation."""

import xarray as xr


def per(events: xr.DataArray, exposed: xr.DataArray) -> xr.DataArray:
    """Events over what was exposed to them; missing where nothing was."""
    return events / exposed.where(exposed > 0)


def acting_rates(
    rate: xr.DataArray, events: xr.DataArray, exposure: xr.DataArray, along: str
) -> xr.DataArray:
    """The graduated rates, and the crude ones where a cause has none.

    A cause with no event at any age `along` the curve has a rate of 0 wherever another cause is
    graduated, so that it does not stop the others where they are filled in or extrapolated.
    """
    idle = (events.sum(along, min_count=1) == 0) & rate.notnull().any("cause")
    return rate.fillna(per(events, exposure).where(~idle, 0)).transpose(*rate.dims)
