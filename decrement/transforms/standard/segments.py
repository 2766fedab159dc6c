"""Actual over expected by segments of the experience, and the regression on its factors."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from decrement.config.standard import Basis
from decrement.datasets.labels import class_label
from decrement.datasets.table import ALL, NO_CALENDAR, group_coordinates, scale_of, steps_per_year
from decrement.datasets.tally import STRATUM
from decrement.datasets.totals import periods_overlap, totals_of
from decrement.errors import Refusal, suggest
from decrement.models.arrays import Integers
from decrement.models.poisson import actual_over_expected, full_credibility
from decrement.models.regression import relativities
from decrement.transforms.by_group import apply_lazily, sum_by
from decrement.transforms.matching import labels_of
from decrement.transforms.standard.strata import CELL_COLUMNS, COMPLETED, COMPLETED_AMOUNTS, Strata
from decrement.transforms.standard.variables import FINER_THAN_CELLS
from decrement.transforms.variables import ENDS, named_with_limits

MOST_SEGMENTS = 200_000
MOST_REGRESSION_CELLS = 5_000_000
MOST_LEVELS = 2_000

_DEFAULT_BREAKDOWNS = ("age", "calendar", "group", "duration")
_CLOCKS = ("age", "calendar", "duration", "entry_age")
_NOUNS = {"calendar": "year", "entry_age": "entry age"}
_RATIOS = (*ENDS, "_credibility", "_blended")
# The columns of the strata that can stand for each clock, the best first: in the whole
# experience, and in the two parts of one with a select period.
_SOURCES: dict[str, dict[str, tuple[str, ...]]] = {
    "": {
        "age": ("age", "cell"),
        "calendar": ("calendar", "period"),
        "duration": ("duration",),
        "entry_age": ("entry_age",),
    },
    "ultimate": {"age": ("cell",), "calendar": ("period",)},
    "select": {"duration": ("duration",), "entry_age": ("entry_age",)},
}


@dataclass(frozen=True)
class Breakdown:
    """The sums of every combination of the levels of some factors."""

    part: str
    """Empty for the whole experience, else ultimate or select."""
    by: tuple[str, ...]
    words: dict[str, list[str]]
    """The name of each level of each factor, such as "sex F"."""
    levels: dict[str, Integers]
    """Each combination's level of each factor."""
    sums: xr.DataArray
    """On quantity and `segment`."""
    of_whole_cells: bool

    @property
    def name(self) -> str:
        """What `segment_by` calls it."""
        return ", ".join(filter(None, (self.part, *self.by))) or ALL

    @property
    def labels(self) -> list[str]:
        """The name of each combination."""
        columns = [[self.part] * self.sums.sizes["segment"]]
        columns += [[self.words[name][n] for n in each] for name, each in self.levels.items()]
        return [", ".join(filter(None, row)) or ALL for row in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Segments:
    """The strata of one basis, beside the table whose classes and groups they are named by."""

    table: xr.Dataset
    strata: Strata
    settings: Basis
    key: str
    """The basis's section, as messages name it."""

    def ratios(self) -> xr.Dataset:
        """Actual over expected along `segment`: for the whole, and then in each breakdown."""
        found = list(self._breakdowns())
        totals = xr.concat([each.sums for each in found], "segment")
        total = (totals.chunk(-1) if totals.chunks else totals).to_dataset("quantity")
        full = full_credibility(
            self.settings.credibility_probability, self.settings.credibility_tolerance
        )
        squares = total["actual"] + total.get("actual_variance", 0)
        results = _ratios("smr", [total["actual"], squares, *[total["expected"]] * 2], full)
        if "amount_actual" in total:
            names = ("actual", "actual_squares", "expected", "expected_squares")
            results |= _ratios("smr_amount", [total[f"amount_{name}"] for name in names], full)
        for name, sums in (
            ("smr", (*COMPLETED, "expected", "expected")),
            ("smr_amount", (*COMPLETED_AMOUNTS, "amount_expected", "amount_expected_squares")),
        ):
            if sums[0] in total:
                late = _ratios(name, [total[each] for each in sums], full)
                results[f"{name}_unreported"] = total[sums[0]] - results[f"{name}_actual"]
                results |= {f"{name}_completed{end}": late[name + end] for end in ENDS}
        finer = [each.name for each in found if not each.of_whole_cells]
        return xr.Dataset(results, self._coords(found), {FINER_THAN_CELLS: "\n".join(finer)})

    def _coords(self, found: list[Breakdown]) -> dict[str, xr.Variable]:
        """The name of each segment, its breakdown, and its level of each factor."""
        labels, by = [each.labels for each in found], [each.name for each in found]
        coords = {
            "segment": _labels(
                "segment", [x for each in labels for x in each], "part of the experience"
            ),
            "segment_by": _labels(
                "segment", np.repeat(by, list(map(len, labels))), "breakdown that it belongs to"
            ),
        }
        factors = [self._factors(each) for each in found]
        for name in dict.fromkeys(name for each in factors for name in each):
            column = [
                level
                for own, rows in zip(factors, labels, strict=True)
                for level in own.get(name, [""] * len(rows))
            ]
            meaning = f"{name.replace('_', ' ')} of the segment; empty if it spans them all"
            coords[f"segment_{'group_by' if name == 'by' else name}"] = _labels(
                "segment", column, meaning
            )
        return coords

    def _factors(self, breakdown: Breakdown) -> dict[str, list[str]]:
        """Each segment's level of each factor, such as "F" under sex."""
        part = breakdown.part
        found = {"select_or_ultimate": [part] * breakdown.sums.sizes["segment"]} if part else {}
        for name, levels in breakdown.levels.items():
            words = [x.removeprefix(f"{_NOUNS.get(name, name)} ") for x in breakdown.words[name]]
            found[self._group_columns.get(name, name)] = [words[n] for n in levels]
        if "group" in found:
            groups = self.table.indexes["group"].get_indexer(found["group"])
            for name in group_coordinates(self.table):
                found[name] = list(self.table[name].values[groups])
        return found

    def regression(self) -> xr.Dataset:
        """The multiplier of each level of `factors`, for each cause that is compared apart."""
        factors = self.settings.factors
        self._require_known(factors, "factors")
        cells = self._sum_by("", factors, MOST_REGRESSION_CELLS)
        if cells is None:
            raise self._uncrossed("factors", factors)
        sizes = [len(cells.words[name]) for name in factors]
        if sum(sizes) > MOST_LEVELS:
            raise Refusal(
                f"{self.key} factors have more than {MOST_LEVELS:,} levels, which is the limit. "
                "Take one out."
            )
        sums = cells.sums.chunk(-1) if cells.sums.chunks else cells.sums
        fits = []
        for place, cause in enumerate(cells.words.get("cause", [""])):
            own = np.flatnonzero(cells.levels["cause"] == place) if cause else slice(None)
            names = ["base", *(word for name in factors for word in cells.words[name])]
            results = xr.apply_ufunc(
                relativities,
                *(
                    sums.sel(quantity=name, drop=True).isel(segment=own)
                    for name in ("actual", "expected")
                ),
                kwargs={"levels": [cells.levels[name][own] for name in factors], "sizes": sizes},
                input_core_dims=[["segment"]] * 2,
                output_core_dims=[["level"]] * 3,
                dask="parallelized",
                output_dtypes=[float] * 3,
                dask_gufunc_kwargs={"output_sizes": {"level": len(names)}},
            )
            labels = [", ".join(filter(None, (cause, name))) for name in names]
            values = named_with_limits("relativity", results)
            fits.append(
                xr.Dataset(values, {"level": _labels("level", labels, "level of a factor")})
            )
        return xr.concat(fits, "level")

    def _breakdowns(self) -> Iterator[Breakdown]:
        """Each breakdown of the whole, and then those of the ultimate and the select part."""
        listed = self.settings.by
        for by in listed or ():
            self._require_known(by, "by")
        named = [tuple(name for name in by if name != "cause") for by in listed or ()]
        wanted = named if listed is not None else [(name,) for name in _DEFAULT_BREAKDOWNS]
        parts = ("", "ultimate", "select") if "select_events" in self.table else ("",)
        made = set()
        for part, by in product(parts, dict.fromkeys([(), *wanted])):
            found = self._sum_by(part, by, MOST_SEGMENTS, with_totals=True)
            if found and (listed is not None or not by or self._varies(by[0], found)):
                made.add(by)
                yield found
        for by in set(named) - made:
            raise self._uncrossed("by", by)

    def _varies(self, name: str, found: Breakdown) -> bool:
        """Whether a breakdown that nobody asked for would say more than the whole."""
        by_axis = name in ("age", "calendar") and self.table.sizes[name] > 1
        return by_axis or len(found.words[name]) > 1

    def _require_known(self, names: tuple[str, ...], key: str) -> None:
        clocks = [name for name in _CLOCKS if any(self._source(part, (name,)) for part in _SOURCES)]
        known = [*clocks, *["cause"] * (key == "by"), "group", *self._group_columns]
        for name in names:
            if name not in known:
                raise Refusal(
                    f'{self.key} {key} names "{name}", which this table does not have. '
                    f"{suggest(name, known)} A column of the input must be listed as group under "
                    "[input.columns]."
                )

    def _uncrossed(self, key: str, names: tuple[str, ...]) -> Refusal:
        return Refusal(
            f"{self.key} {key} crosses {list(names)}, but select cells have entry_age and "
            "duration, and ultimate cells have age and calendar. Name these apart, or give the "
            "standard to decrement.tabulate, as standard=."
        )

    @property
    def _group_columns(self) -> dict[str, str]:
        """The coordinate of each group column, under its own name and under the file's."""
        names = group_coordinates(self.table)
        own = {self.table[name].attrs.get("long_name", name): name for name in names}
        return {k: v for k, v in own.items() if k not in (*_CLOCKS, "cause")} | {
            n: n for n in names
        }

    def _source(
        self, part: str, clocks: tuple[str, ...]
    ) -> tuple[np.ndarray, tuple[str, ...]] | None:
        """The strata that cover a part by these clocks, and the column for each clock."""
        labels, sources = self.strata.labels, dict(_SOURCES[part])
        if part and "select_events" not in self.table:
            return None
        if scale_of(self.table) == "duration":
            sources["duration"] = ("duration", "cell")
        if self.table["calendar"].values[0] == NO_CALENDAR:
            sources.pop("calendar", None)
        among = (
            labels["select"].to_numpy() == (part == "select")
            if part
            else np.ones(len(labels), bool)
        )
        for columns in product(*(sources.get(clock, ()) for clock in clocks)):
            if (rows := self.strata.margin(set(columns), among)) is not None:
                return np.flatnonzero(rows), columns
        return None

    def _sum_by(
        self, part: str, by: tuple[str, ...], most: int, with_totals: bool = False
    ) -> Breakdown | None:
        """Causes that are compared apart are never summed."""
        clocks = tuple(name for name in by if name in _CLOCKS)
        if (source := self._source(part, clocks)) is None:
            return None
        rows, columns = source
        in_one_table = bool(part) or "select_events" not in self.table
        of_cells = set(columns) <= set(CELL_COLUMNS[part == "select"].values())
        whole_cells = not columns or (of_cells and in_one_table)
        labels = self.strata.labels.iloc[rows]
        causes = list(dict.fromkeys(self.strata.labels["cause"]))
        along: dict[str, tuple[Integers, list[str]]] = {}
        if len(causes) > 1:
            along["cause"] = (
                pd.Index(causes).get_indexer(labels["cause"]),
                [f"cause {c}" for c in causes],
            )
        for name, column in zip(clocks, columns, strict=True):
            along[name] = self._levels(name, column, labels[column].to_numpy())
        kinds, groups, group_words = self._group_levels(
            [name for name in by if name not in _CLOCKS], with_totals
        )
        shape = [len(words) for _, words in along.values()]
        if prod(shape) * len(kinds) > most:
            raise Refusal(
                f"{self.key} crosses {list(by)} into more than {most:,} segments, which is the "
                "limit. Cross fewer things, or widen age_band."
            )
        places = np.zeros(len(rows), np.int64)
        for (codes, _), size in zip(along.values(), shape, strict=True):
            places = places * size + codes
        by_group = sum_by(self.strata.sums, STRATUM, rows, places, prod(shape))
        by_kind = sum_by(by_group, "group", *groups, len(kinds))

        # The segments run in the order in which the factors are named, the group columns together.
        grid = np.indices([*shape, len(kinds)]).reshape(len(shape) + 1, -1)
        levels = dict(zip(along, grid, strict=False)) | {
            name: kinds[grid[-1], n] for n, name in enumerate(group_words)
        }
        named = (each for name in by for each in (group_words if name in group_words else [name]))
        names = list(dict.fromkeys([*along.keys() & {"cause"}, *named]))
        keys = [grid[-1] if name in group_words else levels[name] for name in names]
        order = np.lexsort(keys[::-1]) if keys else [0]
        sums = xr.DataArray(
            by_kind.data.reshape(by_kind.shape[0], -1)[:, order],
            {"quantity": by_kind["quantity"]},
            ("quantity", "segment"),
        )
        words = {name: each for name, (_, each) in along.items()} | group_words
        ordered = {name: levels[name][order] for name in names}
        return Breakdown(part, by, words, ordered, sums, whole_cells)

    def _group_levels(
        self, names: list[str], with_totals: bool
    ) -> tuple[Integers, tuple[Integers, Integers], dict[str, list[str]]]:
        """The combinations of levels that occur, each group with its own, and the levels' names.

        Totals repeat their parts, so they are segments only of a breakdown by group.
        """
        used = np.flatnonzero(~totals_of(self.table) | (with_totals and names == ["group"]))
        codes, words = np.zeros((len(used), len(names)), np.int64), {}
        for place, name in enumerate(names):
            column = np.array(labels_of(self.table, self._group_columns.get(name, name)), object)
            codes[:, place], labels = pd.factorize(column[used], sort=True)
            words[name] = [f"{name} {label}" for label in labels]
        groups, kinds = pd.factorize(pd.Series(list(map(tuple, codes))))
        return (
            np.array(kinds.tolist(), np.int64).reshape(len(kinds), len(names)),
            (used, groups),
            words,
        )

    def _levels(self, name: str, column: str, values: Integers) -> tuple[Integers, list[str]]:
        """The level of each value of a clock, and the names of the levels."""
        lower, width = self._classes(column, values)
        steps = steps_per_year(self.table) if column == "cell" else 1
        ages = name in ("age", "entry_age")
        bands = lower // (self.settings.age_band * steps) if ages else lower // steps
        kinds, band = np.unique(bands, return_inverse=True)
        noun = _NOUNS.get(name, name)
        words = []
        for each in range(len(kinds)):
            first, end = (
                lower[band == each][0] // steps,
                np.ceil((lower + width)[band == each][-1] / steps),
            )
            words.append(f"{noun} {class_label(first, end - first)}")
        return band[np.maximum(np.searchsorted(lower, values, "right") - 1, 0)], words

    def _classes(self, column: str, values: Integers) -> tuple[Integers, np.ndarray]:
        """The table's own classes where it has this clock, and single years beyond them."""
        by_age = column == "cell" or (column == "age" and scale_of(self.table) == "age")
        dim = "age" if by_age else "calendar" if column == "period" else column
        if not (by_age or (column == "period" and not periods_overlap(self.table))):
            if column in ("duration", "entry_age") and column in self.table.coords:
                values = np.append(values, self.table[dim].values)
            lower = (
                np.arange(values.min(), values.max() + 1) if len(values) else np.zeros(1, np.int64)
            )
            return lower, np.ones(len(lower))
        lower, width = self.table[dim].values, self.table[f"{dim}_width"].values.astype(float)
        if column == "period":
            return lower, width
        before = np.arange(values.min(initial=lower[0]), lower[0])
        after = np.arange(
            min(lower[-1] + width[-1], values.max(initial=0) + 1),
            values.max(initial=0) + 1,
            dtype=np.int64,
        )
        return np.r_[before, lower, after], np.r_[np.ones(len(before)), width, np.ones(len(after))]


def _ratios(name: str, sums: list[xr.DataArray], full: float) -> dict[str, xr.DataArray]:
    results = apply_lazily(actual_over_expected, *sums, results=len(_RATIOS), full=full)
    ratios = {name + end: values for end, values in zip(_RATIOS, results, strict=True)}
    return ratios | {f"{name}_actual": sums[0], f"{name}_expected": sums[2]}


def _labels(dim: str, labels: list[str] | np.ndarray, long_name: str) -> xr.Variable:
    return xr.Variable(dim, np.array(list(map(str, labels)), object), {"long_name": long_name})
