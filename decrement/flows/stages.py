"""The stages after tabulation, in their order. Every way of running a study uses this one list."""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import xarray as xr

from decrement.config.input import TableSource
from decrement.config.study import Study
from decrement.datasets.intake import Intake
from decrement.datasets.notes import Note
from decrement.transforms.suppress import suppress
from decrement.transforms.warnings import flag_warnings


@dataclass(frozen=True)
class Stage:
    """A section of the study, and the function in the transform of the same name that runs it.

    The transform is imported only if the study has the section, so that small runs start fast.
    """

    section: str
    function: str
    also_needs: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.section.replace("_", " ")

    @property
    def sections(self) -> tuple[str, ...]:
        """The sections that the stage's result depends on, its own first."""
        return (self.section, *self.also_needs)

    def apply(self, table: xr.Dataset, intake: Intake, study: Study) -> tuple[xr.Dataset, Intake]:
        """The table with the stage's variables, and the intake with its side tables'."""
        settings = [getattr(study, section) for section in self.sections]
        sides: dict[str, xr.Dataset | None] = {}
        for key, roles in getattr(settings[0], "ROLES", {}).items():
            source = getattr(settings[0], key)
            sides[key] = None
            if isinstance(source, TableSource):
                sides[key], intake = _read_side_table(source, roles, intake)
        return self._transform(self.function)(table, *settings, **sides), intake

    def review(self, table: xr.Dataset, study: Study) -> list[Note]:
        """What the stage has to say about the finished table."""
        return self._transform(f"review_{self.section}")(table, getattr(study, self.section))

    def _transform(self, name: str) -> Any:
        return getattr(import_module(f"decrement.transforms.{self.section}"), name)


STAGES = (
    Stage("estimate", "estimate"),
    Stage("graduate", "graduate", also_needs=("estimate",)),
    Stage("standard", "compare_with_standard"),
    Stage("life_table", "life_table"),
    Stage("stationary", "stationary"),
)


def stages_of(study: Study) -> list[Stage]:
    """The stages whose section the study has."""
    return [stage for stage in STAGES if getattr(study, stage.section) is not None]


def conclude(table: xr.Dataset, intake: Intake, study: Study) -> tuple[xr.Dataset, list[Note]]:
    """The table as it may be published, and every note on it.

    Small counts are suppressed first, so that no note can give one away.
    """
    table = suppress(table, study.publish)
    findings = [note for stage in stages_of(study) for note in stage.review(table, study)]
    return table, list(dict.fromkeys([*intake.notes, *flag_warnings(table), *findings]))


def _read_side_table(
    source: TableSource, roles: tuple[str, ...], intake: Intake
) -> tuple[xr.Dataset, Intake]:
    from decrement.datasets.cells import read_reference

    side, found = read_reference(source, roles)
    detected, notes = intake.detected | found.detected, intake.notes + found.notes
    return side, replace(intake, detected=detected, notes=notes)
