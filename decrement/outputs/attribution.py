"""Why a headline figure moved between two releases: new periods, revisions or changed settings.

Each figure is taken again in both releases on the periods that they share. What the other periods
add is due to them. The rest is due to revisions or to settings, as far as the tables tell which.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from decrement.datasets.labels import class_labels
from decrement.datasets.table import ALL, NO_CALENDAR, axis_name
from decrement.outputs.release.manifest import settings_of
from decrement.outputs.summary import (
    RATIOS,
    ROUNDING,
    Figure,
    FigureChange,
    headline_figures,
    overall_sums,
    summable,
)
from decrement.outputs.text import WITHHELD

_SUMS = ("events", "exposure", "rate")
_OBSERVED = ("events", "exposure", "events_amount", "exposure_amount")
# These choose the data, or change no figure.
_NOT_METHOD = (
    *("title", "compute", "schedule", "gates", "publish.formats", "publish.variables"),
    *("publish.at_ages", "time.start", "time.end", "time.extracted", "*.path"),
)
# The sections of the stages that follow the counts, and so cannot change them.
_AFTER_RATIOS = {"graduate", "life_table", "stationary", "forecast", "values"}
_AFTER_COUNTS = {"estimate", "standard", *_AFTER_RATIOS}
_LATER_STAGES = {"forecast_ex": {"values"}, "annuity_due": set()}

Manifest = Mapping[str, Any]


@dataclass(frozen=True)
class Attribution:
    """The parts of a figure's change, which sum to it."""

    new_periods: float = 0
    """From periods that were added, extended or dropped."""
    revisions: float = 0
    """From other counts in the periods that both releases have."""
    settings: float = 0
    """From the method: a key, a side table such as the standard, or the program's version."""
    unseparated: float = 0
    """From several of those at once, where the tables do not tell them apart."""


@dataclass(frozen=True)
class ReleasePair:
    """An earlier and a later release."""

    before: xr.Dataset
    before_manifest: Manifest
    after: xr.Dataset
    after_manifest: Manifest

    def attribute(self, moved: FigureChange) -> Attribution:
        """Split the change in a figure."""
        if moved.before is None or moved.after is None:
            return Attribution(unseparated=moved.change)
        method = self._method_changes(moved.after)
        if not self._data_changed and not self._window_moved:
            return Attribution(settings=moved.change)
        if not self._data_changed and not method:
            return Attribution(new_periods=moved.change)
        old, new = self._on_shared_periods(moved.before, moved.after)
        if math.isnan(new - old):
            return Attribution(unseparated=moved.change)
        rest = new - old
        periods = moved.change - rest
        if not (self._data_changed and self._revised):
            if method:
                return Attribution(periods, settings=rest)
            if self._periods_differ:
                # A graduation across years lets a new one move the others.
                return Attribution(moved.change)
        if not method:
            return Attribution(periods, revisions=rest)
        revised = self._on_old_basis(moved.before, old, method)
        if math.isnan(revised):
            return Attribution(periods, unseparated=rest)
        return Attribution(periods, revisions=revised - old, settings=new - revised)

    @cached_property
    def _keys(self) -> tuple[dict[str, Any], dict[str, Any]]:
        old, new = (
            dict(_flattened(settings_of(each)))
            for each in (self.before_manifest, self.after_manifest)
        )
        return old, new

    @cached_property
    def _changed_files(self) -> set[str]:
        """The key of each side table that changed, and "" if the experience may have."""
        old, new = self.before_manifest["inputs"], self.after_manifest["inputs"]
        side = [
            (PurePath(pattern).name, key.removesuffix(".path"))
            for keys in self._keys
            for key, paths in keys.items()
            if key.endswith(".path") and key.partition(".")[0] in _AFTER_COUNTS
            for pattern in ([paths] if isinstance(paths, str) else paths)
        ]
        changed = set()
        for name in {*old, *new}:
            own = PurePath(name).name
            keys_of = {key for each, key in side if each == own or fnmatch(own, each)}
            if old.get(name) != new.get(name) or (new[name] == WITHHELD and not keys_of):
                changed |= keys_of or {""}
        return changed

    @property
    def _data_changed(self) -> bool:
        return "" in self._changed_files

    @cached_property
    def _changed_keys(self) -> set[str]:
        old, new = self._keys
        changed = {key for key in {*old, *new} if old.get(key) != new.get(key)}
        keys = {key for key in changed if not _is_any(key, _NOT_METHOD)}
        return keys | (self._changed_files - {""})

    def _method_changes(self, figure: Figure) -> set[str]:
        """The changed keys that can bear on a figure."""
        by_standard = any(
            key.startswith("graduate.") and "standard" in str(value)
            for key, value in self._keys[1].items()
        )
        if figure.name in _SUMS:
            idle = _AFTER_COUNTS
        elif figure.name in RATIOS or figure.name.startswith(("relative", "rate_standardised")):
            idle = _AFTER_RATIOS
        else:
            idle = _LATER_STAGES.get(figure.name, {"forecast", "values"})
            idle = idle | (set() if by_standard else {"standard"})
        keys = {key for key in self._changed_keys if key.partition(".")[0] not in idle}
        own = f"standard.bases.{figure.basis}." if figure.basis else ""
        return {key for key in keys if key.startswith(own) or not key.startswith("standard.bases.")}

    @cached_property
    def _window_moved(self) -> bool:
        old, new = self._keys
        return any(old.get(key) != new.get(key) for key in ("time.start", "time.end"))

    @cached_property
    def _cut_years(self) -> list[int]:
        """The years that the two windows cut at different days."""
        old, new = self._keys
        return [
            int(str(day)[:4])
            for key, whole in (("time.start", "-01-01"), ("time.end", "-12-31"))
            if old.get(key) != new.get(key)
            for day in (old.get(key), new.get(key))
            if day is not None and not str(day).endswith((whole, ".0"))
        ]

    def _shared(self, old: list[str], new: list[str]) -> list[str]:
        """Of periods named as "2019" or "2017-2019", those that cover the same days in both."""
        spans = {label: (int(label.split("-")[0]), int(label.split("-")[-1])) for label in old}
        return [
            label
            for label, (first, last) in spans.items()
            if label in new and not any(first <= year <= last for year in self._cut_years)
            if first != NO_CALENDAR or not self._window_moved
        ]

    @cached_property
    def _periods_differ(self) -> bool:
        old, new = (class_labels(table, "calendar") for table in (self.before, self.after))
        return not len(old) == len(new) == len(self._shared(old, new))

    @cached_property
    def _shared_cells(self) -> tuple[xr.Dataset, xr.Dataset] | None:
        """Both tables with each year and group once, on the periods that they share."""
        old, new = summable(self.before), summable(self.after)
        if old is None or new is None:
            return None
        # The select table has no periods.
        if self._periods_differ and any("select_events" in each for each in (old, new)):
            return None
        labels = [class_labels(table, "calendar") for table in (old, new)]
        if not (shared := self._shared(*labels)):
            return None
        old, new = (
            table.isel(calendar=np.isin(own, shared))
            for table, own in zip((old, new), labels, strict=True)
        )
        return old, new

    @cached_property
    def _revised(self) -> bool:
        """Whether the counts of the shared periods may differ."""
        if self._shared_cells is None or axis_name(self.before) != axis_name(self.after):
            return True
        old, new = self._shared_cells
        names = [prefix + name for prefix in ("", "select_") for name in _OBSERVED]
        for name in [name for name in names if name in old and name in new] or ["rate"]:
            if name not in old or name not in new:
                return True
            first, second = (
                each.fillna(0) for each in xr.align(old[name], new[name], join="outer")
            )
            if (abs(second - first) > ROUNDING * abs(first)).any():
                return True
        return False

    def _on_shared_periods(self, before: Figure, after: Figure) -> tuple[float, float]:
        """The figure in each release, on periods that both have; NaN if it cannot be taken."""
        if not self._periods_differ and before.period == after.period:
            return before.value, after.value
        if before.name in RATIOS:
            old, new = (_by_period(table, before) for table in (self.before, self.after))
            shared = self._shared(list(old), list(new))
            return _ratio([old[each] for each in shared]), _ratio([new[each] for each in shared])
        if before.name in _SUMS:
            first, second = (each.get(before.key, math.nan) for each in self._shared_sums)
            return first, second
        return before.value, self._in_old_periods.get((before.key, before.period), math.nan)

    @cached_property
    def _shared_sums(self) -> list[dict[object, float]]:
        if self._shared_cells is None:
            return [{}, {}]
        return [{each.key: each.value for each in overall_sums(t)} for t in self._shared_cells]

    @cached_property
    def _in_old_periods(self) -> dict[tuple[object, str], float]:
        """The later release's figures for the periods of the earlier one's headlines."""
        shared = self._shared(*(class_labels(t, "calendar") for t in (self.before, self.after)))
        periods = {each.calendar for each in headline_figures(self.before) if each.period in shared}
        figures = (each for period in periods for each in headline_figures(self.after, period))
        return {(each.key, each.period): each.value for each in figures}

    def _on_old_basis(self, figure: Figure, old: float, method: set[str]) -> float:
        """A/E of the revised counts at the old expected rate of each cell; NaN if there is none."""
        same_events = all(
            key.startswith("standard.") and not key.endswith((".causes", ".ages")) for key in method
        )
        if figure.name not in RATIOS or not same_events or self._shared_cells is None:
            return math.nan
        before, after = self._shared_cells
        ending = figure.name.removeprefix("smr")
        sums = np.zeros((2, 2))
        for prefix in ("", "select_") if "select_events" in before else ("",):
            expected = _expected(before, figure, prefix)
            events, exposure = f"{prefix}events{ending}", f"{prefix}exposure{ending}"
            names = (events, exposure, f"{prefix}exposure")
            if expected is None or any(n not in t for n in names for t in (before, after)):
                return math.nan
            if any(
                not before.indexes[dim].equals(after.indexes[dim]) for dim in before[events].dims
            ):
                return math.nan
            rate = expected / before[f"{prefix}exposure"].where(before[exposure] > 0)
            for row, table in zip(sums, (before, after), strict=True):
                row[0] += float(table[events].where(expected.notnull(), 0).sum(skipna=False))
                row[1] += float((rate * table[exposure]).sum())
        first, second = (_ratio([row]) for row in sums)
        return old * second / first if first else math.nan


def _flattened(keys: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in keys.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif value is not None and value != []:
            yield prefix + name, value


def _is_any(key: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatch(key, each) or key.startswith(f"{each}.") for each in patterns)


def _ratio(sums: list[np.ndarray]) -> float:
    actual, expected = np.sum(sums, axis=0) if sums else (0, 0)
    return float(actual / expected) if expected > 0 else math.nan


def _of_basis(values: xr.DataArray, figure: Figure) -> xr.DataArray:
    return values.sel(basis=figure.basis, drop=True) if "basis" in values.dims else values


def _by_period(table: xr.Dataset, figure: Figure) -> dict[str, np.ndarray]:
    """The actual and the expected of each period: from that breakdown, or else from the cells."""
    stem = figure.name.removesuffix("_completed")
    kinds = ["actual", "expected", *["unreported"] * (stem != figure.name)]
    names = [f"{stem}_{kind}" for kind in kinds]
    if all(name in table for name in names):
        start = "year " if figure.segment == ALL else f"{figure.segment}, year "
        labels = table["segment"].values
        sums = np.transpose([_of_basis(table[name], figure).values for name in names])
        sums = np.column_stack([sums[:, 0] + sums[:, 2:].sum(axis=1), sums[:, 1]])
        found = {
            labels[at].removeprefix(start): sums[at]
            for at in np.flatnonzero(table["segment_by"].values == "calendar")
            if labels[at].startswith(start) and not np.isnan(sums[at, 1])
        }
        if found:
            return found
    once = summable(table)
    if once is None or figure.name != "smr" or "events" not in once:
        return {}
    if (expected := _expected(once, figure, "")) is None:
        return {}
    parts = once["events"].where(expected.notnull()), expected
    sums = np.transpose([each.sum(set(each.dims) - {"calendar"}).values for each in parts])
    # The cells may lack some of what was compared, such as the select period.
    whole = math.isclose(_ratio(list(sums)), _whole(table, figure), rel_tol=1e-6)
    return dict(zip(class_labels(once, "calendar"), sums, strict=True)) if whole else {}


def _whole(table: xr.Dataset, figure: Figure) -> float:
    return float(_of_basis(table[figure.name], figure).sel(segment=figure.segment))


def _expected(table: xr.Dataset, figure: Figure, prefix: str) -> xr.DataArray | None:
    """The expected events of each cell behind a ratio, by cause unless causes were summed."""
    if f"{prefix}expected_events" in table:
        own = _of_basis(table[f"{prefix}expected_events"], figure)
        if own.notnull().any():
            return own.where(own["cause"] == figure.cause) if figure.cause else own
    name = f"{prefix}expected_events_total"
    return _of_basis(table[name], figure) if name in table and not figure.cause else None
