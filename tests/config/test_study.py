from pathlib import Path

import pytest

from decrement.config.loading import parse_study
from decrement.config.refusal import Refusal


@pytest.mark.parametrize(
    ("sections", "mend"),
    [
        ({"episodes": {"path": "away.csv", "cause": "sickness"}}, "temporary under"),
        ({"time": {"select_period": 5}}, 'needs kind = "records"'),
        ({"publish": {"formats": ["hmd"]}}, r"add a \[life_table\] section"),
    ],
)
def test_a_section_that_the_rest_of_the_study_cannot_serve_is_refused(sections, mend):
    with pytest.raises(Refusal, match=mend):
        parse_study({"input": {"path": "a.csv", "kind": "exposures"}, **sections}, Path())
