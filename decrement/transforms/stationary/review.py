"""What the populations show, and which of their equations have no solution."""

from collections.abc import Iterator
from functools import partial

import xarray as xr

from decrement.config.stationary import Stationary
from decrement.datasets.labels import tables_named, value_range
from decrement.datasets.reconciliation import Note
from decrement.transforms.sexes import find_sexes
from decrement.transforms.stationary.fertility import men
from decrement.transforms.stationary.variables import VARIABLES

_finding = partial(Note, "stationary")
_warning = partial(_finding, warning=True)


def review_stationary(table: xr.Dataset, settings: Stationary) -> list[Note]:
    """The range of each headline figure, and the reason for every figure that is missing."""
    table = table[[name for name in VARIABLES if name in table]].compute()
    notes = list(_findings(table))
    for where, text in _missing(table):
        if where.any():
            notes.append(_warning(text.format(tables_named(table, where))))
    return notes


def _findings(table: xr.Dataset) -> Iterator[Note]:
    def span(name: str, form: str) -> str | None:
        given = name in table and table[name].notnull().any()
        return value_range(table[name], form) if given else None

    if rate := span("birth_rate", ".4f"):
        yield _finding(f"A stationary population takes in {rate} of its size a year.")
    if entrants := span("scheme_entrants", ",.1f"):
        yield _finding(f"The scheme holds its size with {entrants} entrants a year.")
    if growth := span("growth_rate", ".2%"):
        yield _finding(
            f"The net reproduction rate is {span('nrr', '.3f')}, and the stable growth rate "
            f"{growth} a year. Fertility times {span('fertility_factor', '.3f')} would make it "
            "stationary."
        )
    if momentum := span("momentum", ".3f"):
        yield _finding(f"At replacement the population would settle at {momentum} of its size.")
    if "nrr" in table:
        sexes = set(find_sexes(table).sexes)
        if "male" in sexes:
            yield _finding("Reproduction follows women, so male groups have no such figures.")
        if sexes - {"female", "male"}:
            yield _finding("For reproduction, a table not labelled by sex is taken as women's.")


def _missing(table: xr.Dataset) -> Iterator[tuple[xr.DataArray, str]]:
    """Where a figure is missing although the life table is there, and why."""
    built = table["birth_rate"].notnull()
    if "scheme_entrants" in table:
        yield (
            built & table["scheme_entrants"].isnull(),
            "scheme_entrants is missing for {}, whose life table starts after the age at entry. "
            "Raise entry_age under [stationary.scheme].",
        )
    if "nrr" not in table:
        return
    women = xr.DataArray(~men(table), dims="group")
    from_birth = table["stationary_share"].isel(age=0, drop=True).notnull()
    if not women.any():
        yield built, "No reproduction is given for {}: it follows women, and all groups are male."
    yield (
        built & women & ~from_birth,
        "No reproduction is given for {}, whose life table does not start at birth. Pool years or "
        "groups, or use wider classes under [grid].",
    )
    yield (
        from_birth & women & table["nrr"].isnull(),
        "No reproduction is given for {}: the fertility file lacks that year or group, or an age "
        "between two that it has. Add the rows.",
    )
    yield table["nrr"] == 0, "Nobody is born in {}, so no growth rate or factor can be found."
    yield from _unsolved(table)
    if "momentum" in table:
        yield (
            (table["nrr"] > 0) & table["momentum"].isnull(),
            "There is no projection for {}: the starting population is empty, lacks that year, "
            "group or an age, or has women older than anyone in the life table lives.",
        )


def _unsolved(table: xr.Dataset) -> Iterator[tuple[xr.DataArray, str]]:
    fertile = table["nrr"] > 0
    unsolved = fertile & table["mortality_reduction"].isnull()
    yield (
        unsolved & (table["grr"] < 1),
        "mortality_reduction has no solution for {}: even if no woman died, fertility would stay "
        "below replacement. See fertility_factor instead.",
    )
    yield (
        unsolved & (table["grr"] >= 1),
        "mortality_reduction has no solution for {}: no multiple of its mortality before the end "
        "of childbearing brings it to replacement.",
    )
    if "mortality_reduction_traded" in table:
        lacking = fertile & table["mortality_reduction_traded"].isnull()
        changes = table["fertility_change"].values[
            lacking.any(("calendar", "group")).transpose().values
        ]
        yield (
            lacking.any("fertility_change"),
            "mortality_reduction_traded has no solution for {} at a change in fertility of "
            f"{', '.join(f'{change}%' for change in changes)}: no mortality gives replacement.",
        )
    yield (
        table["growth_rate"].notnull() & table["stable_share"].isnull().all("age"),
        "stable_share is missing for {}: births fall faster than the open class dies out, so its "
        "share has no limit. Add older ages to the table.",
    )
