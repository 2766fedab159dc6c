import subprocess
import sys
from importlib.metadata import version

import pytest
from matplotlib.figure import Figure

from decrement.config.loading import load_study
from decrement.datasets.examples import list_examples
from decrement.outputs.plot import plot
from decrement.outputs.release.reading import open_release
from tests.flows.studies import CSV_ONLY, events, write_cells, write_study


def test_help_imports_none_of_the_heavy_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "decrement", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "xarray", "dask", "prefect"}


def test_the_version_is_printed(decrement):
    assert decrement("--version").out == f"decrement {version('decrement')}\n"


def test_flchain_publishes_its_2169_deaths(decrement):
    assert decrement("example", "flchain").status == 0
    done = decrement("run", "flchain/study.toml", "--direct")
    assert (done.status, done.err) == (0, "")
    assert "events 2,169 2,169 0 0" in " ".join(done.out.split())
    assert done.out.endswith("flchain/out/latest\n")
    table = open_release("flchain/out")
    assert table.events.sum(["age", "calendar", "group"]).values.tolist() == [745, 567, 245, 612]
    assert {"rate_graduated", "ex", "stationary_share"} <= set(table)


@pytest.mark.parametrize("name", list_examples())
def test_each_example_is_listed_and_written_with_its_credit(decrement, tmp_path, name):
    assert decrement("example", name, "here").status == 0
    assert load_study(tmp_path / "here").title in decrement("example").out
    assert (tmp_path / "here" / "CREDIT.md").is_file()


def test_an_edited_example_is_never_overwritten(decrement, tmp_path):
    assert [decrement("example", "gini").status for _ in range(2)] == [0, 0]
    (tmp_path / "gini" / "study.toml").write_text("mine")
    assert decrement("example", "gini").status == 2
    assert (tmp_path / "gini" / "study.toml").read_text() == "mine"
    assert 'Did you mean "gini"?' in decrement("example", "../gini").err


def test_a_simulated_example_is_the_same_each_time_and_keeps_an_edited_file(decrement, tmp_path):
    assert [decrement("example", "areas").status for _ in range(2)] == [0, 0]
    (tmp_path / "areas" / "deaths.csv").write_text("mine")
    assert 'its own "deaths.csv"' in decrement("example", "areas").err
    assert (tmp_path / "areas" / "deaths.csv").read_text() == "mine"


def test_a_draft_passes_the_check_which_writes_nothing(decrement, tmp_path):
    write_cells(tmp_path)
    assert decrement("init", "cells.csv").out == (tmp_path / "study.toml").read_text()
    assert decrement("init", "cells.csv").status == 2
    done = decrement("check", "study.toml")
    assert (done.status, "4,000" in done.out) == (0, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cells.csv", "study.toml"]


def test_simulate_writes_as_many_lives_as_asked(decrement, tmp_path):
    assert decrement("simulate", "lives", "--lives", 50).status == 0
    assert len((tmp_path / "lives" / "policies.csv").read_text().splitlines()) == 51


@pytest.mark.parametrize("command", [["check"], ["run", "--direct"]])
def test_a_refusal_goes_to_standard_error_with_status_2(decrement, tmp_path, command):
    study = write_study(tmp_path)
    (tmp_path / "cells.csv").write_text("age,events,exposure\n60,[red]x,10\n")
    done = decrement(*command, study)
    assert done.status == 2
    assert done.err.startswith("cells.csv, line 2")
    assert "[red]x" in done.err


def test_a_failed_gate_exits_with_1_and_says_how_to_compare_and_accept(decrement, tmp_path):
    study = write_study(tmp_path, f"{CSV_ONLY}[gates]\nmax_rate_change = 0.1")
    decrement("run", study, "--direct")
    write_cells(tmp_path, scale=2)
    assert "would fail\n- max_rate_change = 0.1: 40 of 40" in decrement("check", study).out
    done = decrement("run", study, "--direct")
    assert (done.status, "failed a gate" in done.err, events("out")) == (1, True, 4000)
    compare, accept = (line.split()[1:] for line in done.err.splitlines()[-3::2])
    assert "cells.csv: changed" in decrement(*compare).out
    assert decrement(*accept).status == 0
    assert events("out") == 8000


def test_the_check_refuses_a_workbook_that_a_run_would_refuse(decrement, tmp_path, monkeypatch):
    monkeypatch.setattr("decrement.outputs.formats.xlsx.MOST_VALUES", 100)
    done = decrement("check", write_study(tmp_path, '[publish]\nformats = ["xlsx"]'))
    assert (done.status, "past the limit of 100" in done.err) == (2, True)


@pytest.mark.parametrize("command", ["check", "run --direct"])
def test_the_hmd_format_is_refused_without_a_life_table(decrement, tmp_path, command):
    done = decrement(*command.split(), write_study(tmp_path, '[publish]\nformats = ["hmd"]'))
    assert (done.status, "Add a [life_table] section" in done.err) == (2, True)
    assert not list(tmp_path.glob("out/releases/*"))


def test_a_run_imports_only_the_formats_that_it_writes(tmp_path):
    program = "import sys, decrement; decrement.run(sys.argv[1], direct=True); print(*sys.modules)"
    command = [sys.executable, "-c", program, write_study(tmp_path)]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    formats = [name for name in imported if name.startswith("decrement.outputs.formats.")]
    assert formats == ["decrement.outputs.formats.csv"]
    assert not {"xlsxwriter", "decrement.outputs.report"} & set(imported)


def test_durations_are_not_called_ages(decrement, tmp_path):
    study = write_study(tmp_path, f'{CSV_ONLY}[time]\nscale = "duration"\n[life_table]')
    assert "\nduration  exposure" in decrement("run", study, "--direct").out
    table = open_release("out")
    assert table.age.long_name == "lower edge of duration since entry"
    assert plot(table, group="F", ax=Figure().subplots()).get_xlabel() == "Duration, years"


def test_control_codes_in_a_title_are_spelt_out(decrement, tmp_path):
    done = decrement("check", write_study(tmp_path, title=r"[bold]A\u001b[2J\u202e"))
    assert done.out.startswith(r"[bold]A\x1b[2J\u202e")


def test_a_trace_is_written_anywhere_but_in_a_release_or_over_the_input(decrement, tmp_path):
    (tmp_path / "lives.csv").write_text("id,entry_age,exit_age,status\n007,60,61.5,D\n8,60,61,A\n")
    study = '[input]\npath = "lives.csv"\nkind = "records"\ncensored = ["A"]\n'
    (tmp_path / "study.toml").write_text(study + "[publish]\nformats = []\n")
    assert decrement("run", ".", "--direct", "--out", "elsewhere").status == 0
    for place, said in {
        "elsewhere/latest/more/trace.csv": "never part of a release",
        "elsewhere/releases/trace.csv": "never part of a release",
        "out/latest/trace.csv": "never part of a release",
        "lives.csv": "is an input",
        "trace.xlsx": "ends in .csv or .parquet",
    }.items():
        refused = decrement("trace", ".", "--out", place)
        assert (refused.status, said in " ".join(refused.err.split())) == (2, True), place
    done = decrement("trace", ".", "--out", "audit/trace.csv", "--id", "007")
    assert "exposure: 1.5000 (the table has 2.5000)" in done.out
    assert (tmp_path / "audit/trace.csv").read_text().splitlines()[1:] == [
        '"lives.csv",2,"007",60,0,,"all",1,0,',
        '"lives.csv",2,"007",61,0,"D","all",0.5,1,',
    ]
