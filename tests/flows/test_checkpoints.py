import os

import pytest
import xarray as xr

from decrement.datasets import table as tables
from decrement.datasets.reconciliation import Counts, Note, Reconciliation, SetAside
from decrement.flows.checkpoints import Slot, key_of, prune_checkpoints, source_digest
from tests.tables import make_table, with_variables

TABLE = make_table(range(3), groups=["F", "M"], events=[1, 2, 3], exposure=10, entries=1, exits=2)


@pytest.mark.parametrize("cells_per_chunk", [1, 1000])
def test_a_checkpoint_holds_only_what_changed_and_opens_as_the_whole_table(
    tmp_path, monkeypatch, cells_per_chunk
):
    monkeypatch.setattr(tables, "CELLS_PER_CHUNK", cells_per_chunk)
    first = Slot(tmp_path, "first", key_of(1)).save(TABLE, Reconciliation())
    given, _ = first.open()
    assert bool(given.chunks) == (cells_per_chunk == 1)
    table = with_variables(given, rate=given.events / given.exposure, exits=given.exits * 2)
    table = table.drop_vars("entries")
    second = Slot(tmp_path, "second", key_of(2), first).save(table, Reconciliation(), given)
    assert set(xr.load_dataset(second.path)) == {"rate", "exits"}
    xr.testing.assert_identical(second.open()[0], table)


def test_a_long_intake_comes_back_as_it_was(tmp_path):
    reconciliation = Reconciliation(
        Counts(rows_read=9, events_read=0.1),
        [SetAside("død.csv", "bad", [(line, line) for line in range(50_000)])],
        {"død.csv": {"separator": "\t"}},
        [Note("read", "\x00<b>", warning=True)],
    )
    slot = Slot(tmp_path, "first", key_of(1))
    slot.save(TABLE, reconciliation)
    assert slot.find().open()[1] == reconciliation


def test_another_key_finds_nothing(tmp_path):
    Slot(tmp_path, "first", key_of(1)).save(TABLE, Reconciliation())
    assert Slot(tmp_path, "first", key_of(2)).find() is None


def test_pruning_keeps_those_last_used(tmp_path):
    slots = [Slot(tmp_path, "life table", key_of(number)) for number in range(3)]
    for number, slot in enumerate(slots):
        os.utime(slot.save(TABLE, Reconciliation()).path, (number, number))
    slots[0].find()
    (tmp_path / ".left.nc.part").touch()
    prune_checkpoints(tmp_path)
    assert [bool(slot.find()) for slot in slots] == [True, False, True]
    assert len(list(tmp_path.iterdir())) == 2


def test_the_code_version_follows_the_source_and_not_its_byte_code(tmp_path):
    source = tmp_path / "datasets" / "checkpoints.py"
    (source.parent / "__pycache__").mkdir(parents=True)
    source.write_text("a = 1")
    first = source_digest(tmp_path)
    (source.parent / "__pycache__" / "checkpoints.pyc").touch()
    assert source_digest(tmp_path) == first
    source.write_text("a = 2")
    assert source_digest(tmp_path) != first
