"""Random combinations of a study's keys give a table whose identities hold, or a refusal.

`DECREMENT_DRAWS` sets how many are drawn. Each test is named by its seed and its outcome.
"""

import os

import numpy as np
import pandas as pd
import pytest

import decrement
from tests.transforms.standard.book import figures

pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")

DRAWS = int(os.environ.get("DECREMENT_DRAWS", "8"))
YEARS = range(2016, 2022)
START, END = pd.Timestamp("2016-01-01"), pd.Timestamp("2021-12-31")
CAUSES = {"death": "D", "lapse": "L"}
GROUPS = ["sex", "region"]
LIMIT, INTEREST, TERM = 3, 0.03, 3


def force(age):
    """The mortality that the input is simulated from."""
    return 0.06 * 1.04 ** (age - 60)


BY_AGE = figures(
    lambda rows: -np.expm1(-force(rows.age)), "q_independent", age=range(111), group=["F", "M"]
)
BY_ISSUE = figures(
    lambda rows: force(rows.issue_age + rows.duration),
    "rate",
    issue_age=range(50, 70),
    duration=range(20),
)
LAPSES = figures(lambda rows: 0.17, "q_independent", age=range(111))
DEATHS = {"table": BY_AGE, "causes": "death"}
BASES = {
    "deaths": DEATHS,
    "lapses": {"table": LAPSES, "causes": "lapse", "factor": 0.9},
    "own": {"own_total": "region"},
}


def setting(section, key, *values):
    """An option for each value of one key, named by that value."""
    return {value: {section: {key: value}} for value in values}


# Each feature: the chance that a study has it, and its options with the keys that they add.
FEATURES = [
    (1, {each: {} for each in ("spells", "terminations", "snapshots", "exposures", "movements")}),
    (0.5, {"amounts": {}}),
    (0.08, {"lazy": {}}),
    (
        0.7,
        setting("time", "age_basis", "nearest")
        | setting("time", "age_changes", "anniversary")
        | setting("time", "scale", "duration")
        | {"quarters": {"time": {"scale": "duration", "step": "quarter"}}},
    ),
    (0.3, setting("time", "exit_day", "excluded")),
    (0.5, {"select": {"time": {"select_period": 2}}}),
    (0.6, {"open": {"grid": {"open_age": 68}}, "wide": {"grid": {"age": [0, 2, 4, 58, 62, 68]}}}),
    (0.5, setting("grid", "calendar", "pooled") | {"rolling": {"grid": {"rolling": 3}}}),
    (
        0.5,
        {"total": {"grid": {"add_totals": "region"}}, "totals": {"grid": {"add_totals": GROUPS}}},
    ),
    (
        0.6,
        {
            moment: {"estimate": {"timing": {"lapse": moment}}}
            for moment in ("start", "end", "start-and-during", "during-and-end")
        },
    ),
    (
        0.6,
        setting("graduate", "method", "whittaker", "whittaker-2d", "gompertz", "best")
        | {"by standard": {"graduate": {"causes": {"death": {"method": "standard"}}}}},
    ),
    (
        0.8,
        {
            "by age": {"standard": DEATHS | {"factors": GROUPS, "by": [["sex", "calendar"]]}},
            "initial": {"standard": DEATHS | {"exposure": "initial"}},
            "improved": {"standard": DEATHS | {"improvement": 0.01, "base_year": 2019}},
            "by issue": {"standard": DEATHS | {"table": BY_ISSUE}},
            "bases": {"standard": {"bases": BASES}},
        },
    ),
    (
        0.75,
        setting("life_table", "rules", "constant-force", "chiang")
        | {"abridged": {"life_table": {"abridged": True, "gap": {"group": "F"}}}},
    ),
    (
        0.7,
        {model: {"forecast": {"model": model, "horizon": 4}} for model in ("lee-carter", "cbd")}
        | {"scale": {"forecast": {"model": "scale", "improvement": 0.01, "horizon": 4}}},
    ),
    (
        0.7,
        {
            "for life": {"values": {"interest": INTEREST}},
            "term": {"values": {"interest": INTEREST, "term": TERM}},
            "cohort": {"values": {"interest": INTEREST, "term": TERM, "cohort": True}},
        },
    ),
    (0.15, setting("estimate", "assumption", "uniform-single", "uniform-multiple")),
    (0.15, {"extrapolated": {"graduate": {"extrapolate_to": 80}}}),
    (0.15, {"stationary": {"stationary": {}}}),
    (0.3, {"suppressed": {"publish": {"suppress_below": LIMIT}}}),
    (1, {each: {"publish": {"formats": [each]}} for each in ("csv", "parquet", "html", "xlsx")}),
]
KEYS = {option: keys for _, options in FEATURES for option, keys in options.items()}

CELLS = {"exposures", "movements"}
STANDARDS = {"by age", "initial", "improved", "by issue", "bases"}
FORECASTS = {"lee-carter", "cbd", "scale"}
BY_DURATION = {"duration", "quarters"}
PARTLY_TIMED = {"start-and-during", "during-and-end"}
# Words of a refusal, and the sets that must each have an option for it to be due.
CONFLICTS = [
    ("age_changes", CELLS, {"anniversary"}),
    ("select_period", CELLS | BY_DURATION, {"select"}),
    ("step", CELLS, {"quarters"}),
    ("needs the date of each event", CELLS, PARTLY_TIMED),
    ("age at issue|another clock", CELLS, {"by issue"}),
    ("exposure of each year", {"movements"}, {"rolling"}, STANDARDS),
    ("whole years", {"quarters"}, {"chiang", "stationary", *FORECASTS}),
    ("single calendar years", {"pooled", "rolling"}, FORECASTS),
    ("overlap|several calendar", {"pooled", "rolling"}, {"whittaker-2d"}),
    ("another clock", {"by standard"}, {"by issue", *BY_DURATION}),
    ("extrapolate_to", {"extrapolated"}, {"open", "wide"}),
    ("several standards", {"by standard"}, {"bases"}),
    ("cannot follow", {"cohort"}, PARTLY_TIMED),
]
NEEDS = [("needs a standard", "by standard", STANDARDS), ("a forecast", "cohort", FORECASTS)]


def refusals_of(options):
    found = [words for words, *sets in CONFLICTS if all(options & each for each in sets)]
    return found + [words for words, one, needs in NEEDS if one in options and not options & needs]


def drawn(seed):
    """The options of one study. Most that conflict are drawn again, so that few are refused."""
    random = np.random.default_rng(seed)
    while True:
        used = [list(options) for chance, options in FEATURES if random.random() < chance]
        options = {str(random.choice(each)) for each in used}
        if not refusals_of(options) or random.random() < 0.03:
            return options


def merged(keys, more):
    for name, value in more.items():
        keys[name] = merged(keys.get(name, {}), value) if isinstance(value, dict) else value
    return keys


def policies(random, count=3000):
    """Simulated policies. Half of the lapses fall on an anniversary."""
    issued = pd.Timestamp("2011-01-01") + pd.to_timedelta(random.integers(3900, size=count), "D")
    age = random.uniform(55, 64, count)
    slope = np.log(force(1) / force(0))
    dies = np.log1p(random.exponential(size=count) * slope / force(age - 0.5)) / slope
    lapses, renewals = random.exponential(12, count), random.geometric(0.08, count)
    ends = pd.DataFrame(
        {
            "D": issued + pd.to_timedelta(1 + np.floor(dies * 365.25), "D"),
            "L": issued + pd.to_timedelta(1 + np.floor(np.minimum(lapses, 50) * 365.25), "D"),
            "R": [
                day + pd.DateOffset(years=min(n, 50))
                for day, n in zip(issued, renewals, strict=True)
            ],
        }
    )
    book = pd.DataFrame(
        {
            "id": np.arange(count),
            "birth": issued - pd.to_timedelta(np.floor(age * 365.25), "D"),
            "issued": issued,
            "exit": ends.min(axis=1),
            "status": ends.idxmin(axis=1).replace("R", "L"),
            "sex": random.choice(["F", "M"], count),
            "region": random.choice(["north", "south"], count),
            "amount": random.integers(1, 9, count),
        }
    )
    # The year that an exit on 1 January belongs to depends on the keys.
    book = book[
        (book.exit > START) & (book.exit.dt.day_of_year > 1) & (book.issued.dt.day_of_year > 1)
    ]
    return book.assign(
        exit=book.exit.where(book.exit <= END), status=book.status.where(book.exit <= END)
    )


def records(random, options):
    """The input's keys, and the events and exposure by group that it holds."""
    book = policies(random)
    columns = {"issue": "issued", "group": GROUPS} | (
        {} if "amounts" in options else {"amount": ""}
    )
    keys = {"causes": CAUSES, "time": {"start": START.date(), "end": END.date()}}
    rows, first = book, book.issued.clip(lower=START)
    if options & {"terminations", "snapshots"}:
        rows = book.drop(columns=["exit", "status"])
        keys["terminations"] = {"path": book[["id", "exit", "status"]].dropna()}
    if "snapshots" in options:
        days = pd.to_datetime([f"{year}-01-01" for year in YEARS])
        rows = pd.concat(
            rows[(book.issued < day) & ~(book.exit < day)].assign(as_at=day) for day in days
        )
        columns["as_at"], first = "as_at", rows.groupby("id").as_at.min().reindex(book.index)
    keys["input"] = {"path": rows, "kind": "records", "columns": columns}
    seen = book.assign(exposure=((book.exit.fillna(END) - first).dt.days + 1) / 365.25)
    for cause, code in CAUSES.items():
        seen[cause] = seen.status == code
        seen[f"{cause}_amount"] = seen[cause] * seen.amount
    return keys, seen[first.notna()]


def cells(random, options):
    """As `records`, for simulated counts by age and year."""
    axes = {"calendar": YEARS, "sex": ["F", "M"], "region": ["north", "south"]}
    seen = figures(
        lambda rows: random.uniform(40, 90, len(rows)), "exposure", age=range(56, 72), **axes
    )
    for cause, rate in (("death", force(seen.age)), ("lapse", 0.16)):
        seen[cause] = random.poisson(seen.exposure * rate)
        seen[f"{cause}_amount"] = seen[cause] * random.uniform(4, 6, len(seen))
    rows = pd.concat(
        seen.assign(cause=cause, events=seen[cause], events_amount=seen[f"{cause}_amount"])
        for cause in CAUSES
    )
    kind, columns = next(iter(options & CELLS)), {"group": GROUPS}
    names = ["age", *axes, "cause", "events"]
    if kind == "movements":
        rows = rows.assign(
            at_start=rows.exposure + (rows.death + rows.lapse) / 2, entries=5, exits=5
        )
        names += ["at_start", "entries", "exits"]
    else:
        rows = rows.assign(exposure_amount=rows.exposure * 5)
        amounts = ["events_amount", "exposure_amount"] * ("amounts" in options)
        names, columns = [*names, "exposure", *amounts], columns | {x: x for x in amounts}
    return {"input": {"path": rows[names], "kind": kind, "columns": columns}}, seen


def study_of(seed, options):
    study, seen = (cells if options & CELLS else records)(np.random.default_rng(seed), options)
    for option in sorted(options):
        merged(study, KEYS[option])
    return study, seen


def assert_same(one, other, where=True, rtol=1e-8):
    """Equal, and missing alike, in the cells `where`. Some of these must have a figure."""
    one, other = one.where(where), other.where(where)
    assert one.count()
    np.testing.assert_allclose(one, other.transpose(*one.dims), rtol=rtol, atol=1e-9)


def parts_of(table):
    return table.isel(group=table.is_total == 0) if "is_total" in table.coords else table


def summed(table, name):
    """Over ages and years, each counted once, and over the select period."""
    main = table.get(f"{name}_single_year", table[name])
    both = [main, *([table[f"select_{name}"]] if f"select_{name}" in table else [])]
    over = [[dim for dim in each.dims if dim not in ("cause", "group")] for each in both]
    total = sum(each.sum(dims) for each, dims in zip(both, over, strict=True))
    return total, sum(each.isnull().sum(dims) for each, dims in zip(both, over, strict=True))


def assert_input_conserved(table, seen, options):
    table = parts_of(table)
    truth = seen.groupby(seen.sex + " / " + seen.region).sum(numeric_only=True)
    truth = truth.loc[table.group.values]
    for ending in ("", "_amount") if "events_amount" in table else ("",):
        shown, missing = summed(table, f"events{ending}")
        lost = truth[[cause + ending for cause in table.cause.values]].to_numpy().T - shown
        if "suppressed" not in options:
            np.testing.assert_allclose(lost, 0, atol=1e-6)
        elif not ending:
            # A cell that is partly timed is withheld if either part is small.
            assert (lost >= 0).all()
            assert options & PARTLY_TIMED or (lost <= missing * (LIMIT - 1)).all()
            assert not ((table.events > 0) & (table.events < LIMIT)).any()
    if "movements" not in options:
        np.testing.assert_allclose(summed(table, "exposure")[0], truth.exposure, rtol=2e-3)


def assert_probabilities_add_up(table):
    for name in (str(name) for name in table if "q_total" in str(name)):
        if (dependent := table.get(name.replace("q_total", "q_dependent"))) is not None:
            known = dependent.notnull().all("cause")
            assert_same(dependent.sum("cause"), table[name], known)
    for name in (name for name in map(str, table) if name.endswith("_lower")):
        stem = name.removesuffix("_lower")
        assert not (table[name] > table[stem] + 1e-9).any(), name
        assert not (table[f"{stem}_upper"] < table[stem] - 1e-9).any(), name


def assert_graduation_keeps_the_deaths(table):
    deaths = table.sel(cause="death")
    for use in ("", "_amount") if "events_amount" in table else ("",):
        fitted = deaths[f"rate{use}_graduated"] * deaths[f"exposure{use}"]
        actual = deaths[f"events{use}"].where(fitted.notnull()).sum()
        assert float(fitted.sum()) == pytest.approx(float(actual), rel=0.1)


def assert_survivors_follow(table, options):
    closed = (table.nqx < 1) & (table.age < table.age[-1])
    assert_same(table.lx * (1 - table.nqx), table.lx.shift(age=-1), closed)
    assert_same(table.ndx_cause.sum("cause", skipna=False), table.ndx)
    assert_same(table.cumulative_incidence.sum("cause", skipna=False), 1 - table.survival)
    ending = "_graduated" * ("q_total_graduated" in table)
    single = closed & (table.age_width == 1) & table[f"q_dependent{ending}"].notnull().all("cause")
    # A life table starts from the rates, so under these its probabilities are only close.
    close = options & {"chiang", "movements", "uniform-single"}
    single &= table.nqx < (0.3 if close else 1)
    if single.any() and "quarters" not in options:
        dependent = table[f"q_dependent{ending}"]
        assert_same(table.ndx_cause / table.lx, dependent, single, 0.05 if close else 1e-8)


def assert_totals_equal_their_parts(table, options):
    counts = ["events", "events_amount", "at_risk_end", "expected_events"]
    # The exposure of movements is an estimate, which a total makes from its own counts.
    counts += ["exposure"] * ("movements" not in options)
    labels = np.column_stack([table[column] for column in GROUPS])
    is_total = table.is_total.values == 1
    for name in (name for name in map(str, table) if name.removeprefix("select_") in counts):
        values = table[name].transpose("group", ...).values
        for total in np.flatnonzero(is_total):
            fits = ((labels == labels[total]) | (labels[total] == "Total")).all(axis=1)
            added = values[fits & ~is_total].sum(axis=0)
            known = ~np.isnan(added)
            np.testing.assert_allclose(values[total][known], added[known], 1e-8, err_msg=name)


def assert_periods_equal_their_years(table):
    added = table.events_single_year.rolling(single_year=3).sum().isel(single_year=slice(2, None))
    added = table.events.copy(data=added.values)
    assert_same(added, table.events, added.notnull())


def assert_actual_and_expected_add_up(table, seen, options):
    deaths = table.sel(basis="deaths") if "basis" in table.dims else table
    whole = deaths.sel(segment="all")
    assert whole.smr == pytest.approx(1, abs=0.2)
    if "suppressed" not in options:
        assert whole.smr_actual == pytest.approx(seen.death.sum())
    for by in set(deaths.segment_by.values) - {"group"}:
        expected = deaths.smr_expected[deaths.segment_by == by]
        if expected.count() and not by.startswith(("select", "ultimate")):
            assert expected.sum() == pytest.approx(whole.smr_expected.item()), by
    if "bases" in options:
        lapses = table.smr.sel(basis="lapses", segment="all")
        assert lapses == pytest.approx(1, abs=0.25)
    if "rolling" not in options:
        in_cells = summed(parts_of(deaths), "expected_events_total")[0].sum()
        assert in_cells == pytest.approx(whole.smr_expected.item())


def assert_values_add_up(table, options):
    """Each life leaves or stays, so insurances and endowment sum to 1 - d times the annuity."""
    for name in (name for name in map(str, table) if name.endswith(("annuity_due", "due_amount"))):
        paid = table[name.replace("annuity_due", "insurance")].sum("cause", skipna=False)
        paid = paid + table.get(name.replace("annuity_due", "pure_endowment"), 0)
        if paid.count():
            assert_same(paid, 1 - table[name] * INTEREST / (1 + INTEREST), paid.notnull())
    if "term" in options and "lx" in table and not options & {"wide", "quarters"}:
        worth = sum(table.lx.shift(age=-k) / (1 + INTEREST) ** k for k in range(TERM)) / table.lx
        assert_same(worth, table.annuity_due, worth.notnull())


def assert_file_agrees(release, table, options):
    readers = {"csv": pd.read_csv, "parquet": pd.read_parquet}
    for ending in options & readers.keys():
        rows = readers[ending](release / f"decrements.{ending}")
        for name in ("events", "q_dependent"):
            assert rows[name].sum() == pytest.approx(float(table[name].sum()))
    if "xlsx" in options or "html" in options:
        assert [path for path in release.iterdir() if path.suffix[1:] in options]


@pytest.mark.parametrize(
    "seed",
    range(DRAWS),
    ids=lambda seed: f"{seed}-{'refused' if refusals_of(drawn(seed)) else 'published'}",
)
def test_a_combination_is_consistent_or_refused(seed, tmp_path, monkeypatch):
    options = drawn(seed)
    study, seen = study_of(seed, options)
    if "lazy" in options:
        monkeypatch.setattr("decrement.datasets.table.CELLS_PER_CHUNK", 1)
    if reasons := refusals_of(options):
        with pytest.raises(decrement.Refusal, match="|".join(reasons)):
            decrement.run(study, tmp_path, direct=True)
        return
    release = decrement.run(study, tmp_path, direct=True)
    table = decrement.open_release(release).compute()
    assert_input_conserved(table, seen, options)
    assert_probabilities_add_up(table)
    assert_file_agrees(release, table, options)
    if "graduate" in study and "suppressed" not in options:
        assert_graduation_keeps_the_deaths(table)
    if "life_table" in study:
        assert_survivors_follow(table, options)
    if options & {"total", "totals"}:
        assert_totals_equal_their_parts(table, options)
    if "rolling" in options:
        assert_periods_equal_their_years(table)
    if "standard" in study:
        assert_actual_and_expected_add_up(table, seen, options)
    if "values" in study:
        assert_values_add_up(table, options)
