"""The simulated files of the `areas` example: a register of deaths, and populations on 1 January.

The example's CREDIT.md states these laws for its reader.
"""

import numpy as np
import pyarrow as pa

from decrement.models.arrays import Array, Integers

SEED = 1
REGIONS = ("Coast", "East", "Hills", "North", "South", "West")
AREAS_A_REGION = 10
SEXES = ("F", "M")
YEARS = range(2010, 2025)
OPEN_AGE, OLDEST = 100, 120

# The force is level * (1 - IMPROVEMENT)^(year - 2010) * (A + B * C^age), with one B for each sex.
A, B, C = 0.0002, (1.2e-5, 2e-5), 1.107
IMPROVEMENT = 0.015
LEVELS = (0.8, 1.25)
DEATHS_AT_BIRTH = 0.003
BIRTHS_A_YEAR = (6, 900)
CODES = {"C18": 0.1, "C34": 0.15, "I21": 0.2, "I64": 0.15, "J18": 0.1, "R99": 0.3}

_AREAS = [f"{region} {n:02}" for region in REGIONS for n in range(1, AREAS_A_REGION + 1)]


def simulate() -> dict[str, pa.Table]:
    """The rows of each file, by its name. Arrays run over area, sex and age on 1 January."""
    random = np.random.default_rng(SEED)
    levels = random.permutation(np.geomspace(*LEVELS, len(_AREAS))).round(3)
    births = random.permutation(np.geomspace(*BIRTHS_A_YEAR, len(_AREAS)))[:, None, None]
    hazard = _force(levels, YEARS[0]).cumsum(axis=-1)
    living = random.poisson(births * np.exp(-hazard))
    populations, deaths = [_population(living, YEARS[0])], []
    for year in YEARS:
        force = _force(levels, year)
        born = random.poisson(births, (*living.shape[:2], 1))
        dying = random.binomial(living, -np.expm1(-force))
        dying_at_birth = random.binomial(born, DEATHS_AT_BIRTH)
        deaths += [_deaths(dying, force, year, random), _infants(dying_at_birth, year, random)]
        living = np.concatenate([born - dying_at_birth, (living - dying)[..., :-1]], axis=-1)
        populations.append(_population(living, year + 1))
    register = pa.concat_tables(deaths).sort_by("date_of_death")
    codes = random.choice(len(CODES), len(register), p=list(CODES.values()))
    return {
        "deaths.csv": register.append_column("icd10", pa.array(list(CODES)).take(codes)),
        "population.csv": pa.concat_tables(populations),
        "true_levels.csv": pa.table({"area": _AREAS, "level": levels}),
    }


def _force(levels: Array, year: int) -> Array:
    """The force through a year. Those aged x on 1 January are on average x + 1 during it."""
    by_sex_and_age = A + np.outer(B, C ** np.arange(1, OLDEST + 1))
    return levels[:, None, None] * (1 - IMPROVEMENT) ** (year - YEARS[0]) * by_sex_and_age


def _population(living: Integers, year: int) -> pa.Table:
    counts = np.add.reduceat(living, np.arange(OPEN_AGE + 1), axis=-1)
    area, sex, age = np.indices(counts.shape).reshape(3, -1)
    ages = pa.array([*map(str, range(OPEN_AGE)), f"{OPEN_AGE}+"])
    cells = {"year": np.full(len(age), year), **_labels(area, sex), "age": ages.take(age)}
    return pa.table(cells | {"population_1_january": counts.ravel()})


def _deaths(dying: Integers, force: Array, year: int, random: np.random.Generator) -> pa.Table:
    area, sex, age = _one_by_one(dying)
    rate = force[area, sex, age]
    wait = -np.log1p(random.random(len(age)) * np.expm1(-rate)) / rate
    birth = _day(year - age - 1, random.random(len(age)))
    return _register(area, sex, birth, _day(year, wait))


def _infants(dying: Integers, year: int, random: np.random.Generator) -> pa.Table:
    area, sex, _ = _one_by_one(dying)
    day = _day(year, random.random(len(area)))
    return _register(area, sex, day, day)


def _one_by_one(counts: Integers) -> tuple[Integers, ...]:
    """The area, sex and age of each life that is counted."""
    return np.unravel_index(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape)


def _day(year: Integers | int, share: Array) -> np.ndarray:
    """The day by which this share of the year has passed."""
    years = np.datetime64("1970") + (year - 1970)
    first, after = years.astype("datetime64[D]"), (years + 1).astype("datetime64[D]")
    return first + (share * (after - first).astype(np.int64)).astype(np.int64)


def _register(area: Integers, sex: Integers, birth: np.ndarray, death: np.ndarray) -> pa.Table:
    return pa.table({"date_of_birth": birth, "date_of_death": death, **_labels(area, sex)})


def _labels(area: Integers, sex: Integers) -> dict[str, pa.Array]:
    return {
        "region": pa.array(REGIONS).take(area // AREAS_A_REGION),
        "area": pa.array(_AREAS).take(area),
        "sex": pa.array(SEXES).take(sex),
    }
