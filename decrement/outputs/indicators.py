"""Cuts a table down to the variables and ages of `[publish]`, before any format sees it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from decrement.config.publish import Publish
from decrement.datasets import table as tables
from decrement.datasets.flags import Flag
from decrement.datasets.labels import class_labels
from decrement.datasets.totals import GROUPS_TOTALLED
from decrement.datasets.variables import Variables
from decrement.errors import Refusal, suggest

_AGE_AXES = ("age", "abridged_age", "entry_age")
# Only attributes that are known to say nothing of the counts are kept.
_OF_THE_TABLE = (
    tables.INPUT_KIND,
    tables.TIME_SCALE,
    tables.ASSUMPTIONS,
    tables.LAST_REPORTED_AGE,
    tables.TEMPORARY_CAUSE,
    tables.TIME_STEP,
    tables.AGE_BASIS,
    tables.TIMING,
    GROUPS_TOTALLED,
)
_OF_A_VARIABLE = ("long_name", "units", "flag_masks", "flag_meanings", tables.LAST_REPORTED_AGE)
# The flags of these stages are about the figures of all ages, wherever they are set.
_OVER_ALL_AGES = ("life table", "standard")


def indicators_of(
    table: xr.Dataset, settings: Publish, declared: Mapping[str, Variables]
) -> xr.Dataset:
    """The chosen variables at the chosen ages, with the flags that bear on them."""
    names = _chosen_variables(table, settings, declared)
    chosen = table.drop_vars([name for name in table if name not in (*names, "flag")])
    if "flag" in chosen:
        stages = {stage for stage, own in declared.items() if own.keys() & set(names)}
        flags = list(Flag) if "flag" in names else _flags_about(set(names), stages)
        chosen["flag"] = _with_only(chosen["flag"].variable, flags, bool(settings.at_ages))
    if settings.at_ages:
        chosen = _at_ages(chosen, settings.at_ages)
        if lost := [name for name in settings.variables or () if name not in chosen]:
            raise Refusal(
                f'[publish] variables names "{lost[0]}", which has no figure at any of at_ages. '
                "Add one of its ages, or take it out."
            )
    chosen = chosen.copy()
    chosen.attrs = _among(table.attrs, _OF_THE_TABLE)
    if settings.at_ages:
        chosen.attrs[tables.AT_AGES] = " ".join(map(str, sorted(set(settings.at_ages))))
    if settings.variables:
        chosen.attrs[tables.ONLY_VARIABLES] = " ".join(names)
    for name in chosen:
        # This comment gives the ages that were standardised over. Others may quote the input.
        comment = ("comment",) * (name == "rate_standardised")
        chosen[name].attrs = _among(chosen[name].attrs, _OF_A_VARIABLE + comment)
    return chosen


def _chosen_variables(
    table: xr.Dataset, settings: Publish, declared: Mapping[str, Variables]
) -> list[str]:
    stage_of = {
        name: stage for stage, own in declared.items() for name, entry in own.items() if entry.file
    }
    given = [name for name in stage_of if name in table]
    for name in settings.variables or ():
        if name not in given and name != "flag":
            mend = (
                f"It comes from the {stage_of[name]} stage: add the section or the key that asks "
                "for it, or take it out."
                if name in stage_of
                else suggest(name, given)
            )
            raise Refusal(f'[publish] variables names "{name}", which this study lacks. {mend}')
    return list(settings.variables or (name for name in given if name != "flag"))


def _flags_about(names: set[str], stages: set[str]) -> list[Flag]:
    """Other flags would say of unpublished cells which have events, or few."""
    if stages & {"tabulate", "totals"}:
        stages = stages | {"estimate"}
    if stages - {"tabulate", "totals", "estimate", "graduate", "standard"}:
        stages = stages | {"life table"}
    only_if = {
        Flag.SUPPRESSED: "estimate" in stages or any(name.startswith("smr") for name in names),
        Flag.NO_OTHER_CAUSE: "ex_deleted" in names,
        Flag.COMPARED_WITH_THIN: "ex_gap" in names,
    }
    return [flag for flag in Flag if only_if.get(flag, flag.stage in {*stages, "publish"})]


def _with_only(bits: xr.Variable, flags: list[Flag], ages_are_cut: bool) -> xr.Variable:
    """A gap at age 30 is why there is no life expectancy at 0, so it is flagged there."""
    kept = bits & np.int32(sum(flag.mask for flag in flags))
    for flag in flags if ages_are_cut else ():
        if flag.stage in _OVER_ALL_AGES:
            kept = kept | (bits & np.int32(flag.mask)).max("age")
    return bits.copy(data=kept.data)


def _at_ages(table: xr.Dataset, ages: tuple[int, ...]) -> xr.Dataset:
    edges = table["age"].values
    known = {int(age) for dim in _AGE_AXES if dim in table.dims for age in table[dim].values}
    if strays := [age for age in ages if age not in (known if set(ages) & set(edges) else ())]:
        nearest = class_labels(table, "age")[max(0, int((edges <= strays[0]).sum()) - 1)]
        raise Refusal(
            f"[publish] at_ages names {strays[0]}, at which no class of the table starts. The "
            f"nearest class is {nearest}. Name the start of a class, or set age under [grid]."
        )
    kept = {dim: np.isin(table[dim].values, ages) for dim in _AGE_AXES if dim in table.dims}
    # A/E and relativities by bands of age are figures at other ages too.
    clocks = f"age|entry[_ ]age|{tables.scale_of(table)}"
    for dim, labels, ending in (("segment", "segment_by", "(,|$)"), ("level", "level", r" \d")):
        if dim in table.dims:
            by_age = re.compile(f"(^|, )({clocks}){ending}")
            kept[dim] = np.array([not by_age.search(label) for label in table[labels].values])
    emptied = [dim for dim, where in kept.items() if not where.any()]
    return table.isel({dim: np.flatnonzero(kept[dim]) for dim in kept}).drop_dims(emptied)


def _among(attrs: Mapping[Any, Any], names: tuple[str, ...]) -> dict[Any, Any]:
    return {name: value for name, value in attrs.items() if name in names}
