"""Two inputs that differ only in suppressed counts give the same release."""

import json
import re
import zipfile
from typing import get_args

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import chi2

import decrement
from decrement.config.publish import Format
from decrement.datasets import table as tables
from decrement.datasets.flags import Flag, flagged
from decrement.flows.stages import VARIABLES
from decrement.outputs.release.reading import verify_release
from tests.transforms.standard.book import figures

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")

LIMIT = 6
AGES = ["0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 85, 5)), "85+"]
STANDARD = pd.DataFrame({"age": range(111), "rate": 1e-4 * 1.08 ** np.arange(111)})
FERTILITY = pd.DataFrame({"age": ["15-29", "30-44"], "rate": [0.08, 0.06]})
EVERY_STAGE = {
    "graduate": {},
    "standard": {"table": STANDARD, "population": STANDARD.assign(population=1), "factors": "sex"},
    "life_table": {},
    "stationary": {"fertility": FERTILITY},
}
TIME_OF_DAY = re.compile(rb"\d{4}-?\d\d-?\d\d[T ]\d\d:?\d\d(:?\d\d)?")


def cells(seed, causes=("all",), years=(2019, 2020, 2021)):
    random = np.random.default_rng(seed)
    axes = {"age": AGES, "calendar": years, "sex": [*"FM"], "area": [*"ab"]}
    rows = figures(lambda rows: random.integers(500, 3000, len(rows)), "exposure", **axes)
    rows = rows.merge(pd.DataFrame({"cause": causes}), how="cross")
    age = rows.age.str.extract(r"(\d+)")[0].astype(int)
    return rows.assign(events=random.poisson(rows.exposure * 2e-4 * 1.07**age))


def with_other_small_counts(rows):
    small = rows.events.between(1, LIMIT - 1)
    assert small.sum() > 20
    return rows.assign(events=rows.events.mask(small, rows.events % (LIMIT - 1) + 1))


def released(folder, rows, keys, formats=("csv", "html"), **sections):
    folder.mkdir(exist_ok=True)
    rows.to_csv(folder / "input.csv", index=False)
    study = sections | {
        "input": {"path": folder / "input.csv"} | keys,
        "publish": {"suppress_below": LIMIT, "formats": formats},
    }
    return decrement.run(study, folder / "out", direct=True)


def contents(release):
    """Every byte of a release but its time, and the checksums that cover its time."""
    found = {}
    for file in sorted(path for path in release.rglob("*") if path.is_file()):
        data = file.read_bytes()
        if file.suffix == ".xlsx":
            with zipfile.ZipFile(file) as book:
                data = b"".join(map(book.read, book.namelist()))
        elif file.suffix == ".nc":
            data = repr(xr.load_dataset(file).to_dict()).encode()
        elif file.name == "manifest.json":
            data = repr(json.loads(data) | {"outputs": 0, "manifest_sha256": 0}).encode()
        found[str(file.relative_to(release))] = TIME_OF_DAY.sub(b"", data)
    return found


def assert_same_release(tmp_path, one, other, keys, **sections):
    assert not one.equals(other)
    first = contents(released(tmp_path, one, keys, **sections))
    (tmp_path / "out").rename(tmp_path / "first")
    second = contents(released(tmp_path, other, keys, **sections))
    assert [name for name in first if first[name] != second[name]] == []


def random_study(seed):
    """Cells and a study of them with every stage, and some of the other keys."""
    random = np.random.default_rng(seed)
    rows = cells(seed, causes=("cancer", "other") if seed % 2 else ("all",))
    keys, sections = {"kind": "exposures", "columns": {"group": ["sex", "area"]}}, dict(EVERY_STAGE)
    sections["standard"] = sections["standard"] | {"causes": sorted(set(rows.cause))}
    sections["grid"] = {"add_totals": ["sex", "area"]} | ({"rolling": 2} if seed % 3 == 1 else {})
    if seed % 3 == 0:
        unstated = rows.query("age == '50-54'").assign(age="unknown", exposure=None)
        rows, keys["unstated_age"] = pd.concat([rows, unstated]), "spread"
        sections["grid"]["open_age"] = 80
    if seed % 3 == 2:
        keys["kind"] = "movements"
        rows = rows.rename(columns={"exposure": "at_start"}).assign(entries=50, exits=20)
    sections["graduate"] = {"method": random.choice(["whittaker", "gompertz", "none"])}
    sections["life_table"] = {"rules": random.choice(["constant-force", "chiang", "hmd"])}
    if seed:
        sections["standard"] |= {"bases": {"table": {}, "own": {"own_total": "area"}}}
    if seed == 1:
        sections["graduate"] = {"method": "standard", "basis": "own"}
    formats = [each for each in get_args(Format) if each != "xtbml" or seed % 3 != 1]
    return rows, keys, sections | {"formats": formats}


@pytest.mark.parametrize("seed", range(3))
def test_a_release_of_cells_is_the_same_whatever_the_small_counts(tmp_path, seed):
    rows, keys, sections = random_study(seed)
    assert_same_release(tmp_path, rows, with_other_small_counts(rows), keys, **sections)


def test_forecasts_and_values_are_the_same_whatever_the_small_counts(tmp_path):
    rows = figures(lambda rows: 300, "exposure", age=range(60, 72), calendar=range(2010, 2020))
    rows["events"] = np.random.default_rng(1).poisson(3 * 1.1 ** (rows.age - 60))
    sections = {"grid": {"open_age": 71}, "life_table": {}, "formats": get_args(Format)}
    sections |= {"forecast": {"model": "lee-carter", "horizon": 5}, "values": {"interest": 0.03}}
    other = with_other_small_counts(rows)
    assert_same_release(tmp_path, rows, other, {"kind": "exposures"}, **sections)


@pytest.mark.parametrize(
    "more",
    [
        {"estimate": {"compare": ["DEA", "DMG", "nearest"]}},
        {"time": {"select_period": 2}, "grid": {"calendar": "pooled"}},
        {"time": {"scale": "duration"}, "grid": {"rolling": 2}},
    ],
)
def test_a_release_of_records_is_the_same_whichever_few_lives_had_the_event(tmp_path, more):
    random, lives = np.random.default_rng(4), 900
    entry = random.uniform(2018, 2020, lives)
    rows = pd.DataFrame(
        {
            "entry": entry,
            "entry_age": random.uniform(60, 66, lives),
            "exit": entry + random.exponential(1.5, lives),
            "sex": np.resize([*"FM"], lives),
            "amount": random.integers(1, 100, lives),
        }
    )
    rows["status"] = np.where(random.random(lives) < 0.4, "D", "A")
    keys = {"kind": "records", "censored": "A", "columns": {"group": "sex"}}
    sections = more | {"grid": more.get("grid", {}) | {"add_totals": "sex"}, "graduate": {}}
    sections["standard"] = {
        "table": STANDARD,
        "exposure": "initial",
        "factors": ["sex", "duration"],
    }
    sections["standard"]["by"] = ["age", "calendar", ["duration", "sex"]]
    own_total = {"own_total": "sex", "factors": [], "by": ["group"]}
    sections["standard"]["bases"] = {"table": {}, "own": own_total}

    duration, age = (rows.exit - rows.entry) // 1, rows.entry_age + rows.exit - rows.entry
    cell = [rows.sex, age // 1, rows.exit // 1]
    if more.get("time") == {"scale": "duration"}:
        cell[1] = duration
    elif "time" in more:
        cell[1:] = rows.entry_age // 1 + duration, duration.clip(upper=2)
    other = rows.copy()
    for _, own in rows.groupby(cell):
        if 0 < (deaths := (own.status == "D").sum()) < LIMIT:
            dying = own.index[: min(deaths % (LIMIT - 1) + 1, len(own))]
            other.loc[own.index, "status"] = np.where(own.index.isin(dying), "D", "A")
    assert_same_release(tmp_path, rows, other, keys, **sections)


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    folder, keys = tmp_path_factory.mktemp("areas"), {"kind": "exposures"}
    keys["columns"] = {"group": ["sex", "area"]}
    sections = EVERY_STAGE | {"grid": {"add_totals": ["sex", "area"]}}
    return folder, keys, sections, released(folder, cells(7), keys, **sections)


def test_small_counts_and_their_crude_figures_are_missing_and_all_else_is_there(published):
    table = decrement.open_release(published[-1]).compute()
    true = decrement.tabulate(cells(7), **published[1]).events
    parts = table.sel(group=true.group)
    small = ((true > 0) & (true < LIMIT)).values
    for name in ("events", "rate", "rate_upper", "q_independent", "q_dependent"):
        assert (parts[name].isnull().values == small).all()
    assert (flagged(parts, Flag.SUPPRESSED).values == small).all()
    assert (parts.events.values[~small] == true.values[~small]).all()
    assert not ((table.events > 0) & (table.events < LIMIT)).any()
    for name in ("exposure", "ex", "ex_lower", "rate_standardised", "smr", "relativity"):
        assert table[name].notnull().all(), name
    assert flagged(table, Flag.FROM_STAND_INS).all()
    assert table.smr_actual.sel(segment="all").item() == pytest.approx(true.sum().item(), rel=0.02)


def test_intervals_are_wider_than_they_would_be_if_the_stand_ins_were_counts(tmp_path):
    rows = pd.DataFrame({"age": range(60, 80), "events": [2, 3] * 10, "exposure": 200})
    release = released(tmp_path, rows, {"kind": "exposures"}, standard={"table": STANDARD})
    whole = decrement.open_release(release).sel(segment="all").compute()
    exact = chi2.ppf(0.975, 2 * whole.smr_actual + 2) / 2 / whole.smr_expected
    assert whole.smr_upper - whole.smr > 1.2 * (exact - whole.smr)


def test_the_release_verifies_holds_no_checksum_and_is_not_made_twice(published):
    folder, keys, sections, release = published
    assert verify_release(release) == []
    manifest = json.loads((release / "manifest.json").read_text())
    assert set(manifest["inputs"].values()) == {"withheld"}
    assert manifest["counts"]["events_tabulated"] is None
    assert released(folder, with_other_small_counts(cells(7)), keys, **sections) == release
    more = cells(7).assign(events=lambda rows: rows.events.mask(rows.events > 50, 50))
    assert released(folder, more, keys, **sections) != release


def test_chunks_change_nothing(published, tmp_path, monkeypatch):
    _, keys, sections, release = published
    whole = decrement.open_release(release).compute()
    monkeypatch.setattr(tables, "CELLS_PER_CHUNK", 200)
    in_chunks = decrement.open_release(released(tmp_path, cells(7), keys, **sections))
    xr.testing.assert_allclose(in_chunks.compute(), whole)


def test_events_of_unstated_age_are_all_spread(tmp_path):
    rows = pd.DataFrame({"age": [0, 1, "unknown"], "events": [30, 10, 8], "exposure": [9, 9, None]})
    release = released(tmp_path, rows, {"kind": "exposures", "unstated_age": "spread"})
    assert decrement.open_release(release).events.values.ravel().tolist() == [36, 12]


def test_no_variable_that_counts_events_shows_a_small_count(tmp_path):
    lives = pd.DataFrame(
        {"entry_age": 40, "exit_age": 41.0 + np.arange(60) ** 3 // 9000, "status": "L"}
    )
    keys = {"kind": "records", "censored": []}
    sections = {"time": {"select_period": 2}, "estimate": {"timing": {"L": "end"}}}
    table = decrement.open_release(released(tmp_path, lives, keys, ["csv"], **sections))
    counts = [name for name in table if name in VARIABLES and VARIABLES[name].counts_events]
    assert {"events", "events_timed", "select_events"} <= set(counts)
    assert table.events.isnull().any()
    assert not [name for name in counts if ((table[name] > 0) & (table[name] < LIMIT)).any()]
