"""The tests share one `serve`, since it is slow to start."""

import json
import re
import signal
import stat
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from subprocess import Popen

import httpx
import psutil
import pytest
from filelock import FileLock
from selenium.webdriver.common.by import By
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from decrement.outputs.release.reading import latest_release
from tests.browser import chromium
from tests.flows.orchestration.test_flow import recorded
from tests.flows.studies import CSV_ONLY, events, wait_for, write_cells, write_study

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="stops the server by signal")

# Prefect reads this as the 1st to the 7th or any Sunday, and other programs as the first Sunday.
AMBIGUOUS = "0 3 1-7 * */7"
# The command, as if starting had taken an hour.
SLOW_START = """
import sys
from datetime import timedelta
from decrement.cli import main
from decrement.flows.orchestration import serving

serve = serving.serve_studies
serving.serve_studies = lambda studies, port, began, *more: serve(
    studies, port, began - timedelta(hours=1), *more
)
main(sys.argv[1:])
"""


def scheduled_study(folder, cron):
    section = f'{CSV_ONLY}[schedule]\ncron = "{cron}"\ntimezone = "UTC"\n'
    return write_study(folder, section, title=folder.name)


def daily_at(time):
    return f"{time.minute} {time.hour} * * *"


@dataclass
class Serving:
    process: Popen
    said: str
    log: Path

    @property
    def url(self):
        return re.search(r"http://127\.0\.0\.1:\d+", self.said)[0]

    @property
    def secret_file(self):
        return Path(re.search(r"cat (\S+)", self.said)[1])

    def ask(self, path, body=None, method="POST", **keywords):
        keywords.setdefault("auth", tuple(self.secret_file.read_text().split(":")))
        while True:
            answer = httpx.request(
                method, f"{self.url}/api{path}", json=body, timeout=120, trust_env=False, **keywords
            )
            # The server asks for another try while its database is busy.
            if answer.status_code != httpx.codes.SERVICE_UNAVAILABLE:
                return answer
            time.sleep(1)

    def deployment(self, title):
        (found,) = [d for d in self.ask("/deployments/filter").json() if d["description"] == title]
        return found["id"]

    def runs(self, title, *states):
        wanted = {"deployments": {"id": {"any_": [self.deployment(title)]}}}
        runs = self.ask("/flow_runs/filter", wanted | {"sort": "EXPECTED_START_TIME_ASC"}).json()
        return [run for run in runs if run["state_type"] in states]

    def stop(self, how):
        """The exit status, once no process is left."""
        children = psutil.Process(self.process.pid).children(recursive=True)
        self.process.send_signal(how)
        status = self.process.wait(300)
        wait_for(lambda: not any(map(is_alive, children)), 120)
        assert "Traceback" not in self.log.read_text()
        return status


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def serving(python, folder, *titles, command=("-m", "decrement")):
    arguments = (*command, "serve", *(folder / title for title in titles), "--port", 0)
    with (
        (folder / "log").open("w") as log,
        python(*arguments, stderr=log, PREFECT_RUNNER_POLL_FREQUENCY="2") as process,
    ):
        said = ""
        while "PREFECT_API_AUTH_STRING" not in said:
            said += (line := process.stdout.readline())
            assert line, (folder / "log").read_text()
        yield Serving(process, said, folder / "log")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    scheduled_study(folder / "monthly", AMBIGUOUS)
    scheduled_study(folder / "missed", daily_at(datetime.now(UTC) - timedelta(minutes=5)))
    (folder / "missed" / "cells.csv").write_text("age,events,exposure\n60,many,10\n")
    return folder


@pytest.fixture(scope="module")
def started():
    with ExitStack() as stack:
        yield stack, []


@pytest.fixture
def served(python, folder, started):
    stack, servers = started
    if not servers or servers[-1].process.poll() is not None:
        start = serving(python, folder, "monthly", "missed", command=("-c", SLOW_START))
        servers.append(stack.enter_context(start))
    return servers[-1]


def test_the_secret_is_the_owners_alone_and_is_never_shown(served, home):
    secret = served.secret_file.read_text().partition(":")[2]
    assert len(secret) >= 32
    assert stat.S_IMODE(served.secret_file.stat().st_mode) == 0o600
    assert stat.S_IMODE((home / "prefect.db").stat().st_mode) == 0o600
    children = psutil.Process(served.process.pid).children()
    shown = [served.said, served.log.read_text(), (home / "decrement-server.log").read_text()]
    assert secret not in str([shown, [child.cmdline() for child in children]])


@pytest.mark.parametrize("auth", [None, ("decrement", "guess")])
def test_nothing_is_read_or_started_without_the_secret(served, auth):
    start = f"/deployments/{served.deployment('monthly')}/create_flow_run"
    assert served.ask(start, {}, auth=auth).status_code == 401
    assert served.ask("/variables/name/health", method="GET", auth=auth).status_code == 401


@pytest.mark.parametrize("way", ["in", "out"])
def test_no_event_comes_or_goes_without_the_secret(served, way):
    def listen():
        address = f"{served.url.replace('http', 'ws')}/api/events/{way}"
        with connect(address, subprotocols=["prefect"], proxy=None, open_timeout=120) as link:
            link.send(json.dumps({"type": "auth", "token": None}))
            link.recv(120)

    with pytest.raises((InvalidStatus, ConnectionClosed)):
        listen()


def test_a_page_of_another_origin_is_refused_even_with_the_secret(served):
    for origin, status in [("http://elsewhere.invalid", 403), ("null", 403), (served.url, 200)]:
        answer = served.ask("/flows/filter", headers={"Origin": origin})
        allowed = answer.headers.get("access-control-allow-origin")
        assert (answer.status_code, allowed) == (status, origin if status == 200 else None)


def test_the_interface_opens_with_the_secret_and_not_without(served, tmp_path):
    def log_in(password):
        browser.get(f"{served.url}/deployments")
        (field,) = wait_for(lambda: browser.find_elements(By.CSS_SELECTOR, "[type=password]"))
        field.send_keys(password + "\n")

    def shows(pattern):
        return re.search(pattern, browser.execute_script("return document.body.innerText"))

    with chromium(tmp_path) as browser:
        log_in("decrement:guess")
        wait_for(lambda: shows("(?i)invalid|unauthori|authentication failed"), 120)
        assert not shows("monthly")
        log_in(served.secret_file.read_text())
        wait_for(lambda: shows("monthly"), 120)


def test_a_named_server_that_refuses_is_named_and_never_given_our_secret(served, python, tmp_path):
    command = ("-m", "decrement", "run", write_study(tmp_path))
    with python(*command, PREFECT_API_URL=f"{served.url}/api") as process:
        _, said = process.communicate(timeout=600)
    assert process.returncode == 1
    assert said.startswith(f"The Prefect server at {served.url}/api refused the request (401")
    assert "PREFECT_API_AUTH_STRING" in said


def test_the_run_that_is_announced_is_the_one_that_prefect_plans(served):
    announced = re.search(r"monthly\n- next run (\S+ \S+) UTC", served.said)[1]
    planned = wait_for(lambda: served.runs("monthly", "SCHEDULED"))[0]["expected_start_time"]
    assert announced == f"{datetime.fromisoformat(planned):%Y-%m-%d %H:%M}"


def test_a_run_that_falls_due_during_start_up_happens_once(served):
    (failed,) = wait_for(lambda: served.runs("missed", "FAILED"))
    assert "cells.csv, line 2" in failed["state"]["message"]


def test_a_killed_serve_leaves_no_process_and_its_run_is_repeated(served, python, folder, home):
    out = folder / "monthly" / "out"
    wait_for(lambda: served.runs("missed", "FAILED"))
    with FileLock(out / ".lock"):
        served.ask(f"/deployments/{served.deployment('monthly')}/create_flow_run", {})
        wait_for(lambda: served.runs("monthly", "RUNNING"))
        served.stop(signal.SIGKILL)
    assert latest_release(out) is None

    write_cells(folder / "monthly", scale=2)
    with serving(python, folder, "monthly", "missed") as again:
        assert re.findall(r"(\w+)\n- its last run was cut short", again.said) == ["monthly"]
        wait_for(lambda: again.runs("monthly", "COMPLETED"))
        assert events(out) == 8000
        assert len(again.runs("monthly", "CRASHED")) == len(again.runs("missed", "FAILED")) == 1

        with FileLock(out / ".lock"):
            again.ask(f"/deployments/{again.deployment('monthly')}/create_flow_run", {})
            (run,) = wait_for(lambda: again.runs("monthly", "RUNNING"))
            assert again.stop(signal.SIGTERM) == 0
    # In any other state, the run is repeated as the first one was.
    ((state,),) = recorded(home, f"select state_type from flow_run where id = '{run['id']}'")
    assert state not in ("COMPLETED", "FAILED")
