"""From a block of rows to checked spells."""

import numpy as np
import pandas as pd

from decrement.config.study import Tabulation
from decrement.datasets.reconciliation import Counts
from decrement.datasets.spells import Spells
from decrement.datasets.table import check_size
from decrement.datasets.tally import SpellSums
from decrement.errors import listing
from decrement.inputs.causes import CauseMap
from decrement.inputs.faults import Fault
from decrement.inputs.files.labels import Labels, parse_labels, quotable
from decrement.inputs.files.sheet import Rows
from decrement.inputs.records.columns import RecordColumns, RecordRows
from decrement.inputs.records.summary import Summary
from decrement.inputs.records.times import read_times
from decrement.models.arrays import Array, Integers, Places
from decrement.models.clock import clock
from decrement.models.lexis import CENSORED

BLANK_GROUP = "(blank)"
_LARGEST_WEIGHT = 1e15


def read_spells(
    block: Rows, layout: RecordColumns, settings: Tabulation, excluded: Integers | None = None
) -> tuple[Spells, Summary]:
    """The good rows as spells, and the summary of the bad ones and of the `excluded` lines."""
    rows = RecordRows(block, layout)
    on = clock(settings.time.year if layout.dated else "decimal")
    status = parse_labels(rows.column("status"))
    cause, causes = _causes(rows, status, settings)
    event = cause != CENSORED
    count = _weights(rows, "count") if "count" in layout.places else None
    amount = _weights(rows, "amount") if "amount" in layout.places else None
    points, end = read_times(rows, on, settings, event)
    if excluded is not None:
        rows.bad |= np.isin(block.lines, excluded)
    group, groups = _groups(rows)
    spells = Spells(
        clock=on,
        has_calendar=layout.has_calendar,
        birth=points.birth,
        entry=points.entry,
        start=points.entry,
        end=end,
        cause=cause,
        causes=causes,
        group=group,
        groups=groups,
        count=count,
        amount=amount,
        ids=rows.column("id") if "id" in layout.places else None,
        lines=block.lines,
    )
    bad = np.flatnonzero(rows.bad)
    aside = len(bad) + sum(len(fault.lines) for fault in block.faults)
    events = float(event[bad].sum() if count is None else count[bad] @ event[bad])
    counts = Counts(
        rows_read=aside, rows_set_aside=aside, events_read=events, events_set_aside=events
    )
    censors = any(code.strip() in status.texts for code in settings.input.censored or ())
    summary = Summary(
        SpellSums(counts=counts), faults=rows.faults, warnings=rows.warnings, censors=censors
    )
    return spells.take(np.flatnonzero(~rows.bad)) if len(bad) else spells, summary


def _causes(rows: RecordRows, status: Labels, settings: Tabulation) -> tuple[Places, list[str]]:
    meanings, unknown = CauseMap(settings.causes, settings.input.censored), []
    found: list[str | None] = []
    for place, code in enumerate(status.texts):
        try:
            found.append(meanings.cause_of(code))
        except KeyError:
            found.append(None)
            unknown.append(code)
            continue
        if alike := meanings.mistaken_for(code):
            text = f'The status "{code}" is not the code "{alike}", so it counts as the cause'
            rows.warn(status.codes == place, f'{text} "{found[-1]}". If they are one, list both')
    if unknown:
        rows.faults.append(_unknown_codes(rows, status.codes, status.texts, unknown))
    causes = sorted({cause for cause in found if cause is not None})
    check_size(1, 1, len(causes), 1)
    places = {cause: place for place, cause in enumerate(causes)}
    lookup = np.array([CENSORED if c is None else places[c] for c in found], np.int32)
    return lookup.take(status.codes), causes


def _unknown_codes(
    rows: RecordRows, codes: Integers, texts: list[str], unknown: list[str]
) -> Fault:
    where = np.flatnonzero(np.isin(np.array(texts, object), np.array(unknown, object))[codes])
    column = quotable(rows.layout.header[rows.layout.places["status"]])
    first = texts[codes[where[0]]]
    others = [quotable(code) for code in unknown if code != first]
    also = f", nor is {listing(others, most=20)}" if others else ""
    return Fault(
        rows.layout.file,
        "unknown status code",
        f'{column} "{quotable(first)}" is not a status code of the study{also}',
        rows.lines[where],
        "Add each code to a cause under [causes], or to censored under [input].",
        must_be_mended=True,
    )


def _weights(rows: RecordRows, role: str) -> Array:
    numbers, cell = rows.numbers(role), f"{{{role}}}"
    rows.reject(numbers.blank, f"missing {role}", f"{cell} is missing")
    rows.reject(numbers.unreadable, f"unreadable {role}", f"{cell} is not a number")
    rows.reject(numbers.values < 0, f"negative {role}", f"{cell} is negative")
    too_large = numbers.values > _LARGEST_WEIGHT
    rows.reject(too_large, f"impossible {role}", f"{cell} is above {_LARGEST_WEIGHT:g}")
    usable = (numbers.values >= 0) & ~too_large
    return numbers.values if usable.all() else np.where(usable, numbers.values, 0.0)


def _groups(rows: RecordRows) -> tuple[Integers, list[tuple[str, ...]]]:
    group = np.zeros(len(rows.lines), np.int64)
    groups: list[tuple[str, ...]] = [()]
    for place in rows.layout.group_places:
        labels = parse_labels(rows.column(place))
        check_size(1, 1, 1, len(labels.texts))
        if "" in labels.texts:
            name = quotable(rows.layout.header[place])
            rows.warn(
                labels.where({""}), f'Rows with a blank {name} form the group "{BLANK_GROUP}"'
            )
            # Excel's pivot tables write a blank in just this way, so the two are one group.
            labels = labels.renamed([text or BLANK_GROUP for text in labels.texts])
        texts = labels.texts
        if groups == [()]:
            group, pairs = labels.codes, np.arange(len(texts))
        else:
            group, pairs = pd.factorize(group * len(texts) + labels.codes)
        check_size(1, 1, 1, len(pairs))
        groups = [(*groups[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs]
    return group, groups
