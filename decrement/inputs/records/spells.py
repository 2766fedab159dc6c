"""From a block of rows to checked spells."""

import numpy as np

from decrement.config.study import Tabulation
from decrement.datasets.reconciliation import Counts
from decrement.datasets.spells import Spells
from decrement.datasets.table import check_size
from decrement.datasets.tally import SpellSums
from decrement.errors import listing
from decrement.inputs.causes import CauseMap
from decrement.inputs.files.labels import Labels, groups_of, quotable
from decrement.inputs.files.sheet import Rows
from decrement.inputs.files.values import is_boolean
from decrement.inputs.plausibility.words import means_no_event
from decrement.inputs.records.columns import RecordColumns, RecordRows
from decrement.inputs.records.summary import Summary
from decrement.inputs.records.times import read_reported, read_times
from decrement.models.arrays import Array, Integers, Places
from decrement.models.clock import clock
from decrement.models.lexis import CENSORED

BLANK_GROUP = "(blank)"
_LARGEST_WEIGHT = 1e15


def read_spells(
    block: Rows, columns: RecordColumns, settings: Tabulation, excluded: Integers | None = None
) -> tuple[Spells, Summary]:
    """The good rows as spells, and the summary of the bad ones and of the `excluded` lines."""
    rows = RecordRows(block, columns)
    for place in columns.filters.values():
        rows.labels(place)  # to reject a spreadsheet's errors, which no filter can judge
    on = clock(settings.time.year if columns.dated else "decimal")
    cause, causes, censors = read_causes(rows, settings)
    event = cause != CENSORED
    count = _weights(rows, "count") if "count" in columns.places else None
    amount = _weights(rows, "amount") if "amount" in columns.places else None
    times = read_times(rows, on, settings, event)
    reported = read_reported(rows, on, settings.time, times.end - times.exit_day, event)
    if excluded is not None:
        rows.bad |= np.isin(block.lines, excluded)
    group, groups = groups_of((_group_labels(rows, at) for at in columns.group_places), len(rows))
    spells = Spells(
        clock=on,
        has_calendar=columns.has_calendar,
        **vars(times),
        cause=cause,
        causes=causes,
        group=group,
        groups=groups,
        count=count,
        amount=amount,
        ids=rows.column("id") if "id" in columns.places else None,
        lines=block.lines,
        reported=reported,
    )
    bad = np.flatnonzero(rows.bad)
    events = float(event[bad].sum() if count is None else count[bad] @ event[bad])
    summary = summary_of_bad_rows(rows, block, events, censors)
    return spells.take(np.flatnonzero(~rows.bad)) if len(bad) else spells, summary


def summary_of_bad_rows(rows: RecordRows, block: Rows, events: float, censors: bool) -> Summary:
    """What checking the rows of a block has found. `events` are those of the bad ones."""
    aside = int(np.count_nonzero(rows.bad)) + sum(len(fault.lines) for fault in block.faults)
    counts = Counts(
        rows_read=aside, rows_set_aside=aside, events_read=events, events_set_aside=events
    )
    sums, signs = SpellSums(counts=counts), rows.signs.found
    return Summary(sums, rows.faults, rows.warnings, censors=censors, signs=signs)


def read_causes(rows: RecordRows, settings: Tabulation) -> tuple[Places, list[str], bool]:
    """Each row's cause, the causes, and whether any row has one of the `censored` codes."""
    if "status" not in rows.columns.places:
        return np.full(len(rows), CENSORED, np.int32), [], False
    meanings = CauseMap(settings.causes, settings.input.censored)
    status = rows.labels("status")
    if is_boolean(rows.column("status")):
        status = status.renamed([meanings.boolean_codes().get(text, "") for text in status.texts])
    cause, causes = _causes(rows, status, meanings)
    censors = any(code.strip() in status.texts for code in settings.input.censored or ())
    return cause, causes, censors


def _causes(rows: RecordRows, status: Labels, meanings: CauseMap) -> tuple[Places, list[str]]:
    rows.reject_long(status, "status")
    unknown = []
    found: list[str | None] = []
    for place, code in enumerate(status.texts):
        try:
            found.append(meanings.cause_of(code))
        except KeyError:
            found.append(None)
            unknown.append(code)
            continue
        if found[-1] is not None and not meanings.lists(code) and means_no_event(code):
            rows.signs.warn(
                status.codes == place,
                f'the status "{code}" counts as an event of the cause "{found[-1]}". If it means '
                "no event, add it to censored under [input]; if not, list it under [causes].",
            )
        if alike := meanings.mistaken_for(code):
            text = f'The status "{code}" is not the code "{alike}", so it counts as the cause'
            rows.warn(status.codes == place, f'{text} "{found[-1]}". If they are one, list both')
    if unknown:
        _reject_unknown(rows, status, unknown)
    causes = sorted({cause for cause in found if cause is not None})
    check_size(1, 1, len(causes), 1)
    places = {cause: place for place, cause in enumerate(causes)}
    lookup = np.array([CENSORED if c is None else places[c] for c in found], np.int32)
    return lookup.take(status.codes), causes


def _reject_unknown(rows: RecordRows, status: Labels, unknown: list[str]) -> None:
    def example(row: int) -> str:
        others = [quotable(code) for code in unknown if code != status.texts[status.codes[row]]]
        also = f", nor is {listing(others, most=20)}" if others else ""
        return f"{rows.quote('status', row)} is not a status code of the study{also}"

    mend = "Add each code to a cause under [causes], or to censored under [input]."
    where = status.where(set(unknown))
    rows.reject(where, "unknown status code", example, mend, must_be_mended=True)


def _weights(rows: RecordRows, role: str) -> Array:
    numbers, cell = rows.numbers(role), f"{{{role}}}"
    rows.check(numbers.blank, f"missing {role}", f"{cell} is missing")
    rows.check(numbers.unreadable, f"unreadable {role}", f"{cell} is not a number")
    rows.check(numbers.values < 0, f"negative {role}", f"{cell} is negative")
    too_large = numbers.values > _LARGEST_WEIGHT
    rows.check(too_large, f"impossible {role}", f"{cell} is above {_LARGEST_WEIGHT:g}")
    usable = (numbers.values >= 0) & ~too_large
    return numbers.values if usable.all() else np.where(usable, numbers.values, 0.0)


def _group_labels(rows: RecordRows, place: int) -> Labels:
    labels = rows.labels(place)
    check_size(1, 1, 1, len(labels.texts))
    rows.reject_long(labels, rows.columns.header[place])
    if "" not in labels.texts:
        return labels
    name = quotable(rows.columns.header[place])
    rows.warn(labels.where({""}), f'Rows with a blank {name} form the group "{BLANK_GROUP}"')
    # Excel's pivot tables write a blank in just this way, so the two are one group.
    return labels.renamed([text or BLANK_GROUP for text in labels.texts])
