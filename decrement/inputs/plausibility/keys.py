"""Keys that a study sets to no effect, or hardly to the one that was meant."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain

import xarray as xr

from decrement.config.input import TableSource
from decrement.config.section import Section
from decrement.config.source import FILE_KEYS, Source
from decrement.config.study import Study, Tabulation
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.sheet import folded_name
from decrement.inputs.plausibility.words import may_be_frequent

_DATE_KEYS = ("date_order", "two_digit_years_until")
_HELD_BY_FORMAT = {
    "hmd": {"nmx", "nqx", "nax", "lx", "ndx", "nLx", "Tx", "ex"},
    "xtbml": {
        f"{part}q_independent{end}" for part in ("", "select_") for end in ("", "_graduated")
    },
}
_COUNTS = {"events", "population"}


def _idle(section: Section | None, place: str, keys: Collection[str], reason: str) -> Iterator[str]:
    """A warning for each of these keys that is not at its default."""
    for key in keys:
        if section and getattr(section, key) != type(section).model_fields[key].default:
            yield f"{key} {place} has no effect, since {reason}. Check that, or take the key out."


def idle_keys_of_files(source: Source, files: Sequence[InputFile]) -> Iterator[str]:
    """The keys beside a path that none of its files' formats heeds."""
    layouts = source.layouts() if isinstance(source, TableSource) else [source]
    given = {key for layout in layouts for key in FILE_KEYS if getattr(layout, key)}
    for file in files if given else ():
        # The readers are slow to import, and most studies set none of these keys.
        from decrement.inputs.readers import keys_heeded

        if not (given := given - keys_heeded(file)):
            return
    for layout in layouts if files else ():
        yield from _idle(layout, f"for {files[0].name}", sorted(given), "its format has none")


def idle_keys_of_records(
    settings: Tabulation, roles: Collection[str], dated: bool
) -> Iterator[str]:
    """The keys for which the records have no column."""
    time, place = settings.time, "under [time]"
    if "followup" not in roles:
        reason = "no followup column is read, and all other times are in years or dates"
        yield from _idle(time, place, ["followup_unit"], reason)
    if not dated:
        reason = "the records have no dates"
        yield from _idle(time, place, ["year", "exit_day"], reason)
        yield from _idle(settings.input, "under [input]", _DATE_KEYS, reason)
    elif "exit" not in roles and not (settings.episodes or settings.ends_elsewhere):
        yield from _idle(time, place, ["exit_day"], "no exit column is read")
    if not {"birth", "issue", "entry", "exit"} & set(roles):
        yield from _idle(settings.input, "under [input]", ["date_numbers"], "no date is read")
    if not {"birth", "entry_age", "exit_age", "issue_age"} & set(roles):
        yield from _idle(time, place, ["age_basis", "age_changes"], "the records give no ages")
    yield from _keys_on_status(settings, "status" in roles)
    if (episodes := settings.episodes) and not episodes.lag:
        yield from _idle(episodes, "under [episodes]", ["recorded_after"], "there is no lag")
        if not episodes.pause:
            yield from _idle(episodes, "under [episodes]", ["unit"], "there is no lag or pause")


def _keys_on_status(settings: Tabulation, ends_spells: bool) -> Iterator[str]:
    """Filters and new labels for the status that do not do what was probably meant."""
    source, ends = settings.input, settings.terminations
    listed = {*(source.censored or ()), *chain(*(settings.causes or {}).values())}
    dropped = [
        code for key in _of_status(source, source.leave_out) for code in source.leave_out[key]
    ]
    # A code for a policy that never began may well be left out.
    were_at_risk = any(code in listed or may_be_frequent(code) for code in dropped)
    if ends_spells and (were_at_risk or _of_status(source, source.only)):
        yield (
            "only or leave_out picks the records by their status. Those passed over lose their "
            "exposure too, so the rates are too high if they were ever at risk. To count them "
            "until they left, list their codes as censored."
        )
    is_renamed = _of_status(source, source.rename)
    if is_renamed and ends and not ends.cause and not _of_status(ends, ends.rename):
        yield (
            "rename under [input] changes the status codes of the records, but not those of the "
            "terminations. If both files have the same codes, repeat it under [terminations]."
        )


def _of_status(source: Source, keys: Collection[str]) -> list[str]:
    names = {folded_name(name) for name in ("status", *source.columns_of("status"))}
    return [key for key in keys if folded_name(key) in names]


def idle_keys_of_cells(
    source: TableSource, file: str, roles: Collection[str], has_bare_ages: bool
) -> Iterator[str]:
    """The keys beside the path of a table of cells that its figures and labels give no use."""
    place = f"for {file}"
    has_register = any(layout.row_is_event for layout in source.layouts())
    for layout in source.layouts():
        if not has_register:
            keys = [*_DATE_KEYS, "date_numbers"]
            yield from _idle(layout, place, keys, "a table of cells has no dates")
        if _COUNTS & set(roles):
            yield from _idle(layout, place, ["per"], "it divides rates, and these are counts")
    if not has_bare_ages:
        yield from _idle(source, place, ["bare_ages"], "no age is written as one number")


def idle_keys_of_input(settings: Tabulation, has_causes: bool) -> Iterator[str]:
    """The keys of records in a study whose input is a table of cells."""
    has_register = any(layout.row_is_event for layout in settings.input.layouts())
    keys = ["year"] * (not has_register) + ["exit_day", "followup_unit"]
    yield from _idle(settings.time, "under [time]", keys, "the input is not records")
    if not has_causes and settings.input.censored:
        yield from _idle(settings.input, "under [input]", ["censored"], "no column gives a cause")
    if settings.input.kind == "probabilities":
        yield from _idle(settings.input, "under [input]", ["unstated_age"], "there are no events")


def idle_keys_of_study(study: Study, table: xr.Dataset) -> Iterator[str]:
    """The keys of the later stages that the finished table shows to have had no use."""
    kind, gates, graduate = study.input.kind, study.gates, study.graduate
    if kind != "probabilities" and table.sizes["cause"] == 1 and not study.episodes:
        yield from _idle(study.estimate, "under [estimate]", ["assumption"], "there is one cause")
    if not study.time.select_period:
        keys = ["select_method", "duration_order", "duration_smoothing"]
        yield from _idle(graduate, "under [graduate]", keys, "[time] has no select_period")
    if graduate and not graduate.causes and graduate.method == graduate.old_age_law == "none":
        keys = ["ages", "min_events", "widen_intervals"]
        yield from _idle(graduate, "under [graduate]", keys, 'method is "none"')
    for basis in study.standard.each_basis().values() if study.standard else ():
        splits = {name for names in basis.by or [("age",)] for name in names} | {*basis.factors}
        if not splits & {"age", "entry_age"}:
            yield from _idle(basis, "under [standard]", ["age_band"], "by names no age")
    if study.stationary and not study.stationary.fertility:
        yield from _idle(
            study.stationary, "under [stationary]", ["female_share"], "there is no fertility"
        )
    yield from _idle_keys_of_publish(study, table)
    if not (study.life_table or study.stationary):
        yield from _idle(gates, "under [gates]", ["max_ex_change"], "there is no [life_table]")
    if gates.max_rate_change is None:
        yield from _idle(gates, "under [gates]", ["min_events"], "there is no max_rate_change")


def _idle_keys_of_publish(study: Study, table: xr.Dataset) -> Iterator[str]:
    floors = ["min_exposure", "min_events"]
    if study.input.kind == "probabilities":
        yield from _idle(
            study.publish, "under [publish]", ["suppress_below", *floors], "there are no counts"
        )
    elif not {"ex", "rate_standardised"} & set(table):
        why = "there is no life expectancy or standardised rate"
        yield from _idle(study.publish, "under [publish]", floors, why)
    chosen = set(study.publish.variables or ())
    for form, names in _HELD_BY_FORMAT.items():
        if form in study.publish.formats and chosen and not chosen & names:
            yield (
                f'The format "{form}" can hold none of variables under [publish], so it has no '
                "file. Take it out of formats."
            )
    if not study.graduate:
        yield from _idle(
            study.publish, "under [publish]", ["suppress_graduated"], "there is no [graduate]"
        )
