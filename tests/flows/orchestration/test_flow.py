import re
import socket
import sqlite3
from contextlib import closing
from pathlib import Path

import psutil

from decrement.outputs.release.reading import list_releases
from tests.flows.studies import events, write_study

RUN = ("-m", "decrement", "run")
# The command, with a file that cannot be read at the first try.
FLAKY = """
import errno, sys
from decrement.cli import main
from decrement.inputs.files.find import InputFile

faults, sha256 = [OSError(errno.EIO, "Input/output error")], InputFile.sha256

def flaky(file):
    if faults:
        raise faults.pop()
    return sha256(file)

InputFile.sha256 = flaky
main(sys.argv[1:])
"""
# The command, which asks its server with the secret, without it, and as a foreign page.
ASKING = """
import httpx, psutil
from decrement.cli import main
from decrement.cli.printing import Terminal

def ask(terminal, stage, reused):
    if stage == "publish":
        from prefect.settings import get_current_settings

        api, (server,) = get_current_settings().api, psutil.Process().children()
        login = tuple(api.auth_string.get_secret_value().split(":"))
        ways = [{"auth": login}, {}, {"auth": login, "headers": {"Origin": "http://localhost:1"}}]
        answers = [httpx.post(f"{api.url}/flows/count", timeout=300, **way) for way in ways]
        print("answers", [answer.status_code for answer in answers], "from", server.pid)

Terminal.finished = ask
main()
"""
LOAD = """
import sys
from prefect.flows import load_flow_from_entrypoint

flow = load_flow_from_entrypoint(sys.argv[1])
print(flow.name, *flow.parameters.properties)
"""


def recorded(home, query):
    with closing(sqlite3.connect(home / "prefect.db", timeout=60)) as database:
        return database.execute(query).fetchall()


def test_two_first_runs_on_the_embedded_server_retry_a_passing_fault_but_no_refusal(
    tmp_path, home, python
):
    good = write_study(tmp_path / "good", title="<b>*Test*</b> {x} 5%s")
    bad = write_study(tmp_path / "bad")
    (bad.parent / "cells.csv").write_text("age,events,exposure\n60,many,10\n")
    with python("-c", FLAKY, "run", good) as first, python(*RUN, bad) as second:
        (_, quiet), (_, refusal) = first.communicate(timeout=900), second.communicate(timeout=900)
    assert (first.returncode, quiet, second.returncode) == (0, "", 2)
    assert refusal.startswith("cells.csv, line 2")
    assert "Traceback" not in refusal
    assert events(good.parent / "out") == 4000

    tasks = recorded(home, "select name, state_name, run_count from task_run")
    assert set(tasks) >= {
        ("tabulate", "Completed", 2),
        ("estimate", "Completed", 1),
        ("publish", "Completed", 1),
        ("tabulate", "Failed", 1),
    }
    summaries = " ".join(data for (data,) in recorded(home, "select data from artifact"))
    assert "# &#60;b&#62;&#42;Test&#42;&#60;/b&#62; {x} 5%s" in summaries
    assert "| events | 4,000 | 4,000 | 0 | 0 |" in summaries
    assert "# Refused" in summaries
    logs = [message for (message,) in recorded(home, "select message from log")]
    assert any(list_releases(good.parent / "out")[0].name in message for message in logs)
    assert not any("Traceback" in message and "many" in message for message in logs)
    assert recorded(home, "select * from configuration where key = 'TELEMETRY_SESSION'") == []


def test_a_server_that_does_not_answer_is_named(tmp_path, python):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/api"
        with python(*RUN, write_study(tmp_path), PREFECT_API_URL=url) as process:
            _, said = process.communicate(timeout=300)
    assert process.returncode == 1
    assert said.startswith(f"The Prefect server at {url} does not answer")


def test_a_server_that_a_profile_names_leaves_our_own_unstarted(tmp_path, python):
    home = tmp_path / "home"
    home.mkdir()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/api"
        profile = f'active = "own"\n[profiles.own]\nPREFECT_API_URL = "{url}"\n'
        (home / "profiles.toml").write_text(profile)
        with python(*RUN, write_study(tmp_path), PREFECT_HOME=str(home)) as process:
            _, said = process.communicate(timeout=300)
    assert said.startswith(f"The Prefect server at {url} does not answer")
    assert not [*home.glob("prefect.db"), *home.glob("decrement-server*")]


def test_the_embedded_server_asks_for_its_secret_and_ends_with_the_run(tmp_path, python):
    with python("-c", ASKING, "run", write_study(tmp_path)) as process:
        said, _ = process.communicate(timeout=900)
    statuses, server = re.search(r"answers (.*) from (\d+)", said).groups()
    assert (process.returncode, statuses) == (0, "[200, 401, 403]")
    assert not psutil.pid_exists(int(server))


def test_the_entry_point_in_the_manual_is_a_flow_with_its_parameters(python):
    manual = (Path(__file__).parents[3] / "docs" / "scheduling.md").read_text(encoding="utf-8")
    entry_point = re.search(r"entrypoint: (\S+)", manual)[1]
    with python("-c", LOAD, entry_point) as process:
        assert process.communicate(timeout=300)[0] == "decrement study out\n"


def test_a_direct_run_never_imports_prefect(tmp_path, python):
    with python("-X", "importtime", *RUN, write_study(tmp_path), "--direct") as process:
        _, imports = process.communicate(timeout=300)
    assert process.returncode == 0
    assert "decrement.flows.runner" in imports
    assert "prefect" not in imports
