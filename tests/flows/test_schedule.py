import pytest

from decrement.errors import Refusal
from decrement.flows.schedule import schedule_studies
from tests.flows.studies import write_study

MONTHLY = '[schedule]\ncron = "0 3 1 * *"\ntimezone = "Europe/Rome"'


def test_several_studies_get_a_name_and_a_folder_each(tmp_path):
    first, second = schedule_studies(
        [write_study(tmp_path / name, MONTHLY) for name in ("a&b", "c")], tmp_path
    )
    assert (first.out, second.out) == (tmp_path / "a&b", tmp_path / "c")
    assert (first.name[:4], second.name[:2]) == ("a-b-", "c-")


def test_a_study_listed_twice_is_refused(tmp_path):
    with pytest.raises(Refusal, match="would both publish"):
        schedule_studies([write_study(tmp_path, MONTHLY), tmp_path])


def test_a_study_with_no_schedule_is_refused(tmp_path):
    with pytest.raises(Refusal, match=r"Add a \[schedule\]"):
        schedule_studies([write_study(tmp_path)])
