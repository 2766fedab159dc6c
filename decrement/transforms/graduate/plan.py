"""Which ages each part of each cause is fitted on, and which it is given at.

A part is a cause's force through the year, or its chance at an instant. A mixed cause has both.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from decrement.config.graduate import OLD_AGE_FIT_SPAN, Graduate, Graduation
from decrement.config.grid import OLDEST_AGE
from decrement.datasets.table import TIME_SCALE, assumptions_of, require_whole_years, steps_per_year
from decrement.datasets.totals import require_separate_periods
from decrement.errors import Refusal
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.laws import LAWS
from decrement.transforms.estimator import competition_of
from decrement.transforms.matching import labels_of
from decrement.transforms.rates import require_cause

OLD_AGE = "old-age"


@dataclass(frozen=True)
class PartPlan:
    """One part's keys, laid on the ages in `given`, which are those that get a rate.

    `fitted` marks the ages whose data are used; `asked`, those that the study wants extrapolated;
    `old` and `old_fitted`, where the old-age law gives the rates and where it takes its data.
    """

    keys: Graduation
    given: slice
    middle: Array
    """In years."""
    fitted: Mask
    asked: Mask
    old: Mask
    old_fitted: Mask
    cause: str
    instants: int
    """How often in a year the part acts; 0 for a force through the year."""
    mixed: bool
    select: bool
    has_infancy: bool
    """Whether the first class starts at birth, and the method cannot follow the fall after it."""

    @property
    def is_surface(self) -> bool:
        """Whether all periods, or all durations of a select table, are fitted together."""
        return self.keys.method == "whittaker-2d" or (
            self.select and self.keys.method == "standard"
        )


@dataclass(frozen=True)
class Plan:
    """The graduation of the main or the select table, whose durations take the place of periods.

    `parts` holds those that are graduated, by their place among `size`: first one for each cause,
    then the instants of the mixed causes.

    An open class has no midpoint, so it is never fitted on. If a curve is to reach it, single
    years stand in for it: of the classes `lower` and `width`, the first `closed` are the table's.
    """

    lower: Integers
    width: Array
    closed: int
    time: Array
    size: int
    parts: dict[int, PartPlan]
    labels: dict[str, list[str]] = field(default_factory=dict)
    """Along the dimensions that graduation adds, which all the plans of a table share."""

    @property
    def ages(self) -> int:
        """How many classes a curve may have."""
        return len(self.lower)

    @property
    def ranked_laws(self) -> list[str]:
        """The laws among which some cause picks."""
        lists = [plan.keys.laws for plan in self.parts.values() if plan.keys.method == "best"]
        return list(dict.fromkeys(name for laws in lists for name in laws))

    @property
    def parameters(self) -> list[str]:
        """Labels of all the parameters that are fitted."""
        labels = []
        for plan in self.parts.values():
            for name in _laws(plan.keys):
                labels += parameter_labels(name)
            if plan.old.any():
                labels += parameter_labels(plan.keys.old_age_law, OLD_AGE)
        return list(dict.fromkeys(labels))


def parameter_labels(law: str, prefix: str = "") -> list[str]:
    """Labels along the `parameter` dimension, such as ``gompertz B``."""
    return [f"{prefix} {law} {name}".strip() for name in LAWS[law].RANGES]


def keys_by_cause(table: xr.Dataset, settings: Graduate) -> dict[str, Graduation]:
    """The keys of each cause. Refuses those that the table's axes cannot meet."""
    for cause in settings.causes:
        require_cause(cause, table["cause"], "[graduate.causes]")
    by_cause = {cause: settings.for_cause(cause) for cause in labels_of(table, "cause")}
    for keys in by_cause.values():
        if keys.select_method and "select_events" not in table:
            raise Refusal(
                "[graduate] select_method needs a select table. Set select_period under [time], "
                "or remove it."
            )
        if keys.method != "none" and keys.old_age_law != "none":
            require_whole_years(table, "[graduate] old_age_law")
        if keys.method == "whittaker-2d":
            require_separate_periods(table, '[graduate] method = "whittaker-2d"')
        if "heligman-pollard" in _laws(keys):
            require_whole_years(table, '[graduate] "heligman-pollard"')
        if (keys.extrapolate_to or 0) > (last := OLDEST_AGE * steps_per_year(table)):
            raise Refusal(f"[graduate] extrapolate_to can be at most {last:,}. Lower it.")
    return by_cause


def _laws(keys: Graduation) -> list[str]:
    names = keys.laws if keys.method == "best" else [keys.method]
    return [name for name in names if name in LAWS]


def extended(table: xr.Dataset, by_cause: Mapping[str, Graduation]) -> xr.Dataset:
    """The table with unreported classes added, as far as any cause is extrapolated."""
    ends = [keys.extrapolate_to or 0 for keys in by_cause.values() if keys.method != "none"]
    age, width = table["age"].values, table["age_width"].values
    end = max(ends, default=0)
    if np.isinf(width[-1]) or end < age[-1] + width[-1]:
        return table
    added = np.arange(age[-1] + width[-1], end + 1, width[-1]).astype(np.int64)
    fill = {name: 0 if name == "flag" else np.nan for name in table.variables}
    longer = table.reindex(age=np.concatenate([age, added]), fill_value=fill)
    longer["age"].attrs = table["age"].attrs
    return longer.assign_coords(age_width=longer["age_width"].fillna(width[-1]))


def make_plan(table: xr.Dataset, by_cause: Mapping[str, Graduation], last_reported: int) -> Plan:
    """The plan for a table that is already `extended`. Refuses keys that its ages cannot meet."""
    all_keys = [keys for keys in by_cause.values() if keys.method != "none"]
    lower, width, steps = table["age"].values, table["age_width"].values, steps_per_year(table)
    closed, last = int(np.isfinite(width).sum()), int(lower[-1])
    has_tail = closed < len(lower) and any(_last_extrapolated_age(k) >= last for k in all_keys)
    if has_tail:
        _refuse_past_open_class(last, all_keys)
    tail = np.arange(last, max(last, OLDEST_AGE * steps) + 1 if has_tail else last, steps)
    lower, width = np.r_[lower[:closed], tail], np.r_[width[:closed], np.full(len(tail), steps)]
    reported = (np.arange(len(lower)) < closed) & (lower <= last_reported)
    time = table["calendar"].values + table["calendar_width"].values / 2
    by_age = table.attrs.get(TIME_SCALE) != "duration"
    parts, every_part = {}, list(_parts(table))
    for place, (cause, instants, mixed) in enumerate(every_part):
        if (keys := by_cause[cause]).method == "none":
            continue
        given, fitted, asked, old, old_fitted = _ages(keys, np.minimum(lower, last), reported)
        middle = (lower + width / 2)[given] / steps
        from_birth = by_age and lower[given][0] == 0 and len(middle) > 1
        follows = keys.method == "standard" or any(LAWS[law].FROM_BIRTH for law in _laws(keys))
        parts[place] = PartPlan(
            keys,
            given,
            middle,
            fitted,
            asked,
            old,
            old_fitted,
            cause,
            instants,
            mixed,
            select=False,
            has_infancy=from_birth and keys.keep_spikes and not follows and not instants,
        )
    return Plan(lower, width, closed, time, len(every_part), parts)


def make_select_plan(table: xr.Dataset, settings: Graduate) -> Plan:
    """The plan for the select table, which is fitted whole and never extrapolated."""
    lower = table["entry_age"].values
    count, everywhere = len(lower), np.ones(len(lower), bool)
    parts, every_part = {}, list(_parts(table))
    for place, (cause, instants, mixed) in enumerate(every_part):
        if (keys := settings.for_select(cause)).method != "none":
            parts[place] = PartPlan(
                keys,
                slice(0, count),
                lower + 0.5,
                fitted=everywhere,
                asked=everywhere,
                old=~everywhere,
                old_fitted=~everywhere,
                cause=cause,
                instants=instants,
                mixed=mixed,
                select=True,
                has_infancy=False,
            )
    time = table["duration"].values.astype(float)
    return Plan(lower, np.ones(count), count, time, len(every_part), parts)


def _parts(table: xr.Dataset) -> Iterator[tuple[str, int, bool]]:
    """The `cause`, `instants` and `mixed` of each part in turn."""
    model, causes = competition_of(table, assumptions_of(table)), labels_of(table, "cause")
    mixed = (model.during & model.timed).tolist()
    for cause, during, both in zip(causes, model.during, mixed, strict=True):
        yield cause, 0 if during else model.steps, both
    yield from (
        (cause, model.steps, True) for cause, both in zip(causes, mixed, strict=True) if both
    )


def _last_extrapolated_age(keys: Graduation) -> float:
    """The age up to which a curve is carried on past the ages that it is fitted on."""
    if keys.extrapolate_to is not None:
        return keys.extrapolate_to
    return -1 if keys.old_age_law == "none" else np.inf


def _refuse_past_open_class(open_age: int, all_keys: list[Graduation]) -> None:
    for keys in all_keys:
        if (keys.extrapolate_to or 0) > open_age:
            raise Refusal(
                f"[graduate] extrapolate_to = {keys.extrapolate_to} lies inside the open class "
                f"{open_age}+, which cannot be split. Set extrapolate_to = {open_age} to graduate "
                "that class as a whole, or close it or move it up under [grid]."
            )


def _ages(
    keys: Graduation, lower: Integers, reported: Mask
) -> tuple[slice, Mask, Mask, Mask, Mask]:
    """`given`, `fitted`, `asked`, `old` and `old_fitted` of a `PartPlan`."""
    first, last = keys.ages or (0, np.inf)
    fitted = reported & (lower >= first) & (lower <= last)
    if not reported.any():
        raise Refusal(
            "[graduate] needs several ages, but the table has only an open class. Remove it."
        )
    if not fitted.any():
        raise Refusal(
            f"[graduate] ages = [{first}, {last}] holds no class that can be fitted: the closed "
            f"classes start at ages {lower[0]} to {lower[reported][-1]}. Choose ages among those."
        )
    places = np.flatnonzero(fitted | ((lower >= first) & (lower <= _last_extrapolated_age(keys))))
    given = slice(places[0], places[-1] + 1)
    lower, fitted = lower[given], fitted[given]
    old = (lower >= keys.old_age_from) & (keys.old_age_law != "none")
    fit_from = keys.old_age_fit_from
    if fit_from is None:
        fit_from = keys.old_age_from - OLD_AGE_FIT_SPAN
    old_fitted = fitted & (lower >= fit_from)
    if keys.old_age_law != "none" and not (old.any() and old_fitted.any()):
        raise Refusal(
            f"[graduate] old_age_law is to be fitted from age {fit_from} and to take over at "
            f"{keys.old_age_from}, but the fitted ages end at {lower[fitted][-1]}. Lower "
            "old_age_from and old_age_fit_from, or add older ages with extrapolate_to."
        )
    asked = (lower <= _last_extrapolated_age(keys)) if keys.extrapolate_to is not None else old
    return given, fitted, asked, old, old_fitted
