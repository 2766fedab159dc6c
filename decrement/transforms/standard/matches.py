"""What a reader must know of how a basis was matched to the study, and what to doubt of it."""

import re
from collections.abc import Iterator

import xarray as xr

from decrement.datasets.table import AGE_BASIS, ALL, kind_of, scale_of
from decrement.errors import listing
from decrement.transforms.estimator import timing_of
from decrement.transforms.matching import Groups
from decrement.transforms.standard.basis import Compared, ExpectedRates

# Labels that many different columns have, unlike the names of places or of the sexes.
_CODE = re.compile(r"[-+.\d]+|[^fm]|yes|no|true|false", re.IGNORECASE)


def remarks_on(
    table: xr.Dataset, rates: ExpectedRates, compared: Compared, *, from_records: bool
) -> Iterator[str]:
    """Plain facts about the comparison."""
    if table.sizes["cause"] > 1 and len(compared) == 1:
        (causes,) = compared.values()
        yield f"The events are {'the sum' if len(causes) > 1 else 'those'} of {listing(causes)}."
    if table.sizes["group"] > 1 and all(len(each.groups.labels) == 1 for each in rates.lookups):
        yield "One standard serves all groups."
    if rates.select and not from_records and "select_events" not in table:
        yield "The standard is select, but the cells have no duration, so its ultimate rates serve."
    if rates.settings.exposure == "initial" and not from_records:
        yield "The initial exposure is the central one plus half of the events."


def warnings_on(
    table: xr.Dataset, rates: ExpectedRates, age_basis: str | None, *, from_records: bool
) -> Iterator[str]:
    """Signs that the basis is not read as its user means it."""
    key, own = rates.key("table"), table.attrs.get(AGE_BASIS, "last")
    if age_basis not in (None, own) and rates.clocks & {"age", "entry_age"}:
        yield (
            f"{key} is by age {age_basis} birthday, but the study by age {own} birthday. "
            f'To count ages as the table does, set age_basis = "{age_basis}" under [time].'
        )
    if rates.ages_are_durations:
        yield (
            f"The ages of {key} cannot be the lives' attained ages, so they are read as durations. "
            'If they are, say so beside its path: columns = { duration = "age" }.'
        )
    summed_first = kind_of(table) == "records" and not from_records
    if summed_first and ("select_events" in table or (rates.select and scale_of(table) == "age")):
        yield (
            "The table's cells do not keep every clock of its records, so the expected events are "
            "approximate. Give the standard to decrement.tabulate, as standard=, for exact ones."
        )
    yield from _partly_timed(table, rates)
    yield from _matched_by_chance(Groups.of(table), rates)


def _partly_timed(table: xr.Dataset, rates: ExpectedRates) -> Iterator[str]:
    """A yearly rate does not say how much of it falls on the anniversary."""
    timing = settings.timing if (settings := timing_of(table)) else {}
    compared = rates.settings.causes or (timing if ALL in rates.causes else rates.causes)
    if mixed := [cause for cause in compared if "during" in timing.get(cause, "")]:
        yield (
            f"{rates.key('table')} does not say how much of {listing(mixed)} falls on the "
            "anniversary, so its rate is spread over the year. A/E is too low where many years are "
            "observed without their anniversary, and too high where few days are observed with "
            "it. To set each part against its own lives, give the events on the anniversary a "
            'cause and a basis of their own, timed "start" or "end".'
        )


def _matched_by_chance(study: Groups, rates: ExpectedRates) -> Iterator[str]:
    """Codes such as 1 and 2 fit many columns, so a match by them alone proves nothing."""
    places, own_names = rates.match_groups(study), {name.casefold() for name in study.columns}
    for table in {each.key: each for each in rates.lookups}.values():
        theirs = list(table.groups.columns)
        is_named = bool(theirs) and own_names >= {name.casefold() for name in theirs}
        if is_named or list(table.groups.labels) == [ALL] or not (theirs or len(own_names) > 1):
            continue
        matched = [table.groups.labels[place].split(" / ") for place in places[table.key]]
        for number, labels in enumerate(zip(*matched, strict=False)):
            name = theirs[number] if theirs else "group"
            columns = [own for own, each in study.columns.items() if tuple(each) == labels]
            if columns and name.casefold() not in own_names and all(map(_CODE.fullmatch, labels)):
                yield (
                    f'The column "{name}" of {rates.key(table.key)} is matched to the study\'s '
                    f'"{columns[0]}", only because both hold {listing(sorted(set(labels)))}. '
                    "If that is meant, give the two one name. If not, translate the labels of the "
                    f"right column with {rates.key('groups')}."
                )
