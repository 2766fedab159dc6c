"""Settings for every test."""

import gc
import os
from pathlib import Path

from hypothesis import HealthCheck, settings

# The tests run side by side, and idle threads of the linear algebra would spin on their cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Compiled loops check their indices here. That code is slower, so it is kept apart.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parent.parent / ".pytest_cache" / "numba")
# The secret for ids would otherwise go in the home folder.
os.environ["XDG_STATE_HOME"] = str(Path(__file__).parent.parent / ".pytest_cache" / "state")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Start with Prefect's tests, which are the longest, so that the rest run while they wait."""
    items.sort(key=lambda item: item.path.parent.name != "orchestration")


def pytest_collection_finish():
    """Spare the garbage collector from sweeping the imported libraries again and again."""
    gc.freeze()
    gc.set_threshold(10_000)
