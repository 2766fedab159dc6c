"""Whether a table's `age` dimension holds ages, or durations since entry."""

import xarray as xr

_OF_DURATION = {
    "age": "lower edge of duration since entry",
    "age_width": "width of the duration class, infinite if open",
}


def by_duration(table: xr.Dataset) -> xr.Dataset:
    """The table with its ages described as durations."""
    return table.assign_coords(
        {
            name: table[name].assign_attrs(long_name=text).variable
            for name, text in _OF_DURATION.items()
        }
    )


def scale_of(table: xr.Dataset) -> str:
    """Either "age" or "duration"."""
    return "duration" if table["age"].attrs.get("long_name") == _OF_DURATION["age"] else "age"
