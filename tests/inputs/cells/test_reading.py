import pytest

from tests.inputs.cells.studies import flat, read, refused, warnings

MOVEMENTS = "age,cause,at_start,events,entries,exits | 20,a,100,5,30,10 | 20,b,100,7,30,10"


def test_the_events_of_other_causes_count_as_exits(tmp_path):
    table, _ = read(tmp_path, MOVEMENTS, kind="movements")
    assert flat(table.net_entries) == [30 - 10 - 7, 30 - 10 - 5]
    assert (flat(table.at_start), flat(table.entries), flat(table.exits)) == ([100], [30], [10])


def test_a_censored_code_is_an_exit_and_no_event(tmp_path):
    table, _ = read(tmp_path, MOVEMENTS, 'censored = ["b"]', "movements")
    assert (flat(table.events), flat(table.exits), flat(table.net_entries)) == ([5], [17], [13])


def test_events_may_pass_those_at_the_start_but_not_all_lives(tmp_path):
    head = "age,at_start,events,net_entries | 18,10,"
    assert flat(read(tmp_path, head + "31,62", kind="movements")[0].events) == [31]
    message = refused(tmp_path, head + "73,62", kind="movements")
    assert 'line 2: at age "18", there are 73 events' in message


def test_movements_need_both_entries_and_exits_or_their_balance(tmp_path):
    rows = "age,at_start,events,entries | 18,10,1,2"
    assert "both entries and exits" in refused(tmp_path, rows, kind="movements")
    rows = "age,at_start,events,entries,exits,net_entries | 18,10,1,5,2,4"
    assert "entries less exits is 3" in refused(tmp_path, rows, kind="movements")


def test_probabilities_give_just_the_one_variable(tmp_path):
    rows = "age,q_independent,m | 60,0.25,0.5"
    assert list(read(tmp_path, rows, kind="probabilities")[0]) == ["q_independent"]
    table, _ = read(tmp_path, rows, 'columns.rate = "m"', "probabilities")
    assert (list(table), flat(table.rate)) == (["rate"], [0.5])


@pytest.mark.parametrize("q", ["1.2", "-0.1"])
def test_a_probability_outside_0_to_1_is_refused_with_its_cell(tmp_path, q):
    message = refused(tmp_path, f"age,q_independent | 60,1 | 61,{q}", kind="probabilities")
    assert f't.csv, line 3: q_independent {q} at age "61" is outside 0 to 1' in message


def test_dependent_probabilities_above_1_in_sum_are_refused_or_set_aside(tmp_path):
    rows = "age,cause,q_dependent | 63,a,0.7 | 63,b,0.3 | 64,a,0.3 | 64,b,0.8"
    assert 'line 4: at age "64", q_dependent sums to 1.1' in refused(
        tmp_path, rows, kind="probabilities"
    )
    table, _ = read(tmp_path, rows, 'on_bad_row = "set-aside"', "probabilities")
    assert flat(table.q_dependent) == [0.7, 0.3, None, None]


def test_independent_probabilities_are_gathered_by_multiplying_survival(tmp_path):
    rows = "age,cause,q_independent | 60,a,0.1 | 60,b,0.5 | 61,a,1 | 61,b,0.5"
    table, _ = read(tmp_path, rows, '[causes]\nboth = ["a", "b"]', "probabilities")
    assert flat(table.q_independent) == pytest.approx([1 - 0.9 * 0.5, 1])


@pytest.mark.parametrize(
    ("header", "keys", "rate"),
    [
        ("m", "per = 1000", 0.025),
        ("m (per mille)", "", 0.025),
        ("m per 100 000", "", 0.00025),
        ("m (%)", "", 0.25),
        ("m per 1000", "per = 1", 25),
    ],
)
def test_rates_are_divided_as_the_study_or_else_the_header_says(tmp_path, header, keys, rate):
    keys += f'\ncolumns.rate = "{header}"'
    assert flat(read(tmp_path, f"age,{header} | 9,25", keys, "probabilities")[0].rate) == [rate]


def test_probabilities_on_wide_classes_are_warned_of(tmp_path):
    _, reconciliation = read(tmp_path, "age,q_independent | 60-64,0.1", kind="probabilities")
    assert "within one year" in warnings(reconciliation)


def test_a_header_repeated_in_another_order_is_never_set_aside(tmp_path):
    rows = "age,events,exposure | 50,1,10 | Age,Exposure,Events | 51,10,1"
    assert "line 3: the header is repeated" in refused(tmp_path, rows, 'on_bad_row = "set-aside"')


def test_a_role_that_the_kind_does_not_read_is_refused(tmp_path):
    text = refused(tmp_path, "age,events,exposure,n | 50,1,10,2", 'columns = {count = "n"}')
    assert "count under columns is no role" in text


def test_a_window_that_ends_as_a_year_of_the_table_starts_is_warned_of(tmp_path):
    rows = "age,calendar,events,exposure | 50,2018,1,10 | 50,2019,1,10"
    assert "end = 2019-12-31" in warnings(read(tmp_path, rows, "[time]\nend = 2019")[1])


def test_a_rate_per_million_is_known_by_its_header(tmp_path):
    keys = 'columns = {rate = "rate per million"}'
    table, _ = read(tmp_path, "age,rate per million | 50,250", keys, "probabilities")
    assert flat(table.rate) == [0.00025]


@pytest.mark.parametrize("label", ["over 85", ">85 years"])
@pytest.mark.parametrize(("before", "edge"), [("80-84", 85), ("81-85", 86), ("85", 86)])
def test_over_an_age_starts_where_the_class_before_it_stops(tmp_path, label, before, edge):
    table, _ = read(tmp_path, f"age,events,exposure | {before},1,10 | {label},1,10")
    assert (flat(table.age)[1:], flat(table.age_width)[1:]) == ([edge], [float("inf")])


@pytest.mark.parametrize(
    ("kind", "keys", "is_wrong"),
    [
        ("movements", 'only = {cause = "death"}', True),
        ("movements", 'censored = "lapse"', False),
        ("probabilities", 'leave_out = {cause = "lapse"}', True),
        ("probabilities", 'censored = "lapse"', True),
    ],
)
def test_a_competing_cause_is_not_passed_over_in_silence(tmp_path, kind, keys, is_wrong):
    rows = "age,cause,at_start,events,q_dependent | 60,death,100,5,.05 | 60,lapse,100,40,.4"
    assert ("taken to stay" in warnings(read(tmp_path, rows, keys, kind)[1])) == is_wrong
