"""The simulated files of the `insurer` example: snapshots of the book, claims and two bases.

The example's CREDIT.md states these laws for its reader.
"""

from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decrement.models.arrays import Integers
from decrement.models.cohort import (
    ISSUE_AGES,
    MORTALITY,
    RENEWAL_LAPSES,
    SEXES,
    Cohort,
    Portfolio,
    anniversary,
    draw_cohort,
)

SEED = 2
# So many are issued that about 200,000 are in force at a time.
NON_SMOKERS, SMOKERS = 320_000, 80_000
SMOKER_FACTOR = 1.8
FIRST_ISSUE = date(2010, 1, 1)
# Each is a snapshot's day. The files of the last quarter are kept apart, as yet to arrive.
QUARTERS = np.arange("2024-01", "2025-05", 3, dtype="datetime64[M]").astype("datetime64[D]")
EXTRA_LAPSES = 0.05


def simulate() -> dict[str, pa.Table]:
    """The rows of each file, by its name."""
    random = np.random.default_rng(SEED)
    book = pa.concat_tables(
        [_policies(NON_SMOKERS, "N", 1, random), _policies(SMOKERS, "Y", SMOKER_FACTOR, random)]
    ).sort_by("issue_date")
    book = book.add_column(0, "policy", pa.array(np.arange(len(book)) + 1_000_001))
    files = {f"inforce-{QUARTERS[0]}.csv": _snapshot(book, QUARTERS[0].item())}
    for start, end in pairwise(QUARTERS.tolist()):
        folder = "next-quarter/" if end == QUARTERS[-1] else ""
        files[f"{folder}inforce-{end}.csv"] = _snapshot(book, end)
        files[f"{folder}claims-{start.year}-q{start.month // 3 + 1}.csv"] = _claims(
            book, start, end
        )
    return files | {"mortality_basis.csv": _mortality_basis(), "lapse_basis.csv": _lapse_basis()}


def _policies(size: int, smoker: str, factor: float, random: np.random.Generator) -> pa.Table:
    """One row a policy, from its issue to its exit or the last snapshot."""
    female, male = MORTALITY.b or (0, 0)
    deaths = replace(MORTALITY, a=factor * MORTALITY.a, b=(factor * female, factor * male))
    laws = Portfolio({"death": deaths, "lapse": RENEWAL_LAPSES})
    cohort = draw_cohort(laws, size, (FIRST_ISSUE, QUARTERS[-1].item()), random)
    cohort = _with_extra_lapses(cohort, random)
    return pa.table(
        {
            "date_of_birth": _dates(cohort.lives.birth),
            "issue_date": _dates(cohort.lives.issue),
            "sex": pa.array(SEXES).take(cohort.lives.sex),
            "smoker": pa.repeat(smoker, size),
            "sum_assured": cohort.amount,
            "exit_date": _dates(cohort.exit),
            "reason": pa.array([None, "DTH", "LAP"]).take(cohort.cause),
        }
    )


def _with_extra_lapses(cohort: Cohort, random: np.random.Generator) -> Cohort:
    """Of the policies that would have renewed in the last quarter, some more lapse."""
    issued = _dates(cohort.lives.issue).astype("datetime64[Y]")
    years = (QUARTERS[-2].astype("datetime64[Y]") - issued).astype(np.int64)
    renewal = anniversary(cohort.lives.issue, years)
    lapses = (years > 0) & (renewal < cohort.exit) & (random.random(len(years)) < EXTRA_LAPSES)
    return cohort._replace(
        exit=np.where(lapses, renewal, cohort.exit), cause=np.where(lapses, 2, cohort.cause)
    )


def _dates(days: Integers) -> np.ndarray:
    return days.astype("datetime64[D]")


def _snapshot(book: pa.Table, day: date) -> pa.Table:
    rows = book.filter((pc.field("issue_date") <= day) & (pc.field("exit_date") >= day))
    rows = rows.drop_columns(["exit_date", "reason"])
    return rows.add_column(0, "as_at", pa.repeat(day, len(rows)))


def _claims(book: pa.Table, start: date, end: date) -> pa.Table:
    left = (pc.field("exit_date") >= start) & (pc.field("exit_date") < end)
    rows = book.filter(left & pc.field("reason").is_valid())
    return rows.select(["policy", "exit_date", "reason"]).sort_by("exit_date")


def _mortality_basis() -> pa.Table:
    """The true force of non-smokers, as a select table of probabilities."""
    years = [*map(str, range(1, len(MORTALITY.selection) + 1)), "ultimate"]
    sex, age = np.mgrid[: len(SEXES), ISSUE_AGES[0] : 109].reshape(2, -1)
    columns = {
        year: (-np.expm1(-MORTALITY.in_policy_year(age, np.full_like(age, duration), sex))).round(6)
        for duration, year in enumerate(years)
    }
    return pa.table({"sex": pa.array(SEXES).take(sex), "issue_age": age} | columns)


def _lapse_basis() -> pa.Table:
    chances = RENEWAL_LAPSES.chances
    return pa.table({"policy_year": range(1, len(chances) + 1), "q_independent": chances})
