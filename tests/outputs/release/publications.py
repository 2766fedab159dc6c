"""Small publications for the tests of releases and their formats."""

import hashlib
from functools import cache
from pathlib import Path

import numpy as np

from decrement.config.loading import parse_study
from decrement.datasets.reconciliation import Counts, Reconciliation
from decrement.flows.stages import VARIABLES_BY_STAGE
from decrement.outputs.publication import Publication
from decrement.outputs.release.writing import promote, write_release
from decrement.transforms.disclosure import STAND_INS, withhold
from decrement.transforms.estimate import estimate
from tests.tables import make_table


def make_study(**sections):
    keys = {"input": {"path": "cells.csv", "kind": "exposures"}, "publish": {"formats": []}}
    return parse_study(keys | sections, Path("."))


def make_counts(causes=("death", "lapse"), groups=("F", "M"), calendar=(2020, 2021)):
    """Every cell differs from the others. One is not reported, and one has no exposure."""
    shape = (4, len(calendar), len(causes), len(groups))
    events = 20.0 + np.arange(np.prod(shape)).reshape(shape)
    exposure = np.random.default_rng(1).uniform(900, 1100, np.delete(shape, 2))
    events[0, 0, :, 0] = exposure[0, 0, 0] = np.nan
    exposure[1, 0, 0] = 0
    return make_table(
        [60, 61, 62, 65],
        age_width=[1, 1, 3, np.inf],
        calendar=calendar,
        causes=causes,
        groups=groups,
        events=events,
        exposure=exposure,
    )


@cache
def estimated():
    return estimate(make_counts(), make_study().estimate)


def make_publication(table=None, *, key="one", counts=None, notes=(), **sections):
    study = make_study(**sections)
    if table is None:
        table = estimated()
    if suppression := study.publish.suppression():
        table = STAND_INS.apply(table, suppression)
    return Publication(
        table=withhold(table, study.publish),
        variables=VARIABLES_BY_STAGE,
        study=study,
        reconciliation=Reconciliation(counts or Counts(rows_read=32, rows_used=32)),
        notes=list(notes),
        inputs={"cells.csv": hashlib.sha256(b"cells").hexdigest()},
        key=hashlib.sha256(key.encode()).hexdigest(),
    )


def by_group(table):
    return table.chunk(group=1).assign_coords(table.coords)


def publish(out, *formats, table=None, **more):
    """A release in these formats, written from a lazy table."""
    more["publish"] = {"formats": formats} | more.get("publish", {})
    publication = make_publication(None if table is None else by_group(table), **more)
    release = write_release(publication, out)
    promote(release, out)
    return release
