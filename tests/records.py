"""Tabulates records for tests, and counts the same table the slow and obvious way."""

import tempfile
from collections import Counter, defaultdict
from datetime import date, timedelta
from functools import cache
from itertools import pairwise
from math import floor
from pathlib import Path

import numpy as np

from decrement.config.loading import parse_study
from decrement.flows.compute import Workspace
from decrement.flows.stage_files import files_of
from decrement.flows.stages import STAGES, run_stage

DAY = timedelta(days=1)


def tabulated(text, folder=None, *, name="input.csv", **sections):
    """The table and reconciliation of a CSV text, or of the files already in `folder`."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(folder or temporary)
        if text is not None:
            (folder / name).write_text(
                "\n".join(line.strip() for line in text.strip().splitlines())
            )
        given = {"path": name, "kind": "records", "censored": ["A"]} | sections.pop("input", {})
        study = parse_study({"input": given, **sections}, folder)
        return tabulate_study(study, folder / "cache")


def tabulate_study(study, scratch):
    """The table and the reconciliation that the first stage gives."""
    settings = study.tabulation()
    return run_stage(
        STAGES[0], settings, None, files_of(settings), Workspace(scratch, study.compute)
    )


def cells(variable):
    """The cells that are not 0, by their labels."""
    series = variable.to_series()
    return series[np.abs(series) > 1e-12].to_dict()


@cache
def birthday(birth, age):
    try:
        return birth.replace(year=birth.year + age)
    except ValueError:
        return date(birth.year + age, 3, 1)


def slices_by_day(birth, first, last, year):
    """Each day as (calendar year, age at its start, age at its end), split at a birthday."""
    for day in map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1)):
        if year == "anniversary":
            age = day.year - birth.year - (day < birthday(birth, day.year - birth.year))
            days = (day - birthday(birth, age)).days
            length = (birthday(birth, age + 1) - birthday(birth, age)).days
            yield day.year, age + days / length, age + (days + 1) / length
        else:
            start, end = (((day - birth).days + n) / 365.25 for n in (0, 1))
            edges = sorted({start, end} | ({floor(end)} if floor(end) > start else set()))
            yield from ((day.year, a, b) for a, b in pairwise(edges))


def slices_by_edge(birth, entry, exit_):
    """The same for exact decimal times, split at every birthday and 1 January."""
    edges = {birth + n for n in range(200)} | set(range(floor(entry), floor(exit_) + 1))
    for a, b in pairwise([entry, *sorted(t for t in edges if entry < t < exit_), exit_]):
        yield floor(a), a - birth, b - birth


def count_slowly(lives, causes, period=lambda year: year):
    """Every variable, from (slices, cause, group, count, amount) for each life."""
    sums = defaultdict(Counter)
    for slices, cause, group, count, amount in lives:
        stays = {}
        for year, start, end in slices:
            stays.setdefault((floor(start), period(year)), [start, end])[1] = end
        for n, ((age, year), (start, end)) in enumerate(stays.items()):
            cell, ending = (age, year, group), cause if n == len(stays) - 1 else None
            enters, leaves = start > age, end < age + 1
            for name, power in (("", 0), ("_amount", 1), ("_amount_squared", 2)):
                sums[f"exposure{name}"][cell] += float(end - start) * count * amount**power
                if ending:
                    sums[f"events{name}"][age, year, ending, group] += count * amount**power
            sums["entries" if enters else "at_start"][cell] += count
            sums["exits"][cell] += count * (leaves and not ending)
            for each in causes:
                by_cause, own = (age, year, each, group), each == ending
                until = age + 1 if own else end
                sums["exposure_initial"][by_cause] += float(until - start) * count
                sums["net_entries"][by_cause] += count * (enters - (leaves and not own))
                early = (enters and start - age < 0.5) - (end - age < 0.5 and not own)
                sums["net_entries_early"][by_cause] += count * early
    return {name: {k: v for k, v in sum_.items() if abs(v) > 1e-12} for name, sum_ in sums.items()}
