import random
from math import inf

import pytest

from decrement.inputs.cells.classes import Band, age_band, is_total, is_unstated, period_band

AGES = {
    Band(60): ["60", "60.0", "Y60", "60 years", "age 60", "060"],
    Band(0, 1): ["<1", "< 1 year", "under 1", "Under one year", "Y_LT1", "unter 1 Jahr"],
    Band(5, 10): [
        *("5-9", "5–9 years", "05 - 09", "5 to 9", "Y5-9", "Y5T9", "[5,10)", "Aged 5 to 9"),
        *("5 bis unter 10 Jahre", "5 to under 10", "De 5 a 9 años", "5 à 9 ans", "5 tot 10 jaar"),
    ],
    Band(0, 15): ["<=14", "14 and under", "Less than 15 years", "Moins de 15 ans"],
    Band(85, inf): [
        *("85+", "85 + years", "Y_GE85", "85 and over", "85 years and older", ">=85", "≥ 85"),
        *(">84", "85-", "85 Jahre und älter", "85 ans ou plus", "85 y más años", "[85,Inf)"),
    ],
    None: ["", "-1", "60.5", "9-5", "1-11 months", "0-6 days", "01-Apr", "<0", "1,000"],
}
PERIODS = {
    Band(2019, 2020): ["2019", "2019.0", "2,019", "X2019", "2019*", "2019 (p)", "2019-01-01"],
    Band(2017, 2020): ["2017-2019", "2017–19", "2017 to 2019", "2017/2019"],
    Band(1999, 2002): ["1999-01"],
    None: ["", "2019-2017", "2019Q1", "2019-07-01", "2019.5", "20190"],
}


@pytest.mark.parametrize(("label", "band"), [(t, b) for b, texts in AGES.items() for t in texts])
def test_age_labels_are_read_as_offices_mean_them(label, band):
    assert age_band(label) == band


@pytest.mark.parametrize(("label", "band"), [(t, b) for b, texts in PERIODS.items() for t in texts])
def test_periods_include_their_last_year(label, band):
    assert period_band(label) == band


def test_totals_and_unstated_ages_are_told_from_other_labels():
    assert all(map(is_total, ["Total", "All ages", "PERSONS", "Both sexes", "Insgesamt", "Total:"]))
    assert not any(map(is_total, ["All other causes", "Totnes", "T", ""]))
    assert all(map(is_unstated, ["Not Stated", "UNK", "Age unknown", "Missing"]))
    assert not any(map(is_unstated, ["", "99"]))


def test_any_text_gives_a_class_that_runs_forwards_or_none():
    pieces = [text for texts in (*AGES.values(), *PERIODS.values()) for text in texts]
    pieces += [*"0123456789-–+<>[]() .,_/\0\n²٣é", "9" * 5000, "to", "under", "inf"]
    chance, found = random.Random(6), 0
    for _ in range(5000):
        chosen = chance.choices(pieces, k=chance.randint(1, 4))
        label = "".join(
            piece[chance.randint(0, 2) :][: chance.randint(1, 5000)] for piece in chosen
        )
        assert not (is_total(label) and is_unstated(label))
        for band in filter(None, (age_band(label), period_band(label))):
            found += 1
            assert band.lower >= 0
            assert band.upper is None or band.upper > band.lower
    assert found > 100
