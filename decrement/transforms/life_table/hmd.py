"""What the rules of the Human Mortality Database need to know of each group's sex."""

from functools import partial

import numpy as np
import xarray as xr

from decrement.config.life_table import LifeTable
from decrement.datasets.table import ALL, kind_of
from decrement.errors import Refusal, listing
from decrement.models.life_table.rules import first_smoothed_age
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.matching import require_label
from decrement.transforms.sexes import Sexes, find_sexes

MALE_SHARE = "male_share"
SMOOTH_FROM = "smooth_from"
_MALE_SHARE_OF = {"female": 0.0, "male": 1.0, "both": 0.5}


def hmd_inputs(table: xr.Dataset, settings: LifeTable) -> dict[str, xr.DataArray]:
    """Each group's share of males, and by year the age from which its rates are smoothed.

    That age is the lowest among the sexes of a population, so it is found before groups part.
    """
    sexes = _sexes(table, settings)
    share = [_MALE_SHARE_OF[str(sex)] for sex in sexes.sexes]
    inputs = {MALE_SHARE: xr.DataArray(share, dims="group")}
    if kind_of(table) != "probabilities":
        strata = {stratum: at for at, stratum in enumerate(dict.fromkeys(sexes.strata))}
        least = partial(_least_in_stratum, stratum=np.array([strata[s] for s in sexes.strata]))
        deaths = table["events"].sum("cause", skipna=False)
        age, width = table["age"].values, table["age_width"].values
        own = apply_lazily(
            lambda d: first_smoothed_age(age, width, np.moveaxis(d, -1, 0)), deaths, takes=["age"]
        )
        own = own.chunk(group=-1) if own.chunks else own
        inputs[SMOOTH_FROM] = apply_lazily(least, own, takes=["group"], gives=["group"])
    return inputs


def _least_in_stratum(age: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    least = np.full(age.shape, np.inf)
    np.minimum.at(least.T, stratum, age.T)
    return least[..., stratum]


def _sexes(table: xr.Dataset, settings: LifeTable) -> Sexes:
    groups = list(table["group"].values)
    if isinstance(settings.sex, str):
        return Sexes(groups, [settings.sex] * len(groups), [(group,) for group in groups])
    found = find_sexes(table, settings.sex)
    for label in settings.sex or {}:
        require_label(label, found.labels, "[life_table] sex", "a group's label")
    unknown = dict.fromkeys(
        label for label, sex in zip(found.labels, found.sexes, strict=True) if sex is None
    )
    if not unknown:
        return found
    whole = 'sex = "female", "male" or "both"'
    if groups == [ALL]:
        raise Refusal(
            'rules = "hmd" needs to know the sex, and the input has no groups. Under [life_table] '
            f"set {whole}, or name the column of sexes as group under [input.columns]."
        )
    raise Refusal(
        f'rules = "hmd" needs to know the sex of each group, and cannot tell it from '
        f"{listing(unknown)}. Under [life_table] give each label's, as in "
        f'sex = {{ "{next(iter(unknown))}" = "male" }}, or that of all: {whole}.'
    )
