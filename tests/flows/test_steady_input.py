"""What is published was made from one version of the input, and from nothing else."""

import os

import pytest

from decrement.cli import main
from decrement.errors import InputChanged, Refusal
from decrement.flows.progress import ProgressListener
from decrement.flows.runner import run
from decrement.outputs.release.reading import list_releases
from tests.flows.studies import CSV_ONLY, events, write_cells, write_records, write_study


def overwrite_unseen(file, old, new):
    """Change a file in place, and keep its size and time."""
    before, content = file.stat(), file.read_bytes()
    with file.open("r+b") as stream:
        stream.write(content.replace(old, new))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (file.stat().st_size, file.stat().st_mtime_ns) == (before.st_size, before.st_mtime_ns)


def test_a_file_overwritten_with_its_size_and_time_kept_publishes_nothing(tmp_path):
    class Overwriter(ProgressListener):
        def read(self, rows, share):
            overwrite_unseen(tmp_path / "part-00.csv", b",D", b",A")

    study = write_records(tmp_path)
    with pytest.raises(InputChanged, match=r"part-00\.csv"):
        run(study, direct=True, listener=Overwriter())
    assert list_releases(tmp_path / "out") == []
    run(study, direct=True)
    assert events(tmp_path / "out") == 3 * 200 - 100


def test_a_file_that_two_stages_read_must_be_the_same_for_both(tmp_path):
    class Overwriter(ProgressListener):
        def finished(self, stage, reused):
            if stage == "tabulate":
                write_cells(tmp_path, scale=2)

    study = write_study(tmp_path, f'{CSV_ONLY}[standard]\ntable = "cells.csv"\n')
    with pytest.raises(InputChanged, match=r"cells\.csv"):
        run(study, direct=True, listener=Overwriter())


@pytest.mark.parametrize("pattern", ["**/*.csv", "**/*.csv*", "file://{}/**/*.csv"])
def test_a_glob_never_takes_in_the_studys_output(tmp_path, pattern):
    study = write_study(tmp_path)
    study.write_text(study.read_text().replace("cells.csv", pattern.format(tmp_path.as_posix())))
    assert run(study, direct=True).is_new
    assert not run(study, direct=True).is_new
    for out in (tmp_path / "elsewhere", tmp_path, tmp_path):
        run(study, out, direct=True)
        assert events(out) == 4000
    with pytest.raises(SystemExit, match="0"):
        main(["check", str(study)])


def test_a_glob_may_name_the_output_of_another_study_but_not_its_own(tmp_path):
    run(write_study(tmp_path), direct=True)
    second = {"input": {"path": f"{tmp_path}/out/latest/*.nc", "kind": "exposures"}}
    second["publish"] = {"formats": ["csv"]}
    run(second, tmp_path / "second", direct=True)
    assert events(tmp_path / "second") == 4000
    with pytest.raises(Refusal, match="No file matches"):
        run(second, tmp_path / "out", direct=True)
