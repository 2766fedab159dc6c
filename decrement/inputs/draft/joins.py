"""Which of some tables make a study together, and in which parts."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from decrement.inputs.cells.long_table import AXES
from decrement.inputs.draft.roles import missing_roles
from decrement.inputs.draft.tables import Table
from decrement.inputs.draft.toml import comment, quoted
from decrement.inputs.files.sheet import folded_name

_STARTS = {"entry", "issue", "as_at"}
_ENDS = {"exit", "exit_age", "followup"}
_KINDS = ("records", "exposures", "movements", "probabilities", "events", "exposure")


@dataclass(frozen=True)
class Join:
    """The input of a study: one table, or events with their exposure; and any terminations."""

    tables: list[Table]
    terminations: Table | None = None

    @property
    def kind(self) -> str:
        holds = self.tables[0].holds
        return "exposures" if holds in ("events", "exposure") else holds

    @property
    def parts(self) -> list[Table]:
        return [*self.tables, *filter(None, [self.terminations])]


def best_join(tables: Sequence[Table]) -> Join:
    """The most complete study; of equals the one nearest to raw records, and then the first."""
    tables = _alike_together(tables)
    joins = [*_with_terminations(tables), *_with_exposure(tables), *(Join([t]) for t in tables)]
    return min(joins, key=_rank)


def lacking(join: Join) -> list[str]:
    """The roles that no column was found for."""
    first = join.tables[0]
    if len(join.tables) > 1:
        return []
    if first.guess is None:
        return {"events": ["exposure"], "exposure": ["events"]}.get(first.holds, [])
    roles = {*first.columns, *["age"] * ("{age}" in first.columns.values())}
    if join.terminations or ("as_at" in roles and "exit" not in roles):
        roles |= {"exit", "status"}
    return missing_roles(join.kind, roles)


def _rank(join: Join) -> tuple[object, ...]:
    first, last = join.tables[0], join.tables[-1]
    open_questions = sum(line.startswith("# To do") for line in first.remarks)
    return (
        len(lacking(join)) + open_questions,
        -len(join.parts),
        _KINDS.index(join.kind),
        first.series != last.series,
        "population_at" in last.keys,  # years lived are better than head counts
        -len(first.columns) - len(first.groups),
    )


def _alike_together(tables: Sequence[Table]) -> list[Table]:
    """One table for files that are laid out alike, such as a year's snapshots."""
    alike: dict[object, Table] = {}
    for number, table in enumerate(tables):
        layout = table.sheet.header if table.sheet else table.series or number
        key = repr((table.holds, table.keys, table.publisher, layout))
        if (first := alike.setdefault(key, table)) is not table:
            alike[key] = replace(first, paths=[*first.paths, *table.paths])
    return [_told_apart(table) for table in alike.values()]


def _told_apart(table: Table) -> Table:
    """Files of cells with no years would repeat each other's cells, so their names label them."""
    if len(table.paths) == 1 or table.holds == "records" or table.guess is None:
        return table
    if {"calendar", "{calendar}"} & {
        *table.columns,
        *table.columns.values(),
    } or "labels" in table.keys:
        return table
    if table.holds == "exposures" and not table.columns.keys() & {"events", "exposure"}:
        return table
    name = "calendar" if all(re.fullmatch(r"\d{4}", p.stem) for p in table.paths) else "file"
    groups = table.groups and [*table.groups, *[name] * (name == "file")]
    return replace(table, keys=table.keys | {"labels": {name: "{file}"}}, groups=groups)


def _with_terminations(tables: Sequence[Table]) -> Iterator[Join]:
    for records in (t for t in tables if t.holds == "records" and _STARTS & t.columns.keys()):
        for other in (table for table in tables if table is not records):
            ids = _ids(records, other)
            if not ids or not (ended := _day_of_event(other)):
                continue
            # Two files of whole spells are not policies and their claims.
            if (
                other.named("entry")
                or other.named("as_at")
                or (other.named("issue") and records.named("exit"))
            ):
                continue
            status = [
                name for name in other.named("status") + other.named("cause") if name != ended
            ]
            columns = {"id": ids[1], "exit": ended} | ({"status": status[0]} if status else {})
            # With the exits elsewhere, a date that only comes last in time is no exit.
            has_exit = records.named("exit") and "status" in records.columns
            spare = {"count", *_ENDS, "status"} - ({"exit", "status"} if has_exit else set())
            own = {role: name for role, name in records.columns.items() if role not in spare}
            own |= {
                role: "" for role in sorted(spare) if records.sheet and records.sheet.find_all(role)
            }
            yield Join(
                [replace(records, columns={"id": ids[0]} | own)], replace(other, columns=columns)
            )


def _ids(records: Table, other: Table) -> tuple[str, str] | None:
    """The columns by which two tables are matched: those of one name, if there are such."""
    if not (records.sheet and other.sheet):
        return None
    own, theirs = records.named("id"), other.named("id")
    for name in own or records.sheet.header[:1]:
        if places := other.sheet.find_all(name):
            return name, other.sheet.header[places[0]]
    return (own[0], theirs[0]) if own and theirs else None


def _day_of_event(table: Table) -> str | None:
    if not (table.sheet and table.guess):
        return None
    known = {
        n for name in ("birth", "issue", "entry", "as_at", "reported") for n in table.named(name)
    }
    dates = [table.sheet.header[place] for place in table.guess.dates]
    dates = [name for name in dates if name not in known]
    named = [
        n for n in table.named("exit") + table.named("ended") if n in dates or n.lower() != "died"
    ]
    return next(iter(named or (dates if len(dates) == 1 else [])), None)


def _with_exposure(tables: Sequence[Table]) -> Iterator[Join]:
    for exposure in (table for table in tables if table.holds == "exposure" and _has_ages(table)):
        for table in tables:
            events = table if table.holds == "events" else _as_register(table)
            if events and _has_ages(events) and events.series[:1] == exposure.series[:1]:
                yield Join(_with_shared_groups(events, exposure))
            elif events and _has_ages(events) and not (events.publisher and exposure.publisher):
                yield Join([events, exposure])


def _has_ages(table: Table) -> bool:
    return not table.guess or bool(
        {"age", "{age}", "birth"} & {*table.columns, *table.columns.values()}
    )


def _as_register(table: Table) -> Table | None:
    """The table as one with a row for each event, if it has their times and no figures."""
    if (
        table.named("events")
        or table.named("exposure")
        or table.holds not in ("records", "exposures")
    ):
        return None
    if any(table.named(name) for name in _STARTS):
        return None
    ended = _day_of_event(table)
    found = {role: names[0] for role in ("birth", *AXES) if (names := table.named(role))}
    if ages := table.named("age_at_death"):
        found["age"] = ages[0]
    if ended:
        found = {role: name for role, name in found.items() if role != "calendar"} | {"exit": ended}
    found.pop("age" if ended and "birth" in found else "birth", None)
    if not found.keys() & {"exit", "calendar"}:
        return None
    return replace(table, holds="events", keys=table.keys | {"row_is_event": True}, columns=found)


def _with_shared_groups(events: Table, exposure: Table) -> list[Table]:
    """Only a column that both tables have can make groups."""
    both = [events, exposure]
    own, theirs = map(_groups_of, both)
    header = events.sheet.header if events.sheet else []
    own |= {folded_name(name): name for name in header if folded_name(name) in theirs}
    shared = [name for key, name in own.items() if key in theirs]
    tables = []
    for table in both:
        remarks = list(table.remarks)
        for name in (name for name in table.groups if folded_name(name) not in own.keys() & theirs):
            remarks += comment(
                f"To do: the other table has no {quoted(name)}. If it has these groups under "
                "another name, give both columns one name and list it as group."
            )
        tables.append(replace(table, groups=shared, remarks=remarks))
    return tables


def _groups_of(table: Table) -> dict[str, str]:
    labels = table.keys.get("labels")
    names = [*table.groups, *_varied(table), *["sex"] * ("{sex}" in table.columns.values())]
    names += [name for name in labels if name not in AXES] if isinstance(labels, dict) else []
    return {folded_name(name): name for name in names}


def _varied(table: Table) -> list[str]:
    """The columns that may be groups. In a wide table, those of many labels hold its figures."""
    if not (table.sheet and table.guess):
        return []
    places = table.guess.varied
    if wide := any(name.startswith("{") for name in table.columns.values()):
        places = [at for at in places if at in table.guess.coded]
    names = (table.sheet.header[at] for at in places)
    return [n for n in names if n not in table.columns.values() and not (wide and n[:1].isdigit())]
