import json
import re
import signal
import sys
import urllib.error
import urllib.request
from contextlib import contextmanager
from http import HTTPStatus

import psutil
import pytest

import decrement
from decrement.outputs.release.reading import latest_release
from tests.flows.studies import CSV_ONLY, events, wait_for, write_cells, write_study

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="stops the server by signal")

EVERY_MINUTE = f'{CSV_ONLY}[schedule]\ncron = "* * * * *"\ntimezone = "Europe/Rome"\n'


def post(url, **body):
    request = urllib.request.Request(
        url, json.dumps(body).encode(), {"Content-Type": "application/json"}
    )
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def answer():
        try:
            with without_proxy.open(request, timeout=120) as response:
                return response.read()
        except urllib.error.HTTPError as error:
            # The server asks for another try while its database is busy.
            if error.code != HTTPStatus.SERVICE_UNAVAILABLE:
                raise

    return json.loads(wait_for(answer))


def runs_of(api, deployment, *states):
    filters = {"deployments": {"id": {"any_": [deployment["id"]]}}}
    runs = post(f"{api}/flow_runs/filter", **filters)
    return [run for run in runs if run["state_type"] in states]


@contextmanager
def serving(python, study, stop):
    """The API's address and the deployment, from a `serve` that must then stop cleanly."""
    command = ("-m", "decrement", "serve", study, "--port", 0)
    with (
        (study.parent / "log").open("w+") as log,
        python(*command, stderr=log, PREFECT_RUNNER_POLL_FREQUENCY="3") as process,
    ):
        line = next(line for line in process.stdout if line.startswith("Serving"))
        api = re.search(r"http://127\.0\.0\.1:\d+", line)[0] + "/api"

        def ready():
            return [d for d in post(f"{api}/deployments/filter") if d["status"] == "READY"]

        (deployment,) = wait_for(ready)
        yield api, deployment
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(stop)
        assert process.wait(300) == 0
        assert psutil.wait_procs(children, timeout=60)[1] == []
        log.seek(0)
        assert "Traceback" not in log.read()


def test_a_schedule_survives_bad_input_and_a_restart_then_fires_and_picks_up_a_change(
    tmp_path, python
):
    study, out = write_study(tmp_path, EVERY_MINUTE), tmp_path / "out"
    first = decrement.run(study, direct=True)
    (tmp_path / "cells.csv").write_text("age,events,exposure\n60,many,10\n")
    with serving(python, study, stop=signal.SIGTERM) as (api, deployment):
        assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Rome"
        # Asking for this run saves waiting for the minute.
        post(f"{api}/deployments/{deployment['id']}/create_flow_run")
        failed = wait_for(lambda: runs_of(api, deployment, "FAILED"))
        assert "cells.csv, line 2" in failed[0]["state"]["message"]
        assert (latest_release(out), events(out)) == (first, 4000)

    write_cells(tmp_path, scale=2)
    with serving(python, study, stop=signal.SIGINT) as (api, again):
        assert again["id"] == deployment["id"]
        assert [each["active"] for each in again["schedules"]] == [True]
        wait_for(lambda: any(run["auto_scheduled"] for run in runs_of(api, again, "COMPLETED")))
        assert latest_release(out) != first
        assert events(out) == 8000
