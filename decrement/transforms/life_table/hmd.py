"""What the Human Mortality Database's rules need to know of the sexes."""

import numpy as np
import xarray as xr

from decrement.config.life_table import LifeTable
from decrement.datasets.table import ALL
from decrement.errors import Refusal, listing, suggest
from decrement.models.life_table.old_age import first_smoothed_age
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
    if "events" in table:
        strata = {stratum: at for at, stratum in enumerate(dict.fromkeys(sexes.strata))}
        deaths = table["events"].sum("cause", skipna=False)
        own = xr.apply_ufunc(
            lambda d: first_smoothed_age(
                table["age"].values, table["age_width"].values, np.moveaxis(d, -1, 0)
            ),
            deaths,
            input_core_dims=[["age"]],
            dask="parallelized",
            output_dtypes=[float],
        )
        inputs[SMOOTH_FROM] = xr.apply_ufunc(
            _least_in_stratum,
            own,
            kwargs={"stratum": np.array([strata[stratum] for stratum in sexes.strata])},
            input_core_dims=[["group"]],
            output_core_dims=[["group"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"allow_rechunk": True},
        )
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
        if label not in found.labels:
            raise Refusal(
                f'[life_table] sex names "{label}", which is no group\'s label. '
                + suggest(label, found.labels)
            )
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
