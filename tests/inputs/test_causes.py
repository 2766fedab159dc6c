import pytest

from decrement.errors import Refusal
from decrement.inputs.causes import CauseMap

ICD = {"cancer": ["C00–D48"], "heart": ["I20-I25", "I50"], "other": ["*"]}


def test_without_declared_causes_each_code_that_is_not_censored_is_a_cause():
    causes = CauseMap(None, ("alive",))
    assert [causes.cause_of(code) for code in ("D", "alive", " ")] == ["D", None, None]
    assert causes.declared is None


def test_declared_causes_keep_the_order_of_the_study():
    assert CauseMap({"lapse": ["L"], "death": ["D"]}, None).declared == ("lapse", "death")


def test_a_code_that_is_neither_a_cause_nor_censored_is_not_guessed():
    with pytest.raises(KeyError):
        CauseMap({"death": ["D"]}, ("A",)).cause_of("X")


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("C00", "cancer"),
        ("c50.9", "cancer"),
        ("D489", "cancer"),
        ("C00-C97", "cancer"),
        ("D50", "other"),
        ("B99.9", "other"),
        ("I50.1", "heart"),
        ("I51", "other"),
        ("unknown", "other"),
        ("alive", None),
        ("", None),
    ],
)
def test_icd_codes_fall_in_their_range_or_else_in_the_catch_all(code, cause):
    assert CauseMap(ICD, ("alive",)).cause_of(code) == cause


def test_ranges_that_touch_hold_a_code_that_spans_both():
    assert CauseMap({"germs": ["A00-A99", "B00-B99"]}, None).cause_of("A90-B09") == "germs"


def test_a_code_that_lies_partly_in_a_cause_does_not_go_to_the_catch_all():
    with pytest.raises(Refusal, match="I00-I99"):
        CauseMap(ICD, None).cause_of("I00-I99")


def test_digits_are_icd9_only_beside_a_range_of_digits():
    assert (
        CauseMap({"cancer": ["140-239"], "diabetes": ["250"]}, None).cause_of("2501") == "diabetes"
    )
    with pytest.raises(KeyError):
        CauseMap({"death": ["100"]}, None).cause_of("1001")


@pytest.mark.parametrize(
    ("causes", "censored", "words"),
    [
        ({"a": ["D"], "b": ["D"]}, None, '"D" is listed under both'),
        ({"a": ["D"]}, ("D",), "censored"),
        ({"a": ["C00-C97"], "b": ["C34"]}, None, "overlaps"),
        ({"a": ["D48-C00"]}, None, "backwards"),
        ({"a": [""]}, None, "blank"),
    ],
)
def test_a_code_with_two_meanings_is_refused(causes, censored, words):
    with pytest.raises(Refusal, match=words):
        CauseMap(causes, censored)
