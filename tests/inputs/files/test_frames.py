"""What people hold in Python gives the same table as the same data in a CSV file."""

import gzip
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import decrement
from decrement.config.source import Source
from decrement.errors import Refusal
from decrement.inputs import readers
from decrement.inputs.files import frames
from decrement.inputs.files.find import find_files

RECORDS = {"kind": "records", "censored": ["A"], "columns": {"group": "sex"}}


def random_lives(count=60):
    rng = np.random.default_rng(13)

    def days(least, most):
        return pd.to_timedelta(rng.integers(least, most, count), "D")

    birth = pd.Timestamp("1950-01-01") + days(0, 1500)
    entry = pd.Timestamp("2010-01-01") + days(0, 700)
    return pd.DataFrame(
        {
            "id": [f"policy number {n:05}" for n in range(count)],
            "birth": birth,
            "entry": entry,
            "exit": entry + days(1, 1500),
            "status": rng.choice(["A", "D"], count),
            "sex": pd.Categorical(rng.choice(["F", "M"], count)),
        }
    )


LIVES = random_lives()
DIED = LIVES.status == "D"
RATES = pd.DataFrame({"x": range(50, 70), "mx": np.linspace(0.1, 0.3, 20)})


class Stream:
    """A table that offers nothing but Arrow's interface."""

    def __init__(self, frame):
        self.table = pa.table(frame)

    def __arrow_c_stream__(self, requested_schema=None):
        return self.table.__arrow_c_stream__(requested_schema)


HOLDERS = {
    "pandas": lambda frame: frame,
    "arrow": pa.table,
    "chunks": lambda frame: pa.Table.from_batches(pa.table(frame).to_batches(7)),
    "batch": pa.RecordBatch.from_pandas,
    "reader": lambda frame: pa.table(frame).to_reader(),
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "stream": Stream,
    "list": lambda frame: [pl.from_pandas(frame[:5]), frame[5:9], frame[9:]],
}


@pytest.fixture
def csv(tmp_path):
    def written(frame, name="lives.csv"):
        frame.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return written


def assert_same(one, other):
    xr.testing.assert_allclose(one, other, rtol=1e-12)


@pytest.mark.filterwarnings("error::decrement.TableWarning")
@pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)
def test_records_may_be_held_in_any_frame(csv, hold, monkeypatch):
    monkeypatch.setattr(frames, "PART_ROWS", 25)
    assert_same(
        decrement.tabulate(hold(LIVES), **RECORDS), decrement.tabulate(csv(LIVES), **RECORDS)
    )


@pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)
def test_a_side_table_may_be_a_frame_with_its_own_names(csv, hold):
    table = decrement.estimate(decrement.tabulate(LIVES, **RECORDS))
    given = {"path": hold(RATES), "columns": {"age": "x", "rate": "mx"}}
    file = csv(RATES.set_axis(["age", "rate"], axis=1))
    assert_same(*(decrement.compare_with_standard(table, table=each) for each in (given, file)))


def test_episodes_may_be_a_frame(csv):
    falls = pd.DataFrame({"id": LIVES.id, "start": LIVES.entry})[::2]
    held, written = (
        decrement.tabulate(LIVES, episodes={"path": each, "cause": "fall"}, **RECORDS)
        for each in (pl.from_pandas(falls), csv(falls))
    )
    assert_same(held, written)
    assert held.events.sel(cause="fall").sum() == len(falls)


def test_each_of_tables_may_be_a_frame_or_a_path(csv):
    cells = pd.DataFrame({"age": [60, 61, 62], "events": [1, 2, 3], "exposure": [10.0, 20, 30]})
    tables = [
        {"path": cells[:1].rename(columns={"age": "x"}), "columns": {"age": "x"}},
        pa.table(cells[1:2]),
        {"path": csv(cells[2:], "last.csv")},
    ]
    study = {"input": {"kind": "exposures", "tables": tables}}
    release = decrement.run(study, csv(cells).parent / "out", direct=True)
    with xr.open_dataset(release / "table.nc") as table:
        assert table.events.values.ravel().tolist() == [1, 2, 3]


def test_a_list_may_mix_frames_and_paths_and_a_message_says_which(csv):
    mixed = [csv(LIVES[:30], "first.csv"), LIVES[30:]]
    assert_same(decrement.tabulate(mixed, **RECORDS), decrement.tabulate(csv(LIVES), **RECORDS))
    with pytest.raises(Refusal, match="DataFrame 2, line 1: exit"):
        decrement.tabulate([LIVES[:30], LIVES[30:].assign(exit=LIVES.birth)], **RECORDS)
    with pytest.raises(Refusal, match="listed twice"):
        decrement.tabulate([LIVES, LIVES], **RECORDS)
    with pytest.warns(decrement.TableWarning, match="DataFrame 2 is a copy of DataFrame 1"):
        decrement.tabulate([LIVES.drop(columns="id"), LIVES.drop(columns="id")], **RECORDS)


def test_what_is_no_table_is_refused():
    for data in (LIVES.status, pl.Series([1]), pa.chunked_array([[1]])):
        with pytest.raises(Refusal, match="cannot be read as a table"):
            decrement.tabulate([data], **RECORDS)


def test_a_rerun_sees_a_changed_frame_and_lists_each_frame(tmp_path):
    def run(lives, rates):
        table = {"path": rates, "columns": {"age": "x", "rate": "mx"}}
        study = {"input": {"path": lives, **RECORDS}, "standard": {"table": table}}
        release = decrement.run(study, tmp_path, direct=True)
        with xr.open_dataset(release / "table.nc") as found:
            return release, float(found.events.sum()), float(found.expected_events.sum())

    release, events, expected = first = run(LIVES, RATES)
    assert run(LIVES.copy(), RATES.copy()) == first
    assert (
        run(LIVES.assign(status=LIVES.status.mask(DIED.cumsum() < 5, "A")), RATES)[1] == events - 4
    )
    assert run(LIVES, RATES.assign(mx=2 * RATES.mx))[2] == pytest.approx(2 * expected)
    assert "DataFrame 2" in json.dumps(json.loads((release / "manifest.json").read_text()))


@pytest.mark.parametrize("hold", [HOLDERS[name] for name in ("pandas", "arrow", "polars")])
def test_the_hash_of_a_frame_covers_its_names_values_and_categories(hold):
    versions = [
        LIVES,
        LIVES[1:],
        LIVES.rename(columns={"sex": "group"}),
        LIVES.assign(sex=LIVES.sex.cat.rename_categories(["W", "M"])),
        LIVES.assign(id=LIVES.id.str.upper()),
    ]
    hashes = [find_files(Source(path=hold(frame)))[0].sha256() for frame in [LIVES, *versions]]
    assert hashes[0] == hashes[1]
    assert len(set(hashes)) == len(versions)


@pytest.mark.parametrize("hold", [HOLDERS[name] for name in ("pandas", "polars")])
@pytest.mark.parametrize(
    ("status", "keys", "cause"),
    [
        (DIED, {}, "True"),
        (DIED, {"censored": [False]}, "True"),
        (DIED, {"censored": [0]}, "True"),
        (DIED, {"censored": ["False"]}, "True"),
        (DIED, {"causes": {"death": True}}, "death"),
        (DIED, {"causes": {"death": [1]}, "censored": [0]}, "death"),
        (DIED, {"causes": {"death": "*"}}, "death"),
        (DIED.astype("boolean").where(DIED), {}, "True"),
        (~DIED, {"censored": ["True"]}, "False"),
        (~DIED, {"censored": [True], "causes": {"death": "*"}}, "death"),
        (DIED.astype(int), {"censored": False, "causes": {"death": True}}, "death"),
        (DIED.astype(str).str.lower(), {"censored": [False]}, "true"),
    ],
)
def test_a_boolean_status_tells_events_from_censoring(hold, status, keys, cause):
    table = decrement.tabulate(hold(LIVES.assign(status=status)), kind="records", **keys)
    assert table.events.sum(["age", "calendar", "group"]).to_series().to_dict() == {
        cause: DIED.sum()
    }


@pytest.mark.parametrize("keys", [{"censored": []}, {"causes": {"a": "True", "b": "*"}}])
def test_false_is_an_event_if_the_study_says_so(keys):
    table = decrement.tabulate(LIVES.assign(status=DIED), kind="records", **keys)
    assert (table.sizes["cause"], table.events.sum()) == (2, len(LIVES))


def test_a_workbooks_booleans_need_no_codes_and_text_does(csv, tmp_path):
    LIVES.assign(status=DIED).to_excel(tmp_path / "a.xlsx", index=False)
    assert decrement.tabulate(tmp_path / "a.xlsx", kind="records").events.sum() == DIED.sum()
    with pytest.raises(Refusal, match="what the status codes mean"):
        decrement.tabulate(csv(LIVES.assign(status=DIED)), kind="records")


SPANS = LIVES.assign(
    entry_age=LIVES.entry - LIVES.birth,
    exit_age=LIVES.exit - LIVES.birth,
    followup=(LIVES.exit - LIVES.entry).astype("timedelta64[ns]"),
)


@pytest.mark.parametrize("hold", [HOLDERS[name] for name in ("pandas", "polars")])
@pytest.mark.parametrize(
    "roles",
    [
        "birth entry followup",
        "birth entry_age exit_age",
        "entry entry_age followup",
        "entry exit_age followup",
        "entry exit entry_age",
        "exit exit_age followup",
    ],
)
def test_durations_beside_dates_give_the_same_dates(csv, hold, roles):
    time = {"followup_unit": "months", "exit_day": "excluded"}
    spans = hold(SPANS[[*roles.split(), "status", "sex"]])
    assert_same(*(decrement.tabulate(each, time=time, **RECORDS) for each in (spans, csv(LIVES))))


def test_durations_alone_have_365_and_a_quarter_days_to_the_year(csv):
    spans = SPANS[["entry_age", "followup", "status", "sex"]]
    spans = spans.assign(followup=spans.followup + pd.Timedelta(hours=7))
    year = pd.Timedelta(days=365.25)
    years = spans.assign(entry_age=spans.entry_age / year, followup=spans.followup / year)
    assert_same(decrement.tabulate(spans, **RECORDS), decrement.tabulate(csv(years), **RECORDS))


def test_a_missing_duration_is_an_open_spell_and_a_negative_one_a_bad_row(csv):
    spans = SPANS[["birth", "entry", "followup", "status", "sex"]]
    time = {"end": "2016-01-01", "exit_day": "excluded"}
    held = spans.assign(followup=spans.followup.where(DIED))
    written = csv(LIVES.assign(exit=LIVES.exit.where(DIED)))
    assert_same(*(decrement.tabulate(each, time=time, **RECORDS) for each in (held, written)))
    with pytest.raises(Refusal, match=r"line 1: followup .* is not between 0 and"):
        decrement.tabulate(spans.assign(followup=-spans.followup), **RECORDS)


def test_a_format_of_cells_may_be_packed_and_is_refused_as_records(tmp_path):
    cells = xr.Dataset({"events": ("age", [1, 2]), "exposure": ("age", [5, 6])}, {"age": [60, 61]})
    cells.to_netcdf(tmp_path / "a.nc")
    (tmp_path / "a.gz").write_bytes(gzip.compress((tmp_path / "a.nc").read_bytes()))
    (tmp_path / "a.xml").write_text("<XTbML></XTbML>", "utf-16")
    assert decrement.tabulate(tmp_path / "a.gz", kind="exposures").events.sum() == 3
    for data in (cells, tmp_path / "a.nc", tmp_path / "a.gz", tmp_path / "a.xml"):
        with pytest.raises(Refusal, match="holds a table of cells and no records"):
            decrement.tabulate(data, **RECORDS)


def test_one_function_and_one_line_add_a_format_for_records_and_cells(csv, tmp_path, monkeypatch):
    def open_feather(file, source):
        with file.open() as stream:
            return [frames.frame_sheet(file.name, pa.ipc.open_file(stream).read_all())]

    feather = readers.RowFormat(rb"ARROW1", open_feather)
    monkeypatch.setattr(readers, "READERS", [feather, *readers.READERS])
    LIVES.to_feather(tmp_path / "lives")
    RATES.to_feather(tmp_path / "rates")
    assert_same(*(decrement.tabulate(each, **RECORDS) for each in (tmp_path / "lives", csv(LIVES))))
    keys = {"kind": "probabilities", "columns": {"age": "x", "rate": "mx"}}
    assert_same(*(decrement.tabulate(each, **keys) for each in (tmp_path / "rates", csv(RATES))))
