"""Reads and checks the file of episodes: events that recur in the lives of the records."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from decrement.config.input import Episodes
from decrement.datasets.spells import NO_LIFE, EpisodeTimes
from decrement.errors import Refusal
from decrement.inputs.faults import CheckedRows, Fault
from decrement.inputs.files.find import InputFile
from decrement.inputs.files.inference import infer_formats
from decrement.inputs.files.labels import SPACES, Labels, as_text, quotable
from decrement.inputs.files.sheet import Rows, Sheet, read_in_turn
from decrement.inputs.plausibility.dates import Sign
from decrement.inputs.readers import open_sheets
from decrement.inputs.records.columns import (
    RecordColumns,
    RecordRows,
    place_of,
    require_timed_alike,
)
from decrement.models.arrays import Array, Integers, Mask

MOST_EPISODES = 20_000_000
_ROW = np.dtype([("start", float), ("end", float), ("sheet", np.int64), ("line", np.int64)])


@dataclass(frozen=True)
class EpisodeLog:
    """The good episodes, in order of life and start, and the faults of the others."""

    ids: pa.Array
    """Each life's `id`, once."""
    life: Integers
    """A place in `ids`."""
    rows: np.ndarray
    """`start` and `end` in days since 1970 or in years, and the `sheet` and `line` they are on.
    With no column of ends the end is the start; it is infinite if the life has not returned."""
    sheets: list[RecordColumns]
    faults: list[Fault]
    detected: dict[str, dict[str, str]]
    signs: list[Sign]

    @property
    def times(self) -> EpisodeTimes:
        """What tabulation needs of the episodes."""
        return EpisodeTimes(self.life, self.rows["start"], self.rows["end"])

    def lives_of(self, ids: pa.Array) -> Integers:
        """Each life's place in the log's `ids`; `NO_LIFE` if it has no episodes."""
        places = pc.index_in(id_texts(ids), value_set=self.ids)
        return places.fill_null(NO_LIFE).to_numpy().astype(np.int64)

    def without(
        self, bad: Mask, reason: str, problem: Callable[[int], str], mend: str
    ) -> "EpisodeLog":
        """The log with these episodes rejected. `problem` says what is wrong with one of them."""

        def example(row: int) -> str:
            sheet, life = self.sheets[self.rows["sheet"][row]], self.ids[self.life[row]].as_py()
            return f'{quotable(sheet.header[sheet.places["id"]])} "{quotable(life)}" {problem(row)}'

        files = Labels(self.rows["sheet"], [sheet.file for sheet in self.sheets])
        checked = CheckedRows(files, self.rows["line"])
        checked.reject(bad, reason, example, mend)
        faults = self.faults + checked.faults
        return replace(self, life=self.life[~bad], rows=self.rows[~bad], faults=faults)


def id_texts(column: pa.Array) -> pa.Array:
    """Ids in the form in which those of two files are matched."""
    return pc.utf8_trim(as_text(column), SPACES)


def read_episodes(files: Sequence[InputFile], settings: Episodes, dated: bool) -> EpisodeLog:
    """The episodes of these files, whose times must be dates if the records' are."""
    by_sheet: list[RecordColumns] = []
    detected = {}
    signs: list[Sign] = []
    ids, parts, faults = [pa.array([], pa.string())], [np.zeros(0, _ROW)], []
    for sheet in (sheet for file in files for sheet in open_sheets(file, settings)):
        by_sheet.append(_episode_columns(sheet, settings))
        detected[sheet.name] = sheet.detected | by_sheet[-1].formats.detected
        for block in _blocks(sheet, by_sheet[-1], dated):
            rows = RecordRows(block, by_sheet[-1])
            names, times = _read(rows, len(by_sheet) - 1)
            ids.append(names.filter(~rows.bad))
            parts.append(times[~rows.bad])
            faults += rows.faults
            signs += rows.signs.found
            if sum(map(len, parts)) > MOST_EPISODES:
                raise Refusal(
                    f"{sheet.name}: there are more than {MOST_EPISODES:,} episodes, which is the "
                    "limit. Run the groups or periods as separate studies."
                )
    lives, times = pa.concat_arrays(ids).dictionary_encode(), np.concatenate(parts)
    life = lives.indices.to_numpy().astype(np.int64)
    order = np.lexsort((times["end"], times["start"], life))
    return _without_overlaps(
        EpisodeLog(lives.dictionary, life[order], times[order], by_sheet, faults, detected, signs)
    )


def _episode_columns(sheet: Sheet, settings: Episodes) -> RecordColumns:
    named = settings.columns.model_dump(exclude_none=True)
    roles = ["id", "start", *["end"] * ("end" in named or sheet.find("end") is not None)]
    places = {role: place_of(sheet, role, named.get(role, role), "episodes") for role in roles}
    times = [place for role, place in places.items() if role != "id"]
    return RecordColumns(
        sheet.name, sheet.header, places, [], infer_formats(sheet, settings, times=times), []
    )


def _blocks(sheet: Sheet, columns: RecordColumns, dated: bool) -> Iterator[Rows]:
    for block in read_in_turn(sheet, columns.to_read):
        if len(block.lines):
            require_timed_alike(columns, dated, "episodes")
        yield block


def _read(rows: RecordRows, sheet: int) -> tuple[pa.Array, np.ndarray]:
    ids = id_texts(rows.column("id"))
    rows.check(pc.equal(ids, "").to_numpy(zero_copy_only=False), "blank id", "{id} is blank")
    times = np.zeros(len(ids), _ROW)
    times["sheet"], times["line"] = sheet, rows.lines
    times["start"] = times["end"] = _times(rows, "start")
    rows.check(np.isinf(times["start"]), "blank start", "{start} is blank")
    if "end" in rows.columns.places:
        times["end"] = _times(rows, "end")
        rows.check(times["end"] < times["start"], "end before start", "{end} is before {start}")
    return ids, times


def _times(rows: RecordRows, role: str) -> Array:
    """A column of times, infinite where it is blank."""
    values, blank = rows.times(role, rows.columns.dated)
    return np.where(blank, np.inf, values)


def _without_overlaps(log: EpisodeLog) -> EpisodeLog:
    """An episode may start as the last one ends, but not with it or during any earlier one."""
    start = log.rows["start"]
    away_until = pd.Series(log.rows["end"]).groupby(log.life).cummax().to_numpy()
    clash = (start[1:] < away_until[:-1]) | (start[1:] == start[:-1])
    bad = np.zeros(len(start), dtype=bool)
    bad[1:] = clash & (log.life[1:] == log.life[:-1])

    def problem(row: int) -> str:
        earlier = log.rows[row - 1]
        place = f"{log.sheets[earlier['sheet']].file}, line {earlier['line']}"
        return f"starts an episode during an earlier one, such as that in {place}"

    return log.without(bad, "overlapping episodes", problem, "Give each episode one row.")
