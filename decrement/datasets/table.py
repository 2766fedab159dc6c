"""The table: its axes, what it states about itself, its chunks and its limits."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from decrement.config.estimate import Estimate
from decrement.config.time import STEPS_PER_YEAR
from decrement.datasets.variables import INPUT_VARIABLES, SELECT, Variable
from decrement.errors import Refusal

DIMS = ("age", "calendar", "cause", "group")
ALL = "all"
IS_TOTAL = "is_total"
GROUP_JOINER = " / "
NO_CALENDAR = 0

# The attributes in which a table states how its figures are meant.
INPUT_KIND = "input_kind"
TIME_SCALE = "time_scale"
# The attribute of `smr` that lists the bases under `own_total`, whose whole A/E is 1 by definition.
OWN_BASES = "own_total_bases"
ASSUMPTIONS = "estimate_settings"
LAST_REPORTED_AGE = "last_reported_age"
TEMPORARY_CAUSE = "temporary_cause"
# These are left out where they have their defaults.
TIME_STEP = "time_step"
AGE_BASIS = "age_basis"
AT_AGES = "at_ages"  # in a release that was cut down to these ages
ONLY_VARIABLES = "only_variables"  # in one that was cut down to these variables
MEDIAN_AGE = "median_age"  # of the exposure, in a table of records by duration
INITIAL_EXPOSURE = "initial_exposure"  # the variable that holds it, if the input gave nothing else
TIMING = "tabulated_timing"  # the causes whose lives at risk were counted, as JSON

# Group columns keep these names until a stage needs them, since releases already have such columns.
_COMMON_COLUMNS = {"basis", "level", "single_year", "stratum"}

MOST_GROUPS = 10_000
MOST_CAUSES = 1_000
MOST_CELLS = 50_000_000
CELLS_PER_CHUNK = 500_000
VALUES_PER_BATCH = 4_000_000


def empty_table(
    *,
    age: ArrayLike,
    age_width: ArrayLike,
    calendar: ArrayLike = (NO_CALENDAR,),
    calendar_width: ArrayLike = (1,),
    causes: Sequence[str] = (ALL,),
    groups: Sequence[tuple[str, ...]] = ((),),
    group_columns: Sequence[str] = (),
) -> xr.Dataset:
    """The axes with no variable on them. A group is one label from each group column."""
    labels = [GROUP_JOINER.join(group) if group else ALL for group in groups]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise Refusal(
            f'Two different groups would both be called "{twice}". '
            f'Take "{GROUP_JOINER}" out of the labels in the group columns.'
        )
    years = {"units": "year"}
    table = xr.Dataset(
        coords={
            "age": ("age", np.asarray(age, np.int64), {"long_name": "lower edge of age", **years}),
            "calendar": (
                "calendar",
                np.asarray(calendar, np.int64),
                {"long_name": "first year of the period", "units": "1"},
            ),
            "cause": ("cause", _text(causes), {"long_name": "cause"}),
            "group": ("group", _text(labels), {"long_name": "group"}),
            "age_width": (
                "age",
                np.asarray(age_width, float),
                {"long_name": "width of the age class, infinite if open", **years},
            ),
            "calendar_width": (
                "calendar",
                np.asarray(calendar_width, np.int64),
                {"long_name": "length of the period", **years},
            ),
        }
    )
    if list(group_columns) != ["group"]:
        for place, column in enumerate(group_columns):
            part = _text([group[place] for group in groups])
            table.coords[_free_name(column, {*table.coords, *INPUT_VARIABLES, *SELECT})] = (
                "group",
                part,
                {"long_name": column},
            )
    return table


def group_coordinates(table: xr.Dataset) -> list[str]:
    """Names of the coordinates that hold the labels of each group column."""
    return [
        str(n)
        for n, c in table.coords.items()
        if c.dims == ("group",) and n != "group" and c.dtype.kind in "OUT"
    ]


def with_names_free(table: xr.Dataset, variables: Mapping[str, Variable]) -> xr.Dataset:
    """The table, with no group column under the name of one of these variables or dimensions."""
    columns = {name: table.variables[name] for name in group_coordinates(table)}
    table = table.drop_vars(columns)
    taken = {*variables, *(dim for entry in variables.values() for dim in entry.dims)}
    taken -= _COMMON_COLUMNS
    for labels in columns.values():
        table.coords[_free_name(labels.attrs["long_name"], {*taken, *table.coords})] = labels
    return table


def with_name_free(table: xr.Dataset, name: str) -> xr.Dataset:
    """The table, with any group column of this name renamed, so that a stage can use it."""
    clashing = [each for each in group_coordinates(table) if each.casefold() == name]
    return table.rename({each: _free_name(each, table.variables) for each in clashing})


def chunked(table: xr.Dataset) -> xr.Dataset:
    """The table on dask chunks of whole groups, which no stage needs to split."""
    per_group = table.sizes["age"] * table.sizes["calendar"] * table.sizes["cause"]
    return table.chunk(
        dict.fromkeys(table.dims, -1) | {"group": max(1, CELLS_PER_CHUNK // per_group)}
    ).assign_coords(table.coords.to_dataset().compute().coords)


def is_one_chunk(table: xr.Dataset) -> bool:
    """Whether `chunked` would leave the table whole."""
    cells = math.prod(table.sizes[dim] for dim in DIMS)
    return cells <= CELLS_PER_CHUNK or table.sizes["group"] == 1


def chunked_if_large(table: xr.Dataset) -> xr.Dataset:
    """The table as a stage takes it: dask would only slow down a table of one chunk."""
    return table if is_one_chunk(table) else chunked(table)


def check_size(ages: int, periods: int, causes: int, groups: int) -> None:
    """Refuse a grid past the limits, before anything of that size is made."""
    if groups > MOST_GROUPS:
        raise Refusal(
            f"The group columns give more than {MOST_GROUPS:,} groups, which is the limit. "
            "Is one of them an identifier, such as a policy number? "
            "Name only columns with few labels as group under [input.columns]."
        )
    if causes > MOST_CAUSES:
        raise Refusal(
            f"The input has more than {MOST_CAUSES:,} causes, which is the limit. "
            "Gather the codes into fewer causes under [causes]."
        )
    if ages * periods * causes * groups > MOST_CELLS:
        raise Refusal(
            f"A grid of {ages:,} ages, {periods:,} periods, {causes:,} causes and {groups:,} "
            f"groups is past the limit of {MOST_CELLS:,} cells. Use fewer groups or causes, "
            'or set calendar = "pooled" under [grid].'
        )


def _text(labels: Sequence[str]) -> np.ndarray:
    return np.array(list(labels), dtype=object)


def _free_name(column: str, taken: Iterable[object]) -> str:
    """A name for a group column that netCDF takes and that is not taken, in any letter case."""
    name = "".join(c if c.isalnum() else "_" for c in column).strip("_")[:60]
    folded = {str(each).casefold() for each in taken}
    while not name[:1].isalpha() or name.casefold() in folded:
        name = f"group_{name}"
    return name


def described(
    table: xr.Dataset, *, kind: str, scale: str, step: str = "year", age_basis: str = "last"
) -> xr.Dataset:
    """The table, stating which kind of input it came from and what its `age` dimension counts."""
    if scale == "duration":
        names = {
            "age": "lower edge of duration since entry",
            "age_width": "width of the duration class, infinite if open",
        }
        table = table.assign_coords(
            {
                name: table[name].assign_attrs(long_name=text, units=step).variable
                for name, text in names.items()
            }
        )
    unusual = {TIME_STEP: step} if step != "year" else {}
    unusual |= {AGE_BASIS: age_basis} if age_basis != "last" else {}
    return table.assign_attrs({INPUT_KIND: kind, TIME_SCALE: scale} | unusual)


def with_assumptions(table: xr.Dataset, settings: Estimate) -> xr.Dataset:
    """The table, stating how it was estimated, so that later stages assume the same."""
    return table.assign_attrs({ASSUMPTIONS: settings.model_dump_json(exclude_defaults=True)})


def with_default_method(table: xr.Dataset, settings: Estimate) -> Estimate:
    """The settings, with the method that divides by initial exposure if the table has that."""
    if INITIAL_EXPOSURE not in table.attrs or settings.method or settings.temporary:
        return settings
    return settings.model_copy(update={"method": "DMA"})


def kind_of(table: xr.Dataset) -> str:
    """The kind of input that the table came from, as `[input] kind` names it."""
    return _stated(table, INPUT_KIND)


def scale_of(table: xr.Dataset) -> str:
    """What the `age` dimension counts: "age" or "duration"."""
    return _stated(table, TIME_SCALE)


def steps_per_year(table: xr.Dataset) -> int:
    """How many units of the `age` dimension make a year: 1, or 4 or 12 for quarters or months."""
    return STEPS_PER_YEAR[table.attrs.get(TIME_STEP, "year")]


def require_whole_years(table: xr.Dataset, what: str) -> None:
    """Refuse something that has no meaning for a table by months or quarters."""
    if step := table.attrs.get(TIME_STEP):
        raise Refusal(
            f'{what} needs classes of whole years, but step = "{step}" under [time]. '
            "Take one of the two out."
        )


def axis_name(table: xr.Dataset) -> str:
    """What to call the `age` dimension: "age", "duration" or, for example, "duration in months"."""
    step = table.attrs.get(TIME_STEP)
    return f"{scale_of(table)} in {step}s" if step else scale_of(table)


def assumptions_of(table: xr.Dataset) -> Estimate:
    """The settings under which the table was estimated."""
    return Estimate.model_validate_json(_stated(table, ASSUMPTIONS))


def tabulated_timing(table: xr.Dataset) -> dict[str, str]:
    """The causes whose lives at risk were counted in records, each with its timing."""
    counted = TIMING in table.attrs or "events_timed" in table
    return json.loads(_stated(table, TIMING)) if counted else {}


def last_reported_age(table: xr.Dataset) -> int:
    """The input's last class. A graduation may have added older ones, to extrapolate."""
    if LAST_REPORTED_AGE in table.attrs or "rate_graduated" in table:
        return int(_stated(table, LAST_REPORTED_AGE))
    return int(table["age"][-1])


def _stated(table: xr.Dataset, name: str) -> Any:
    if name not in table.attrs:
        raise Refusal(
            f'The table has lost its attribute "{name}", which says how its figures are meant. '
            "Copy the attributes back from the table that it was made from, with assign_attrs."
        )
    return table.attrs[name]


def each_basis(table: xr.Dataset, name: str) -> list[tuple[str, xr.Dataset]]:
    """The table under each basis that a variable has; under "" if it has no such dimension."""
    if name not in table or "basis" not in table[name].dims:
        return [("", table)] * (name in table)
    return [(str(each), table.sel(basis=each, drop=True)) for each in table["basis"].values]


def group_batches(table: xr.Dataset) -> Iterator[xr.Dataset]:
    """The table in memory, in parts of whole groups."""
    if "group" not in table.dims:
        yield table.compute()
        return
    groups = table.sizes["group"]
    variables = [table.variables[name] for name in table.data_vars]
    fitting = VALUES_PER_BATCH * groups // max(1, len(variables) * max(v.size for v in variables))
    # Whole chunks, since a chunk that is cut would be read once for each part.
    chunk = max(1, *(variable.chunksizes.get("group", (1,))[0] for variable in variables))
    step = max(1, fitting // chunk) * chunk
    for first in range(0, groups, step):
        yield table.isel(group=slice(first, first + step)).compute()


def each_group(table: xr.Dataset) -> Iterator[xr.Dataset]:
    """The table in memory, one group at a time."""
    for batch in group_batches(table):
        for place in range(batch.sizes["group"]):
            yield batch.isel(group=place)
