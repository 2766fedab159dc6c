"""The report's section of present values."""

import numpy as np

from tests.outputs.report.publications import page_of
from tests.tables import make_table


def test_the_section_says_what_is_valued_and_lists_the_values():
    table = make_table(np.arange(60, 90), events=100, exposure=1000)
    page = page_of(table, values={"interest": 0.05, "term": 2, "deferred": 1})
    assert "Present values" in page.sections
    assert "Payments and cover run from year 2 to year 3." in page.text
    carried = np.exp(-0.1) / 1.05
    assert page.table("Present values")["65"]["annuity"] == f"{carried + carried**2:.4f}"
