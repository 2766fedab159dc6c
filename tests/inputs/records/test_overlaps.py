import random
from collections import Counter
from datetime import date
from itertools import combinations

import numpy as np
import pyarrow as pa
import pytest

from decrement.errors import Refusal
from decrement.inputs.records import overlaps
from decrement.models.overlap import buckets_of
from tests.records import tabulated

HEADER = "id,entry_age,exit_age,status\n"
ASIDE = {"on_bad_row": "set-aside"}


def lines_set_aside(reconciliation):
    runs = [run for entry in reconciliation.set_aside for run in entry.runs]
    return {line for first, last in runs for line in range(first, last + 1)}


@pytest.mark.parametrize("seed", range(3))
def test_the_spells_set_aside_are_those_that_a_comparison_of_all_pairs_finds(seed, monkeypatch):
    monkeypatch.setattr(overlaps, "SPELLS_AT_ONCE", 40)
    rng = random.Random(seed)
    starts = [rng.randrange(30) for _ in range(300)]
    spells = [(f"P{rng.randrange(90)}", start, start + rng.randrange(5)) for start in starts]
    expected = {
        line
        for (m, a), (n, b) in combinations(enumerate(spells, start=2), 2)
        if a[0] == b[0] and (a == b or (a[1] < b[2] and b[1] < a[2]))
        for line in (m, n)
    }
    text = HEADER + "\n".join("{},{},{},A".format(*spell) for spell in spells)
    table, reconciliation = tabulated(text, input=ASIDE)
    assert lines_set_aside(reconciliation) == expected
    assert reconciliation.counts.rows_set_aside == len(expected) > 0
    kept = [spell for line, spell in enumerate(spells, start=2) if line not in expected]
    assert float(table.exposure.sum()) == sum(end - start for _, start, end in kept)


def test_an_overlap_across_files_names_the_id_and_both_places(tmp_path):
    (tmp_path / "a.csv").write_text(HEADER + "Q,1,2,A\nP-7,60,62,A\n")
    (tmp_path / "b.csv").write_text(HEADER + " P-7 ,61,63,D\n")
    with pytest.raises(
        Refusal, match=r'a.csv, line 3: .*"P-7" overlaps the one on line 2 of b.csv'
    ):
        tabulated(None, tmp_path, name="*.csv")


def test_spells_that_share_only_their_changeover_day_point_to_exit_day():
    text = """id,birth,entry,exit,status
        1,1960-01-01,2015-01-01,2016-01-01,A
        1,1960-01-01,2016-01-01,2017-01-01,D"""
    with pytest.raises(Refusal, match='exit_day = "excluded"'):
        tabulated(text)
    assert float(tabulated(text, time={"exit_day": "excluded"})[0].exposure.sum()) == 2


def test_two_ids_with_one_hash_are_two_lives(monkeypatch):
    monkeypatch.setattr(overlaps, "fingerprints", lambda _, ends: np.ones(len(ends) - 1, np.uint64))
    table, _ = tabulated(HEADER + "P,60,62,A\nQ,61,63,D")
    assert float(table.exposure.sum()) == 4


def test_blank_ids_are_not_one_life_but_are_reported():
    table, reconciliation = tabulated(HEADER + "P,60,62,A\n,60,62,A\n,61,63,D")
    assert float(table.exposure.sum()) == 6
    assert "blank id are not checked for overlaps (2 rows)" in reconciliation.notes[0].text


def test_an_empty_name_turns_off_a_role_that_would_be_found():
    table, _ = tabulated(HEADER + "P,60,62,A\nP,61,63,D", input={"columns": {"id": ""}})
    assert float(table.exposure.sum()) == 4


def test_an_id_has_one_key_whatever_its_type_and_its_neighbours():
    def key_of_first(*cells):
        return overlaps.keys_of(pa.array(cells))[0][0]

    for number in (0, 7, -7, 10**18 - 1, 10**18):
        typed = [(number,), (number, None), (number, -1), (number, 2**62)]
        written = [(f"{number}", other) for other in ("8", "", "P8", "9" * 30, " 8")]
        keys = {key_of_first(*cells) for cells in (*typed, *written, (f" {number}\xa0",))}
        assert len(keys) == 1
    assert key_of_first(7.0) == key_of_first(7) != key_of_first(8)


def test_ids_that_differ_by_leading_zeros_are_two_lives():
    table, _ = tabulated(HEADER + "7,60,62,A\n007,61,63,D")
    assert float(table.exposure.sum()) == 4


@pytest.mark.parametrize("again", [0, 1023, 1024, 2999])
def test_one_repeat_is_found_among_ids_that_are_in_order(again):
    ids = sorted([*range(3000), again])
    _, reconciliation = tabulated(HEADER + "\n".join(f"{n},60,62,A" for n in ids), input=ASIDE)
    assert lines_set_aside(reconciliation) == {again + 2, again + 3}


@pytest.mark.parametrize("seed", range(6))
def test_files_in_order_are_checked_against_each_other_wherever_their_ids_meet(tmp_path, seed):
    rng = random.Random(seed)
    files = [range(first, first + rng.randrange(1, 5)) for first in rng.choices(range(24), k=7)]
    for n, ids in enumerate([*files, [99]]):
        (tmp_path / f"{n}.csv").write_text(HEADER + "\n".join(f"{i},60,62,A" for i in ids))
    _, reconciliation = tabulated(None, tmp_path, name="*.csv", input=ASIDE)
    counts = Counter(i for ids in files for i in ids)
    assert reconciliation.counts.rows_set_aside == sum(n for n in counts.values() if n > 1) > 0


def test_a_spell_that_is_still_open_overlaps_one_after_the_window():
    text = """id,birth,entry,exit,status
        1,1960-01-01,2015-01-01,,A
        1,1960-01-01,2019-01-01,2020-01-01,D"""
    with pytest.raises(Refusal, match="overlaps the one on line 3"):
        tabulated(text, time={"end": date(2016, 12, 31)})


def test_long_ids_that_differ_anywhere_get_different_hashes_in_all_buckets():
    ids = [f"{'x' * before}{n}{'y' * 9}" for n in range(2000) for before in (0, 7, 20)]
    hashes, _ = overlaps.keys_of(pa.array([*ids, f" {ids[-1]}\xa0"]))
    assert len(set(hashes.tolist())) == len(ids)
    assert len(set(buckets_of(hashes).tolist())) == overlaps.BUCKETS


def test_ids_that_differ_by_leading_zeros_are_not_taken_for_one_life_that_dies_twice():
    _, read = tabulated(HEADER + "7,60,62,D\n007,63,64,D\n07,65,66,D")
    assert not [note.text for note in read.notes if " id" in note.text]
    _, read = tabulated(HEADER + "007,60,62,D\n007,63,64,D")
    assert [note.text for note in read.notes if " id" in note.text]
