"""Birth, entry and exit, read and checked from whichever dates, ages and lengths a record gives."""

from dataclasses import dataclass, replace

import numpy as np

from decrement.config.grid import OLDEST_AGE
from decrement.config.study import Tabulation
from decrement.config.time import UNITS_PER_YEAR, Time
from decrement.datasets.window import extraction, window
from decrement.inputs.files.values import duration_days, is_duration
from decrement.inputs.records.columns import ENDS, INSTANTS, LINKS, RecordRows
from decrement.models.arrays import Array, Instants, Mask, Places
from decrement.models.clock import DAYS_PER_YEAR, NEVER, Clock, Lifelines

_DATES = (*INSTANTS, "reported")
_SET_END = "If such rows are still observed, set end under [time]."
# A spell this long is impossible, and is still far from the ends of the clock.
_LONGEST = 2 * OLDEST_AGE
# Offices rate some lives as older or younger than they are, but seldom by more than this.
_MOST_YEARS_RATED = 20


@dataclass(frozen=True)
class Timeline:
    """The three points of each spell. An exit date is here the start of its day."""

    birth: Lifelines | None
    entry: Instants
    exit: Instants


@dataclass(frozen=True)
class SpellTimes:
    """The fields of `Spells` that say when each starts and ends, and where its clocks start."""

    birth: Lifelines | None
    issue: Instants
    issue_age: Places | None
    start: Instants
    end: Instants
    exit_day: int
    born: Instants | None
    as_at: Instants | None = None


def timeline(given: dict[str, Instants], clock: Clock, time: Time) -> Timeline:
    """Work out the points from the roles that `find_record_columns` chose, none of them blank."""
    if not given.keys() & {"birth", "entry", "exit"}:
        zero = np.zeros_like(next(iter(given.values())))
        given = given | {"birth" if given.keys() & {"entry_age", "exit_age"} else "entry": zero}
    birth = _birth(given, clock, time)
    points = {point: given.get(point) for point in ("entry", "exit")}
    for point in points:
        if points[point] is None and birth and f"{point}_age" in given:
            points[point] = clock.instant_at(birth, given[f"{point}_age"])
    entry, exit_ = points.values()
    if entry is None:
        assert exit_ is not None
        entry = _after(exit_, -given["followup"], clock, time)
    if exit_ is None:
        exit_ = _after(entry, given["followup"], clock, time)
    return Timeline(birth, entry, exit_)


def _birth(given: dict[str, Instants], clock: Clock, time: Time) -> Lifelines | None:
    if "birth" in given:
        return clock.born_at(given["birth"])
    for point in ("entry", "exit"):
        if point in given and f"{point}_age" in given:
            return clock.aged(given[f"{point}_age"], given[point])
    for point, age, sign in (("entry", "exit_age", -1), ("exit", "entry_age", 1)):
        if point in given and age in given:
            years = given["followup"] / UNITS_PER_YEAR[time.followup_unit]
            return clock.aged(given[age] + sign * years, given[point])
    return None


def _after(instant: Instants, length: Array, clock: Clock, time: Time) -> Array:
    if clock.kind == "decimal":
        return instant + length / UNITS_PER_YEAR[time.followup_unit]
    if time.followup_unit == "days":
        return instant + length
    return clock.instant_at(clock.born_at(instant), length / UNITS_PER_YEAR[time.followup_unit])


def read_times(rows: RecordRows, clock: Clock, settings: Tabulation, event: Mask) -> SpellTimes:
    """The times of each spell. Rows whose times cannot be right are rejected."""
    roles = [role for role in LINKS if role in rows.columns.places]
    _, closes = window(settings.time, settings.grid, clock, rows.columns.has_calendar)
    may_be_open = _role_that_only_ends(roles)
    durations = [role for role in roles if role not in INSTANTS and is_duration(rows.column(role))]
    time = settings.time
    if "followup" in durations:
        time = time.model_copy(update={"followup_unit": "days"})
    given, still_open = {}, np.zeros(len(event), dtype=bool)
    for role in roles:
        given[role], blank = _read(rows, role, clock, time, role in durations)
        if role == may_be_open:
            still_open = blank
        else:
            rows.check(blank, f"missing {role}", f"{{{role}}} is missing")
    if may_be_open:
        example = f"{{{may_be_open}}} is blank, but {{status}} is an event"
        rows.check(still_open & event, f"event with a blank {may_be_open}", example)
        if closes == NEVER and not settings.ends_elsewhere:
            example = f"{{{may_be_open}}} is blank, and the window has no end"
            rows.check(still_open, f"blank {may_be_open}", example, _SET_END)

    if ages := [role for role in durations if role != "followup"]:
        if rows.columns.dated:
            given |= _dates_by_durations(given, durations)
        given |= {role: given[role] / DAYS_PER_YEAR for role in ages}
    if rows.columns.birth_is_year:
        given["birth"] = _born_in_mid_year(rows, given)
    if no_exit := not {*ENDS} & {*roles}:
        given["followup"], still_open = np.zeros(len(event), np.int32), ~still_open
        time = time.model_copy(update={"followup_unit": "days"})
    points = timeline(given, clock, time)
    finish = np.where(still_open, NEVER, points.exit) if still_open.any() else points.exit
    _check_order(rows, points, given.get("birth"), finish, clock, roles)
    exit_day = int(
        rows.columns.dated and ("exit" in roles or no_exit) and time.exit_day == "included"
    )
    finish = finish + 1 if exit_day else finish
    issue, issue_age = _read_issue(rows, points, given.get("birth"), clock, time)
    birth = _attained_age(points, given.get("birth"), issue, issue_age, clock, time)
    last_seen = finish
    if (unseen := ((finish > closes) | still_open) & ~event).any():
        until = points.entry if settings.ends_elsewhere else np.maximum(closes, points.entry)
        last_seen = np.where(unseen, until, finish)
    born = given["birth"] if "birth" in roles else None
    times = SpellTimes(birth, issue, issue_age, points.entry, finish, exit_day, born)
    roles += [role for role in ("issue", "issue_age") if role in rows.columns.places]
    _check_ages(rows, times, last_seen, clock, roles)
    _look_for_signs(rows, given | {"issue": issue}, still_open, event)
    if "as_at" not in rows.columns.places:
        return times
    as_at = read_instants(rows, "as_at", clock, time)
    return replace(times, start=np.maximum(times.start, as_at), as_at=as_at)


def read_instants(rows: RecordRows, role: str, clock: Clock, time: Time) -> Instants:
    """A role's dates or decimal years. Rows with none are rejected."""
    values, blank = _read(rows, role, clock, time, in_days=False)
    rows.check(blank, f"missing {role}", f"{{{role}}} is missing")
    return values


def read_reported(
    rows: RecordRows, clock: Clock, time: Time, day: Instants, event: Mask
) -> Array | None:
    """When each event became known, given the day on which it happened."""
    if time.extracted is None:
        return None
    if "reported" not in rows.columns.places:
        return np.full(len(event), np.nan)
    reported, blank = _read(rows, "reported", clock, time, in_days=False)
    mend = "For an event that was known at once, repeat its own date."
    rows.check(event & blank, "missing reported", "{reported} is missing for an event", mend)
    early = clock.before(reported, np.floor(day) if rows.columns.dated else day)
    rows.check(event & early, "reported before the event", "{reported} is before the event", mend)
    late = clock.before(extraction(time, clock), reported + rows.columns.dated)
    example, mend = f"{{reported}} is after {time.extracted}", "Check extracted under [time]."
    rows.check(event & late, "reported after the extraction", example, mend)
    return np.where(event, reported, np.nan)


def _born_in_mid_year(rows: RecordRows, given: dict[str, Instants]) -> Instants:
    """1 July of each year of birth, or the entry if that is earlier in the same year."""
    years = given["birth"]
    mend = "Beside dates, give the birth as a date or as a whole year."
    rows.check(years % 1 != 0, "fractional year of birth", "{birth} is not a whole year", mend)
    rows.signs.look_at_times("birth year", years, rows.bad, dated=False)
    rows.signs.warn(
        ~rows.bad,
        "the birth is a year alone, so it is taken as 1 July, or as the entry if that is earlier "
        "in the year. An age may be out by half a year; give the dates if they are known.",
    )
    january = (12 * (years.astype(np.int64) - 1970)).astype("datetime64[M]")
    first, middle = ((january + n).astype("datetime64[D]").astype(np.int32) for n in (0, 6))
    return np.clip(given["entry"], first, middle) if "entry" in given else middle


def _look_for_signs(
    rows: RecordRows, given: dict[str, Instants], still_open: Mask, event: Mask
) -> None:
    """Count what speaks for placeholders among the dates of the good rows."""
    places, dated = rows.columns.places, rows.columns.dated
    for role in {places[role]: role for role in INSTANTS if role in places}.values():
        if role == "as_at":  # a snapshot has one day for all its rows
            continue
        unknown = rows.bad | still_open if role == "exit" else rows.bad
        rows.signs.look_at_times(role, given[role], unknown, dated)
    if "exit" in places:
        rows.signs.look_at_events(given["exit"], event & ~rows.bad, dated)


def _read_issue(
    rows: RecordRows, points: Timeline, born: Instants | None, clock: Clock, time: Time
) -> tuple[Instants, Places | None]:
    """When duration starts, and the age then if the records state it."""
    issue, age, places = points.entry, None, rows.columns.places
    if "issue" in places and places["issue"] != places.get("entry"):
        issue = read_instants(rows, "issue", clock, time)
        mend = 'If observation starts at issue, set entry = "" under [input.columns].'
        late = clock.before(points.entry, issue)
        rows.check(late, "issue after entry", "{issue} is after the spell's start", mend)
        if points.birth:
            unborn = clock.before(issue, clock.birthday(points.birth, 0) if born is None else born)
            rows.check(unborn, "issue before birth", "{issue} is before the birth")
    if "issue_age" in places:
        years, blank = _read(rows, "issue_age", clock, time, in_days=False)
        rows.check(blank, "missing issue_age", "{issue_age} is missing")
        mend = "An exact age at the start of observation is entry_age."
        rows.check(years % 1 != 0, "fractional issue_age", "{issue_age} is not whole", mend)
        rows.check(years > OLDEST_AGE, "impossible issue_age", "{issue_age} is no age")
        age = years.astype(np.int32)
        if points.birth:
            apart = abs(age - clock.age_at(points.birth, issue)) > _MOST_YEARS_RATED
            rows.warn(apart, f"issue_age is over {_MOST_YEARS_RATED} years from the age by birth")
    return issue, age


def _attained_age(
    points: Timeline,
    born: Instants | None,
    issue: Instants,
    issue_age: Places | None,
    clock: Clock,
    time: Time,
) -> Lifelines | None:
    """When attained age changes, under `age_basis` and `age_changes`."""
    birth = points.birth
    if birth and time.age_basis != "last":
        born = clock.birthday(birth, 0) if born is None else born
        birth = clock.born_earlier(born, 6 if time.age_basis == "nearest" else 12)
    if birth and time.age_changes == "birthday":
        return birth
    if birth and issue_age is None:
        issue_age = clock.whole_age(birth, issue)
    return None if issue_age is None else clock.born_at(issue).older(issue_age)


def _dates_by_durations(given: dict[str, Instants], durations: list[str]) -> dict[str, Instants]:
    """The dates that lie so many days from a given one. By way of years they could be a day out."""
    dates = {role: given[role] for role in INSTANTS if role in given}
    for role in durations * len(durations):
        earlier, later = LINKS[role]
        if earlier in dates:
            dates.setdefault(later, dates[earlier] + given[role])
        elif later in dates:
            dates[earlier] = dates[later] - given[role]
    if "birth" in dates:
        dates["birth"] = np.floor(dates["birth"]).astype(np.int32)
    return dates


def _role_that_only_ends(roles: list[str]) -> str | None:
    """The role that may be blank, since nothing but the exit depends on it."""
    ends = [role for role in roles if role in ENDS]
    return ends[0] if len(ends) == 1 else None


def _read(
    rows: RecordRows, role: str, clock: Clock, time: Time, in_days: bool
) -> tuple[Instants, Mask]:
    """A role's values, with a harmless one wherever it is blank or bad; and where it is blank."""
    cell, dated = f"{{{role}}}", role in _DATES and rows.columns.dated
    if is_year := role == "birth" and rows.columns.birth_is_year:
        dated = False
    values: Instants
    if in_days:
        values = duration_days(rows.column(role))
        blank = np.isnan(values)
    else:
        values, blank = rows.times(role, dated)
    if not dated:
        values = np.nan_to_num(values)
    if role in _DATES:
        lowest, highest = (0, 9999) if is_year else (clock.new_year(0), clock.new_year(10_000))
        problem = "is not in the years 0 to 9999"
    else:
        unit = "days" if in_days else time.followup_unit if role == "followup" else "years"
        lowest, highest = 0, _LONGEST * UNITS_PER_YEAR[unit]
        problem = f"is not between 0 and {OLDEST_AGE} years"
    if values.min(initial=lowest) < lowest or values.max(initial=lowest) > highest:
        wild = (values < lowest) | (values > highest)
        mend = "Check followup_unit under [time]." * (role == "followup" and not in_days)
        rows.check(wild, f"impossible {role}", f"{cell} {problem}", mend)
        values = np.where(wild, 0, values)
    return values, blank


def _check_order(
    rows: RecordRows,
    points: Timeline,
    born: Instants | None,
    finish: Instants,
    clock: Clock,
    roles: list[str],
) -> None:
    backwards = clock.before(finish, points.entry)
    example = _quoting(roles, ("exit", "entry"), ("exit_age", "entry_age"), joint="is before")
    rows.check(backwards, "exit before entry", example or _all(roles, "put exit before entry"))
    if points.birth:
        example = _quoting(roles, ("birth", "entry"), joint="is after")
        unborn = clock.before(
            points.entry, clock.birthday(points.birth, 0) if born is None else born
        )
        rows.check(unborn, "birth after entry", example or _all(roles, "put birth after entry"))


def _check_ages(
    rows: RecordRows, times: SpellTimes, last_seen: Instants, clock: Clock, roles: list[str]
) -> None:
    lives, latest = times.birth or clock.born_at(times.issue), last_seen.max(initial=-NEVER)
    if not len(last_seen) or clock.age_bounds(lives, latest, latest)[1] <= OLDEST_AGE:
        return
    # An end that never comes has been rejected, and a later one than this is impossible anyway.
    last_seen = np.clip(last_seen, times.start, clock.new_year(10_001))
    years, what = clock.age_at(lives, last_seen), "an age" if times.birth else "a duration"
    example = _all(roles, f"give {what} above {OLDEST_AGE} years")
    mend = 'If the exit stands for "still in force", set end under [time].' * ("exit" in roles)
    rows.check(years >= OLDEST_AGE + 1, "impossible age", example, mend)


def _quoting(roles: list[str], *pairs: tuple[str, str], joint: str) -> str | None:
    return next((f"{{{a}}} {joint} {{{b}}}" for a, b in pairs if a in roles and b in roles), None)


def _all(roles: list[str], problem: str) -> str:
    return ", ".join(f"{{{role}}}" for role in roles) + f" {problem}"
