import socket
import subprocess
import sys

import psutil
import pytest
import xarray as xr
from distributed import LocalCluster

from decrement.errors import Unreachable
from decrement.flows.progress import ProgressListener
from decrement.flows.runner import run
from tests.flows.studies import CSV_ONLY, write_records


def run_on(folder, scheduler, listener=None, more=""):
    compute = f'[compute]\nscheduler = "{scheduler}"\nworkers = 2\n{more}'
    study = write_records(folder, files=24, sections=CSV_ONLY + compute)
    return run(study, direct=True, listener=listener)


def cluster_of(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


@pytest.fixture(scope="module")
def on_threads(tmp_path_factory):
    return run_on(tmp_path_factory.mktemp("threads"), "threads")


def assert_same(outcome, expected):
    xr.testing.assert_allclose(outcome.table, expected.table, rtol=1e-12)
    assert outcome.reconciliation == expected.reconciliation


def test_a_local_cluster_gives_the_table_that_threads_give(tmp_path, on_threads, monkeypatch):
    monkeypatch.setattr("decrement.inputs.files.delimited.WORTH_COMPILING", 0)

    class Inspector(ProgressListener):
        def read(self, rows, share):
            ours = [psutil.Process(), *psutil.Process().children(recursive=True)]
            sockets = [each for process in ours for each in process.net_connections()]
            self.hosts = {each.laddr.ip for each in sockets if each.status == "LISTEN"}

    assert_same(run_on(tmp_path, "cluster", inspector := Inspector()), on_threads)
    assert inspector.hosts == {"127.0.0.1"}


def test_a_scheduler_gives_the_same_table_though_a_worker_is_killed(
    tmp_path, on_threads, monkeypatch
):
    monkeypatch.setattr("decrement.flows.batches.BUNDLE_BYTES", 1)

    class Killer(ProgressListener):
        share = None

        def read(self, rows, share):
            if self.share is None and rows:
                self.share = share
                psutil.Process(victim).kill()

    with cluster_of(2) as cluster:
        victim = cluster.workers[0].pid
        outcome = run_on(tmp_path, cluster.scheduler_address, killer := Killer())
        assert cluster.scheduler.n_tasks > 24
        cluster.wait_for_workers(2, timeout=120)  # The killed worker is replaced.
    assert killer.share < 1
    assert not psutil.pid_exists(victim)
    assert_same(outcome, on_threads)


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer_is_named(tmp_path, listening):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(Unreachable, match=f"{address} did not answer within 0.5 s"):
            run_on(tmp_path, address, more="connect_timeout = 0.5")


def test_a_scheduler_with_no_worker_is_not_waited_on_for_ever(tmp_path):
    with cluster_of(0) as cluster, pytest.raises(Unreachable, match="no worker"):
        run_on(tmp_path, cluster.scheduler_address, more="connect_timeout = 3")


# The command, which does what a terminal does on Ctrl-C as soon as a worker exists or has read.
CTRL_C = """
import os, signal, sys, threading, time
import psutil
from decrement.cli import main, printing

def interrupt(*arguments):
    os.killpg(os.getpid(), signal.SIGINT)
    time.sleep(600)

def while_starting():
    while len(psutil.Process().children()) < 2:
        time.sleep(0.01)
    time.sleep(0.2)
    interrupt()

signal.signal(signal.SIGINT, signal.default_int_handler)
printing.Terminal.read = interrupt
if sys.argv[1] == "starting":
    threading.Thread(target=while_starting, daemon=True).start()
main(["run", "--direct", sys.argv[2]])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal to a process group")
@pytest.mark.parametrize("when", ["starting", "reading"])
def test_ctrl_c_on_a_cluster_prints_no_traceback(tmp_path, when):
    study = write_records(tmp_path, 24, sections='[compute]\nscheduler = "cluster"\nworkers = 1')
    command = [sys.executable, "-c", CTRL_C, when, study]
    # The pipe closes only when every worker has ended too.
    done = subprocess.run(command, capture_output=True, start_new_session=True, timeout=600)
    assert (done.returncode, done.stderr.strip()) == (130, b"")
