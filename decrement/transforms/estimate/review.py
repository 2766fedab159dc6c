"""What the estimates have to say in plain words."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.flags import Flag, flagged
from decrement.datasets.labels import cell_name
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import kind_of, tabulated_timing, with_default_method
from decrement.errors import counted
from decrement.models.competition import ROUNDING
from decrement.transforms.estimate.amounts import ESTIMATED
from decrement.transforms.estimate.methods import chosen_method
from decrement.transforms.estimate.temporary import temporary_cause
from decrement.transforms.rates import impossible, per

_finding = partial(Note, "estimate")
_warning = partial(_finding, warning=True)
_NEAR_THE_MOMENT = 0.1  # years
_UNFLAGGED = ("q_independent_amount", "select_q_independent", "select_q_independent_amount")


def review_estimate(table: xr.Dataset, settings: Estimate) -> list[Note]:
    """Where the compared methods part, and the doubts that no flag has a cell for."""
    kind = kind_of(table)
    if kind == "probabilities":
        return []
    notes = [*_caveats(table, kind, settings), *_comparisons(table, kind, settings)]
    notes += _unflagged_doubts(table)
    if kind == "records" and not tabulated_timing(table):
        notes += _mistimed(table, settings)
    temporary = temporary_cause(table, settings)
    if temporary and kind != "records" and table.sizes["cause"] > 1:
        notes.append(_other_causes(table, temporary))
    return notes


def _caveats(table: xr.Dataset, kind: str, settings: Estimate) -> Iterator[Note]:
    """What a user might take for granted, and wrongly."""
    if kind == "records" and settings.method not in (None, "DEG"):
        yield _finding(
            f"{settings.method} gives the crude probabilities by lives in the main table. Rates, "
            "and all that is built on them, use the exact exposure whatever the method."
        )
    squares = table.get("events_amount_squared")
    if squares is not None and squares.attrs.get("comment") == ESTIMATED:
        yield _finding(
            "The input has no squared amounts, so the limits by amounts take the spread of the "
            "amounts from the scatter of each group's mean claims between its cells; with one "
            "cell, as exponential. To use the true spread, name events_amount_squared under "
            "[input.columns]."
        )
    if kind == "movements" and (table["age_width"] > 1).any():
        yield _finding(
            "Movements in a class of several ages are taken as sums over its single years: "
            "at_start counts a life once for each birthday, not only as it enters the class."
        )


def _mistimed(table: xr.Dataset, settings: Estimate) -> Iterator[Note]:
    """Records show when in the year events fell, so the study's timing can be checked."""
    for cause, moment in settings.timing.items():
        own = table.sel(cause=cause)
        rest = per((own["exposure_initial"] - own["exposure"]).sum(), own["events"].sum())
        lived = 1 - float(rest)
        if abs(lived - (moment == "end")) > _NEAR_THE_MOMENT:
            text = (
                f'timing puts "{cause}" at the {moment} of the year of age, but its events fall '
                f"{lived:.0%} of the way through it on average. Check scale and exit_day under "
                "[time], or take the cause out of timing."
            )
            yield _warning(text)


def _comparisons(table: xr.Dataset, kind: str, settings: Estimate) -> Iterator[Note]:
    """The sampling error is half the width of the rate's interval, turned into probabilities."""
    if not settings.compare:
        return
    method = chosen_method(kind, with_default_method(table, settings))
    error = (np.exp(-table["rate_lower"]) - np.exp(-table["rate_upper"])) / 2
    agreeing = []
    for other in settings.compare:
        if other == method:
            continue
        # As a keyword, `method` would be sel's own argument.
        q = table["q_compared"].sel({"method": other}, drop=True)
        gap = q - table["q_independent"]
        apart = gap.where(abs(gap) > error).compute()
        if apart.count():
            yield _disagreement(other, method, apart, int(gap.count()))
        elif gap.count():
            agreeing.append(other)
        if outside := int(impossible(q).sum()):
            yield _finding(f"{other} lies outside 0 to 1 in {counted(outside, 'cell')}.")
    if agreeing:
        cells = "every cell" + " shown" * bool(flagged(table, Flag.SUPPRESSED).any())
        text = f"Within the sampling error of {method} in {cells}: {', '.join(agreeing)}."
        yield _finding(text)


def _disagreement(other: str, method: str, apart: xr.DataArray, compared: int) -> Note:
    """No probability is quoted, as with the exposure it could give a suppressed count back."""
    ages = apart["age"].values[apart.count(set(apart.dims) - {"age"}).values > 0]
    span = f"age {ages[0]}" if len(ages) == 1 else f"ages {ages[0]} to {ages[-1]}"
    count, higher = int(apart.count()), int((apart > 0).sum())
    side = {0: "lower", count: "higher"}.get(higher, f"higher in {higher:,} of them")
    return _finding(
        f"{other} parts from {method} by more than the sampling error in {count:,} of "
        f"{counted(compared, 'cell')}, at {span}, where it is {side}. "
        f"The widest gap is at {_largest(abs(apart))}."
    )


def _unflagged_doubts(table: xr.Dataset) -> Iterator[Note]:
    """`flag` speaks of the main table by lives; these are the same doubts about the others."""
    doubts = {
        f"{name} lies outside 0 to 1 and gives no dependent probability": impossible(table[name])
        for name in _UNFLAGGED
        if name in table
    }
    if "select_events" in table:
        unexposed = (table["select_events"] > 0) & (table["select_exposure"] == 0)
        doubts["The select table has events with no exposure, and so no rate,"] = unexposed
    for doubt, where in doubts.items():
        if count := int(where.sum()):
            text = f"{doubt} in {counted(count, 'cell')}, first at {_largest(where)}."
            yield _warning(text)


def _other_causes(table: xr.Dataset, temporary: str) -> Note:
    share = float(table["time_away"].sum()) / max(float(table["exposure"].sum()), ROUNDING)
    return _warning(
        f'Exposure leaves out the time away in "{temporary}". If the other causes\' events include '
        f"those of lives who were away, their rates are about {share:.1%} too high for the whole "
        "group. The q_temporary variables are right either way."
    )


def _largest(values: xr.DataArray) -> str:
    """The labels of the first cell that holds the largest value."""
    return cell_name(values, np.argwhere(values.values == np.nanmax(values.values))[0])
