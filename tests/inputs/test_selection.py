"""Filters and new labels, in records and in cells."""

import numpy as np
import pandas as pd
import pytest

import decrement
from decrement.errors import Refusal
from tests.records import cells, tabulated

RECORDS = """id,entry_age,exit_age,status,flag,sum,sex
a,50,51,D,live,10,1
a,50,52,D,void,-5,1
b,50,x,?,test,oops,#N/A
c,50,54,A,live,200,2
d,50,58,D,live,300,m"""
BAND = {"band": {"from": "sum", "edges": [0, 100], "names": ["small", "large"]}}


def by_group(table, name="exposure"):
    return cells(table[name].sum([dim for dim in table[name].dims if dim != "group"]))


@pytest.mark.parametrize(
    "keys", [{"only": {"flag": "live"}}, {"leave_out": {"flag": ["void", "test"]}}]
)
def test_rows_left_out_are_counted_and_never_checked(keys, tmp_path):
    given = {**keys, "derived": BAND, "columns": {"group": ["band"]}}
    for _ in ("read", "from the kept summary"):
        table, found = tabulated(RECORDS, tmp_path, input=given, causes={"death": ["D"]})
        assert by_group(table) == {"small": 1, "large": 12}
        assert list(vars(found.counts).values()) == [5, 3, 2, 0, 3, 2, 1, 0]
        assert "pass over 2 rows" in found.notes[0].text


def test_filters_see_renamed_and_derived_labels():
    keys = {
        "rename": {"group": {"1": "m", "2": "f"}, "flag": {"live": "on"}},
        "only": {"flag": "on", "band": "large", "group": "m"},
    }
    table, _ = tabulated(RECORDS, input={**keys, "derived": BAND, "columns": {"group": ["sex"]}})
    assert by_group(table) == {"m": 8}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"only": {"flag": "lve"}}, 'flag "lve", which no row has.*"live"'),
        ({"only": {"flags": "live"}}, 'no column "flags" for only'),
        ({"rename": {"flags": {"a": "b"}}}, 'no column "flags" for rename'),
        ({"only": {"sex": "2"}}, 'line 4: sex "#N/A"'),
        ({"only": {"flag": "void", "id": "c"}}, "pass over every row"),
        ({"only": {"band": "large"}, "derived": BAND}, 'line 3: sum "-5" is below'),
    ],
)
def test_a_filter_that_cannot_be_applied_is_refused(keys, message):
    with pytest.raises(Refusal, match=message):
        tabulated(RECORDS, input=keys)


@pytest.mark.parametrize("snapshots", [False, True])
@pytest.mark.parametrize("exit_day", ["included", "excluded"])
def test_a_filter_gives_the_group_that_it_names(snapshots, exit_day, tmp_path):
    random, days = np.random.default_rng(3), pd.date_range("2018", periods=4, freq="YS")
    claims = pd.DataFrame({"id": range(60), "status": "D"})
    claims["exit"] = days[0] + pd.to_timedelta(random.integers(1, 1400, 60), "D")
    rows = pd.merge(pd.DataFrame({"id": range(90)}), pd.DataFrame({"day": days}), how="cross")
    rows = rows[~(rows["day"] > rows["id"].map(claims["exit"]))].assign(birth="1960-05-05")
    rows["kind"] = np.where(rows["day"] == days[2], "y", random.choice(["x", "y"], len(rows)))
    if not snapshots:
        rows = rows[rows["day"] == days[0]]
    rows.to_csv(tmp_path / "input.csv", index=False)
    claims.to_csv(tmp_path / "claims.csv", index=False)
    columns = {"as_at" if snapshots else "entry": "day", "group": ["kind"]}
    keys = {
        "terminations": {"path": "claims.csv"},
        "time": {"end": pd.Timestamp("2021-12-31").date(), "exit_day": exit_day},
    }
    whole, all_found = tabulated(None, tmp_path, input={"columns": columns}, **keys)
    part, found = tabulated(
        None, tmp_path, input={"columns": columns, "only": {"kind": "x"}}, **keys
    )
    for name in ("exposure", "events"):
        assert cells(part[name]) == pytest.approx(cells(whole[name].sel(group=["x"])))
    assert found.counts.rows_read == len(rows) + len(claims)
    assert found.counts.events_outside_window == 60 - part["events"].sum()
    warned = [{note.text for note in each.notes if note.warning} for each in (found, all_found)]
    assert warned[0] <= warned[1]


def test_a_claim_goes_to_the_spell_left_out_and_an_orphan_is_still_one(tmp_path):
    text = "id,birth,entry,exit,status,plan\na,1960,2010,2012,L,old\na,1960,2014,,,new"
    keys = {"terminations": {"path": "claims.csv", "prefer": ["D"]}, "time": {"end": 2020.0}}
    (tmp_path / "claims.csv").write_text("id,exit,status\na,2016.5,D\nz,2016.5,D")
    given = {"only": {"plan": "old"}, "on_bad_row": "set-aside"}
    table, found = tabulated(text, tmp_path, input=given, **keys)
    assert (table["exposure"].sum(), table["events"].sum()) == (2, 1)
    assert [(each.reason, each.runs) for each in found.set_aside] == [("unknown id", [(3, 3)])]


def test_the_episodes_of_a_life_left_out_are_outside_the_window(tmp_path):
    text = "id,birth,entry,exit,status,plan\na,1960,2010,2012,A,x\nb,1960,2010,2012,A,y"
    (tmp_path / "ill.csv").write_text("id,start\na,2011.5\nb,2011.5")
    keys = {"episodes": {"path": "ill.csv", "cause": "ill"}}
    _, found = tabulated(text, tmp_path, input={"only": {"plan": "x"}}, **keys)
    assert (found.counts.events_tabulated, found.counts.events_outside_window) == (1, 1)


def test_labels_are_renamed_in_a_wide_header():
    wide = pd.DataFrame({"sex": ["1", "2"], "Babies": [0.1, 0.2], "1": [0.3, 0.4]})
    table = decrement.tabulate(
        wide,
        kind="probabilities",
        columns={"rate": "{age}", "group": ["sex"]},
        rename={"age": {"Babies": 0}, "sex": {"1": "m", "2": "f"}},
    )
    assert table["rate"].sel(age=0).squeeze().to_series().to_dict() == {"m": 0.1, "f": 0.2}


def test_a_total_of_cells_is_not_mapped_among_the_others():
    rows = {"age": 50, "area": ["N", "S", "Total"], "events": [1, 2, 3], "exposure": [10, 20, 30]}
    derived = {"zone": {"from": "area", "map": {"north": "N", "rest": "*"}}}
    keys = {"kind": "exposures", "derived": derived, "columns": {"group": ["zone"]}}
    assert by_group(decrement.tabulate(pd.DataFrame(rows), **keys)) == {"north": 10, "rest": 20}
    some = decrement.tabulate(pd.DataFrame(rows), only={"zone": "rest"}, **keys)
    assert by_group(some) == {"rest": 20}


def test_cells_that_a_derived_group_puts_together_are_summed():
    rows = pd.DataFrame(
        [
            (50, "a", 1, 10, 0.2),
            (50, "b", 3, 20, 0.6),
            (50, "c", 4, 40, 0.5),
            (51, "a", 2, 10, 0.5),
            (51, "c", 5, 40, 0.5),
        ],
        columns=["age", "area", "events", "exposure", "ax"],
    )
    derived = {"zone": {"from": "area", "map": {"north": ["a", "b"], "south": "c"}}}
    keys = {"kind": "exposures", "derived": derived, "columns": {"group": ["zone"]}}
    with pytest.warns(UserWarning, match="2 events are set aside"):
        table = decrement.tabulate(rows, **keys).squeeze()
    np.testing.assert_array_equal(table["events"], [[4, 4], [np.nan, 5]])
    np.testing.assert_array_equal(table["exposure"], [[30, 40], [np.nan, 40]])
    assert table["ax"].sel(age=50, group="north") == pytest.approx((0.2 + 3 * 0.6) / 4)
    with pytest.raises(Refusal, match="is repeated"):
        decrement.tabulate(pd.concat([rows, rows[:1]]), **keys)


def test_numbers_beside_a_renamed_cell_keep_their_value():
    frame = pd.DataFrame({"age": [60, 61, 62], "events": 0, "exposure": [1.234, "nil", "2,5"]})
    keys = {"kind": "exposures", "decimal": ",", "rename": {"exposure": {"nil": "0"}}}
    assert decrement.tabulate(frame, **keys).exposure.values.ravel().tolist() == [1.234, 0, 2.5]


def test_terminations_and_episodes_have_their_own_rename(tmp_path):
    records = "id,birth,entry,exit,status\n1,1950,2000,2004,D\n2,1950,2000,2010,"
    (tmp_path / "claims.csv").write_text("id,exit,status\n2,2006,D")
    (tmp_path / "away.csv").write_text("id,start,end\nP2,2001,2002")
    rename = {"rename": {"status": {"D": "dead"}}}
    study = {
        "input": rename,
        "causes": {"death": "dead", "other": "*"},
        "episodes": {"path": "away.csv", "cause": "sick", "rename": {"id": {"P2": "2"}}},
    }
    for own, deaths in (({}, 1), (rename, 2)):
        table, found = tabulated(
            records, tmp_path, **study, terminations={"path": "claims.csv"} | own
        )
        events = table.events.sum(["age", "calendar", "group"])
        assert (events.sel(cause="death"), events.sel(cause="sick")) == (deaths, 1)
        assert any("repeat it under [terminations]" in n.text for n in found.notes) == (not own)


@pytest.mark.parametrize(
    ("keys", "is_biased"),
    [
        ({"only": {"status": ["dead", "alive"]}}, True),
        ({"leave_out": {"Status": "lapsed"}}, True),
        ({"leave_out": {"status": "not taken up"}}, False),
    ],
)
def test_picking_records_by_how_they_ended_is_questioned(keys, is_biased):
    rows = "entry_age,exit_age,status\n50,51,dead\n50,52,alive\n50,53,lapsed\n50,50,not taken up"
    _, found = tabulated(rows, input={"censored": "alive", **keys})
    assert any("lose their exposure too" in note.text for note in found.notes) == is_biased
