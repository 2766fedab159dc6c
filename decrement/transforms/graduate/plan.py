"""Which ages each cause is fitted on, and which it is given at."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from decrement.config.graduate import OLD_AGE_FIT_SPAN, Graduate, Graduation
from decrement.config.grid import OLDEST_AGE
from decrement.errors import Refusal
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.laws import LAWS
from decrement.transforms.rates import require_cause

OLD_AGE = "old-age"


@dataclass(frozen=True)
class CausePlan:
    """One cause's keys, laid on the ages in `given`, which are those that get a rate.

    `fitted` marks the ages whose data are used; `asked`, those that the study wants extrapolated;
    `old` and `old_fitted`, where the old-age law gives the rates and where it takes its data.
    """

    keys: Graduation
    given: slice
    middle: Array
    fitted: Mask
    asked: Mask
    old: Mask
    old_fitted: Mask


@dataclass(frozen=True)
class Plan:
    """The graduation of a table. `causes` holds only those that are graduated, by their place.

    An open class has no midpoint, so it is never fitted on. If a curve is to reach it, single
    years stand in for it: of the plan's `ages` ages, the first `closed` are the table's own.
    """

    ages: int
    closed: int
    time: Array
    causes: dict[int, CausePlan]

    @property
    def ranked_laws(self) -> list[str]:
        """The laws among which some cause picks."""
        lists = [plan.keys.laws for plan in self.causes.values() if plan.keys.method == "best"]
        return list(dict.fromkeys(name for laws in lists for name in laws))

    @property
    def parameters(self) -> list[str]:
        """Labels of all the parameters that are fitted."""
        labels = []
        for plan in self.causes.values():
            for name in plan.keys.laws if plan.keys.method == "best" else [plan.keys.method]:
                labels += parameter_labels(name) if name in LAWS else []
            if plan.old.any():
                labels += parameter_labels(plan.keys.old_age_law, OLD_AGE)
        return list(dict.fromkeys(labels))


def parameter_labels(law: str, prefix: str = "") -> list[str]:
    """Labels along the `parameter` dimension, such as ``gompertz B``."""
    return [f"{prefix} {law} {name}".strip() for name in LAWS[law].RANGES]


def extended(table: xr.Dataset, settings: Graduate) -> xr.Dataset:
    """The table with unreported classes added, as far as any cause is extrapolated."""
    ends = [keys.extrapolate_to or 0 for keys in _keys_by_place(table, settings).values()]
    age, width = table["age"].values, table["age_width"].values
    end = max(ends, default=0)
    if np.isinf(width[-1]) or end < age[-1] + width[-1]:
        return table
    added = np.arange(age[-1] + width[-1], end + 1, width[-1]).astype(np.int64)
    fill = {name: 0 if name == "flag" else np.nan for name in table.variables}
    longer = table.reindex(age=np.concatenate([age, added]), fill_value=fill)
    longer["age"].attrs = table["age"].attrs
    return longer.assign_coords(age_width=longer["age_width"].fillna(width[-1]))


def make_plan(table: xr.Dataset, settings: Graduate, last_reported: int) -> Plan:
    """The plan for a table that is already `extended`. Refuses keys that its ages cannot meet."""
    by_place = _keys_by_place(table, settings)
    lower, width = table["age"].values, table["age_width"].values
    closed = int(np.isfinite(width).sum())
    if closed < len(lower) and any(
        _last_extrapolated_age(keys) >= lower[-1] for keys in by_place.values()
    ):
        _refuse_past_open_class(int(lower[-1]), list(by_place.values()))
        years = np.arange(lower[-1], max(lower[-1], OLDEST_AGE) + 1)
        middle = np.concatenate([lower[:-1] + width[:-1] / 2, years + 0.5])
        lower = np.concatenate([lower[:-1], np.full(len(years), lower[-1])])
    else:
        lower, middle = lower[:closed], (lower + width / 2)[:closed]
    time = table["calendar"].values + table["calendar_width"].values / 2
    reported = (np.arange(len(lower)) < closed) & (lower <= last_reported)
    causes = {place: _plan_cause(keys, lower, middle, reported) for place, keys in by_place.items()}
    return Plan(len(lower), closed, time, causes)


def _keys_by_place(table: xr.Dataset, settings: Graduate) -> dict[int, Graduation]:
    for cause in settings.causes:
        require_cause(cause, table["cause"], "[graduate.causes]")
    keys = [settings.for_cause(str(cause)) for cause in table["cause"].values]
    return {place: each for place, each in enumerate(keys) if each.method != "none"}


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


def _plan_cause(keys: Graduation, lower: Integers, middle: Array, reported: Mask) -> CausePlan:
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
    return CausePlan(keys, given, middle[given], fitted, asked, old, old_fitted)
