from pathlib import Path

import numpy as np
import pytest

from decrement.config.loading import parse_study
from decrement.datasets import table as batches
from decrement.datasets.table import chunked, described
from decrement.outputs.difference import difference
from decrement.outputs.publication import public_study
from decrement.outputs.release.reading import read_manifest
from tests.tables import make_table

MANIFEST = {
    "package_version": "1",
    "inputs": {"jan.csv": "a", "feb.csv": "b"},
    "study": {"estimate": {"method": "DEG"}, "graduate": None},
    "counts": {"rows_read": 1000},
}
TABLE = make_table([60, 61, 62], rate=[0.1, 0.2, np.nan])


def compare(after=TABLE, before=TABLE, **manifest):
    return difference(chunked(before), MANIFEST, chunked(after), MANIFEST | manifest)


def test_a_release_does_not_differ_from_itself_or_by_rounding():
    assert not compare()
    assert compare(TABLE * (1 + 1e-14)).sections() == {}


def test_inputs_settings_and_counts_that_changed_are_named():
    found = compare(
        inputs={"feb.csv": "c", "mar.csv": "d"},
        study={"estimate": {"method": "DEA"}, "values": {"interest": 0.1}},
        counts={"rows_read": 1200},
    )
    assert found.sections() == {
        "Inputs": ["feb.csv: changed", "jan.csv: removed", "mar.csv: added"],
        "Settings": [
            'estimate.method: "DEG" -> "DEA"',
            'values: not set -> {"interest": 0.1, "payments_per_year": 1, "deferred": 0, '
            '"cohort": false}',
        ],
        "Counts": ["rows read: 1,000 -> 1,200"],
    }


def test_durations_are_not_called_ages():
    after = described(
        make_table([60, 61, 62, 63], rate=[0.1, 0.1, np.nan, 0.3]),
        kind="exposures",
        scale="duration",
    )
    found = compare(after, described(TABLE, kind="exposures", scale="duration"))
    assert found.axes == ['duration added: "63"']
    assert list(map(str, found.changes)) == ["rate at duration 61: 0.2 -> 0.1 (-50.00%)"]


def test_the_largest_move_comes_first_and_a_new_value_last():
    found = compare(make_table([60, 61, 62], rate=[0.11, 0.1, 0.3]))
    assert found.variables == ["changed: rate (3 cells)"]
    assert list(map(str, found.changes)) == [
        "rate at age 61: 0.2 -> 0.1 (-50.00%)",
        "rate at age 60: 0.1 -> 0.11 (+10.00%)",
        "rate at age 62: missing -> 0.3",
    ]


def test_a_class_whose_width_changed_is_another_class():
    found = compare(make_table([60, 61], age_width=[1, np.inf], rate=[0.1, 0.5], ex=[1, 1]))
    assert found.axes == ['age added: "61+"', 'age removed: "61", "62"']
    assert (found.variables, found.changes) == (['variables added: "ex"'], [])


def test_tables_with_no_cell_in_common_differ_in_their_axes():
    found = compare(make_table([5], groups=["F"], rate=[1]))
    assert 'group added: "F"' in found.axes
    assert found.changes == []


def test_cells_are_matched_by_label_not_by_place():
    before = make_table([60], groups=["F", "M"], rate=[[[[0.1, 0.2]]]])
    assert not compare(before.isel(group=[1, 0]), before)


@pytest.mark.parametrize("seed", range(3))
def test_the_cells_named_are_those_that_moved_most_in_any_batch(seed, monkeypatch):
    monkeypatch.setattr(batches, "VALUES_PER_BATCH", 1)
    old, new = np.random.default_rng(seed).random((2, 4, 1, 1, 2))
    before, after = (make_table(range(4), groups="ab", rate=rate) for rate in (old, new))
    expected = sorted(abs(new / old - 1).ravel(), reverse=True)[:3]
    moves = difference(before, MANIFEST, after, MANIFEST).changes
    assert [move.change for move in moves] == expected


def test_a_large_count_that_moves_beyond_chance_comes_before_a_small_one_that_trebles():
    before, after = (make_table([70, 102], events=each) for each in ([1000, 1], [1100, 3]))
    assert list(map(str, compare(after, before).changes)) == [
        "events at age 70: 1,000 -> 1,100 (+10.00%, 3.0 standard errors)",
        "events at age 102: 1 -> 3 (+200.00%, 1.2 standard errors)",
    ]


@pytest.mark.parametrize("name", ["format-1", "format-1-duration"])
def test_a_key_that_the_earlier_version_lacked_is_no_change_while_it_has_its_default(name):
    old = read_manifest(Path(__file__).parent / "release" / name)
    keys = {section: _without_nulls(own) for section, own in old["study"].items() if own}
    keys["input"] = {key: keys["input"][key] for key in ("path", "kind")}
    today = public_study(parse_study(keys, Path()))
    assert not difference(TABLE, old, TABLE, old | {"study": today})
    today["time"]["age_basis"] = "next"
    found = difference(TABLE, old, TABLE, old | {"study": today})
    assert found.settings == ['time.age_basis: "last" -> "next"']


def _without_nulls(keys):
    return {k: v for k, v in keys.items() if v is not None} if isinstance(keys, dict) else keys
