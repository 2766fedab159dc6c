import pytest

from tests.inputs.cells.studies import flat, read, refused, warnings

BY_CAUSE = "age,cause,events,exposure | "


def test_totals_over_age_year_and_group_are_checked_and_not_added_in(tmp_path):
    table, reconciliation = read(
        tmp_path,
        "age,calendar,group,events,exposure | All ages,2000,f,3,30 | 60,2000,f,1,10"
        " | 61,2000,f,2,20 | 60,2000,m,4,40 | 60,2000,Persons,5,50 | Total,,,7,70 | 61,2000,m,0,0",
    )
    assert flat(table.group) == ["f", "m"]
    assert float(table.events.sum()) == reconciliation.counts.events_read == 7
    assert not warnings(reconciliation)
    assert any("agree with their parts (3 checked)" in note.text for note in reconciliation.notes)


def test_a_total_above_its_parts_warns_and_one_below_them_is_refused(tmp_path):
    rows = "age,events,exposure | 60,10,100 | Total,{},200 | 61,10,100"
    assert "line 3: the total events" in warnings(read(tmp_path, rows.format(25))[1])
    assert "is 10, but its parts come to 20" in refused(tmp_path, rows.format(10))


def test_a_total_can_be_picked_in_place_of_its_parts_or_called_no_total(tmp_path):
    rows = "age,group,events,exposure | 60,f,1,10 | 60,Total,3,30 | 60,m,2,20"
    table, reconciliation = read(tmp_path, rows, 'only = {group = "Total"}')
    assert (flat(table.events), reconciliation.counts.rows_outside_window) == ([3], 2)
    assert flat(read(tmp_path, rows, "totals = []")[0].group) == ["Total", "f", "m"]


def test_the_study_may_name_its_own_totals(tmp_path):
    rows = "age,group,events,exposure | 60,Wales,1,10 | 60,UK,3,30 | 60,England,2,20"
    assert flat(read(tmp_path, rows, 'totals = "UK"')[0].group) == ["England", "Wales"]


def test_all_causes_that_equals_its_parts_is_no_cause(tmp_path):
    table, reconciliation = read(tmp_path, BY_CAUSE + "60,All causes,5,9 | 60,a,2,9 | 60,b,3,9")
    assert (flat(table.cause), flat(table.events)) == (["a", "b"], [2, 3])
    assert reconciliation.counts.events_read == 5


def test_what_the_listed_causes_leave_of_all_causes_is_kept(tmp_path):
    rows = BY_CAUSE + "60,All causes,10,99 | 60,a,2,99 | 60,b,3,99"
    table, reconciliation = read(tmp_path, rows)
    assert (flat(table.cause), flat(table.events)) == (["a", "b", "not listed"], [2, 3, 5])
    assert "5 events" in warnings(reconciliation)
    assert flat(read(tmp_path, rows, '[causes]\nz = ["a"]\nrest = ["*"]')[0].events) == [2, 8]


def test_a_suppressed_part_does_not_hide_a_total_that_includes_it(tmp_path):
    rows = BY_CAUSE + "60,Total,10,99 | 60,a,Suppressed,99 | 60,b,3,99"
    assert flat(read(tmp_path, rows, '[causes]\nall = ["*"]')[0].events) == [10]
    assert flat(read(tmp_path, rows)[0].events) == [None, 3, 7]


def test_causes_that_come_to_more_than_all_causes_are_refused(tmp_path):
    assert "come to 13" in refused(tmp_path, BY_CAUSE + "60,Total,9,99 | 60,a,6,99 | 60,b,7,99")


def test_a_declared_code_is_no_total(tmp_path):
    keys = '[causes]\nlymphoid = ["ALL"]\nmyeloid = ["AML"]'
    assert flat(read(tmp_path, BY_CAUSE + "6,ALL,2,9 | 6,AML,7,9", keys)[0].events) == [2, 7]


def test_icd_codes_are_gathered_by_range_in_the_order_of_the_study(tmp_path):
    rows = BY_CAUSE + "60,C50,1,99 | 60,C50.9,2,99 | 60,I21,4,99 | 60,X99,8,99 | 60,D12,16,99"
    keys = '[causes]\nheart = ["I00-I99"]\ncancer = ["C00-D48"]\n'
    table, _ = read(tmp_path, rows, keys + 'other = ["*"]')
    assert (flat(table.cause), flat(table.events)) == (["heart", "cancer", "other"], [4, 19, 8])
    assert 'line 5: cause "X99" is unknown' in refused(tmp_path, rows, keys)


def test_a_code_with_no_row_in_a_cell_is_warned_of(tmp_path):
    rows = BY_CAUSE + "60,x,1,9 | 60,y,2,9 | 61,x,4,9"
    table, reconciliation = read(tmp_path, rows, '[causes]\nall = ["x", "y"]')
    assert flat(table.events) == [3, 4]
    assert "some codes of a cause have no row" in warnings(reconciliation)


NESTED = BY_CAUSE + (
    '60,Cancer (C00-C97),10,99 | 60,Lung (C33-C34),4,99 | 60,"Blood (C81-C85,C88)",3,99'
    " | 60,Hodgkin (C81),1,99 | 60,Heart (I00-I51),20,99"
)


@pytest.mark.parametrize(
    ("causes", "events"),
    [
        ("", [10, 20]),
        ('[causes]\nall = ["*"]', [30]),
        ('[causes]\ncancer = ["C00-D48"]\nrest = ["*"]', [10, 20]),
        ('[causes]\nlung = ["C33-C34"]\nrest = ["*"]', [4, 26]),
        ('[causes]\nhodgkin = ["Hodgkin"]\ncancer = ["Cancer"]\nheart = ["Heart"]', [1, 9, 20]),
    ],
)
def test_causes_within_causes_are_counted_once(tmp_path, causes, events):
    assert flat(read(tmp_path, NESTED, causes)[0].events) == events


def test_a_range_that_would_split_a_listed_cause_is_refused(tmp_path):
    assert "only partly" in refused(tmp_path, NESTED, '[causes]\na = ["C34"]\nb = ["*"]')


def test_causes_that_share_some_codes_are_refused(tmp_path):
    assert "share ICD codes" in refused(tmp_path, BY_CAUSE + "60,C00-C50,1,9 | 60,C40-C97,1,9")
