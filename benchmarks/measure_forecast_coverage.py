"""How often the 95% limits of a forecast hold the truth, on data simulated from each model."""

import warnings

import numpy as np
import xarray as xr
from measure import print_table

import decrement

AGES, YEARS, HORIZON = np.arange(60, 90), 40, 30
ALL_YEARS = YEARS + HORIZON + len(AGES)
POPULATIONS = 500
EXPOSURES = (100_000, 2_000)
AHEAD = (1, 10, 30)


def log_rates(model: str, random: np.random.Generator) -> np.ndarray:
    """By age, year and population, until the youngest at the horizon are the oldest."""

    def walk(drift: float, deviation: float) -> np.ndarray:
        return random.normal(drift, deviation, (ALL_YEARS, POPULATIONS)).cumsum(axis=0)

    centred = (AGES - AGES.mean())[:, None, None]
    level, index = -3 + 0.1 * centred, walk(-0.015, 0.025)
    if model == "lee-carter":
        return level + (1 - 0.03 * centred) * index
    if model == "cbd":
        return level + index + centred * (walk(6e-4, 7e-4) + 0.02 * index)
    effect = random.normal(0, 0.02, (ALL_YEARS + len(AGES), POPULATIONS))
    for cohort in range(1, len(effect)):
        effect[cohort] += 0.8 * effect[cohort - 1]
    return level + index + effect[np.arange(ALL_YEARS) + (AGES[-1] - AGES)[:, None]]


def expectancy(rate: np.ndarray) -> np.ndarray:
    """At the first age, under a constant force in each year. The last age is open."""
    alive = np.exp(rate - rate.cumsum(axis=0))
    return (-np.diff(alive, axis=0) / rate[:-1]).sum(axis=0) + alive[-1] / rate[-1]


def coverage(model: str, exposure: int, random: np.random.Generator) -> list[str]:
    rate = np.exp(log_rates(model, random))
    events = xr.DataArray(
        random.poisson(rate[:, :YEARS] * exposure),
        {
            "age": AGES,
            "calendar": 1980 + np.arange(YEARS),
            "group": [f"g{n:04}" for n in range(POPULATIONS)],
        },
    )
    cells = events.to_dataframe("events").assign(exposure=exposure).reset_index()
    table = decrement.estimate(decrement.tabulate(cells, kind="exposures"))
    found = decrement.forecast(table, model=model, horizon=HORIZON).squeeze()

    def held(name: str, truth: np.ndarray, **places: int) -> str:
        lower, upper = (found[f"{name}_{end}"].isel(places).values for end in ("lower", "upper"))
        return f"{((lower <= truth) & (truth <= upper)).mean():.1%}"

    ages, year = np.arange(len(AGES)), YEARS + 9
    return [
        f"`{model}`",
        f"{exposure:,}",
        *(held("forecast_rate", rate[:, YEARS + h - 1], forecast_year=h - 1) for h in AHEAD),
        held("forecast_ex", expectancy(rate[:, year]), age=0, forecast_year=9),
        held("forecast_cohort_ex", expectancy(rate[ages, year + ages]), age=0, forecast_year=9),
    ]


def main() -> None:
    warnings.simplefilter("ignore", decrement.TableWarning)
    random = np.random.default_rng(1)
    rows = [
        coverage(model, exposure, random)
        for exposure in EXPOSURES
        for model in ("lee-carter", "cbd", "apc")
    ]
    ahead = [f"Rates, year {h}" for h in AHEAD]
    print_table(["Model", "Exposure a cell", *ahead, "Period ex", "Cohort ex"], rows)


if __name__ == "__main__":
    main()
