import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from decrement.transforms import processes
from decrement.transforms.processes import call_on_free_core
from tests.flows.studies import wait_for

# A script with no guard for `__main__`, which is killed as soon as a worker has answered.
SCRIPT = """
import os, signal, threading, time
from decrement.transforms.processes import call_on_free_core

def work():
    while (worker := call_on_free_core(os.getpid)) == os.getpid():
        call_on_free_core(time.sleep, 0.05)
    print(worker, flush=True)
    os.kill(os.getpid(), signal.SIGTERM)

print("started", flush=True)
threading.Thread(target=call_on_free_core, args=(time.sleep, 600), daemon=True).start()
time.sleep(0.1)
work()
"""


def where_after_a_while(home, fatal=False):
    if fatal and os.getpid() != home:
        os._exit(1)
    time.sleep(0.05)
    return os.getpid()


def beside_each_other(until, *arguments):
    """The processes in which two threads' calls ran."""
    seen = set()

    def work(_):
        deadline = time.monotonic() + 300
        while not until(seen) and time.monotonic() < deadline:
            seen.add(call_on_free_core(where_after_a_while, os.getpid(), *arguments))

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(work, range(2)))
    return seen


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setattr(processes, "_POOL", pool := processes._Pool())
    monkeypatch.setattr(processes, "_IDLE_SECONDS", 0.2)
    monkeypatch.setattr(processes, "_IMPORTED", time.time())
    yield pool
    pool.stop()


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_calls_one_after_another_stay_in_this_process(pool):
    assert {call_on_free_core(where_after_a_while, os.getpid()) for _ in range(10)} == {os.getpid()}
    assert not pool._planned


def test_two_threads_get_one_worker_which_ends_after_the_work(pool):
    (worker,) = beside_each_other(lambda seen: len(seen) > 1) - {os.getpid()}
    wait_for(lambda: not psutil.pid_exists(worker), 120)


def test_a_call_whose_worker_dies_is_done_here(pool):
    def worker_has_died(seen):
        ended.extend(each for each in pool._started.copy() if has_ended(each._process.pid))
        return ended

    ended = []
    assert beside_each_other(worker_has_died, True) == {os.getpid()}
    assert ended


def test_no_worker_starts_once_the_package_has_changed(pool, monkeypatch):
    monkeypatch.setattr(processes, "_IMPORTED", 0)
    monkeypatch.setattr(processes, "_Worker", lambda: started.append(1))
    started, end = [], time.monotonic() + 1
    assert beside_each_other(lambda seen: time.monotonic() > end) == {os.getpid()}
    assert not started


def test_a_worker_does_not_run_the_script_again_or_outlive_it(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "script.py"]
    started, worker = subprocess.run(command, capture_output=True, timeout=300).stdout.split()
    assert started == b"started"
    wait_for(lambda: has_ended(int(worker)), 120)
