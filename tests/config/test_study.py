from pathlib import Path

import pytest

from decrement.config.loading import parse_study
from decrement.errors import Refusal


@pytest.mark.parametrize(
    ("sections", "mend"),
    [
        ({"episodes": {"path": "away.csv", "cause": "sickness"}}, "temporary under"),
        ({"time": {"select_period": 5}}, 'needs kind = "records"'),
        ({"publish": {"formats": ["hmd"]}}, "is for life tables"),
    ],
)
def test_a_section_that_the_rest_of_the_study_cannot_serve_is_refused(sections, mend):
    with pytest.raises(Refusal, match=mend):
        parse_study({"input": {"path": "a.csv", "kind": "exposures"}, **sections}, Path())


def test_a_key_set_to_its_default_for_one_cause_is_told_from_one_left_out():
    def dumped(**own):
        graduate = {"order": 3, "causes": {"lapse": own}}
        study = parse_study({"input": {"kind": "exposures"}, "graduate": graduate}, Path())
        return study.model_dump(mode="json")["graduate"]["causes"]

    assert (dumped(order=2), dumped()) == ({"lapse": {"order": 2}}, {"lapse": {}})


def test_one_breakdown_needs_no_list():
    keys = {"input": {"kind": "records"}, "standard": {"table": "t.csv", "by": "sex"}}
    assert parse_study(keys, Path()).standard.by == (("sex",),)


def test_classes_of_duration_are_asked_for_as_age():
    with pytest.raises(Refusal, match="duration are given as age"):
        parse_study({"input": {"kind": "records"}, "grid": {"duration": [0, 5]}}, Path())
