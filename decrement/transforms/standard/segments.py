"""Actual over expected, summed over segments of the experience."""

from collections.abc import Iterator
from itertools import product
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from decrement.config.standard import Standard
from decrement.datasets.labels import class_label
from decrement.datasets.table import ALL, NO_CALENDAR, group_coordinates
from decrement.errors import Refusal, suggest
from decrement.models.arrays import Array, Integers
from decrement.models.poisson import actual_over_expected, full_credibility
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.standard.variables import VARIABLES

MOST_SEGMENTS = 200_000
_DEFAULT_BREAKDOWNS = ("age", "calendar", "group", "duration")
_PART_NAMES = {"": "ultimate", "select_": "select"}
_RESULTS = ("", "_lower", "_upper", "_credibility", "_blended")

# What the experience is broken down by, the labels of the segments,
# and their sums on (quantity, segment).
Breakdown = tuple[str, list[str], xr.DataArray]


def with_segments(table: xr.Dataset, sums: dict[str, xr.Dataset], settings: Standard) -> xr.Dataset:
    """The table with the comparison along `segment`, from the main and any select sums by cell."""
    breakdowns = list(_all_breakdowns(sums, settings))
    totals = xr.concat([values for *_, values in breakdowns], "segment")
    totals = totals.chunk(-1) if totals.chunks else totals
    labels = [label for _, each, _ in breakdowns for label in each]
    by = [name for name, each, _ in breakdowns for _ in each]
    table = table.assign_coords(
        segment=("segment", np.array(labels, object), {"long_name": "part of the experience"}),
        segment_by=("segment", np.array(by, object), {"long_name": "breakdown that it belongs to"}),
    )
    total = totals.to_dataset("quantity")
    full = full_credibility(settings.credibility_probability, settings.credibility_tolerance)
    results = _ratios("smr", [total[name] for name in ("actual",) * 2 + ("expected",) * 2], full)
    if "amount_actual" in total:
        names = ("actual", "actual_squares", "expected", "expected_squares")
        results |= _ratios("smr_amount", [total[f"amount_{name}"] for name in names], full)
    return VARIABLES.add_to(table, **results)


def _ratios(name: str, sums: list[xr.DataArray], full: float) -> dict[str, xr.DataArray]:
    results = apply_lazily(actual_over_expected, *sums, results=len(_RESULTS), full=full)
    ratios = {name + end: values for end, values in zip(_RESULTS, results, strict=True)}
    return ratios | {f"{name}_actual": sums[0], f"{name}_expected": sums[2]}


def _all_breakdowns(sums: dict[str, xr.Dataset], settings: Standard) -> Iterator[Breakdown]:
    breakdowns = _keys_to_sum_by(list(sums.values()), settings)
    if len(sums) == 1:
        yield from (_sum_by(sums[""], by, settings.age_band) for by in breakdowns)
        return
    wholes = [_sum_by(part, (), settings.age_band) for part in sums.values()]
    yield wholes[0][0], wholes[0][1], wholes[0][2] + wholes[1][2]
    for key, part in sums.items():
        for by in breakdowns:
            if set(by) <= set(_choices(part)):
                yield _sum_by(part, by, settings.age_band, _PART_NAMES[key])


def _choices(part: xr.Dataset) -> list[str]:
    """What this part of the experience can be broken down by."""
    undated = "calendar" in part.dims and part["calendar"].values[0] == NO_CALENDAR
    dims = [str(dim) for dim in part.dims if not (dim == "calendar" and undated)]
    return [*dims, *group_coordinates(part)]


def _keys_to_sum_by(parts: list[xr.Dataset], settings: Standard) -> list[tuple[str, ...]]:
    """The whole and then each breakdown. Causes that are compared apart are never summed."""
    if settings.by is None:
        varied = {dim for part in parts for dim, size in part.sizes.items() if size > 1}
        return [(), *((name,) for name in _DEFAULT_BREAKDOWNS if name in varied)]
    known = [name for part in parts for name in _choices(part)]
    for by in settings.by:
        for name in by:
            if name not in known:
                raise Refusal(
                    f'[standard] by names "{name}", which this table does not have. '
                    f"{suggest(name, known)}"
                )
        if not any(set(by) <= set(_choices(part)) for part in parts):
            raise Refusal(
                f"[standard] by crosses {list(by)}, but select cells have entry_age and duration, "
                "and ultimate cells have age and calendar. Name these apart."
            )
    named = (tuple(name for name in by if name != "cause") for by in settings.by)
    return list(dict.fromkeys([(), *named]))


def _sum_by(part: xr.Dataset, by: tuple[str, ...], band: int, prefix: str = "") -> Breakdown:
    words: dict[str, list[list[str]]] = {}
    for name in ("cause",) * (part.sizes["cause"] > 1) + by:
        words.setdefault(str(part[name].dims[0]), []).append(_segment_labels(part, name, band))
    codes, classes = np.zeros((), np.int64), []
    for columns in words.values():
        code, labels = pd.factorize(np.array([", ".join(x) for x in zip(*columns, strict=True)]))
        classes.append(labels)
        if prod(map(len, classes)) > MOST_SEGMENTS:
            raise Refusal(
                f"[standard] by = {list(by)} gives more than {MOST_SEGMENTS:,} segments, which is "
                "the limit. Cross fewer things, or widen age_band."
            )
        codes = np.add.outer(codes * len(labels), code)
    names = [", ".join(filter(None, (prefix, *each))) or ALL for each in product(*classes)]
    margin = part.reset_coords(drop=True).sum([dim for dim in part.dims if dim not in words])
    totals = xr.apply_ufunc(
        _add_up,
        margin.to_dataarray("quantity"),
        kwargs={"codes": codes},
        input_core_dims=[list(words)],
        output_core_dims=[["segment"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"segment": len(names)}, "allow_rechunk": True},
    )
    return ", ".join(filter(None, (prefix, *by))) or ALL, names, totals


def _add_up(values: Array, codes: Integers) -> Array:
    return np.array([np.bincount(codes.ravel(), each.ravel()) for each in values])


def _segment_labels(part: xr.Dataset, name: str, band: int) -> list[str]:
    """The label of the segment that each place along a coordinate belongs to."""
    values = part[name].values
    if name not in ("age", "entry_age", "calendar"):
        return [f"{name} {value}" for value in values]
    ends = values + (part[f"{name}_width"].values if f"{name}_width" in part.coords else 1)
    bands = values if name == "calendar" else values // band
    noun = "year" if name == "calendar" else name.replace("_", " ")
    edges = ((values[bands == each][0], ends[bands == each][-1]) for each in bands)
    spans = (class_label(first, end - first) for first, end in edges)
    return [f"{noun} {span}" for span in spans]
