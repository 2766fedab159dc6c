"""Prefect runs in child processes, each test's with no setting but a home of the tests' own."""

import os
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("prefect") / "home"


@pytest.fixture(scope="session")
def python(home):
    """Starts Python with these arguments, and ends it and its children if a test fails."""

    @contextmanager
    def start(*arguments, stderr=subprocess.PIPE, **settings):
        clean = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT")}
        with subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            env=clean | {"PREFECT_HOME": str(home)} | settings,
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
        ) as process:
            try:
                yield process
            finally:
                if process.poll() is None:
                    for child in psutil.Process(process.pid).children(recursive=True):
                        child.kill()
                    process.kill()

    return start
