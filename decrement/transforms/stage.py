"""How a stage is declared. Each folder here holds one, and `flows/stages.py` puts them in order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from decrement.config.section import Section
from decrement.config.study import Study
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import kind_of
from decrement.datasets.variables import Variables
from decrement.errors import Refusal


@dataclass(frozen=True)
class Stage:
    """One step from the input to the published table."""

    name: str
    settings: Callable[[Study], Section | None]
    """Picks the stage's settings from a study; None if the study does without the stage. The
    stage is handed nothing else, and its checkpoint's key is made from exactly these."""
    function: Callable[..., xr.Dataset]
    """Takes the table and the settings, and each side table as a keyword. It reads and writes no
    file, and leaves a lazy table lazy."""
    needs: tuple[str, ...] = ()
    adds: Variables = field(default_factory=Variables)
    review: Callable[[xr.Dataset, Any], list[Note]] = lambda table, settings: []
    """Takes the finished table and the settings, and says in words what the figures show."""
    side_tables: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The keys of the settings that name a table, each with the roles that its figures may have."""

    def apply(self, given: Any, settings: Section, **side_tables: xr.Dataset | None) -> xr.Dataset:
        """The stage's result, once the table is known to have what the stage needs."""
        if missing := [name for name in self.needs if name not in given]:
            wrong = f"[{self.name.replace(' ', '_')}] needs {' and '.join(missing)}"
            if kind_of(given) == "probabilities" and "events" in missing:
                raise Refusal(
                    f"{wrong}, and a table of probabilities has neither. "
                    "Remove the section, or give the exposures behind the table as the input."
                )
            raise Refusal(f"{wrong}, which the table lacks. Run the estimate stage first.")
        return self.function(given, settings, **side_tables)
