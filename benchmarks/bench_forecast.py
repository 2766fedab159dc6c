"""Lee-Carter on 100 ages by 40 years beside R's gnm, and the forecast of many groups."""

import shutil
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measure import measure, print_table

import decrement
from decrement.models.forecast.fitting import deviances, lee_carter
from decrement.transforms.blas import one_blas_thread

AGES, YEARS = np.arange(100), np.arange(1980, 2020)
GROUPS = 200
WANTED = 10


def population(random: np.random.Generator) -> pd.DataFrame:
    """The deaths of some four million people, whose mortality falls fastest among the young."""
    level = np.log(0.006 * np.exp(-2.0 * AGES) + 2e-4 + 3e-5 * 1.1**AGES)
    index = random.normal(-1.5, 1.5, len(YEARS)).cumsum()
    rate = np.exp(level[:, None] + np.outer(np.linspace(0.018, 0.002, 100), index - index.mean()))
    exposure = 5e4 * np.exp(-np.exp(level).cumsum())[:, None] * np.ones(len(YEARS))
    cells = pd.MultiIndex.from_product([AGES, YEARS], names=["age", "calendar"]).to_frame(False)
    return cells.assign(events=random.poisson(rate * exposure).ravel(), exposure=exposure.ravel())


def estimated(cells: pd.DataFrame) -> xr.Dataset:
    return decrement.estimate(decrement.tabulate(cells, kind="exposures"))


def timed(work: Callable[[], float]) -> tuple[float, float, float]:
    """Elapsed seconds, CPU seconds, and the result."""
    elapsed, cpu, result = time.perf_counter(), time.process_time(), work()
    return time.perf_counter() - elapsed, time.process_time() - cpu, result


def main() -> None:
    if not shutil.which("Rscript"):
        raise SystemExit("R is needed: apt-get install r-cran-gnm")
    warnings.simplefilter("ignore", decrement.TableWarning)
    random = np.random.default_rng(1)
    cells = population(random)
    with tempfile.TemporaryDirectory() as folder:
        cells.to_csv(path := Path(folder, "cells.csv"), index=False)
        output = measure("Rscript", Path(__file__).with_name("gnm.R"), path).output
    version, *fits = output.splitlines()
    table = estimated(cells)
    events, exposure = (table[name].squeeze().values for name in ("events", "exposure"))

    def fit() -> float:
        with one_blas_thread():
            rate = lee_carter(events, exposure, AGES, YEARS).rate
        return deviances(events, exposure * rate).sum()

    def stage() -> float:
        return decrement.forecast(table).forecast_deviance.item()

    theirs = min(tuple(map(float, line.split())) for line in fits)
    ours = [min(timed(work) for _ in range(3)) for work in (fit, stage)]
    names = (f"`gnm` {version.strip()}", "our fit", "all of `decrement.forecast`")
    rows = [
        [name, f"{elapsed:.3f} s", f"{cpu:.3f} s", f"{deviance:.4f}", f"{theirs[1] / cpu:.0f}"]
        for name, (elapsed, cpu, deviance) in zip(names, (theirs, *ours), strict=True)
    ]
    print_table(["", "Elapsed", "CPU", "Deviance", "Times as fast, by CPU"], rows)

    many = estimated(pd.concat(population(random).assign(group=f"g{n}") for n in range(GROUPS)))
    elapsed, cpu, made = timed(lambda: decrement.forecast(many).forecast_deviance.count().item())
    print(f"{made} of {GROUPS} such groups: {elapsed:.1f} s elapsed, {cpu:.1f} s of CPU")
    if abs(ours[0][2] - theirs[2]) > 1e-3:
        raise SystemExit("The deviances differ.")
    if theirs[1] < WANTED * ours[0][1]:
        raise SystemExit(f"The fit is less than {WANTED} times as fast as gnm's.")


if __name__ == "__main__":
    main()
