"""Life tables built from events and exposure."""

import numpy as np

from decrement.config.life_table import LifeTable
from decrement.datasets.flags import Flag, flagged
from decrement.models.arrays import quotient
from decrement.transforms.life_table import life_table
from tests.tables import make_table, with_variables


def rated(age, *, open_class=True, **keys):
    """A table with rates on classes with these lower edges."""
    width = np.diff(age, append=np.inf if open_class else age[-1] + 1)
    table = make_table(age, age_width=width, **keys)
    return with_variables(
        table, rate=quotient(table["events"].values, table["exposure"].values[:, :, None])
    )


def built(table, **settings):
    return life_table(table, LifeTable(**settings))


def by_group(*columns):
    """Values by age for each group, on the axes of a variable without causes."""
    return np.array(columns, float).T[:, None, :]


def events_by_group(*columns):
    return by_group(*columns)[:, :, None]


def ages_with(table, flag, **labels):
    cells = flagged(table, flag).sel(labels)
    return list(table["age"].values[cells.any([d for d in cells.dims if d != "age"])])


def flags_of(table):
    return {flag for flag in Flag if flag.stage == "life table" and flagged(table, flag).any()}


def population(years=3, groups=("female", "male"), causes=("a", "b"), size=2e4, oldest=100, seed=1):
    """Poisson deaths under a Gompertz-Makeham force that differs by year, cause and group."""
    age = np.arange(oldest + 1)
    force = 5e-4 + 3e-5 * np.exp(0.095 * age)
    exposure = size * np.exp(-np.cumsum(force) / 2)
    random = np.random.default_rng(seed)
    level = random.uniform(0.8, 1.2, (years, len(causes), len(groups))) / len(causes)
    events = random.poisson((force * exposure)[:, None, None, None] * level)
    calendar = range(2000, 2000 + years)
    return rated(
        age, calendar=calendar, causes=causes, groups=groups, events=events, exposure=exposure
    )
