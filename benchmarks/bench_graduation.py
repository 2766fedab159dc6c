"""Graduating many groups of simulated deaths: beside R's mgcv, and on one core beside all.

Each group has 80 ages, and a size and level of its own. mgcv fits a P-spline of 15 coefficients by
REML, on all cores, and gives only the rates. decrement fits one coefficient for each age, and gives
intervals, probabilities and tests too. Only the fits are timed, with the data in memory. The exit
status is 1 if the fits are far apart, or if the number of cores changes a figure.
"""

import argparse
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.system import CPU_COUNT
from measure import measure, print_table

import decrement

# The most that our error may be, over mgcv's; and the most that the two may differ, over that.
MOST_ERROR, MOST_DIFFERENCE = 1.1, 0.5


def experience(groups: int, years: int) -> tuple[xr.Dataset, xr.DataArray]:
    """The crude table, and the true log rates."""
    random = np.random.default_rng(1)
    axes = xr.Dataset(
        coords={
            "age": np.arange(20, 100),
            "calendar": 2010 + np.arange(years),
            "group": [f"G{number:04}" for number in range(groups)],
        }
    )
    level, size = (xr.DataArray(random.lognormal(0, sd, groups), dims="group") for sd in (0.2, 1))
    trend = np.exp(-0.015 * (axes["calendar"] - 2010))
    rate = (5e-4 + 3e-5 * 1.1 ** (axes["age"] + 0.5)) * trend * level
    exposure = 2000 * np.exp(-(((axes["age"] - 55) / 25) ** 2)) * size * xr.ones_like(rate)
    mean = exposure * rate
    cells = axes.assign(exposure=exposure, events=mean.copy(data=random.poisson(mean)))
    return decrement.estimate(decrement.tabulate(cells, kind="exposures")), np.log(rate)


def graduated(table: xr.Dataset, cores: int, method: Any) -> tuple[float, xr.DataArray]:
    """The seconds taken, with any start of worker processes, and the log rates."""
    with dask.config.set(num_workers=cores):
        started = time.perf_counter()
        rate = decrement.graduate(table, method=method)["rate_graduated"]
        return time.perf_counter() - started, np.log(rate.squeeze("cause", drop=True))


def by_mgcv(table: xr.Dataset) -> tuple[str, float, xr.DataArray]:
    """Its version, its seconds and its log rates."""
    with tempfile.TemporaryDirectory() as folder:
        given, fitted = Path(folder, "cells.csv"), Path(folder, "fitted.csv")
        table[["events", "exposure"]].to_dataframe().to_csv(given)
        script = Path(__file__).with_name("mgcv.R")
        version, seconds = measure("Rscript", script, given, fitted, CPU_COUNT).output.split()
        log_rate = pd.read_csv(fitted, index_col=["age", "group"])["log_rate"].to_xarray()
    return version, float(seconds), log_rate


def beside_mgcv(groups: int) -> bool:
    table, truth = experience(groups, years=1)
    graduated(table.isel(group=[0]), 1, "whittaker")  # for its imports
    seconds, ours = graduated(table, CPU_COUNT, "whittaker")
    version, their_seconds, theirs = by_mgcv(table)

    def distance(first: xr.DataArray, second: xr.DataArray) -> float:
        """The root mean square, weighted by the true number of events."""
        weights = table["exposure"] * np.exp(truth)
        return float(((first - second) ** 2).weighted(weights).mean(skipna=False)) ** 0.5

    error, their_error, apart = (
        distance(ours, truth),
        distance(theirs, truth),
        distance(ours, theirs),
    )
    print_table(
        [f"{groups:,} groups, {CPU_COUNT} cores", "Seconds", "Times mgcv's speed", "Error"],
        [
            [f"mgcv {version}", f"{their_seconds:.1f}", "", f"{their_error:.4f}"],
            ["decrement", f"{seconds:.1f}", f"{their_seconds / seconds:.0f}", f"{error:.4f}"],
        ],
    )
    print(f"The error is that of the log rates. The two fits are {apart:.4f} apart.\n")
    return error <= MOST_ERROR * their_error and apart <= MOST_DIFFERENCE * their_error


def on_one_core_and_all(groups: int) -> bool:
    rows, same = [], True
    for method, count in (("whittaker", groups), ("whittaker-2d", max(1, groups // 4))):
        table, _ = experience(count, years=10)
        (alone, first), (shared, second) = (graduated(table, n, method) for n in (1, CPU_COUNT))
        figures = f"{alone:.1f}", f"{shared:.1f}", f"{alone / shared:.2f}"
        rows.append([f"{method}, {count:,} groups by 10 years", *figures])
        same &= first.identical(second)
    print_table(["Work", "Seconds on 1 core", f"On {CPU_COUNT} cores", "Speed-up"], rows)
    return same


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=1000)
    groups = parser.parse_args().groups
    warnings.simplefilter("ignore", decrement.TableWarning)
    return 0 if all([beside_mgcv(groups), on_one_core_and_all(groups)]) else 1


if __name__ == "__main__":
    sys.exit(main())
