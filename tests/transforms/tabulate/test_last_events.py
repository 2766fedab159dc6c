import numpy as np
import pytest

from tests.records import tabulated


def warnings_of(end, rounded="D", lives=3000):
    """A tenth die a year, and the deaths are known to the end of March 2025."""
    start = np.datetime64("2020-01-01")
    dies = start + np.random.default_rng(0).exponential(3652, lives).astype(int)
    known = dies <= np.datetime64("2025-03-31")
    days = dies.astype(f"M8[{rounded}]").astype("M8[D]")
    rows = [
        f"1950-06-01,{start},{f'{day},D' if seen else ',A'}"
        for day, seen in zip(days, known, strict=True)
    ]
    _, read = tabulated("\n".join(["birth,entry,exit,status", *rows]), time={"end": end})
    return [note.text for note in read.notes if "No event is dated" in note.text]


def test_a_window_that_runs_on_after_the_last_events_is_warned_of():
    (text,) = warnings_of("2025-12-31")
    assert "after 2025-03, but the window runs on to 2025-12" in text
    # 3,000 exp(-0.525) lives for three quarters of a year, at a tenth a year.
    assert "about 130 more" in text or "about 140 more" in text


@pytest.mark.parametrize(
    "given", [("2025-03-31",), ("2023-12-31",), ("2025-12-31", "Y"), ("2025-12-31", "D", 200)]
)
def test_a_gap_that_rounding_or_chance_explains_is_not(given):
    assert not warnings_of(*given)
