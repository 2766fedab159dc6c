"""Write a simulated portfolio of any size, with a study file that states its true laws."""

from collections.abc import Callable, Iterator
from datetime import date
from itertools import chain, groupby, product
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from decrement.errors import Refusal, suggest
from decrement.models.cohort import (
    ISSUE_AGES,
    MEDIAN_AMOUNT,
    MORTALITY,
    PLAIN,
    RENEWAL_LAPSES,
    SEXES,
    TERM_ASSURANCE,
    Cohort,
    Portfolio,
    TrueChances,
    TrueForce,
    draw_cohort,
)

FIRST_DAY, LAST_DAY = date(2015, 1, 1), date(2024, 12, 31)
MOST_LIVES = 10_000_000_000
LIVES_PER_BLOCK = 250_000

_IN_FORCE = "A"
_CODES = {"death": "D", "lapse": "L"}


def write_cohort(
    folder: Path,
    *,
    lives: int,
    seed: int,
    file_format: Literal["csv", "parquet"] = "csv",
    plain: bool = False,
    progress: Callable[[int, float], None] = lambda rows, share: None,
) -> Path:
    """Write the records and their study into a folder, and return the study file's path.

    One seed always gives the same lives. A `plain` portfolio has no issue dates, selection or
    renewals. `progress` is told the rows written and their share.
    """
    records, study = folder / f"policies.{file_format}", folder / "study.toml"
    texts = {} if plain else {folder / name: text for name, text in _true_tables().items()}
    texts[study] = _study_text(records.name, lives, seed, plain)
    _check(lives, seed, file_format, [records, *reversed(texts)])
    folder.mkdir(parents=True, exist_ok=True)
    unfinished = records.with_name(f".{records.name}.part")
    try:
        with unfinished.open("wb") as file:
            _WRITERS[file_format](file, _blocks(_portfolio(plain), lives, seed, progress))
        unfinished.replace(records)
    finally:
        unfinished.unlink(missing_ok=True)
    for path, text in texts.items():
        path.write_text(text, encoding="utf-8")
    return study


def _portfolio(plain: bool) -> Portfolio:
    return PLAIN if plain else TERM_ASSURANCE


def _check(lives: int, seed: int, file_format: str, paths: list[Path]) -> None:
    if not 1 <= lives <= MOST_LIVES:
        raise Refusal(f"Cannot simulate {lives:,} lives. Ask for 1 to {MOST_LIVES:,}.")
    if seed < 0:
        raise Refusal(f"The seed {seed} is negative. Give 0 or more.")
    if file_format not in _WRITERS:
        raise Refusal(f'Cannot write "{file_format}". {suggest(file_format, _WRITERS)}')
    for path in paths:
        if path.exists():
            raise Refusal(f"{path} is already there. Name another folder, or remove the file.")
        if path.parent.is_file():
            raise Refusal(f"{path.parent} is a file. Name a folder.")


def _blocks(
    portfolio: Portfolio, lives: int, seed: int, progress: Callable[[int, float], None]
) -> Iterator[pa.RecordBatch]:
    random = np.random.default_rng(seed)
    for done in range(0, lives, LIVES_PER_BLOCK):
        size = min(LIVES_PER_BLOCK, lives - done)
        rows = _rows(draw_cohort(portfolio, size, (FIRST_DAY, LAST_DAY), random), done + 1)
        yield rows if portfolio.years_before else rows.drop_columns("issue")
        progress(done + size, (done + size) / lives)


def _rows(cohort: Cohort, first_id: int) -> pa.RecordBatch:
    lives, epoch = cohort.lives, np.datetime64("1970-01-01")
    columns = {
        "id": np.arange(first_id, first_id + len(lives.birth), dtype=np.int64),
        "birth": epoch + lives.birth,
        "entry": epoch + lives.entry,
        "exit": epoch + cohort.exit,
        "status": pa.array([_IN_FORCE, *_CODES.values()]).take(cohort.cause),
        "sex": pa.array(SEXES).take(lives.sex),
        "amount": cohort.amount,
        "issue": epoch + lives.issue,
    }
    return pa.record_batch(columns)


def write_csv(file: BinaryIO, blocks: Iterator[pa.RecordBatch]) -> None:
    """Write simulated rows, whose labels need no quotes."""
    # Arrow would put the header in quotes.
    options = csv.WriteOptions(include_header=False, quoting_style="none", batch_size=16_384)
    first = next(blocks)
    file.write(",".join(first.column_names).encode() + b"\n")
    for block in chain([first], blocks):
        csv.write_csv(block, file, options)


def _write_parquet(file: BinaryIO, blocks: Iterator[pa.RecordBatch]) -> None:
    first = next(blocks)
    with parquet.ParquetWriter(file, first.schema, use_dictionary=first.column_names[1:]) as writer:
        for block in chain([first], blocks):
            writer.write_batch(block)


_WRITERS = {"csv": write_csv, "parquet": _write_parquet}


def _true_tables() -> dict[str, str]:
    """The laws of the term assurances as standard tables, by the names of their files."""
    years = [*range(1, len(MORTALITY.selection) + 1), "ultimate"]
    # An ultimate rate stands in the row of the issue age that reaches it as selection ends.
    ages = range(ISSUE_AGES[0], ISSUE_AGES[1] + len(RENEWAL_LAPSES.chances))
    cells = np.array(list(product(range(len(SEXES)), ages, range(len(years)))))
    rates = MORTALITY.in_policy_year(cells[:, 1], cells[:, 2], cells[:, 0])
    deaths = (
        f"{SEXES[sex]},{age},{years[duration]},{rate:.6g}\n"
        for (sex, age, duration), rate in zip(cells, rates, strict=True)
    )
    lapses = (f"{year},{q:g}\n" for year, q in enumerate(RENEWAL_LAPSES.chances, start=1))
    return {
        "true_deaths.csv": "group,issue_age,policy_year,rate\n" + "".join(deaths),
        "true_lapses.csv": "policy_year,q_independent\n" + "".join(lapses),
    }


def _statement(law: TrueForce | TrueChances) -> str:
    if isinstance(law, TrueChances):
        runs = [(q, list(run)) for q, run in groupby(enumerate(law.chances, 1), lambda x: x[1])]
        spans = (f"{q:g} in {run[0][0]}" + f"-{run[-1][0]}" * (len(run) > 1) for q, run in runs)
        return (
            "only on the anniversary that ends a policy year, with a chance by that year of\n"
            f"#     {', '.join(spans)}"
        )
    if law.b is None:
        return f"a force of {law.a:g} at every age"
    by_sex = ", ".join(f"{b:g} for sex {sex}" for sex, b in zip(SEXES, law.b, strict=True))
    factors = " and ".join(f"{f:g} in policy year {n}" for n, f in enumerate(law.selection, 1))
    force = f"a force of {law.a:g} + B * {law.c:g}^age, with B = {by_sex}"
    return f"{force},\n#     times {factors}" if factors else force


_BY_POLICY_YEAR = f"""\
select_period = {len(MORTALITY.selection)}

[grid]
open_age = 85

[estimate]
timing = {{ lapse = "end" }}

# These tables are the true laws, so actual over expected is 100% but for chance.
[standard.bases.deaths]
table = "true_deaths.csv"
causes = ["death"]

[standard.bases.lapses]
table = "true_lapses.csv"
causes = ["lapse"]
"""


def _study_text(records: str, lives: int, seed: int, plain: bool) -> str:
    portfolio = _portfolio(plain)
    laws = "\n".join(f"#   {cause}: {_statement(law)}" for cause, law in portfolio.laws.items())
    causes = "\n".join(f'{cause} = ["{code}"]' for cause, code in _CODES.items())
    columns = 'group = "sex"' + '\nissue = "issue"' * (not plain)
    return f"""\
# Simulated lives, not real ones: decrement simulate --lives {lives} --seed {seed}\
{" --plain" * plain}
# Policies are issued evenly from {FIRST_DAY.year - portfolio.years_before} to {LAST_DAY.year}, \
at ages {ISSUE_AGES[0]} to {ISSUE_AGES[1] - 1}. The true laws, per year, are
{laws}
# Amounts are log-normal around {MEDIAN_AMOUNT:,} and have no bearing on the risks.
title = "Simulated portfolio of {lives:,} lives"

[input]
path = "{records}"
kind = "records"
censored = ["{_IN_FORCE}"]

[input.columns]
{columns}

[causes]
{causes}

[time]
start = {FIRST_DAY}
end = {LAST_DAY}
{_BY_POLICY_YEAR * (not plain)}"""
