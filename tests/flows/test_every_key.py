"""Whatever key of a study changes, a rerun publishes what a fresh run would."""

import copy
import shutil
from contextlib import suppress
from typing import Literal, get_args, get_origin

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from decrement import Held, Refusal, open_release
from decrement.config.loading import parse_study
from decrement.config.section import Section
from decrement.config.study import Study
from decrement.flows import checkpoints
from decrement.flows.runner import run
from decrement.outputs.release.reading import read_manifest

CELLS = {"input": {"path": "cells.csv", "kind": "exposures"}, "publish": {"formats": []}}
RECORDS = CELLS | {
    "input": {"path": "records.csv", "kind": "records", "censored": ["A"]},
    "time": {"end": pd.Timestamp("2020-12-31").date()},
}
WITH_RECORDS = ("causes", "time", "episodes", "lives", "terminations", "compute", "standard")
# What a section holds before the change, where that is more than nothing.
SECTIONS = {
    "episodes": {"path": "episodes.csv", "cause": "ill"},
    "terminations": {"path": "records.csv"},
    "lives": {"ended_by": ["D"]},
    "graduate": {"method": "whittaker-2d", "old_age_law": "gompertz", "old_age_from": 8},
    "standard": {"table": {"path": "rates.csv"}, "causes": ["D"]},
    "life_table": {"survivors": {"lives": 9}},
    "stationary": {"fertility": {"path": "rates.csv"}, "scheme": {"members": 9}},
    "forecast": {"model": "scale", "improvement": {"path": "rates.csv"}},
    "values": {"interest": 0.04},
    "schedule": {"cron": "0 3 1 * *"},
}
IMPROVED = SECTIONS["standard"] | {"improvement": {"path": "scale.csv"}, "base_year": 2019}
BASES = {"bases": {"one": SECTIONS["standard"]}}
STANDARDS = {"improvement": IMPROVED, "base_year": IMPROVED, "bases": BASES}
# Keys for which none of `other_values` makes a valid study, with the keys that do.
CHANGES = {
    "input.range": {"range": "A:C"},
    "input.derived": {"kind": "records", "derived": {"old": {"from": "age", "edges": [0, 5]}}},
    "input.rename": {"rename": {"group": {"F": "W"}}},
    "input.encoding": {"encoding": "utf-16"},
    "input.separator": {"separator": ";"},
    "input.tables": {"tables": [{"path": "rates.csv"}]},
    "time.start": {"start": pd.Timestamp("2019-07-01").date()},
    "time.end": {"end": pd.Timestamp("2019-07-01").date()},
    "time.extracted": {"extracted": pd.Timestamp("2029-07-01").date()},
    "time.step": {"scale": "duration", "step": "quarter"},
    "standard.bases": {"bases": {"other": SECTIONS["standard"]}},
    "grid.add_totals": {"add_totals": "group"},
    "estimate.mean_duration": {"temporary": "all", "mean_duration": 0.1},
    "graduate.laws": {"method": "best", "laws": ["gompertz"]},
    "graduate.keep_spikes": {"keep_spikes": False},
    "standard.own_total": {"table": None, "own_total": "group"},
    "life_table.sex": {"rules": "hmd", "sex": "male"},
    "forecast.model": {"model": "cbd", "improvement": None},
    "publish.suppress_graduated": {"suppress_below": 9, "suppress_graduated": True},
    "publish.variables": {"variables": "rate"},
    "compute.scheduler": {"scheduler": "cluster", "workers": 1},
    "compute.scratch": {"scratch": "memory://ids"},
    "schedule.cron": {"cron": "0 4 1 * *"},
    "schedule.timezone": {"timezone": "Europe/Rome"},
}
ANY_TYPE = ["rates.csv", True, 3, 0.75, 2020, [2, 7], [2019, 2020], ["F"], [["F", "M"]], {"F": "M"}]
ANY_TYPE += [{"all": "end"}, {"all": {"order": 3}}]


def parts_of(annotation):
    yield annotation
    for part in get_args(annotation):
        yield from parts_of(part)


def keys_of(section, place=(), seen=None):
    """Every key. A section that stands in several places is gone through in the first."""
    seen = set() if seen is None else seen
    for key, field in section.model_fields.items():
        owner = next(kind for kind in section.__mro__[::-1] if key in fields_of(kind))
        if (owner, key) in seen and key != "path":
            continue
        seen.add((owner, key))
        kinds = [part for part in parts_of(field.annotation) if fields_of(part)]
        if kinds and get_origin(field.annotation) not in (dict, tuple):
            yield from keys_of(kinds[0], (*place, key), seen)
        else:
            yield (*place, key), field


def fields_of(kind):
    is_section = isinstance(kind, type) and get_origin(kind) is None and issubclass(kind, Section)
    return kind.model_fields if is_section else {}


def other_values(field):
    literals = [part for part in parts_of(field.annotation) if get_origin(part) is Literal]
    choices = [choice for literal in literals for choice in get_args(literal)]
    return [*choices, *([choice] for choice in choices), *ANY_TYPE]


def before_and_after(place, field, folder):
    keys = dict(RECORDS if place[0] in WITH_RECORDS else CELLS)
    if place[0] in SECTIONS:
        keys[place[0]] = SECTIONS[place[0]]
    if place == ("values", "cohort"):
        keys["forecast"] = SECTIONS["forecast"]
    if place[0] == "lives":
        keys["input"] = keys["input"] | {"columns": {"life": "id"}}
    if place[-1] == "resumes_after":
        keys["input"] = keys["input"] | {"columns": {"as_at": "entry"}}
    if place[-1] == "extracted" or place == ("terminations", "columns", "reported"):
        keys["input"] = keys["input"] | {"columns": {"reported": "exit"}}
        keys["time"] = {"extracted": pd.Timestamp("2030-12-31").date()}
    if place[0] == "standard":
        keys["standard"] = STANDARDS.get(place[1], keys["standard"])
    if place == ("graduate", "basis"):
        keys["graduate"] = {"method": "standard"}
        keys["standard"] = {"bases": {"rates.csv": {"table": "rates.csv"}}}
    before = parse_study(keys, folder)
    listed = CHANGES.get(".".join(place))
    for change in [listed] if listed else [{place[-1]: value} for value in other_values(field)]:
        section = changed = copy.deepcopy(keys)
        for step in place[:-1]:
            section = section.setdefault(step, {})
        section |= change
        with suppress(Refusal):
            after = parse_study(changed, folder)
            if after.model_dump() != before.model_dump():
                return before, after
    pytest.fail(f"No other value was found for {'.'.join(place)}. List one in CHANGES.")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("keys"), np.random.default_rng(1)
    axes = {"age": range(10), "calendar": [2019, 2020], "group": ["F", "M"]}
    cells = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    cells["events"], cells["exposure"] = random.poisson(5 + 3 * cells["age"]), 100
    cells.to_csv(folder / "cells.csv", index=False)
    rates = pd.DataFrame({"age": range(20), "rate": 0.01 * np.arange(1, 21), "population": 5})
    rates.assign(improvement=0.01).to_csv(folder / "rates.csv", index=False)
    rates[["age"]].assign(improvement=0.02).to_csv(folder / "scale.csv", index=False)
    days = random.integers(0, 900, (3, 30)).cumsum(axis=0)
    birth, entry, exit_ = np.datetime64("2017-06-01") + days
    status, group = np.resize(list("ADL"), 30), np.resize(list("FM"), 30)
    records = {"birth": birth, "entry": entry, "exit": exit_, "status": status, "group": group}
    pd.DataFrame(records).to_csv(folder / "records.csv", index_label="id")
    pd.DataFrame({"start": entry + (exit_ - entry) // 2}).to_csv(
        folder / "episodes.csv", index_label="id"
    )
    return folder


@pytest.fixture(scope="module")
def first_runs(tmp_path_factory):
    """The output folder of a study's first run, made once."""
    made = {}

    def of(study):
        if (key := study.model_dump_json()) not in made:
            made[key] = run(study, tmp_path_factory.mktemp("first"), direct=True).out
        return made[key]

    return of


def published(study, out):
    """The table and the manifest, or else the refusal."""
    try:
        release = run(study, out, direct=True).release
    except Held as held:
        release = held.outcome.release
    except Refusal as refusal:
        return xr.Dataset(), str(refusal)
    manifest = read_manifest(release)
    # Where and when a study runs is recorded, but makes no new release.
    study = {k: v for k, v in manifest["study"].items() if k not in ("compute", "schedule")}
    same = {key: manifest[key] for key in ("key", "counts", "notes", "inputs", "detected")}
    return open_release(release).compute(), same | {"study": study, "files": [*manifest["outputs"]]}


KEYS = dict(keys_of(Study))


@pytest.mark.parametrize("place", KEYS, ids=".".join)
def test_a_rerun_equals_a_fresh_run(place, folder, first_runs, tmp_path):
    before, after = before_and_after(place, KEYS[place], folder)
    used = shutil.copytree(first_runs(before), tmp_path / "used", symlinks=True)
    (table, said), (fresh_table, fresh_said) = published(after, used), published(after, tmp_path)
    assert said == fresh_said
    xr.testing.assert_equal(table, fresh_table)


def test_the_libraries_that_compute_are_in_every_key_and_those_that_only_run_it_are_not():
    versions = checkpoints.CODE_VERSION[1]
    assert (versions["numpy"], versions["xarray"]) == (np.__version__, xr.__version__)
    assert {"scipy", "pyarrow", "dask"} <= versions.keys()
    assert "prefect" not in versions
