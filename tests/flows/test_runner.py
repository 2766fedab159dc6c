import os
import shutil

import pytest
import xarray as xr

from decrement.config.loading import load_study
from decrement.datasets import table as tables
from decrement.errors import Held, InputChanged, Refusal
from decrement.flows import checkpoints, stages
from decrement.flows.progress import ProgressListener
from decrement.flows.publishing import accept
from decrement.flows.runner import check, run
from decrement.outputs.release.reading import (
    latest_release,
    list_releases,
    open_release,
    read_manifest,
)
from tests.flows.studies import (
    CSV_ONLY,
    STAGES,
    Diary,
    events,
    write_cells,
    write_records,
    write_study,
)

EVERY_STEP = ["tabulate", "estimate", "graduate", "life table", "stationary", "publish"]


def steps_done(study, out=None):
    run(study, out, direct=True, listener=(diary := Diary()))
    return diary.done


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    assert steps_done(write_study(folder, STAGES)) == EVERY_STEP
    return folder


@pytest.fixture
def folder(first_run, tmp_path):
    """A study with every stage, already run once."""
    return shutil.copytree(first_run, tmp_path / "copy", symlinks=True)


def test_unchanged_input_and_settings_publish_nothing_and_say_so(folder):
    os.utime(folder / "cells.csv", (0, 0))
    write_study(folder, f'{STAGES}# remark\n[compute]\nworkers = 1\n[schedule]\ncron = "* * * * *"')
    outcome = run(folder, direct=True, listener=(diary := Diary()))
    assert diary.done == []
    assert list_releases(folder / "out") == [outcome.release]
    assert "nothing new" in outcome.message
    assert outcome.reconciliation.counts.rows_used == 40


@pytest.mark.parametrize(
    ("old", "new", "first"),
    [
        ('["csv"]', '["parquet"]', "publish"),
        ("[life_table]", "[life_table]\nradix = 1", "life table"),
        ("[graduate]", "[graduate]\nages = [62, 79]", "graduate"),
        ("[graduate]", '[estimate]\nassumption = "uniform-single"\n[graduate]', "estimate"),
        ("[graduate]", "[grid]\nopen_age = 78\n[graduate]", "tabulate"),
    ],
)
def test_a_changed_setting_redoes_only_the_stages_from_there_on(folder, old, new, first):
    study = write_study(folder, STAGES.replace(old, new))
    assert steps_done(study) == EVERY_STEP[EVERY_STEP.index(first) :]
    xr.testing.assert_equal(
        open_release(folder / "out"), run(study, folder / "fresh", direct=True).table
    )


def test_cells_set_aside_come_back_once_their_cause_is_called_temporary(tmp_path):
    rows = "age,cause,at_start,events,net_entries\n20,illness,10,3,0\n21,illness,10,14,0\n"
    (tmp_path / "cells.csv").write_text(rows)
    study = '[input]\npath = "cells.csv"\nkind = "movements"\non_bad_row = "set-aside"\n' + CSV_ONLY
    temporary = '[estimate]\ntemporary = "illness"\nmean_duration = 0.1\n'
    for more, expected in (("", 3), (temporary, 17)):
        (tmp_path / "study.toml").write_text(study + more)
        assert events(run(tmp_path, direct=True)) == expected


def test_new_content_is_noticed_under_the_same_size_and_time(folder):
    before = (folder / "cells.csv").stat()
    write_cells(folder, scale=2)
    os.utime(folder / "cells.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (folder / "cells.csv").stat().st_size == before.st_size
    assert steps_done(folder) == EVERY_STEP
    assert events(folder / "out") == 8000


def test_unchanged_records_are_not_added_up_or_checked_again(tmp_path, monkeypatch):
    study = write_records(tmp_path)
    first = run(study, direct=True)
    monkeypatch.delattr("decrement.flows.records.read_records")
    assert run(study, direct=True).release == first.release


def test_changed_records_are_noticed_under_the_same_size_and_time(tmp_path):
    study = write_records(tmp_path)
    assert events(run(study, direct=True)) == 600
    assert steps_done(study) == []
    part = tmp_path / "part-01.csv"
    before = part.stat()
    part.write_text(part.read_text().replace(",A", ",D"))
    os.utime(part, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert events(run(study, direct=True)) == 700


def test_a_changed_side_table_redoes_its_stage_and_is_in_the_manifest(tmp_path):
    (tmp_path / "cells.csv").write_text(
        "age,events,exposure\n" + "".join(f"{age},10,1000\n" for age in range(60))
    )
    study = write_study(tmp_path, f'[life_table]\n[stationary]\nfertility = "f.csv"\n{CSV_ONLY}')
    nrr = []
    for rate in (0.1, 0.2):
        (tmp_path / "f.csv").write_text(f"age,rate\n25,{rate}\n26,{rate}\n27,0\n")
        done = steps_done(study)
        nrr.append(float(open_release(tmp_path / "out").nrr.sum()))
    assert done == ["stationary", "publish"]
    assert nrr[1] == pytest.approx(2 * nrr[0])
    assert set(read_manifest(tmp_path / "out")["inputs"]) == {"cells.csv", "f.csv"}


def test_edited_code_reuses_no_checkpoint(folder, monkeypatch):
    monkeypatch.setattr(checkpoints, "CODE_VERSION", "edited")
    assert steps_done(folder) == EVERY_STEP


def test_undoing_a_change_brings_the_earlier_release_back(folder):
    first = latest_release(folder / "out")
    run(write_study(folder, STAGES.replace("[life_table]", "[life_table]\nradix = 1")), direct=True)
    assert steps_done(write_study(folder, STAGES)) == []
    assert latest_release(folder / "out") == first


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9] + b"x" + b[-8:]])
def test_a_damaged_checkpoint_is_made_again(folder, damage):
    (path,) = (folder / "out" / "checkpoints").glob("graduate-*")
    before = open_release(folder / "out").compute()
    path.write_bytes(damage(path.read_bytes()))
    assert steps_done(write_study(folder, STAGES, title="Other")) == ["graduate", "publish"]
    xr.testing.assert_equal(open_release(folder / "out"), before)


def test_a_damaged_release_is_published_afresh(folder):
    (folder / "out" / "latest" / "decrements.csv").write_text("")
    assert steps_done(folder) == ["publish"]
    assert (folder / "out" / "latest" / "decrements.csv").read_text()


def test_old_checkpoints_are_pruned_and_releases_are_not(tmp_path):
    study = write_study(tmp_path)
    for scale in (1, 2, 3):
        write_cells(tmp_path, scale)
        run(study, direct=True)
    assert len(list((tmp_path / "out" / "checkpoints").glob("estimate-*"))) == 2
    assert len(list_releases(tmp_path / "out")) == 3


def test_a_table_of_several_chunks_gives_the_same_release(folder, monkeypatch):
    monkeypatch.setattr(tables, "CELLS_PER_CHUNK", 1)
    outcome = run(folder, folder / "chunked", direct=True)
    assert outcome.table.chunksizes["group"] == (1, 1)
    xr.testing.assert_allclose(outcome.table, open_release(folder / "out"), rtol=1e-12)
    assert read_manifest(outcome)["notes"] == read_manifest(folder / "out")["notes"]


def test_refused_input_leaves_the_last_release(folder):
    first = latest_release(folder / "out")
    (folder / "cells.csv").write_text("age,events,exposure\n60,many,10\n")
    with pytest.raises(Refusal, match="many"):
        run(folder, direct=True)
    assert list_releases(folder / "out") == [first] == [latest_release(folder / "out")]


@pytest.mark.parametrize("seen_as_bad", [False, True])
def test_input_that_changes_while_it_is_read_publishes_nothing(tmp_path, monkeypatch, seen_as_bad):
    def overtaken(*arguments):
        write_cells(tmp_path, scale=10)
        if seen_as_bad:
            raise Refusal("half a line")
        return stages.run_stage(*arguments)

    study = write_study(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("decrement.flows.runner.run_stage", overtaken)
        with pytest.raises(InputChanged, match=r'"cells\.csv" changed during the run'):
            run(study, direct=True)
    assert not (tmp_path / "out" / "latest").exists()
    write_cells(tmp_path)
    assert events(run(study, direct=True)) == 4000


def test_a_file_that_joins_the_glob_during_the_run_is_noticed(tmp_path):
    class Latecomer(ProgressListener):
        def read(self, rows, share):
            (tmp_path / "part-99.csv").write_text("id,entry_age,exit_age,status\n9999,1,2,D\n")

    study = write_records(tmp_path)
    with pytest.raises(InputChanged, match="part-99"):
        run(study, direct=True, listener=Latecomer())
    assert events(run(study, direct=True)) == 601


def test_a_failed_gate_holds_the_release_until_it_is_accepted(tmp_path):
    study, out = (
        write_study(tmp_path, f"{CSV_ONLY}[gates]\nmax_rate_change = 0.5"),
        tmp_path / "out",
    )
    run(study, direct=True)
    write_cells(tmp_path, scale=2)
    for _ in range(2):
        with pytest.raises(Held, match="max_rate_change") as held:
            run(study, direct=True)
    assert (events(out), events(held.value.outcome), len(list_releases(out))) == (4000, 8000, 2)
    accept(out, ProgressListener())
    assert events(out) == 8000
    assert steps_done(study) == []


def test_a_check_gives_the_table_and_its_warnings_and_writes_nothing(tmp_path):
    (tmp_path / "cells.csv").write_text("age,events,exposure\n60,1,10\n61,2,0\n")
    study = load_study(write_study(tmp_path))
    publication, failed = check(study, tmp_path / "out", ProgressListener())
    assert publication.table.rate.sel(age=60).item() == 0.1
    assert any(note.warning and "age 61" in note.text for note in publication.notes)
    assert not failed
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cells.csv", "study.toml"]


def test_two_studies_in_one_folder_do_not_share_an_output_folder(tmp_path):
    other = shutil.copy(write_study(tmp_path), tmp_path / "lapses.toml")
    assert run(other, direct=True).out == tmp_path / "lapses-out"


def test_a_file_cannot_be_the_output_folder(tmp_path):
    with pytest.raises(Refusal, match="cannot be the output folder"):
        run(write_study(tmp_path), tmp_path / "cells.csv", direct=True)
