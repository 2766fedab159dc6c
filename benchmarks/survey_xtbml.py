"""Reads every XTbML file that pymort bundles, and compares each value with pymort's own reading.

Prints the counts of docs/validation.md:  python benchmarks/survey_xtbml.py [ID ...]
It fails if a value differs, or if a refusal gives none of the known reasons.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pymort
import xarray as xr

from decrement.config.input import TableSource
from decrement.errors import Refusal
from decrement.inputs.cells.side_tables import read_side_table

FOLDER = Path(pymort.__file__).parent / "table_xml"
# The CMI's "92" tables list q[x-t]+t, and so their ages are attained ones.
BY_ATTAINED_AGE = {2360, 2361, 2362, 2363}
ROLES = {"Give it as improvement": "improvement", "Give it as factor": "factor"}
REASONS = {
    "shorter than years": "durations in days, weeks or months",
    "rates for months": "rates for a month",
    "abridged life table": "probabilities that span several years",
    "holds survivors": "survivors",
    "holds claim costs": "claim costs",
    "is by age at issue, but factors": "factors by age at issue",
    "nearly all negative": "a scale of changes, with the opposite sign",
    "parameters of a trend": "the parameters of a trend",
    "a table by age is needed": "a scale by years that are no calendar years",
    "is above 130": "ages above 130",
}


def read(path: Path, role: str = "q_independent", **keys: str) -> tuple[xr.Dataset, str]:
    """The file's table and its role, following a refusal that names another role."""
    try:
        return read_side_table(TableSource(path=str(path), **keys), [role])[0], role
    except Refusal as refusal:
        for words, other in ROLES.items():
            if words in str(refusal) and role == "q_independent":
                return read(path, other, **keys)
        raise


def compare(number: int, ours: xr.Dataset, role: str, tables: list) -> None:
    """Each of pymort's values must be at its place in our table, and ours must have no others."""
    found = 0
    for place, table in enumerate(tables):
        values, index = table.Values["vals"].to_numpy(), table.Values.index
        names = [axis.AxisName for axis in table.MetaData.AxisDefs]
        at = {}
        for level, name in enumerate(names[: index.nlevels]):
            years = index.get_level_values(level).to_numpy()
            if name == "Age":
                at["age"] = years
            elif years.min() > 1000:
                at["calendar"] = years
            else:
                at["duration"] = years - min(years.min(), 1)
        is_select = f"select_{role}" in ours and (place == 0 or place < len(tables) - 1)
        if is_select:
            at.setdefault("duration", np.zeros(len(values), int))
            ages = at.pop("age")
            at["entry_age"] = ages - at["duration"] * (number in BY_ATTAINED_AGE)
            kept = at["entry_age"] >= ages.min()
            values, at = values[kept], {dim: years[kept] for dim, years in at.items()}
        places = {
            dim: xr.Variable("value", np.searchsorted(ours[dim], years, side="right") - 1)
            for dim, years in at.items()
        }
        mine = ours[f"select_{role}" if is_select else role].isel(places).values.ravel()
        np.testing.assert_allclose(mine, values, rtol=1e-14, err_msg=f"table {number}")
        found += len(values)
    count = sum(int(variable.count()) for variable in ours.data_vars.values())
    assert count == found, f"table {number} has {count} values here and {found} in pymort"


def outcome(number: int) -> str:
    path = FOLDER / f"t{number}.xml"
    tables = pymort.MortXML(path.read_text("utf-8")).Tables
    try:
        try:
            ours, role = read(path)
        except Refusal as refusal:
            if "Choose with member" not in str(refusal):
                raise
            for member, table in enumerate(tables, start=1):
                compare(number, *read(path, member=str(member)), [table])
            return "read: several tables, each when `member` picks it"
    except Refusal as refusal:
        for words, reason in REASONS.items():
            if words in str(refusal):
                return f"refused: {reason}"
        raise AssertionError(f"table {number}: {refusal}") from None
    compare(number, ours, role, tables)
    if role != "q_independent":
        return f"read: as `{role}`"
    if f"select_{role}" in ours:
        return "read: select"
    return "read: by duration" if "duration" in ours.dims else "read: by age"


def main() -> None:
    numbers = list(map(int, sys.argv[1:])) or sorted(int(p.stem[1:]) for p in FOLDER.glob("t*.xml"))
    outcomes = defaultdict(list)
    for number in numbers:
        try:
            outcomes[outcome(number)].append(number)
        except AssertionError as error:
            print(error, file=sys.stderr)
            outcomes["wrong"].append(number)
    for name, each in sorted(outcomes.items()):
        print(f"| {name} | {len(each):,} | {', '.join(map(str, each[:3]))} |")
    sys.exit("wrong" in outcomes)


if __name__ == "__main__":
    main()
