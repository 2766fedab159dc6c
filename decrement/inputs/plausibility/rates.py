"""Rates that no population has.

A high rate alone proves little: lapses, sickness and intensive care pass 1 a year. What gives a
wrong unit away is mortality's steep rise with age, found at many times mortality's level.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from decrement.datasets.labels import class_label
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import ALL, scale_of
from decrement.inputs.plausibility.words import may_be_frequent, means_death
from decrement.models.arrays import Array, Mask, quotient

# A cell with fewer events says little about its rate.
_FEWEST_EVENTS = 10
# Adult mortality, roughly: Gompertz's law, and the slopes of its logarithm that populations show.
_RATE_AT_65, _SLOPE = 0.012, 0.09
_ADULT_AGES, _SLOPES = (30, 97), (0.04, 0.16)
_TIMES_MORTALITY = 40
_HIGH_RATE = 1.5
# Events a year that not even a hospital's counts reach, and that no published table of rates does.
_MOST_COUNTED, _MOST_GIVEN = 250, 30
_MOST_CHILDREN = 15
_SHORTEST_LIFE, _LONGEST_LIFE = 2, 130
_TOO_HIGH = "far above any population's"
_CHECK_UNITS = (
    "Check that the exposure is in years and not in thousands, that the columns of events and "
    "exposure are not swapped, and that rates per 1,000 or 100,000 have per = 1000 or the like."
)


@dataclass(frozen=True)
class _Curves:
    """Rates along age, which is the first axis, with the weight of each: 0 if it says little."""

    age: Array
    rate: Array
    weight: Array

    def mostly_above(self, limit: float) -> Mask:
        solid = self.weight > 0
        return 2 * (solid & (self.rate > limit)).sum(axis=0) > solid.sum(axis=0)

    def times_mortality(self) -> Array:
        """For a curve that rises with age as mortality does, its level over that; else NaN."""
        adult = (self.age >= _ADULT_AGES[0]) & (self.age <= _ADULT_AGES[1])
        age, weight = self.age[adult, None], self.weight[adult]
        log = np.log(np.where(weight > 0, self.rate[adult], 1))
        total = weight.sum(axis=0)
        mean_age, mean_log = (quotient((weight * x).sum(axis=0), total) for x in (age, log))
        spread = (weight * (age - mean_age) ** 2).sum(axis=0)
        spread = np.where(spread > 1e-6, spread, np.nan)
        slope = (weight * (age - mean_age) * log).sum(axis=0) / spread
        # Hundreds of groups are searched, so the slope must clear its error by a wide margin.
        rises = (slope - 3 / np.sqrt(spread) > _SLOPES[0]) & (slope < _SLOPES[1])
        return np.where(rises, np.exp(mean_log - _SLOPE * (mean_age - 65)) / _RATE_AT_65, np.nan)


def rate_warnings(
    table: xr.Dataset, name: str, by_age: bool, of_records: bool = False
) -> Iterator[str]:
    """The first curve of a table, of counts or of given rates, whose level cannot be meant."""
    counted = "events" in table and "exposure" in table
    figure = table.get("events" if counted else "rate")
    if figure is None or not {"age", "cause"} <= set(figure.dims):
        return
    others = [dim for dim in figure.dims if dim not in ("age", "cause")]
    values = figure.transpose("age", *others, "cause").values
    if not (values > (_FEWEST_EVENTS - 1 if counted else _HIGH_RATE)).any():
        return
    exposure = table["exposure"].transpose("age", *others).values if counted else None
    rare = np.array([not may_be_frequent(str(cause)) for cause in table["cause"].values])
    every, mortal = (_curves(table, values, exposure, causes) for causes in (np.True_, rare))

    def at(curves: Mask) -> str:
        places = np.unravel_index(int(curves.argmax()), values.shape[1:-1])
        labels = [
            (dim, table[dim].values[place]) for dim, place in zip(others, places, strict=True)
        ]
        named = [f'{dim} "{label}"' for dim, label in labels if table.sizes[dim] > 1]
        return ", ".join([name, *named]) if not curves.all() else name

    high = ((mortal.rate > _HIGH_RATE) & (mortal.weight > 0)).any(axis=0) & by_age
    if high.any():
        times = mortal.times_mortality()
        if (wrong := high & (times > _TIMES_MORTALITY)).any():
            mend = _mend(times[wrong.argmax()], counted, of_records)
            yield (
                f"{at(wrong)}: the rates rise with age as mortality does, but are {_TOO_HIGH}. "
                f"{mend}"
            )
            return
        if counted and not of_records and (wrong := high & _are_inverted(mortal)).any():
            yield (
                f"{at(wrong)}: the rates are {_TOO_HIGH}, and fall with age. "
                "Are the columns of events and exposure swapped? Name them under columns."
            )
            return
    limit = _MOST_COUNTED if counted else _MOST_GIVEN
    if not of_records and (wrong := every.mostly_above(limit)).any():
        mend = _CHECK_UNITS if counted else _mend(1000, counted, of_records)
        yield f"{at(wrong)}: most rates are above {limit} a year for each life. {mend}"


def _curves(
    table: xr.Dataset, values: Array, exposure: Array | None, causes: Mask | np.bool_
) -> _Curves:
    """The sum of these causes. Given rates weigh as if their error were 1%."""
    width = table["age_width"].values
    summed = values.sum(axis=-1, where=causes & ~np.isnan(values)).reshape(len(width), -1)
    if exposure is None:
        rate, weight = summed, 1e4 * (summed > 0)
    else:
        rate = quotient(summed, exposure.reshape(summed.shape))
        solid = (summed >= _FEWEST_EVENTS) & np.isfinite(rate)
        weight = np.where(solid, np.minimum(summed, 1e4), 0)
    # Those who die in a wide class are its older members.
    age = table["age"].values + np.where(np.isinf(width), 10, np.maximum(width / 2, width - 20))
    return _Curves(age, rate, weight)


def _are_inverted(curves: _Curves) -> Mask:
    times = _Curves(curves.age, quotient(np.ones(1), curves.rate), curves.weight).times_mortality()
    return (times < _TIMES_MORTALITY) & curves.mostly_above(_HIGH_RATE)


def _mend(times: float, counted: bool, of_records: bool) -> str:
    if of_records:
        return "Check followup_unit under [time], and the column of count."
    if counted:
        return "If the population is in thousands, multiply it out: exposure is in years of life."
    per = 100 if times < 200 else 1000 if times < 10_000 else 100_000
    return f"If they are per {per:,}, set per = {per} beside path, or else to their own scale."


def fertility_warnings(table: xr.Dataset, name: str) -> Iterator[str]:
    """A schedule that gives a woman more children than any population has had."""
    width = table["age_width"].where(np.isfinite(table["age_width"]), 1)
    if ((table["rate"] * width).sum(["age", "cause"]) > _MOST_CHILDREN).any():
        yield (
            f"{name}: the rates come to over {_MOST_CHILDREN} children a woman. They must be "
            "births per woman and year: if each spans a class of five years, set per = 5 beside "
            "path, and if they are per thousand, per = 1000."
        )


def open_class_warnings(table: xr.Dataset, name: str) -> Iterator[str]:
    """A probability of 1 in an open class. From 100 on, too few are left for it to matter."""
    last = table.isel(age=-1)
    if np.isfinite(last["age_width"]) or last["age"] >= 100:
        return
    certain = "q_independent" in last and (last["q_independent"] == 1).any()
    if certain or ("q_dependent" in last and (last["q_dependent"].sum("cause") > 0.9999).any()):
        yield (
            f"{name}: q is 1 in the open class {class_label(int(last['age']), np.inf)}. A printed "
            "life table means that all die some day, but it is read as all leaving within a year. "
            "Give the rates (mx) as rate, in place of the probabilities, or name the column ex."
        )


def life_span_warnings(table: xr.Dataset, said: Iterable[Note]) -> Iterator[str]:
    """Life tables in which life is impossibly short or long, whatever their shape."""
    causes = [str(cause) for cause in table["cause"].values]
    age = table["age"].values
    if "ex" not in table or age[0] >= 80 or not all(c == ALL or means_death(c) for c in causes):
        return
    if scale_of(table) != "age" or any(_TOO_HIGH in note.text for note in said):
        return
    ex = table["ex"].isel(age=0)
    if "events" in table:
        ex = ex.where(table["events"].sum(["age", "cause"]) >= 10 * _FEWEST_EVENTS)
    ex = ex.compute()
    if age[-1] - age[0] >= 10 and (ex < _SHORTEST_LIFE).any():
        yield f"Life expectancy at {age[0]} is under {_SHORTEST_LIFE} years. {_CHECK_UNITS}"
    if (age[0] + ex > _LONGEST_LIFE).any() and age[-1] >= 65:
        yield (
            f"Life expectancy at {age[0]} reaches beyond age {_LONGEST_LIFE}. Check that the "
            "exposure is in years and not in days or months, that all deaths are counted, and that "
            "per does not divide rates that were divided already."
            + " Check the graduated rates of the oldest ages too."
            * ("rate_graduated" in table)
        )
