import numpy as np

from decrement.datasets.flags import Flag, flag_warnings, with_flag
from decrement.datasets.table import described
from tests.tables import make_table

FLAG = Flag.EVENTS_WITHOUT_EXPOSURE


def cells(table, where):
    (note,) = flag_warnings(with_flag(table, FLAG, where))
    assert (note.stage, note.warning) == (FLAG.stage, True)
    return note.text.removeprefix(f"{FLAG.warning} Flagged in ").removesuffix(".")


def test_no_flag_gives_no_warning():
    table = make_table(range(3))
    assert flag_warnings(table) == flag_warnings(with_flag(table, FLAG, table.age > 9)) == []


def test_one_cell_is_named_by_age_year_cause_and_group():
    table = make_table(range(60, 70), calendar=[2000, 2001], causes=["a", "b"], groups=["F", "M"])
    where = (table.age == 61) & (table.calendar == 2001) & (table.cause == "b")
    said = cells(table, where & (table.group == "F"))
    assert said == '1 cell (age 61; year 2001; cause "b"; group "F")'


def test_neighbouring_classes_make_a_range_and_a_doubt_on_every_cause_counts_once():
    table = make_table([0, 1, 5, 10, 15], age_width=[1, 4, 5, 5, np.inf], causes=["a", "b"])
    assert cells(table, table.age != 5) == "4 cells (ages 0-4, 10+)"


def test_a_warning_stays_short_on_a_large_grid():
    table = make_table(range(100), calendar=range(1900, 2000), groups=list(map(str, range(50))))
    said = cells(table, table.age % 2 == 0)
    assert said == "250,000 cells (ages 0, 2, 4, 6, 8, ..., 98; years 1900-1999; all 50 groups)"


def test_each_flag_has_a_warning_of_its_own():
    table = make_table(range(len(Flag)))
    for age, flag in enumerate(Flag):
        table = with_flag(table, flag, table.age == age)
    expected = [f"{flag.warning} Flagged in 1 cell (age {age})." for age, flag in enumerate(Flag)]
    assert [note.text for note in flag_warnings(table)] == expected


def test_a_cell_of_a_table_of_durations_is_named_by_its_duration():
    table = described(make_table(range(3)), kind="exposures", scale="duration")
    assert cells(table, table.age == 1) == "1 cell (duration 1)"
