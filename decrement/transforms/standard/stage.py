"""Joins the parts of the standard stage, lazily."""

import numpy as np
import xarray as xr

from decrement.config.standard import Standard
from decrement.datasets.table import last_reported_age
from decrement.errors import Refusal
from decrement.models.arrays import Mask
from decrement.transforms.standard.direct import standardise
from decrement.transforms.standard.expected import compare


def compare_with_standard(
    experience: xr.Dataset,
    settings: Standard,
    *,
    table: xr.Dataset | None = None,
    population: xr.Dataset | None = None,
) -> xr.Dataset:
    """The experience set against a standard `table`, and standardised to a `population`."""
    ages = _chosen_ages(experience, settings)
    if table is not None:
        experience = compare(experience, table, ages, settings)
    if population is not None:
        experience = standardise(experience, population, ages)
    return experience


def _chosen_ages(experience: xr.Dataset, settings: Standard) -> Mask:
    """The classes within `ages`, less any that were added only to extrapolate a graduation."""
    age = experience["age"].values
    first, last = settings.ages or (0, np.inf)
    end = age[-1]
    if "rate_graduated" in experience:
        end = last_reported_age(experience)
    chosen = (age >= first) & (age <= min(last, end))
    if not chosen.any():
        raise Refusal(
            f"[standard] ages = [{first}, {last}] holds no class of the table, whose classes start "
            f"at ages {age[0]} to {end}. Choose ages among those."
        )
    return chosen
