"""No id is at rest, only the owner reads a working file, and none outlasts the next run."""

import os
import stat
import subprocess
import sys
import tempfile
import zipfile

import numpy as np
import pytest

from decrement.config.loading import load_study
from decrement.errors import Refusal
from decrement.flows.progress import ProgressListener
from decrement.flows.runner import check, run
from decrement.inputs.records.digests import enciphered
from decrement.inputs.working_files import clear_abandoned, temporary_folder
from tests.flows.studies import CSV_ONLY, events

pytestmark = pytest.mark.skipif(os.name != "posix", reason="looks at the modes of files")

HEADER = "id,birth,entry,exit,status\n"
IDS = range(870_123_400, 870_123_450)
# The further sections, for each way of reading records.
BY_FILE, JOINED = "", '[terminations]\npath = "ends.csv"\n[time]\nend = 2015.0\n'
# The command, which is killed when it has read its records.
KILLED = """
import os, signal, sys
from decrement.cli import main, printing

printing.Terminal.read = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main(sys.argv[1:])
"""


@pytest.fixture(autouse=True)
def _own_places(tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    umask = os.umask(0o022)
    yield
    os.umask(umask)


def write_study(folder, sections="", scratch=None):
    rows = "".join(f"{n},1950,2010,2011.5,A\n" for n in IDS)
    ragged = f"{IDS[0]},1950,2020,2021,A,one field too many\n"
    (folder / "a.csv").write_text(f"{HEADER}{rows}{ragged}1,1950,2010,2011.5,D\n")
    (folder / "ends.csv").write_text(f"id,exit,status\n{IDS[1]},2010.5,D\n")
    keys = 'path = "a*.csv"\nkind = "records"\ncensored = ["A"]\non_bad_row = "set-aside"\n'
    compute = f'[compute]\nscratch = "{scratch}"\n' if scratch else ""
    (folder / "study.toml").write_text(f"[input]\n{keys}{CSV_ONLY}{sections}{compute}")
    return folder / "study.toml"


class Snapshot(ProgressListener):
    """The modes and contents of all in a folder, while records are read and after each stage."""

    def __init__(self, folder):
        self.folder, self.modes, self.contents = folder, set(), {}

    def read(self, rows, share):
        if share == 1:
            self.finished("", False)

    def finished(self, stage, reused):
        for path in self.folder.rglob("[!.]*"):
            self.modes.add(stat.S_IMODE(path.stat().st_mode))
            if path.suffix == ".npz":
                with zipfile.ZipFile(path) as archive:
                    self.contents[path] = b"".join(map(archive.read, archive.namelist()))
            elif path.is_file():
                self.contents[path] = path.read_bytes()

    def of_ids(self):
        return [held for path, held in self.contents.items() if path.name[:4] in ("ids-", "part")]


@pytest.mark.parametrize("sections", [BY_FILE, JOINED])
def test_working_files_are_private_and_hold_no_id(tmp_path, sections):
    folder = tmp_path / "out" / "checkpoints"
    folder.mkdir(0o755, parents=True)
    run(write_study(tmp_path, sections), direct=True, listener=(seen := Snapshot(folder)))
    assert seen.of_ids()
    assert seen.modes == {0o600, 0o700}
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    everything = b"".join(seen.contents.values())
    for n in IDS:
        assert str(n).encode() not in everything
        assert n.to_bytes(4, "little") not in everything
    assert (tmp_path / "out" / "latest" / "manifest.json").stat().st_mode & stat.S_IROTH


def test_digests_differ_with_the_secret_and_overlaps_are_found_after_it_is_lost(tmp_path):
    study, folder = write_study(tmp_path), tmp_path / "out" / "checkpoints"
    run(study, direct=True, listener=(before := Snapshot(folder)))
    secret = tmp_path / "state" / "decrement" / "ids.secret"
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    secret.unlink()
    (tmp_path / "a2.csv").write_text(f"{HEADER}1,1950,2011,2012,A\n2,1950,2010,2011.5,D\n")
    outcome = run(study, direct=True, listener=(after := Snapshot(folder)))
    assert (outcome.reconciliation.counts.rows_set_aside, events(tmp_path / "out")) == (3, 1)
    assert not set(before.of_ids()) & set(after.of_ids())


def test_the_lines_that_a_warning_names_do_not_depend_on_the_secret(tmp_path):
    study = write_study(tmp_path)
    twice = "".join(f"{n},1950,2010,2011.5,D\n{n},1950,2012,2013.5,D\n" for n in IDS)
    (tmp_path / "a.csv").write_text(HEADER + twice)
    first, second = (run(study, tmp_path / out, direct=True).notes for out in "12")
    assert first == second
    assert any("first on line 2:" in note.text and "line 3" in note.text for note in first)


def test_a_secret_that_others_could_read_is_replaced(tmp_path):
    run(study := write_study(tmp_path), direct=True)
    secret = tmp_path / "state" / "decrement" / "ids.secret"
    first = secret.read_text()
    run(study, direct=True)
    assert secret.read_text() == first
    secret.chmod(0o644)
    run(study, direct=True)
    assert secret.read_text() != first


def test_the_cipher_is_aes():
    """The example of FIPS 197, appendix C.1."""
    key = np.frombuffer(bytes(range(16)), "<u8").tolist()
    block = np.frombuffer(bytes.fromhex("00112233445566778899aabbccddeeff"), np.uint64)
    assert enciphered(block[None], key).tobytes().hex() == "69c4e0d86a7b0430d8cdb78070b4c55a"


def test_a_refusal_quotes_its_row_every_time_and_keeps_nothing(tmp_path):
    study = write_study(tmp_path)
    study.write_text(study.read_text().replace('on_bad_row = "set-aside"', ""))
    for _ in range(2):
        with pytest.raises(Refusal, match="one field too many"):
            run(study, direct=True)
    assert not any(path.is_file() for path in (tmp_path / "out" / "checkpoints").rglob("*"))


@pytest.mark.parametrize(("mode", "modes"), [(0o2770, {0o2770, 0o660}), (0o777, {0o700, 0o600})])
def test_only_a_scratch_that_is_set_up_for_a_group_is_shared_with_it(tmp_path, mode, modes):
    (scratch := tmp_path / "scratch").mkdir()
    scratch.chmod(mode)
    run(write_study(tmp_path, scratch=scratch), direct=True, listener=(seen := Snapshot(scratch)))
    assert seen.of_ids()
    assert seen.modes == modes


def test_the_next_run_clears_what_a_killed_check_and_a_killed_run_left(tmp_path):
    study = write_study(tmp_path, JOINED, scratch := tmp_path / "scratch")
    for command in (["run", study, "--direct"], ["check", study]):
        killed = subprocess.run([sys.executable, "-c", KILLED, *command], timeout=600)
        assert killed.returncode == -9
    assert len({path.parent for path in scratch.rglob("part-*")}) == 2
    assert list((tmp_path / "tmp").iterdir())
    run(write_study(tmp_path, BY_FILE, scratch), direct=True)
    assert not list(scratch.rglob("part-*"))
    assert not list((tmp_path / "tmp").iterdir())


def test_check_leaves_nothing_and_a_folder_in_use_is_not_cleared(tmp_path):
    study = load_study(write_study(tmp_path, scratch=(scratch := tmp_path / "scratch")))
    check(study, tmp_path / "out", seen := Snapshot(scratch))
    assert seen.of_ids()
    assert [*scratch.iterdir(), *(tmp_path / "tmp").iterdir()] == []
    with temporary_folder() as folder:
        clear_abandoned(None)
        assert folder.is_dir()
