"""The survivors and the incidence that the report shows."""

from itertools import pairwise

import pytest

from tests.outputs.report.publications import experience, page_of


def test_each_row_of_survivors_has_the_probability_that_makes_the_next():
    page = page_of(experience(ages=range(80, 105)), life_table={"rules": "hmd"})
    rows = [
        [float(row[heading].replace(",", "")) for heading in ("survivors", "life table's q")]
        for row in page.table("F, 2020").values()
    ]
    for (survivors, q), (later, _) in pairwise(rows):
        assert survivors * (1 - q) == pytest.approx(later, abs=1.1)
    assert "95% interval" in "".join(page.block("Cumulative incidence").itertext())
