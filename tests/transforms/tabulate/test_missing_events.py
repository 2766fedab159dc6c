import re

import numpy as np
import pytest

from tests.records import tabulated


def warnings_of(time, known_from="2020-01-01", rounded="D", lives=3000):
    """A tenth die a year from 2020 on, and the deaths are known to the end of March 2025."""
    start = np.datetime64("2020-01-01")
    dies = start + np.random.default_rng(0).exponential(3652, lives).astype(int)
    days = dies[dies >= np.datetime64(known_from)].astype(f"M8[{rounded}]").astype("M8[D]")
    exits = [f"{day},D" if day <= np.datetime64("2025-03-31") else ",A" for day in days]
    rows = [f"1950-06-01,{start},{each}" for each in exits]
    _, read = tabulated("\n".join(["birth,entry,exit,status", *rows]), time=time)
    return [note.text for note in read.notes if "No event is dated" in note.text]


def missed(text):
    return int(re.search(r"about (\d+) would", text)[1])


def test_a_window_that_runs_on_after_the_last_events_is_warned_of():
    (text,) = warnings_of({"end": "2025-12-31"})
    assert "after 2025-03, but lives are observed for 9 months after that" in text
    assert missed(text) == pytest.approx(3000 * np.exp(-0.525) * 0.75 / 10, rel=0.1)


def test_so_is_one_that_opens_before_the_first():
    (text,) = warnings_of({"end": "2025-03-31"}, known_from="2022-01-01")
    assert "before 2022-01" in text
    assert "Set start under [time]" in text
    assert missed(text) == pytest.approx(3000 * np.exp(-0.2) * 2 / 10, rel=0.1)


@pytest.mark.parametrize(
    ("time", "keys"),
    [
        ({"end": "2025-03-31"}, {}),
        ({"start": "2022-01-01", "end": "2023-12-31"}, {"known_from": "2022-01-01"}),
        ({"end": "2025-11-30"}, {"rounded": "Y"}),
        ({"end": "2025-12-31"}, {"lives": 200}),
    ],
)
def test_a_gap_that_the_window_or_rounding_or_chance_explains_is_not(time, keys):
    assert not warnings_of(time, **keys)
