"""Why a figure moved, on studies small enough to work by hand."""

import dataclasses

import pandas as pd
import pytest

import decrement
from decrement.outputs.attribution import ReleasePair
from decrement.outputs.difference import headline_tables
from decrement.outputs.release.reading import read_manifest
from decrement.outputs.summary import figure_changes

pytestmark = pytest.mark.filterwarnings("ignore:.*stops young")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """One open class with 1,000 years of exposure a year, against a rate of 0.01."""
    made = {}

    def run(deaths, rate=0.01, **sections):
        key = repr((deaths, rate, sections))
        if key not in made:
            folder = tmp_path_factory.mktemp("study")
            years = range(2020, 2020 + len(deaths))
            cells = pd.DataFrame({"age": 60, "calendar": years, "events": deaths, "exposure": 1000})
            cells.to_csv(folder / "cells.csv", index=False)
            (folder / "standard.csv").write_text(f"age,rate\n60,{rate}\n")
            study = {
                "input": {"path": str(folder / "cells.csv"), "kind": "exposures"},
                "standard": {"table": str(folder / "standard.csv")} | sections.pop("standard", {}),
                "life_table": {},
                "publish": {"formats": []},
            }
            path = decrement.run(study | sections, folder / "out", direct=True)
            made[key] = decrement.open_release(path).load(), read_manifest(path)
        return made[key]

    return run


def parts(old, new, name):
    [moved] = [each for each in figure_changes(old[0], new[0]) if each.figure.name == name]
    return pytest.approx(dataclasses.astuple(ReleasePair(*old, *new).attribute(moved)), abs=1e-9)


def test_a_new_year_and_a_revision_are_told_apart(release):
    old, new = release([10, 10]), release([10, 16, 40])
    assert parts(old, new, "smr") == (66 / 30 - 26 / 20, 26 / 20 - 1, 0, 0)
    assert parts(old, new, "events") == (40, 6, 0, 0)
    assert parts(old, new, "ex") == (1000 / 40 - 1000 / 16, 1000 / 16 - 1000 / 10, 0, 0)


def test_a_new_standard_file_is_a_setting_and_is_parted_from_both(release):
    old, new = release([10, 10]), release([10, 16, 40], rate=0.02)
    assert parts(old, new, "smr") == (66 / 60 - 26 / 40, 26 / 20 - 1, 26 / 40 - 26 / 20, 0)
    assert parts(old, new, "ex") == (25 - 62.5, 62.5 - 100, 0, 0)
    assert parts(release([10, 16, 40]), new, "smr") == (0, 0, -1.1, 0)


def test_with_no_breakdown_by_year_the_cells_serve(release):
    old, new = release([10, 10]), release([10, 10, 40], standard={"by": [], "factor": 2})
    assert parts(old, new, "smr") == (60 / 60 - 20 / 40, 0, -0.5, 0)


def test_a_pooled_period_that_grew_is_not_called_a_revision(release):
    old, new = (release(deaths, grid={"calendar": "pooled"}) for deaths in ([10, 10], [10, 16, 40]))
    assert parts(old, new, "events") == (0, 0, 0, 46)


def test_the_year_in_which_the_window_moved_on_is_a_new_period(release):
    (old, first), (new, second) = release([10, 10]), release([10, 16, 40])
    first = first | {
        "study": first["study"] | {"time": first["study"]["time"] | {"end": "2021-06-30"}}
    }
    assert parts((old, first), (new, second), "events") == (46, 0, 0, 0)


def test_the_tables_lead_with_actual_over_expected(release):
    tables = headline_tables(ReleasePair(*release([10, 10]), *release([10, 16, 40])))
    figures, reasons = tables.values()
    assert figures[1][:4] == ["A/E by lives", "100.0%", "220.0%", "+120.0 points"]
    assert figures[2][1:3] == ["100.00 in 2021", "25.00 in 2022"]
    assert reasons[1][2:] == ["+90.0 points", "+30.0 points", ""]


def test_actual_over_expected_with_late_reports_is_split_with_them(release):
    def completed(table, manifest):
        late = table["smr_expected"] / 2
        ratio = (table["smr_actual"] + late) / table["smr_expected"]
        return table.assign(smr_unreported=late, smr_completed=ratio), manifest

    old, new = completed(*release([10, 10])), completed(*release([10, 16, 40]))
    assert parts(old, new, "smr_completed") == (81 / 30 - 36 / 20, 36 / 20 - 30 / 20, 0, 0)
