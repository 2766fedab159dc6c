"""Actual over expected in the files of a study with several bases."""

import openpyxl
import pandas as pd
import pytest

import decrement
from decrement.outputs.release.reading import read_manifest

CELLS = """age,sex,home town,cause,events,exposure
60,F,"a, sex M",death,10,1000
60,F,"a, sex M",lapse,50,1000
60,M,b,death,30,1000
60,M,b,lapse,70,1000
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "cells.csv").write_text(CELLS)
    (folder / "standard.csv").write_text("age,rate\n60,0.02\n")
    columns = {"group": ["sex", "home town"]}
    bases = {
        "table": {"causes": ["death"], "by": [["home town", "age"]]},
        "pricing": {"causes": ["death"], "factor": 0.5},
        "lapses": {"causes": ["lapse"]},
    }
    study = {
        "input": {"path": str(folder / "cells.csv"), "kind": "exposures", "columns": columns},
        "standard": {"table": str(folder / "standard.csv"), "bases": bases},
        "publish": {"formats": ["csv", "xlsx"]},
    }
    return decrement.run(study, folder / "out", direct=True)


def test_each_factor_has_a_column_to_pivot_on(release):
    rows = pd.read_csv(release / "actual_expected.csv", dtype={"age": str}).dropna(subset="smr")
    crossed = rows[rows["segment_by"] == "home town, age"].set_index(["home_town", "age"])
    assert crossed["smr"].to_dict() == pytest.approx({("a, sex M", "60"): 0.5, ("b", "60"): 1.5})
    assert crossed["sex"].isna().all()
    groups = rows[(rows["segment_by"] == "group") & (rows["basis"] == "pricing")]
    assert groups.set_index("sex")["smr"].to_dict() == pytest.approx({"F": 1, "M": 3})


def test_the_workbook_opens_on_the_summary_and_then_actual_over_expected(release):
    workbook = openpyxl.load_workbook(release / "table.xlsx")
    assert workbook.sheetnames[:3] == ["Summary", "actual_expected", "Contents"]
    figures = {row[0].value: row[2] for row in workbook.active.rows}
    pricing = figures["A/E by lives, pricing"]
    assert (pricing.value, pricing.number_format) == (pytest.approx(2), "0.0%")


def test_a_note_on_several_bases_is_said_once_on_a_line_of_its_own(release):
    notes = [note["text"] for note in read_manifest(release)["notes"]]
    assert 'Under "table", "pricing": the events are those of "death".' in notes
    assert 'Under "lapses": the events are those of "lapse".' in notes
    assert notes.count("One standard serves all groups.") == 1
