import subprocess
import sys
from importlib.metadata import version

import pytest

SLOW_TO_IMPORT = {
    "dask.array",
    "distributed",
    "fsspec",
    "matplotlib",
    "numba",
    "numpy.f2py",
    "numpy.testing",
    "prefect",
    "python_calamine",
    "scipy.integrate",
    "scipy.linalg",
    "scipy.optimize",
    "scipy.sparse",
    "scipy.stats",
}
LIST_MODULES = """
import atexit, sys
from decrement.cli import main
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
main()
"""


def python(program, *arguments):
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True)


def test_help_imports_no_library_that_computes():
    imported = set(python(LIST_MODULES, "--help").stderr.split())
    assert "decrement.cli.studies" in imported
    assert not imported & {"numpy", "pandas", "pyarrow", "dask", "prefect"}


@pytest.mark.skipif(version("xarray") < "2026", reason="It imports parts of SciPy itself.")
@pytest.mark.parametrize("command", ["run --direct", "check"])
def test_a_small_study_imports_no_slow_library_that_it_does_without(tmp_path, command):
    study = tmp_path / "crude.toml"
    study.write_text(
        '[input]\npath = "lives.csv"\nkind = "records"\ncensored = "A"\n[causes]\ndeath = "D"\n'
        '[publish]\nformats = ["csv", "parquet", "html"]'
    )
    (tmp_path / "lives.csv").write_text(
        "id,birth,entry,exit,status\n"
        "a,1950-03-01,2010-01-01,2014-06-30,D\nb,1952-08-09,2011-02-01,2015-12-31,A\n"
    )
    imported = set(python(LIST_MODULES, *command.split(), study).stderr.split())
    assert "xarray" in imported
    assert not imported & SLOW_TO_IMPORT


def test_xarray_knows_dask_arrays_that_are_imported_after_all():
    program = """
import numpy as np, xarray as xr
from decrement.cli.process import import_array_libraries
import_array_libraries()
xr.DataArray(np.ones(2))
import dask.array
from xarray.namedarray.pycompat import array_type
print(isinstance(dask.array.ones(2), array_type("dask")))
"""
    assert python(program).stdout == "True\n"


def test_what_is_put_off_works_when_it_is_needed():
    program = """
import dataclasses, pickle
from decrement.cli import process
process.set_up()
process.import_array_libraries()
import numpy as np

@dataclasses.dataclass(frozen=True)
class Cell:
    age: int

cell = Cell(60)
np.testing.assert_equal([cell == Cell(60), cell == Cell(61)], [True, False])
try:
    cell.age = 61
except dataclasses.FrozenInstanceError:
    print({cell, pickle.loads(pickle.dumps(cell))})
"""
    assert python(program).stdout == "{Cell(age=60)}\n"


def test_a_quick_end_keeps_the_status_the_output_and_what_must_run_at_exit():
    program = """
import atexit, sys
from decrement.cli.process import run_and_leave

def command():
    atexit.register(print, "cleared", end="")
    print("said", end=" ")
    sys.exit(2)

run_and_leave(command)
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout) == (2, "said cleared")
