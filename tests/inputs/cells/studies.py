"""Reading small files through a study, as the pipeline does."""

import tomllib
from textwrap import dedent

import pytest

from decrement.config.study import Study
from decrement.errors import Refusal
from tests.records import tabulate_study


def study_in(folder, keys="", kind="exposures", path='"t.csv"'):
    """A study whose [input] goes on with `keys`."""
    text = f'[input]\nkind = "{kind}"\n' + f"path = {path}\n" * bool(path) + dedent(keys)
    return Study.model_validate(tomllib.loads(text), context={"folder": folder})


def read_study(study):
    """The table and the reconciliation, whose counts must reconcile with it."""
    table, reconciliation = tabulate_study(study, study.input.folder)
    n = reconciliation.counts
    assert n.rows_read == n.rows_used + n.rows_outside_window + n.rows_set_aside
    assert n.events_read == pytest.approx(
        n.events_tabulated + n.events_outside_window + n.events_set_aside
    )
    if "events" in table:
        assert n.events_tabulated == pytest.approx(float(table["events"].sum()))
    return table, reconciliation


def read(folder, rows, keys="", kind="exposures"):
    """Read a CSV file, given with " | " or a new line between its rows."""
    (folder / "t.csv").write_text(dedent(rows).strip().replace(" | ", "\n") + "\n", "utf-8")
    return read_study(study_in(folder, keys, kind))


def refused(folder, rows, keys="", kind="exposures"):
    with pytest.raises(Refusal) as refusal:
        read(folder, rows, keys, kind)
    return str(refusal.value)


def flat(values):
    """The values in a list, with None for those that are missing."""
    return [None if value != value else value for value in values.values.ravel().tolist()]


def warnings(reconciliation):
    return " ".join(note.text for note in reconciliation.notes if note.warning)
