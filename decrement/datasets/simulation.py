"""Write a simulated portfolio of any size, with a study file that states its true laws."""

from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from decrement.errors import Refusal, suggest
from decrement.models.cohort import (
    ENTRY_AGES,
    FORCES,
    MEDIAN_AMOUNT,
    SEXES,
    Cohort,
    TrueForce,
    draw_cohort,
)

FIRST_DAY, LAST_DAY = date(2015, 1, 1), date(2024, 12, 31)
MOST_LIVES = 10_000_000_000
LIVES_PER_BLOCK = 250_000

_IN_FORCE = "A"
_CODES = {cause: cause[0].upper() for cause in FORCES}
_SCHEMA = pa.schema(
    {
        "id": pa.int64(),
        "birth": pa.date32(),
        "entry": pa.date32(),
        "exit": pa.date32(),
        "status": pa.string(),
        "sex": pa.string(),
        "amount": pa.int64(),
    }
)


def write_cohort(
    folder: Path,
    *,
    lives: int,
    seed: int,
    file_format: Literal["csv", "parquet"] = "csv",
    progress: Callable[[int, float], None] = lambda rows, share: None,
) -> Path:
    """Write the records and their study into a folder, and return the study file's path.

    One seed always gives the same lives. `progress` is told the rows written and their share.
    """
    records, study = folder / f"policies.{file_format}", folder / "study.toml"
    _check(lives, seed, file_format, [records, study])
    folder.mkdir(parents=True, exist_ok=True)
    unfinished = records.with_name(f".{records.name}.part")
    try:
        _WRITERS[file_format](unfinished, _blocks(lives, seed, progress))
        unfinished.replace(records)
    finally:
        unfinished.unlink(missing_ok=True)
    study.write_text(_study_text(records.name, lives, seed), encoding="utf-8")
    return study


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
    lives: int, seed: int, progress: Callable[[int, float], None]
) -> Iterator[pa.RecordBatch]:
    random = np.random.default_rng(seed)
    days = (LAST_DAY - FIRST_DAY).days + 1
    for done in range(0, lives, LIVES_PER_BLOCK):
        size = min(LIVES_PER_BLOCK, lives - done)
        yield _rows(draw_cohort(size, days, random), first_id=done + 1)
        progress(done + size, (done + size) / lives)


def _rows(cohort: Cohort, first_id: int) -> pa.RecordBatch:
    first_day = np.datetime64(FIRST_DAY)
    columns = [
        np.arange(first_id, first_id + len(cohort.birth)),
        *(first_day + days for days in (cohort.birth, cohort.entry, cohort.exit)),
        pa.array([_IN_FORCE, *_CODES.values()]).take(cohort.cause),
        pa.array(SEXES).take(cohort.sex),
        cohort.amount,
    ]
    return pa.record_batch(columns, schema=_SCHEMA)


def _write_csv(path: Path, blocks: Iterator[pa.RecordBatch]) -> None:
    # Arrow would put the header in quotes.
    options = csv.WriteOptions(include_header=False, quoting_style="none", batch_size=16_384)
    with path.open("wb") as file:
        file.write(",".join(_SCHEMA.names).encode() + b"\n")
        for block in blocks:
            csv.write_csv(block, file, options)


def _write_parquet(path: Path, blocks: Iterator[pa.RecordBatch]) -> None:
    with parquet.ParquetWriter(path, _SCHEMA, use_dictionary=_SCHEMA.names[1:]) as writer:
        for block in blocks:
            writer.write_batch(block)


_WRITERS = {"csv": _write_csv, "parquet": _write_parquet}


def _formula(force: TrueForce) -> str:
    if force.b is None:
        return f"{force.a:g} at every age"
    by_sex = ", ".join(f"{b:g} for sex {sex}" for sex, b in zip(SEXES, force.b, strict=True))
    return f"{force.a:g} + B * {force.c:g}^age, with B = {by_sex}"


def _study_text(records: str, lives: int, seed: int) -> str:
    laws = "\n".join(f"#   {cause}: {_formula(force)}" for cause, force in FORCES.items())
    causes = "\n".join(f'{cause} = ["{code}"]' for cause, code in _CODES.items())
    return f"""\
# Simulated lives, not real ones: decrement simulate --lives {lives} --seed {seed}
# They enter evenly through the window, aged {ENTRY_AGES[0]} to {ENTRY_AGES[1]}. \
The true forces, per year, are
{laws}
# Amounts are log-normal around {MEDIAN_AMOUNT:,} and have no bearing on the risks.
title = "Simulated portfolio of {lives:,} lives"

[input]
path = "{records}"
kind = "records"
censored = ["{_IN_FORCE}"]

[input.columns]
group = "sex"

[causes]
{causes}

[time]
start = {FIRST_DAY}
end = {LAST_DAY}
"""
