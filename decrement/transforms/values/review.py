"""What the values show, what they rest on, and the reason for those that are missing."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from decrement.config.values import Values
from decrement.datasets.flags import Flag
from decrement.datasets.labels import cells_named, class_labels, tables_named, value_range
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import axis_name, each_basis, last_reported_age, scale_of
from decrement.errors import counted
from decrement.transforms.forecast.variables import YEAR

_finding = partial(Note, "values")
_warning = partial(_finding, warning=True)
_MOST_BEYOND = 0.01
_PENSION_AGE = 65
_WITHHELD = Flag.TOO_LITTLE_EXPOSURE.mask | Flag.TOO_FEW_EVENTS.mask


def review_values(table: xr.Dataset, settings: Values) -> list[Note]:
    """The range of the headline figures, and warnings of those that are missing or ill founded."""
    read = ("annuity_due", "annuity_ratio", "annuity_share_beyond", "select_annuity_due")
    known = [
        name
        for name in (*read, "annuity_due_amount", "rate", "exposure", "select_exposure", "flag")
        if name in table
    ]
    own = table[known].compute()
    notes = [*_findings(own, settings), *_missing(own, settings)]
    reported = own["age"] <= last_reported_age(table)
    if (where := (own["annuity_share_beyond"] > _MOST_BEYOND) & reported).any():
        # Every table that ends in a class of finite width has such cells; few lives may be in them.
        lives = own.get("exposure", xr.zeros_like(where))
        matters = lives.where(where).sum() >= _MOST_BEYOND * lives.sum()
        notes.append(Note("values", _beyond(table, where, settings), warning=bool(matters)))
    if "q_temporary" in table:
        notes.append(_finding("The values end at a life's first spell away, as at any other exit."))
    if "annuity_due_standard" in table:
        remarks = table["annuity_due_standard"].attrs.get("comment", "").splitlines()
        notes += [_finding(line) for line in remarks]
    return notes


def _findings(table: xr.Dataset, settings: Values) -> Iterator[Note]:
    valued = np.flatnonzero(table["annuity_due"].notnull().any(["calendar", "group"]))
    if not len(valued):
        return
    age = table["age"].values
    usual = valued[age[valued] == _PENSION_AGE] if scale_of(table) == "age" else []
    at = int([*usual, valued[0]][0])
    shown, where = table.isel(age=at), f"{axis_name(table)} {age[at]}"
    span = f"for {counted(settings.term, 'year')}" if settings.term else "for life"
    span += f", deferred {counted(settings.deferred, 'year')}," * bool(settings.deferred)
    span += f" in {settings.payments_per_year} parts" * (settings.payments_per_year > 1)
    yield _finding(
        f"At {100 * settings.interest:g}% interest, 1 a year {span} from {where} is worth "
        f"{value_range(shown['annuity_due'], '.3f')}{' along the forecast' * settings.cohort}."
    )
    for basis, own in each_basis(shown, "annuity_ratio"):
        if own["annuity_ratio"].notnull().any():
            name = f'the basis "{basis}"' if basis else "the standard"
            yield _finding(
                f"That is {value_range(own['annuity_ratio'], '.1%')} of its value on {name}."
            )
    if np.isinf(table["age_width"].values[-1]) and not settings.term:
        yield _finding(
            f"The class {class_labels(table, 'age')[-1]} goes on for ever at its constant force."
        )


def _missing(table: xr.Dataset, settings: Values) -> Iterator[Note]:
    valued = table["annuity_due"].notnull()
    shown = ((table.get("flag", xr.zeros_like(table["rate"], int)) & _WITHHELD) == 0).all(
        ["age", "cause"]
    )
    lacking = table["rate"].notnull().all("cause") & ~valued & shown
    mend = "Set a lower open_age or wider classes under [grid], or fill the rates with [graduate]"
    if settings.cohort:
        text = (
            "their lives reach an age or a year that has no rate or no forecast, or a table that "
            "is not closed. Widen ages under [forecast], or fill the rates with [graduate]."
        )
    elif settings.term:
        text = f"the term runs into a class with no rate, or past an unclosed table's end. {mend}."
    else:
        text = (
            "a whole-life value needs a closed table, with a rate at every age and events in its "
            f"last class. {mend}; or set term under [values]."
        )
    if settings.interest < 0 and not settings.term:
        text += " With interest below 0, the last class must also be left faster than 1 grows."
    if lacking.any():
        yield _warning(f"The values are missing in {cells_named(table, lacking)}: {text}")
    elif (empty := ~valued.any("age") & shown).any():
        yield _warning(f"The values are missing for {tables_named(table, empty)}: {text}")
    if (lacking := valued & table.get("annuity_due_amount", valued).isnull()).any():
        yield _warning(
            f"The values by amounts are missing in {cells_named(table, lacking)}, whose lives "
            "reach a class with no rate by amounts, or a last class in which no amount left."
        )
    if "select_annuity_due" in table:
        lacking = (
            table["select_annuity_due"].isnull() & (table.get("select_exposure", 1) > 0) & shown
        )
        if lacking.any():
            yield _warning(
                f"{counted(int(lacking.sum()), 'select value')} of {lacking.size:,} are missing, "
                "since their lives reach a duration with no rate, or an ultimate age with no "
                "value. Fill the rates with [graduate]."
            )


def _beyond(table: xr.Dataset, where: xr.DataArray, settings: Values) -> str:
    text = f"In {cells_named(table, where)}, more than {_MOST_BEYOND:.0%} of the annuity is paid "
    mend = "End the table with an open class or a probability of 1, or extrapolate with [graduate]"
    if settings.cohort:
        return (
            f"{text}after {table[YEAR].values[-1]} or past the table's last class, where the last "
            "rates are only held; see annuity_share_beyond. Lengthen horizon under [forecast], or "
            "close the table at a higher age."
        )
    return (
        f"{text}past the table's last class, whose rates are only held there; see "
        f"annuity_share_beyond. Such a value needs a closed table. {mend}; or "
        f"{'shorten' if settings.term else 'set'} term under [values]."
    )
