"""A run, and each of its stages, as functions for use from Python."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import xarray as xr

from decrement.config.input import TableSource
from decrement.config.loading import parse_study
from decrement.datasets.flags import flag_warnings
from decrement.datasets.reconciliation import Note, Reconciliation
from decrement.datasets.table import chunked_if_large
from decrement.datasets.upgrading import upgraded
from decrement.errors import Refusal, TableWarning
from decrement.flows import runner
from decrement.flows.compute import Workspace
from decrement.flows.stages import STAGES, files_of, run_stage

Section = Mapping[str, Any] | None

# A table remembers how it was estimated, so that graduating it keeps the same assumption.
_ESTIMATE = "estimate_settings"


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    direct: bool = False,
) -> Path:
    """Run a study, a file or a dict like one, and give the path of the release that it publishes.

    It runs as a Prefect flow or, if `direct`, without Prefect. `out` is by default `out` beside
    the study. Raises `Refusal` for a bad study or input, and `Held` if the release fails a gate.
    """
    outcome = runner.run(study, out, direct=direct)
    _warn(outcome.notes, depth=3)
    return outcome.release


def tabulate(
    data: pd.DataFrame | xr.Dataset | str | os.PathLike[str],
    *,
    causes: Section = None,
    time: Section = None,
    grid: Section = None,
    episodes: Section = None,
    compute: Section = None,
    temporary: str | None = None,
    **keys: Any,
) -> xr.Dataset:
    """Put a DataFrame, a Dataset or a file on the grid, with the keys of `[input]`.

    The named arguments are the study's sections of those names, as dicts. `temporary` is that key
    of `[estimate]`, whose cause may have more events than lives. The counts of rows and events are
    in the table's attributes.
    """
    in_memory = isinstance(data, pd.DataFrame | xr.Dataset)
    sections = {
        "input": keys if in_memory else keys | {"path": os.fspath(data)},
        "causes": causes,
        "time": time,
        "grid": grid,
        "episodes": episodes,
        "compute": compute,
        "estimate": {"temporary": temporary} if temporary else {},
    }
    study = parse_study({k: v for k, v in sections.items() if v is not None}, Path.cwd())
    if in_memory:
        study = study.model_copy(update={"input": study.input.holding(data)})
    settings = study.tabulation()
    with TemporaryDirectory() as scratch:
        table, reconciliation = run_stage(
            STAGES[0], settings, None, files_of(settings), Workspace(Path(scratch), study.compute)
        )
        table = table.compute()
    aside = [
        Note(STAGES[0].name, f"Set aside, from line {rows.runs[0][0]}: {rows.reason}.", True)
        for rows in reconciliation.set_aside
    ]
    notes = [*aside, *reconciliation.notes, *flag_warnings(table)]
    table.attrs[_ESTIMATE] = json.dumps(sections["estimate"])
    return _with_notes(table, notes, depth=3).assign_attrs(vars(reconciliation.counts))


def estimate(table: xr.Dataset, /, **keys: Any) -> xr.Dataset:
    """Add crude rates, intervals and probabilities, with the keys of `[estimate]`."""
    return _apply("estimate", table, keys)


def graduate(table: xr.Dataset, /, **keys: Any) -> xr.Dataset:
    """Add graduated rates and probabilities, and their tests, with the keys of `[graduate]`."""
    return _apply("graduate", table, keys)


def compare_with_standard(table: xr.Dataset, /, **keys: Any) -> xr.Dataset:
    """Add expected events and standardised rates, with the keys of `[standard]`."""
    return _apply("standard", table, keys)


def life_table(table: xr.Dataset, /, **keys: Any) -> xr.Dataset:
    """Add life tables, with the keys of `[life_table]`."""
    return _apply("life_table", table, keys)


def stationary(table: xr.Dataset, /, **keys: Any) -> xr.Dataset:
    """Add stationary and stable populations, with the keys of `[stationary]`."""
    return _apply("stationary", table, keys)


def _apply(section: str, table: xr.Dataset, keys: dict[str, Any]) -> xr.Dataset:
    place = [stage.name.replace(" ", "_") for stage in STAGES].index(section)
    stage = STAGES[place]
    table = upgraded(table)
    _check_order(table, place)
    for key, value in keys.items():
        if isinstance(value, pd.DataFrame | xr.Dataset):
            keys[key] = TableSource().holding(value)
    remembered = json.loads(table.attrs.get(_ESTIMATE, "{}"))
    # A stage never looks at [input], but a study must have one.
    sections = {"input": {"kind": "exposures"}, "estimate": remembered}
    sections[section] = sections.get(section, {}) | keys
    study = parse_study(sections, Path.cwd())
    given, settings = chunked_if_large(table), getattr(study, section)
    result, reconciliation = run_stage(
        stage, settings, (given, Reconciliation()), {}, Workspace(Path())
    )
    result = result.compute()
    known = flag_warnings(table)
    flags = [note for note in flag_warnings(result) if note not in known]
    return _with_notes(
        result, [*reconciliation.notes, *flags, *stage.review(result, settings)], depth=4
    )


def _check_order(table: xr.Dataset, place: int) -> None:
    """Refuse a stage whose result would sit beside figures that no longer follow from it."""
    is_estimated = "q_total" in table
    if place > 1 and not is_estimated:
        raise Refusal("The table has no estimates yet. Pass it through decrement.estimate first.")
    for stage in STAGES[place:]:
        own = ["q_total"] if stage is STAGES[1] else stage.adds
        if any(name in table for name in own):
            raise Refusal(
                f"The table has been through decrement.{stage.function.__name__} already. "
                "Start from the table as it was before that."
            )


def _with_notes(table: xr.Dataset, notes: Sequence[Note], depth: int) -> xr.Dataset:
    _warn(notes, depth + 1)
    findings = [*table.attrs.get("findings", "").splitlines(), *(note.text for note in notes)]
    return table.assign_attrs(findings="\n".join(findings))


def _warn(notes: Sequence[Note], depth: int) -> None:
    for note in notes:
        if note.warning:
            warnings.warn(note.text, TableWarning, stacklevel=depth)
