"""The standard populations that a study can name, as their authors published them."""

import numpy as np
import xarray as xr

from decrement.datasets.table import DIMS, empty_table

# Each has classes of five years up to an open one, but may give the first year of life apart.
# fmt: off
_POPULATIONS: dict[str, tuple[list[int], list[float]]] = {
    # Eurostat (2013), Revision of the European Standard Population; per 100,000.
    "esp-2013": ([0, 1, *range(5, 100, 5)], [
        1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000,
        7000, 6500, 6000, 5500, 5000, 4000, 2500, 1500, 800, 200,
    ]),
    # Ahmad and others (2001), Age standardization of rates: a new WHO standard; per cent, which
    # as printed add up to 100.035.
    "who-2000": ([*range(0, 105, 5)], [
        8.86, 8.69, 8.60, 8.47, 8.22, 7.93, 7.61, 7.15, 6.59, 6.04, 5.37,
        4.55, 3.72, 2.96, 2.21, 1.52, 0.91, 0.44, 0.15, 0.04, 0.005,
    ]),
    # The US standard million of 2000, from the Census Bureau's projection P25-1130.
    "us-2000": ([0, 1, *range(5, 90, 5)], [
        13818, 55317, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851,
        72118, 62716, 48454, 38793, 34264, 31773, 26999, 17842, 15508,
    ]),
    # Segi's world population (1960), as modified by Doll and others (1966); per 100,000.
    "segi": ([*range(0, 90, 5)], [
        12000, 10000, 9000, 9000, 8000, 8000, 6000, 6000, 6000,
        6000, 5000, 4000, 4000, 3000, 2000, 1000, 500, 500,
    ]),
}
# fmt: on


def named_population(name: str) -> xr.Dataset:
    """The population, as a file of it would be read."""
    ages, people = _POPULATIONS[name]
    axes = empty_table(age=ages, age_width=np.diff(ages, append=np.inf))
    return axes.assign(population=(DIMS, np.array(people, float).reshape(-1, 1, 1, 1)))
