"""The `decrement` command: argument parsing and printing, and nothing else."""

import atexit
import gc
import sys

from decrement.cli.commands import app
from decrement.cli.printing import complain
from decrement.errors import Refusal

FAILED, REFUSED = 1, 2


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with 0 if it is done, 2 if it is refused and 1 otherwise."""
    # Sweeping the libraries' objects again and again, and once more at exit, is a tenth of a
    # small run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    try:
        app(arguments, prog_name="decrement")
    except Refusal as refusal:
        complain(str(refusal))
        sys.exit(REFUSED)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        complain(f"{where}{error.strerror or error}")
        sys.exit(FAILED)
    except MemoryError:
        complain("There is not enough memory. Use fewer groups or causes, or a coarser [grid].")
        sys.exit(FAILED)
