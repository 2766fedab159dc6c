"""Real processes that are killed, run out of disk, or meet on one folder."""

import hashlib
import random
import sys
import time

import pytest

from decrement.flows.progress import ProgressListener
from decrement.flows.publishing import locked
from decrement.outputs.release.reading import list_releases, read_manifest, verify_release
from tests.flows.studies import (
    STAGES,
    events,
    exit_status,
    start_command,
    write_cells,
    write_study,
)

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and rlimit")


def assert_whole(out):
    for release in [out, *list_releases(out)]:
        assert verify_release(release) == []


def leftovers(out):
    return [path.name for path in out.rglob(".*") if path.name != ".lock"]


def test_a_run_killed_at_any_moment_leaves_a_whole_release_and_the_next_recovers(tmp_path):
    study, out = write_study(tmp_path, STAGES), tmp_path / "out"
    process = start_command("run", study, "--direct")
    began = time.monotonic()
    assert exit_status(process) == 0
    duration = time.monotonic() - began
    total_of = {read_manifest(out)["inputs"]["cells.csv"]: 4000}
    killed, moments = 0, random.Random(1935)
    for scale in range(2, 10):
        write_cells(tmp_path, scale)
        total_of[hashlib.sha256((tmp_path / "cells.csv").read_bytes()).hexdigest()] = 4000 * scale
        process = start_command("run", study, "--direct")
        process.join(duration * moments.random() ** 0.5)
        process.kill()
        killed += exit_status(process) < 0
        assert_whole(out)
        assert events(out) == total_of[read_manifest(out)["inputs"]["cells.csv"]]
    assert killed
    write_cells(tmp_path, 13)
    assert exit_status(start_command("run", study, "--direct")) == 0
    assert (events(out), leftovers(out)) == (52_000, [])


def test_a_full_disk_fails_the_run_cleanly_and_harms_nothing(tmp_path):
    study, out = write_study(tmp_path), tmp_path / "out"
    assert exit_status(start_command("run", study, "--direct")) == 0
    sizes = {path.name[:5]: path.stat().st_size for path in out.rglob("*.nc")}
    write_cells(tmp_path, 2)
    # The disk fills as a file is created, in each checkpoint, and in the release.
    for room in (0, 2000, sizes["tabul"] - 1000, sizes["estim"] - 1000, sizes["table"] - 1000):
        assert exit_status(start_command("run", study, "--direct", largest_file=room)) == 1
        assert_whole(out)
        assert (events(out), leftovers(out)) == (4000, [])
    assert exit_status(start_command("run", study, "--direct")) == 0
    assert events(out) == 8000


def test_two_runs_at_once_take_turns_and_publish_once(tmp_path):
    study, out = write_study(tmp_path, STAGES), tmp_path / "out"
    with locked(out, ProgressListener()):
        runs = [start_command("run", study, "--direct") for _ in range(2)]
        runs[0].join(2)
        assert [path.name for path in out.iterdir()] == [".lock"]
    assert [exit_status(each) for each in runs] == [0, 0]
    assert len(list_releases(out)) == 1
    assert_whole(out)
