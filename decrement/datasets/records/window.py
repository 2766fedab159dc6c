"""The window of observation, as instants on the records' clock."""

from datetime import date

from decrement.config.grid import Grid
from decrement.config.refusal import Refusal
from decrement.config.time import Time
from decrement.models.clock import NEVER, Clock, clock


def window(time: Time, grid: Grid, on: Clock, has_calendar: bool) -> tuple[float, float]:
    """When observation opens and closes, under `[time]` and the calendar edges of `[grid]`."""
    edges = grid.calendar if isinstance(grid.calendar, tuple) else None
    if not has_calendar and (edges or time.start is not None or time.end is not None):
        raise Refusal(
            "The study sets a window or calendar periods, but the records have no dates. "
            "Name a birth, entry or exit column under [input.columns], or take out start and "
            "end under [time] and calendar under [grid]."
        )
    opens = -NEVER if time.start is None else _instant("start", time.start, on)
    closes = NEVER if time.end is None else _instant("end", time.end, on)
    if edges:
        opens, closes = max(opens, on.new_year(edges[0])), min(closes, on.new_year(edges[-1]))
    return opens, closes


def _instant(key: str, moment: date | float, on: Clock) -> float:
    if not isinstance(moment, date):
        if on.kind == "decimal":
            return moment
        day = "01-01" if key == "start" else "12-31"
        raise Refusal(
            f"[time] {key} = {moment:g} is a decimal year, but the records have dates. "
            f"Write it as a date, such as {key} = {int(moment)}-{day}."
        )
    day_number = (moment - date(1970, 1, 1)).days + (key == "end")
    if on.kind != "decimal":
        return day_number
    first, following = (clock("anniversary").new_year(moment.year + n) for n in (0, 1))
    return moment.year + (day_number - first) / (following - first)
