"""How often the limits of each area's difference from its total cover the true difference."""

import argparse

import numpy as np
import xarray as xr
from measure import print_table
from measure_stand_ins import AREAS, EDGES, WIDTHS, areas

from decrement.config.estimate import Estimate
from decrement.config.graduate import Graduate
from decrement.config.grid import Grid
from decrement.config.life_table import LifeTable
from decrement.config.publish import Suppression
from decrement.config.standard import Standard
from decrement.config.study import GraduateByStandard
from decrement.datasets.table import described, empty_table
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.transforms import disclosure, estimate, graduate, life_table, standard, totals

OWN_TOTAL = Standard(own_total=("area",), population="esp-2013")
GRADUATIONS = {
    "crude": None,
    "Whittaker": Graduate(),
    "by the total": GraduateByStandard(method="standard", standard=OWN_TOTAL),
}
FIGURES = ("ex", "rate_standardised_total")
# The largest of these areas is 76% of their total.
THREE = np.array([10, 38, AREAS - 1])


def figures(table: xr.Dataset, events: np.ndarray, limit: int, rates: str) -> xr.Dataset:
    table = INPUT_VARIABLES.add_to(table, events=events[:, None, None].astype(float))
    if limit:
        table = disclosure.STAND_INS.apply(table, Suppression(suppress_below=limit))
    table = estimate.STAGE.apply(totals.STAGE.apply(table, Grid(add_totals=("area",))), Estimate())
    if keys := GRADUATIONS[rates]:
        table = graduate.STAGE.apply(table, keys)
    table = life_table.STAGE.apply(standard.STAGE.apply(table, OWN_TOTAL), LifeTable())
    return table.sel(age=0).squeeze().isel(group=slice(events.shape[1]))


def covered(chosen: np.ndarray, draws: int, limit: int, rates: str) -> np.ndarray:
    """By figure, draw and sex, and area: whether the limits hold the true difference."""
    random, places = np.random.default_rng(1), np.concatenate([chosen, chosen + AREAS])
    drawn = [areas(random) for _ in range(draws)]
    exposure = np.hstack([each["exposure"].values[:, 0, places] for each, _ in drawn])
    means = exposure * np.hstack([each[:, places] for _, each in drawn])
    groups = [(f"{n:04}", f"{area:02}") for n in range(2 * draws) for area in chosen]
    table = empty_table(age=EDGES, age_width=WIDTHS, groups=groups, group_columns=["draw", "area"])
    table = INPUT_VARIABLES.add_to(table, exposure=exposure[:, None])
    table = described(table, kind="exposures", scale="age")
    true = figures(table, means, 0, "crude")
    found = figures(table, random.poisson(means), limit, rates)
    inside = [
        (found[f"{name}_lower"] <= true[name]) & (true[name] <= found[f"{name}_upper"])
        for name in (f"{each}_difference" for each in FIGURES)
    ]
    return np.reshape(inside, (len(FIGURES), -1, len(chosen)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20, help="of 60 areas; 25 times as many of 3")
    draws, rows = parser.parse_args().draws, []
    for rates, limit in (("crude", 0), ("crude", 5), ("Whittaker", 0), ("by the total", 0)):
        for which, cover in {
            "each of 60": covered(np.arange(AREAS), draws, limit, rates),
            "the largest of 3": covered(THREE, 25 * draws, limit, rates)[..., -1:],
        }.items():
            shares = (f"{share:.1%}" for share in cover.mean(axis=(1, 2)))
            rows.append([rates, str(limit or "none"), which, f"{cover[0].size:,}", *shares])
    header = ["Rates", "Limit", "Area", "Differences", "Life expectancy", "Standardised rate"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
