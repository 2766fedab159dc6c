"""Random combinations of a study's keys give a table whose identities hold, or a refusal."""

import os

import numpy as np
import pytest

import decrement
from tests.transforms.standard.book import END, START, figures, policies

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")

DRAWS = int(os.environ.get("DECREMENT_DRAWS", "8"))
MORTALITY = figures(lambda rows: 1e-4 * 1.08**rows.age, "q_independent", age=range(111))
CHOICES = {
    "time": [
        {},
        {"age_basis": "nearest"},
        {"age_changes": "anniversary"},
        {"scale": "duration"},
        {"scale": "duration", "step": "quarter"},
        {"select_period": 2, "exit_day": "excluded"},
    ],
    "grid": [
        {},
        {"calendar": "pooled", "open_age": 60},
        {"add_totals": "sex", "open_age": 60},
        {"add_totals": "sex", "rolling": 2},
    ],
    "estimate": [{}, {"timing": {"lapse": "end"}}, {"timing": {"lapse": "start-and-during"}}],
    "standard": [
        None,
        {"table": MORTALITY, "causes": "death", "factors": "sex"},
        {"bases": {"a": {"table": MORTALITY, "causes": "death"}, "b": {"own_total": "sex"}}},
    ],
    "graduate": [None, {}, {"method": "gompertz"}],
    "life_table": [None, {}, {}],
    "forecast": [None, None, None, {"model": "scale", "improvement": 0.01, "horizon": 3}],
    "values": [None, None, {"interest": 0.03, "term": 3}],
    "publish": [
        {"formats": ["csv", "html"]},
        {"formats": ["parquet", "xlsx"], "suppress_below": 3},
    ],
}


def drawn(seed):
    random = np.random.default_rng(seed)
    study = {name: each[random.integers(len(each))] for name, each in CHOICES.items()}
    columns = {"issue": "issued", "group": "sex"} | ({"amount": ""} if seed % 2 else {})
    return {name: keys for name, keys in study.items() if keys is not None} | {
        "input": {"path": policies(seed), "kind": "records", "censored": "A", "columns": columns},
        "causes": {"death": "D", "lapse": "L"},
        "time": study["time"] | {"start": START, "end": END},
    }


def assert_equal_where_known(one, other):
    gap = abs(one - other)
    assert not (gap > 1e-9 * (1 + abs(other))).any()


def assert_identities(table, study):
    parts = table.sel(group=["F", "M"])
    if "rolling" not in study["grid"] and "suppress_below" not in study["publish"]:
        events = parts.events.sum() + (parts.select_events.sum() if "select_events" in parts else 0)
        assert (
            events
            == decrement.tabulate(
                study["input"]["path"],
                **{key: value for key, value in study["input"].items() if key != "path"},
                causes=study["causes"],
                time=study["time"],
                timing=study["estimate"].get("timing"),
            ).attrs["events_tabulated"]
        )
    assert_equal_where_known(table.q_dependent.sum("cause", skipna=False), table.q_total)
    if "add_totals" in study["grid"]:
        for name in ("events", "exposure"):
            whole = table[name].sel(group="Total")
            assert_equal_where_known(parts[name].sum("group", skipna=False), whole)
    if "lx" in table:
        assert_equal_where_known(table.lx * (1 - table.nqx), table.lx.shift(age=-1))


def test_every_combination_is_consistent_or_refused(tmp_path):
    published = 0
    for seed in range(DRAWS):
        study = drawn(seed)
        try:
            release = decrement.run(study, tmp_path / str(seed), direct=True)
        except decrement.Refusal:
            continue
        assert_identities(decrement.open_release(release).compute(), study)
        published += 1
    assert published >= DRAWS / 4
