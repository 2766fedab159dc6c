"""What a run hands over to be published, and what is taken out of it first.

A release holds no path of the machine that made it, no credential, and nothing from which a
reader could work out a count that is suppressed, or that a release of indicators leaves out.
"""

import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import xarray as xr

from decrement.config.study import Study
from decrement.datasets.flags import flag_warnings
from decrement.datasets.reconciliation import Counts, Note, Reconciliation
from decrement.datasets.table import DIMS, kind_of
from decrement.datasets.variables import Variables
from decrement.outputs.indicators import indicators_of
from decrement.outputs.summary import Figure, headline_figures
from decrement.outputs.text import WITHHELD, first_free

PROGRAM = f"decrement {version('decrement')}"

# These say where and when a study runs, not how its figures are made.
_NOT_METHOD = ("title", "compute", "schedule")
_PLACE_KEYS = ("path", "scheduler", "scratch")
# In this order, since a password may hold a question mark, and a query an at sign.
_CREDENTIALS = (
    re.compile(r"(://)[^/?#@:\[]*:(?!\d+([/?#]|$)).*?@"),
    re.compile(r"(://[^?#]*)[?#].*"),
    re.compile(r"(://)[^/]*@"),
)
_NOTES_LEFT_OUT = Note(
    "publish",
    "What was noted while reading the input may show a small count, so it is left out of this "
    "release, as are the input's checksums. The run prints those notes.",
)
_INDICATORS_ALONE = Note(
    "publish",
    "This release holds only the variables and ages chosen under [publish]. The totals of rows and "
    "events, the input's checksums and most notes would show more, so they are left out. The run "
    "prints those totals and notes.",
)
_LOCAL = re.compile(r"(file|local):|[/\\~]|[a-z]:[/\\](?!/)", re.IGNORECASE)


@dataclass(frozen=True)
class Publication:
    """Everything that goes into a release."""

    table: xr.Dataset
    """The finished table, with small counts already withheld. It may be lazy."""
    variables: Mapping[str, Variables]
    """How each variable is declared, under the name of the stage that adds it."""
    study: Study
    reconciliation: Reconciliation
    notes: list[Note]
    inputs: dict[str, str]
    """The SHA-256 of each input file, by name."""
    key: str
    """The hash of everything that decides the release."""
    previous: xr.Dataset | None = None
    """The table of the latest release, with which the report compares its headline figures."""

    @cached_property
    def figures(self) -> list[Figure]:
        """The headline figures of the table."""
        return headline_figures(self.table)

    @property
    def all_notes(self) -> list[Note]:
        """The notes on the input, then those on the table, each once."""
        return list(dict.fromkeys([*self.reconciliation.notes, *self.notes]))


def redacted(publication: Publication) -> Publication:
    """The publication without what a release must not hold. A total that is withheld is NaN."""
    if publication.study.publish.is_of_indicators:
        return _without_places(_indicators_alone(publication))
    reconciliation = publication.reconciliation
    if publication.study.publish.suppress_below:
        later = [note for note in publication.notes if note not in reconciliation.notes]
        reconciliation = replace(reconciliation, notes=[_NOTES_LEFT_OUT])
        inputs = dict.fromkeys(publication.inputs, WITHHELD)
        publication = replace(
            publication, notes=later, reconciliation=reconciliation, inputs=inputs
        )
    reconciliation = replace(reconciliation, counts=_public_counts(publication))
    table = without_passing_variables(publication.table, publication.variables)
    return _without_places(replace(publication, table=table, reconciliation=reconciliation))


def _indicators_alone(publication: Publication) -> Publication:
    """Notes are made afresh from what is left, so that a stage's own cannot show more."""
    chosen = indicators_of(publication.table, publication.study.publish, publication.variables)
    table = without_passing_variables(chosen, publication.variables)
    # These notes say only which tables are thin.
    thin = [note for note in publication.notes if note.stage == "disclosure" and "ex" in table]
    blanks: dict[str, Any] = dict.fromkeys(vars(Counts()), math.nan)
    return replace(
        publication,
        table=table,
        reconciliation=Reconciliation(Counts(**blanks), notes=[_INDICATORS_ALONE]),
        notes=[*flag_warnings(table), *thin],
        inputs=dict.fromkeys(publication.inputs, WITHHELD),
    )


def _without_places(publication: Publication) -> Publication:
    reconciliation = publication.reconciliation
    return replace(
        publication,
        inputs=_by_public_name(publication.inputs),
        notes=[_public_note(note, publication) for note in publication.notes],
        reconciliation=replace(
            reconciliation,
            set_aside=[
                replace(rows, file=public_name(rows.file)) for rows in reconciliation.set_aside
            ],
            detected=_by_public_name(reconciliation.detected),
            notes=[_public_note(note, publication) for note in reconciliation.notes],
        ),
    )


def content_digest(publication: Publication) -> str:
    """A digest of all that a release would hold of the input, and of nothing else."""
    public = redacted(publication)
    digest = hashlib.sha256(repr((public.reconciliation, public.notes)).encode())
    for name, values in public.table.variables.items():
        # Missing values and zeros each have several patterns of bits.
        plain = (
            np.nan_to_num(values.values + 0.0, nan=-np.pi)
            if values.dtype.kind == "f"
            else values.values
        )
        digest.update(repr((name, values.dims)).encode())
        digest.update(repr(plain.tolist()).encode() if plain.dtype == object else plain.tobytes())
    return digest.hexdigest()


def without_passing_variables(table: xr.Dataset, by_stage: Mapping[str, Variables]) -> xr.Dataset:
    """The table without the variables that only pass between stages, or their dimensions."""
    declared = (each for variables in by_stage.values() for each in variables.items())
    passing = [name for name, entry in declared if entry.file is None]
    table = table.drop_vars(passing, errors="ignore")
    used = {dim for variable in table.data_vars.values() for dim in variable.dims}
    return table.drop_dims(set(table.dims) - used - set(DIMS))


def public_study(study: Study) -> dict[str, Any]:
    """The resolved study as JSON values, with no path of this machine and no credential."""
    keys = study.model_dump(mode="json", by_alias=True)
    if study.input.kind != "probabilities":
        keys["estimate"]["method"] = study.estimate.method_for(study.input.kind)
    return _public_values(keys, is_place=False)


def method_settings(study: Study) -> dict[str, dict[str, Any]]:
    """The sections of `public_study` that the report and the workbook list."""
    return {
        name: keys for name, keys in public_study(study).items() if keys and name not in _NOT_METHOD
    }


def public_name(place: str) -> str:
    """A path or URL, less any absolute folder, user name, password and query."""
    # fsspec chains URLs with "::", as in zip://deaths.csv::s3://bucket/all.zip.
    return "::".join(
        PureWindowsPath(part).name if _LOCAL.match(part) else _without_credentials(part)
        for part in place.split("::")
    )


def _without_credentials(url: str) -> str:
    for pattern in _CREDENTIALS:
        url = pattern.sub(r"\1", url)
    return url


def _public_note(note: Note, publication: Publication) -> Note:
    text = note.text
    for file in sorted(
        {*publication.inputs, *publication.reconciliation.detected}, key=len, reverse=True
    ):
        text = text.replace(file, public_name(file))
    return replace(note, text=text)


def _public_values(value: Any, is_place: bool) -> Any:
    if isinstance(value, dict):
        return {key: _public_values(each, key in _PLACE_KEYS) for key, each in value.items()}
    if isinstance(value, list):
        return [_public_values(each, is_place) for each in value]
    return public_name(value) if is_place and isinstance(value, str) else value


def _by_public_name(by_file: dict[str, Any]) -> dict[str, Any]:
    """The same entries. Files that differ only in what is taken out of their names are numbered."""
    renamed: dict[str, Any] = {}
    for file, entry in by_file.items():
        renamed[first_free(public_name(file), renamed)] = entry
    return renamed


def _public_counts(publication: Publication) -> Counts:
    """The counts, less the totals from which a reader could subtract the published cells."""
    counts = publication.reconciliation.counts
    if publication.study.publish.suppress_below is None:
        return counts
    withheld = [name for name in vars(counts) if name.startswith("events_")]
    if kind_of(publication.table) == "records" and counts.rows_used == counts.events_tabulated:
        withheld += ["rows_read", "rows_used"]
    if any(layout.row_is_event for layout in publication.study.input.layouts()):
        withheld = list(vars(counts))
    blanks: dict[str, Any] = dict.fromkeys(withheld, math.nan)
    return replace(counts, **blanks)
