import doctest
import inspect
import re
import subprocess
import sys
import typing
from importlib.metadata import version
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import decrement
from decrement.config.input import Input
from decrement.config.study import Study, Tabulation

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")

AGES = np.arange(40, 90)
RATES = {"a": 2e-5 * 1.1**AGES, "b": np.full(len(AGES), 0.05)}
CELLS = pd.concat(
    pd.DataFrame({"age": AGES, "cause": cause, "events": 1e4 * rate, "exposure": 1e4})
    for cause, rate in RATES.items()
)


def test_the_functions_give_the_table_that_a_study_publishes(tmp_path):
    CELLS.to_csv(tmp_path / "cells.csv", index=False)
    sections = {"estimate": {"assumption": "uniform-single"}, "graduate": {}, "stationary": {}}
    study = {"input": {"path": str(tmp_path / "cells.csv"), "kind": "exposures"}, **sections}
    published = decrement.open_release(decrement.run(study, out=tmp_path / "out", direct=True))

    table = decrement.tabulate(CELLS, kind="exposures")
    table = decrement.graduate(decrement.estimate(table, assumption="uniform-single"))
    table = decrement.stationary(table)
    names = ["q_dependent", "q_dependent_graduated", "ex", "birth_rate"]
    xr.testing.assert_allclose(table[names], published[names].compute())


def test_a_dataframe_serves_as_a_standard_table():
    table = decrement.estimate(decrement.tabulate(CELLS[CELLS.cause == "a"], kind="exposures"))
    standard = pd.DataFrame({"age": AGES, "rate": 2 * RATES["a"]})
    table = decrement.compare_with_standard(table, table=standard)
    np.testing.assert_allclose(table.expected_events, 2 * table.events)


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: {"path": x}, lambda x: {"table": x}])
def test_tabulate_takes_a_standard_alone_or_among_its_keys(wrap):
    lives = pd.DataFrame({"entry_age": [60], "exit_age": 61.5, "status": "D"})
    standard = wrap(pd.DataFrame({"age": [60, 61], "rate": [0.1, 0.2]}))
    table = decrement.tabulate(lives, kind="records", censored=[], standard=standard)
    assert table.smr_expected.sel(segment="all") == pytest.approx(0.1 + 0.2 / 2)


def test_rows_set_aside_raise_a_warning_and_are_counted():
    lives = pd.DataFrame({"entry_age": [60, 62], "exit_age": [61, 61], "status": "D"})
    with pytest.warns(decrement.TableWarning, match="exit before entry"):
        table = decrement.tabulate(lives, kind="records", censored=[], on_bad_row="set-aside")
    assert (table.rows_used, table.rows_set_aside) == (1, 1)


def test_a_stage_out_of_order_is_refused_so_that_no_stale_figure_stays():
    table = decrement.tabulate(CELLS, kind="exposures")
    with pytest.raises(decrement.Refusal, match=r"decrement\.estimate first"):
        decrement.graduate(table)
    table = decrement.life_table(decrement.estimate(table))
    with pytest.raises(decrement.Refusal, match=r"decrement\.life_table already"):
        decrement.graduate(table)


def test_a_misspelt_keyword_is_refused_with_the_nearest():
    with pytest.raises(decrement.Refusal, match="method"):
        decrement.estimate(decrement.tabulate(CELLS, kind="exposures"), methd="DEG")


def test_sickness_movements_may_have_more_spells_than_lives_and_give_their_time_away():
    row = {"age": [20], "at_start": 100, "events": 150, "net_entries": 20, "time_away": 10}
    with pytest.raises(decrement.Refusal, match="150 events"):
        decrement.tabulate(pd.DataFrame(row), kind="movements")
    table = decrement.tabulate(pd.DataFrame(row), kind="movements", temporary="all")
    table = decrement.estimate(table)
    assert table.q_temporary.item() == pytest.approx(150 / 110)
    assert table.rate.item() == pytest.approx(150 / 100)


def test_a_table_of_rates_keeps_its_given_ax():
    rates = pd.DataFrame({"age": [0, 1, 5], "rate": [0.1, 0.02, 0.05], "ax": [0.1, 1.5, 20]})
    table = decrement.estimate(decrement.tabulate(rates, kind="probabilities"))
    assert decrement.life_table(table).nqx[0].item() == pytest.approx(0.1 / (1 + 0.9 * 0.1))


@pytest.mark.parametrize("module", [decrement, decrement.formulas])
def test_every_public_name_is_there_and_documented(module):
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_bands_made_by_pandas_can_be_the_groups():
    size = pd.cut([1, 20, 30], [0, 10, 100])
    frame = pd.DataFrame({"entry_age": 60, "exit_age": 61, "status": "D", "group": size})
    table = decrement.tabulate(frame, kind="records", censored=[])
    assert table.events.squeeze().to_series().to_dict() == {"(0, 10]": 1, "(10, 100]": 2}


def test_a_date_beyond_the_year_9999_is_refused_by_its_line():
    exits = np.array(["2020-01-01", "20000-01-01"], "datetime64[s]")
    frame = pd.DataFrame({"entry_age": 60, "entry": exits[0], "exit": exits, "status": "D"})
    with pytest.raises(decrement.Refusal, match=r'line 2: exit "20000-01-01.* not in the years'):
        decrement.tabulate(frame, kind="records", censored=[])


SECTIONS = {
    "estimate": "estimate",
    "graduate": "graduate",
    "compare_with_standard": "standard",
    "life_table": "life_table",
    "stationary": "stationary",
    "forecast": "forecast",
    "present_values": "values",
}
FUNCTIONS = [name for name in decrement.__all__ if inspect.isfunction(getattr(decrement, name))]


def schema_of(name):
    if name == "tabulate":
        shared = Tabulation.model_fields.keys() & Study.model_fields.keys() | {
            "compute",
            "standard",
        }
        fields = Input.model_fields | {key: Study.model_fields[key] for key in shared}
        fields |= {key: schema_of("estimate")[key] for key in ("temporary", "timing")}
        return {key: field for key, field in fields.items() if key not in ("input", "path")}
    kind = Study.model_fields[SECTIONS[name]].annotation
    fields = (typing.get_args(kind) or [kind])[0].model_fields
    takes_standard = name in ("graduate", "present_values")
    return fields | {"standard": Study.model_fields["standard"]} if takes_standard else fields


def literals(kind):
    if typing.get_origin(kind) is typing.Literal:
        return set(typing.get_args(kind))
    return {value for part in typing.get_args(kind) for value in literals(part)}


@pytest.mark.parametrize("name", ["tabulate", *SECTIONS])
def test_the_keywords_are_the_keys_of_the_schema_with_their_defaults_and_choices(name):
    parameters = inspect.signature(getattr(decrement, name)).parameters
    keywords = {key: each for key, each in parameters.items() if each.kind == each.KEYWORD_ONLY}
    kinds = typing.get_type_hints(getattr(decrement, name))
    assert len(parameters) == len(keywords) + 1
    assert keywords.keys() == schema_of(name).keys()
    for key, field in schema_of(name).items():
        default = field.get_default(call_default_factory=True)
        if field.is_required():
            default = inspect.Parameter.empty
        elif default == {} or hasattr(default, "model_dump"):
            default = None
        assert keywords[key].default == default, key
        assert literals(kinds[key]) == literals(field.annotation), key


@pytest.mark.parametrize("name", ["tabulate", *SECTIONS])
def test_the_help_names_every_choice(name):
    function = getattr(decrement, name)
    shown = f"{inspect.signature(function)} {function.__doc__}"
    # `estimate` takes its timing from `tabulate`, and sends the reader there.
    kinds = typing.get_type_hints(function) | ({"timing": None} if name == "estimate" else {})
    assert {
        each for kind in kinds.values() for each in literals(kind) if each not in shown
    } == set()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_has_each_parameter_and_an_example_that_runs(name, tmp_path, monkeypatch):
    function = getattr(decrement, name)
    listed = re.search(r"Parameters\n-+\n(.*?)\n\nReturns\n", inspect.getdoc(function), re.S)[1]
    entries = ", ".join(re.findall(r"^\w.*", listed, re.M)).split(", ")
    assert sorted(entries) == sorted(inspect.signature(function).parameters)
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {"decrement": decrement, "pd": pd, "Path": Path}
    example = doctest.DocTestParser().get_doctest(function.__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


def test_the_package_has_its_version_and_imports_no_array_library():
    code = (
        "import decrement, sys; print(decrement.__version__, {'numpy', 'xarray'} & {*sys.modules})"
    )
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert said.stdout.split() == [version("decrement"), "set()"]


@pytest.mark.parametrize(
    ("keys", "mend"),
    [
        ({"kind": "exposures", "gird": {}}, 'Did you mean "grid"'),
        ({"kind": "exposures", "open_age": 80}, 'grid={"open_age"'),
        ({"kind": "exposures", "group": "cause"}, 'columns={"group"'),
        ({}, 'needs the keyword "kind". Set it to one of "records"'),
    ],
)
def test_a_wrong_or_missing_keyword_of_tabulate_is_refused_with_its_mend(keys, mend):
    with pytest.raises(decrement.Refusal, match=mend):
        decrement.tabulate(CELLS, **keys)


def test_a_warning_points_at_the_call():
    table = decrement.tabulate(CELLS.assign(exposure=0), kind="exposures")
    with pytest.warns(decrement.TableWarning) as caught:
        decrement.estimate(table)
    assert {each.filename for each in caught} == {__file__}


def held_as(form, frame, folder):
    half = len(frame) // 2
    frame[half:].to_csv(path := folder / f"{'-'.join(frame)}.csv", index=False)
    if form == "polars":
        return pytest.importorskip("polars").DataFrame(frame.to_dict("list"))
    return {
        "arrow": pa.Table.from_pandas(frame, preserve_index=False),
        "frames": [frame[:half], frame[half:]],
        "frame and path": [frame[:half], path],
    }[form]


@pytest.mark.parametrize("form", ["arrow", "polars", "frames", "frame and path"])
def test_records_episodes_and_side_tables_come_in_any_form(form, tmp_path):
    lives = pd.DataFrame({"id": [1, 2], "entry_age": 60, "exit_age": 62, "status": ["D", "alive"]})
    sick = pd.DataFrame({"id": [1, 2], "start": [60.25, 61.5], "end": [60.75, 61.75]})
    theirs = pd.DataFrame({"x": [60, 61], "mu": [0.1, 0.2]})
    lives, sick, theirs = (held_as(form, frame, tmp_path) for frame in (lives, sick, theirs))
    episodes = {"path": sick, "cause": "sick"}
    table = decrement.tabulate(lives, kind="records", censored="alive", episodes=episodes)
    standard = {"path": theirs, "columns": {"age": "x", "rate": "mu"}}
    table = decrement.compare_with_standard(decrement.estimate(table), table=standard, causes="D")
    np.testing.assert_allclose(table.expected_events_total.squeeze(), [0.15, 0.35])


def test_a_status_may_be_boolean_and_a_follow_up_a_timedelta():
    days = pd.to_timedelta([100, 200], unit="D")
    lives = pd.DataFrame({"entry_age": 60, "followup": days, "status": [True, False]})
    table = decrement.tabulate(lives, kind="records")
    assert (table.events.item(), table.exposure.item()) == (1, pytest.approx(300 / 365.25))
