import pytest

from tests.records import cells, tabulated


@pytest.mark.parametrize(
    ("columns", "time"),
    [({"issue": "entry"}, {}), ({}, {"age_changes": "anniversary"})],
    ids=["issued on a birthday", "age changes on anniversaries"],
)
def test_no_year_of_age_closes_on_the_day_of_issue(columns, time):
    table, _ = tabulated(
        """
        birth,entry,exit,status
        1970-03-01,2010-03-01,2011-03-01,lapse
        1970-03-01,2010-03-01,2011-06-30,A
        1970-03-01,2011-03-01,2011-06-30,A
        """,
        input={"columns": columns},
        time=time,
        grid={"calendar": "pooled"},
        estimate={"timing": {"lapse": "end"}},
    )
    assert cells(table.at_risk_end.sum(["calendar", "group"])) == {40: 2}
