"""How often the limits of survival, incidence and timed probabilities hold the truth.

Each simulated cohort is one group. Its lives leave by two constant forces and, in some designs, by
a third cause on anniversaries. They are censored at times spread evenly over 2 to 12 years.
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from measure import print_table

import decrement

COHORTS = 2000
YEARS = 8
FORCES = {"common": 0.08, "rare": 0.02}
# The share of those at risk that leaves on the first, second... anniversary.
DESIGNS = {
    "no timing": (None, np.zeros(YEARS + 5)),
    "shock lapse": ("end", np.r_[[0.05] * 4, 0.6, [0.1] * YEARS]),
    "retirement": ("start", np.r_[0, 0, 0.5, 0.1, 0.1, 0.7, [0.1] * (YEARS - 1)]),
}


def main() -> None:
    warnings.simplefilter("ignore", decrement.TableWarning)
    rows = []
    for design, (moment, chances) in DESIGNS.items():
        for lives in (100, 1000):
            table = simulated(moment, chances, lives).sel(age=slice(YEARS - 1)).squeeze("calendar")
            for name, true in truth(moment, chances).items():
                if name in table:
                    rows.append([design, str(lives), name, *summary(table, name, true)])
    print_table(["Design", "Lives", "Figure", "Covered", "Least in a cell", "Largest bias"], rows)


def simulated(moment: str | None, chances: np.ndarray, lives: int) -> xr.Dataset:
    random, size = np.random.default_rng(lives), COHORTS * lives
    times = {cause: random.exponential(1 / force, size) for cause, force in FORCES.items()}
    times["timed"] = 1.0 + np.searchsorted(1 - np.cumprod(1 - chances), random.random(size))
    times["alive"] = random.uniform(2, 12, size)
    each = np.array(list(times.values()))
    status = pd.Categorical.from_codes(each.argmin(axis=0), list(times))
    records = {"followup": each.min(axis=0), "status": status, "group": np.arange(size) // lives}
    table = decrement.tabulate(
        pd.DataFrame(records),
        kind="records",
        censored="alive",
        time={"scale": "duration"},
        timing={"timed": moment} if moment else None,
    )
    return decrement.life_table(decrement.estimate(table))


def truth(moment: str | None, chances: np.ndarray) -> dict[str, xr.DataArray]:
    chance = np.r_[0, chances][:YEARS] if moment == "start" else chances[:YEARS]
    first, last = (chance * (moment == at) for at in ("start", "end"))
    total = sum(FORCES.values())
    survival = np.cumprod((1 - chance) * np.exp(-total))
    entering = np.r_[1, survival[:-1]]
    during = entering * (1 - first) * -np.expm1(-total)
    leaving = {cause: during * force / total for cause, force in FORCES.items()}
    leaving["timed"] = entering * (first + np.exp(-total) * last)
    axes = {"age": np.arange(YEARS), "cause": list(leaving)}
    return {
        "survival": xr.DataArray(survival, {"age": axes["age"]}),
        "cumulative_incidence": xr.DataArray(np.array(list(leaving.values())).T.cumsum(0), axes),
        "q_instant": xr.DataArray(chance[:, None], axes | {"cause": ["timed"]}),
    }


def summary(table: xr.Dataset, name: str, true: xr.DataArray) -> list[str]:
    """Over the cells in which the figure is not 0 by construction."""
    true = true.where(true > 0)
    held = (table[f"{name}_lower"] <= true) & (true <= table[f"{name}_upper"])
    error = table[name] - true
    covered = held.where(error.notnull()).mean("group")
    bias = abs(error.mean("group")).max()
    return [f"{float(covered.mean()):.1%}", f"{float(covered.min()):.1%}", f"{float(bias):.4f}"]


if __name__ == "__main__":
    main()
