"""Life expectancy of simulated small areas, with and without stand-ins for the small counts."""

import argparse

import numpy as np
import xarray as xr
from measure import print_table

from decrement.config.estimate import Estimate
from decrement.config.graduate import Graduate
from decrement.config.life_table import LifeTable
from decrement.config.publish import Suppression
from decrement.datasets.table import described, empty_table
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.transforms import disclosure, estimate, graduate, life_table

AREAS, YEARS_POOLED = 60, 3
PEOPLE = np.geomspace(5_000, 200_000, AREAS)
EDGES = np.array([0, 1, *range(5, 95, 5)])
WIDTHS = np.append(np.diff(EDGES), np.inf)
MIDDLES = EDGES + np.minimum(WIDTHS, 8) / 2


def areas(random: np.random.Generator) -> tuple[xr.Dataset, np.ndarray]:
    """The axes with their exposure, and the true rates. Areas differ in level and in slope."""
    groups = [(sex, f"area {area:02}") for sex in "FM" for area in range(AREAS)]
    table = empty_table(age=EDGES, age_width=WIDTHS, groups=groups, group_columns=["sex", "area"])
    shares = np.minimum(WIDTHS, 4) * np.exp(-((MIDDLES / 86) ** 8))
    shares = shares * np.where(WIDTHS == 5, 1.25, 1)
    exposure = np.outer(shares / shares.sum(), np.tile(PEOPLE, 2)) / 2 * YEARS_POOLED
    level, slope = (np.tile(random.normal(0, spread, AREAS), 2) for spread in (0.15, 0.003))
    level += np.repeat([0, 0.4], AREAS)
    common = 0.004 * (EDGES == 0) + 1.2e-4 + 1.1e-5 * 1.108**MIDDLES
    rates = common[:, None] * np.exp(level + slope * (MIDDLES[:, None] - 75))
    table = INPUT_VARIABLES.add_to(table, exposure=exposure[:, None])
    return described(table, kind="exposures", scale="age"), rates


def expectancy(table: xr.Dataset, events: np.ndarray, limit: int, graduated: bool) -> xr.Dataset:
    table = INPUT_VARIABLES.add_to(table, events=events[:, None, None].astype(float))
    if limit:
        table = disclosure.STAND_INS.apply(table, Suppression(suppress_below=limit))
    table = estimate.STAGE.apply(table, Estimate())
    if graduated:
        table = graduate.STAGE.apply(table, Graduate())
    return life_table.STAGE.apply(table, LifeTable()).sel(age=0).squeeze()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50)
    draws, rows = parser.parse_args().draws, []
    smallest = np.tile(PEOPLE, 2) < 15_000
    for graduated in (False, True):
        for limit in (0, 5, 10):
            random, errors, covered, hidden = np.random.default_rng(1), [], [], []
            for _ in range(draws):
                table, rates = areas(random)
                means = table["exposure"].values[:, 0] * rates
                true = expectancy(table, means, 0, graduated=False)["ex"].values
                found = expectancy(table, events := random.poisson(means), limit, graduated)
                errors.append(found["ex"].values - true)
                covered.append(
                    (found["ex_lower"].values <= true) & (true <= found["ex_upper"].values)
                )
                hidden.append(((events > 0) & (events < limit)).mean())
            error, cover = np.array(errors), np.array(covered)
            rows.append(
                [
                    "graduated" if graduated else "crude",
                    str(limit or "none"),
                    f"{np.mean(hidden):.0%}",
                    f"{np.isfinite(error).mean():.2%}",
                    f"{np.nanmean(error):+.2f}",
                    f"{np.sqrt(np.nanmean(error**2)):.2f}",
                    f"{cover.mean():.1%}",
                    f"{cover[:, smallest].mean():.1%}",
                ]
            )
    header = ["Rates", "Limit", "Counts withheld", "Published", "Bias", "Root mean square error"]
    print_table([*header, "Covered", "Covered, under 15,000 people"], rows)


if __name__ == "__main__":
    main()
