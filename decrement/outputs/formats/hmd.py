"""Life tables in the text layout of the Human Mortality Database."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from decrement.datasets.labels import class_label, class_labels
from decrement.datasets.table import each_group, require_whole_years
from decrement.outputs.publication import Publication
from decrement.outputs.text import FileNames, one_line

# Heading: variable, width, decimals. Counts have these decimals at the database's radix.
_COLUMNS = {
    "mx": ("nmx", 13, 5),
    "qx": ("nqx", 9, 5),
    "ax": ("nax", 6, 2),
    "lx": ("lx", 8, 0),
    "dx": ("ndx", 8, 0),
    "Lx": ("nLx", 8, 0),
    "Tx": ("Tx", 9, 0),
    "ex": ("ex", 7, 2),
}
_RADIX = 100_000
_MISSING = "."


def check(publication: Publication) -> None:
    """Refuse a table by months or quarters, which this format's readers would take for years."""
    require_whole_years(publication.table, 'The format "hmd"')


def write(publication: Publication, folder: Path) -> None:
    """One file for each group in `hmd/`, with every period in it."""
    whole, columns = publication.table, [name for name, _, _ in _COLUMNS.values()]
    if not (given := [name for name in columns if name in whole]):
        return
    whole = whole.assign({name: whole[given[0]] * np.nan for name in columns if name not in given})
    # Only a table that has its last age and its qx shows whether it closes.
    shows_end = "nqx" in given and not publication.study.publish.at_ages
    (folder / "hmd").mkdir()
    names = FileNames()
    for table in each_group(whole[columns]):
        group = table["group"].item()
        title = one_line(f"{publication.study.title}, Life tables (period), {group}")
        lines = [title, "", *_rows(table, shows_end)]
        path = folder / "hmd" / f"{names.new('life', group)}.txt"
        path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")


def _rows(table: xr.Dataset, shows_end: bool) -> Iterator[str]:
    widths = [width for _, width, _ in _COLUMNS.values()]
    yield _row("Year", "Age ", list(_COLUMNS), widths)
    extra = _extra_decimals(table["lx"].values)
    decimals = [places or extra for _, _, places in _COLUMNS.values()]
    ages = class_labels(table, "age")
    # A life table that closes does so with an open class, whatever the width of the last age.
    open_class = class_label(table["age"].values[-1], np.inf)
    values = np.stack([table[name].transpose("calendar", "age") for name in table.data_vars], -1)
    for year, period in zip(class_labels(table, "calendar"), values, strict=True):
        closes = shows_end and not period[-1, list(_COLUMNS).index("qx")] < 1
        for age, row in zip(
            [*ages[:-1], open_class if closes else ages[-1]], period.tolist(), strict=True
        ):
            texts = list(map(_number, row, decimals))
            yield _row(year, age if age.endswith("+") else f"{age} ", texts, widths)


def _row(year: str, age: str, texts: list[str], widths: list[int]) -> str:
    # A space always stands between two numbers, however wide they are.
    numbers = "".join(f" {text:>{width - 1}}" for text, width in zip(texts, widths, strict=True))
    return f"  {year:<9}{age:>8}{numbers}"


def _number(value: float, decimals: int) -> str:
    return _MISSING if np.isnan(value) else f"{value:.{decimals}f}"


def _extra_decimals(survivors: np.ndarray) -> int:
    """Decimals that keep the counts of a small radix as exact as those of the database."""
    radix = np.nanmax(survivors, initial=0) or _RADIX
    return max(0, int(np.ceil(np.log10(_RADIX / radix))))
