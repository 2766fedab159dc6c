"""Finds spells of one `id` that overlap, without holding all records in memory.

1. Each `id` gets a 64-bit key. A whole number is its own key, so records in the order of their
   ids are quick to check. Other ids are hashed, and two of them may share a key.
2. Each part of the input writes a run to disk: a keyed digest of each key, with the spell's start,
   end, line and `life_facts`, sorted into buckets. All spells of a life fall in one bucket.
3. A few buckets at a time are searched for spells that share a key and some time.
4. The ids of those spells are read again, to tell one life from two with the same key.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from decrement.config.study import Tabulation
from decrement.datasets.spells import Spells
from decrement.errors import Refusal
from decrement.inputs.faults import Fault
from decrement.inputs.files.labels import SPACES, as_text, bytes_of, parse_labels, quotable
from decrement.inputs.files.sheet import Sheet
from decrement.inputs.plausibility.lives import Contradiction, find_contradictions, life_facts
from decrement.inputs.records.digests import Secret, enciphered, keyed
from decrement.inputs.working_files import create_working_file, read_working_file
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.overlap import ascends, buckets_of, fingerprints, has_repeats, overlapping

_MOST_DIGITS = 18
BUCKETS = 256
SPELLS_AT_ONCE = 2_000_000
# To look only for a key that comes twice takes far less memory.
_KEYS_FOR_A_SPELL = 4
# A run starts with 64-bit words: where each bucket starts, and a checksum of each column in each
# bucket. Then come the columns.
_KEY, _START, _END, _LINE, _FACTS = range(5)
_COLUMNS = 5
_HEADER = BUCKETS + 1 + _COLUMNS * BUCKETS


def keys_of(ids: pa.Array) -> tuple[NDArray[np.uint64], Mask]:
    """Each id's key, and whether it has an id. The number 7 and the text "7" are one id."""
    if pa.types.is_integer(ids.type) and not ids.null_count:
        keys = ids.to_numpy().astype(np.uint64)
        if keys.max(initial=0) < 10**_MOST_DIGITS:
            return keys, np.ones(len(keys), dtype=bool)
    texts = as_text(ids)
    characters, offsets = bytes_of(texts)
    if (characters.view(np.int8) <= ord(" ")).any():
        texts = pc.utf8_trim(texts, SPACES)
        characters, offsets = bytes_of(texts)
    length = np.diff(offsets)
    known = length > 0
    numbers = known & (length <= _MOST_DIGITS)
    if (characters - np.uint8(ord("0")) > 9).any():
        numbers &= pc.ascii_is_decimal(texts).to_numpy(zero_copy_only=False)
    if numbers.all():
        return _as_numbers(texts), known
    keys = fingerprints(characters, offsets)
    if numbers.any():
        keys[numbers] = _as_numbers(texts.filter(numbers))
    return keys, known


def _as_numbers(digits: pa.Array) -> NDArray[np.uint64]:
    """The id 007 is not 7, so such a text has its length in the bits that no number reaches."""
    characters, offsets = bytes_of(digits)
    length = np.diff(offsets)
    padded = (characters.take(offsets[:-1]) == ord("0")) & (length > 1)
    numbers: NDArray[np.uint64] = digits.cast(pa.uint64()).to_numpy()
    if not padded.any():
        return numbers
    return numbers | (padded * (length % 15 + 1)).astype(np.uint64) << np.uint64(60)


class DamagedRun(OSError):
    """A run is missing, or is not as it was written."""


@dataclass(frozen=True)
class IdRun:
    """The working file that holds the digests and times of the spells of one part of a sheet."""

    url: str
    sheet: str
    part: int
    spells: int
    types: list[str]
    """The type of each column, which is no wider than it need be."""
    span: list[int]
    """The lowest key and the highest, enciphered; none if there are no spells."""
    ascending: bool
    """Whether each key is above the one before."""
    tolerance: float
    lines_before: int = 0


@dataclass(frozen=True)
class Candidates:
    """Spells that overlap another of the same key: their runs, lines in the part and times."""

    run: Integers
    line: Integers
    start: Array
    end: Array
    contradictions: Sequence[Contradiction] = ()
    """Spells of one key that do not overlap, but cannot be of one life."""


def write_run(
    spells: Spells, settings: Tabulation, url: str, sheet: str, part: int, secret: Secret
) -> IdRun:
    """Write the run of a block. Spells with a blank `id` are left out of it."""
    keys, known = keys_of(spells.ids)
    digests = keyed(keys, secret)
    bucket = buckets_of(digests)
    order = np.argsort(bucket, kind="stable")
    if not known.all():
        order = order[known[order]]
    edges = np.searchsorted(bucket.take(order), np.arange(BUCKETS, dtype=np.uint8))
    edges = np.append(edges, len(order))
    lines = spells.lines.astype(np.min_scalar_type(spells.lines.max(initial=0)))
    columns = [digests, spells.start, spells.end, lines, life_facts(spells, settings)]
    columns = [column.take(order) for column in columns]
    with create_working_file(url) as file:
        for values in (edges, *(_checksums(column, edges) for column in columns), *columns):
            file.write(values.view(np.uint8).data)
    types = [column.dtype.str for column in columns]
    given = keys if known.all() else keys[known]
    ends = np.array([[given.min(), given.max()]] if len(order) else [], np.uint64)
    span = enciphered(ends, secret).ravel().tolist()
    return IdRun(url, sheet, part, len(order), types, span, ascends(keys), spells.clock.tolerance)


def runs_to_check(runs: Sequence[IdRun], secret: Secret) -> list[IdRun]:
    """The runs that may hold a key twice, or one that another run holds."""
    filled = [run for run in runs if run.spells]
    spans = np.array([run.span for run in filled], np.uint64)
    lowest, highest = enciphered(spans, secret, undo=True).T
    # Of the runs that start by the end of this one, those that do not end before its start.
    meeting = np.sort(lowest).searchsorted(highest, "right") - np.sort(highest).searchsorted(lowest)
    return [run for run, met in zip(filled, meeting, strict=True) if met > 1 or not run.ascending]


def bucket_ranges(runs: Sequence[IdRun]) -> list[range]:
    """The buckets in groups whose keys are few enough to hold at once."""
    return _split(range(BUCKETS), runs, _KEYS_FOR_A_SPELL * SPELLS_AT_ONCE)


def _split(buckets: range, runs: Sequence[IdRun], at_once: int) -> list[range]:
    step = max(BUCKETS // (1 + sum(run.spells for run in runs) // at_once), 1)
    return [buckets[first : first + step] for first in range(0, len(buckets), step)]


def find_candidates(runs: Sequence[IdRun], buckets: range) -> list[Candidates]:
    """The overlaps among some of the buckets. The list is empty only if no key comes twice."""
    if not _has_repeats(runs, buckets):
        return []
    return [_candidates(runs, some) for some in _split(buckets, runs, SPELLS_AT_ONCE)]


def _has_repeats(runs: Sequence[IdRun], buckets: range) -> bool:
    slices = (_Slice(run, buckets) for run in runs)
    by_bucket = (some.by_bucket(some.read(_KEY)) for some in slices)
    return any(has_repeats(np.concatenate(pieces)) for pieces in zip(*by_bucket, strict=True))


def _candidates(runs: Sequence[IdRun], buckets: range) -> Candidates:
    slices = [_Slice(run, buckets) for run in runs]
    keys = [some.read(_KEY) for some in slices]
    run_of = np.repeat(np.arange(len(runs)), [len(column) for column in keys])
    start, end, line, facts = (
        np.concatenate([some.read(column) for some in slices], dtype=kind)
        for column, kind in ((_START, float), (_END, float), (_LINE, np.int64), (_FACTS, np.int32))
    )
    # The order of the buckets depends on the secret, and the lines that are named must not.
    rank = np.argsort(sorted(range(len(runs)), key=lambda n: (runs[n].sheet, runs[n].part)))
    order = np.argsort(rank[run_of] << 32 | line)
    key, run_of = np.concatenate(keys).take(order), run_of.take(order)
    start, end, line, facts = (column.take(order) for column in (start, end, line, facts))
    tolerance = runs[0].tolerance
    found = overlapping(key, start, end, tolerance)

    def place(spell: int) -> tuple[str, int]:
        return runs[run_of[spell]].sheet, runs[run_of[spell]].lines_before + int(line[spell])

    contradictions = [
        Contradiction(kind, place(one), place(other))
        for kind, one, other in find_contradictions(key, end, facts, ~found, tolerance)
    ]
    return Candidates(run_of[found], line[found], start[found], end[found], contradictions)


class _Slice:
    """Some neighbouring buckets of one run."""

    def __init__(self, run: IdRun, buckets: range) -> None:
        self._run = run
        header = self._values(0, _HEADER, np.dtype(np.uint64))
        edges = header[buckets.start : buckets.stop + 1].astype(np.int64)
        if header[BUCKETS] != run.spells or (np.diff(np.r_[0, edges, run.spells]) < 0).any():
            raise self._damaged()
        self._first, self._edges = int(edges[0]), edges - edges[0]
        self._sums = header[BUCKETS + 1 :].reshape(_COLUMNS, BUCKETS)[:, buckets]

    def read(self, column: int) -> np.ndarray:
        *earlier, kind = map(np.dtype, self._run.types[: column + 1])
        offset = 8 * _HEADER + self._run.spells * sum(each.itemsize for each in earlier)
        values = self._values(offset + self._first * kind.itemsize, int(self._edges[-1]), kind)
        if (_checksums(values, self._edges) != self._sums[column]).any():
            raise self._damaged()
        return values

    def by_bucket(self, values: np.ndarray) -> list[np.ndarray]:
        return [values[first:stop] for first, stop in pairwise(self._edges.tolist())]

    def _values(self, offset: int, count: int, kind: np.dtype) -> np.ndarray:
        stop = offset + count * kind.itemsize
        try:
            data = read_working_file(self._run.url, offset, stop)
            return np.frombuffer(data, kind, count)
        except Refusal:
            raise
        except (FileNotFoundError, ValueError) as error:
            raise self._damaged() from error

    def _damaged(self) -> DamagedRun:
        return DamagedRun(
            f"The working file for the ids of {self._run.sheet} is missing or damaged. On a "
            "cluster, set scratch under [compute] to a place that every worker can write to."
        )


def _checksums(values: np.ndarray, edges: Integers) -> np.ndarray:
    words = values.view(f"u{values.itemsize}")
    sums, filled = np.zeros(len(edges) - 1, np.uint64), edges[1:] > edges[:-1]
    sums[filled] = np.add.reduceat(words, edges[:-1][filled], dtype=words.dtype)
    return sums


@dataclass(frozen=True)
class Overlaps:
    """Every spell that overlaps another of its `id`: which of two is right cannot be guessed."""

    faults: list[Fault] = field(default_factory=list)
    lines: dict[tuple[str, int], Integers] = field(default_factory=dict)
    """For each sheet and part, the lines counted from the start of that part."""
    repeated_ids: bool = False
    """Whether any `id` has several spells."""
    warnings: Sequence[str] = ()
    """Of ids whose spells contradict one another in other ways."""


def confirm_overlaps(
    found: Sequence[Candidates], runs: Sequence[IdRun], sheets: Mapping[str, Sheet], id_column: str
) -> Overlaps:
    """Read the candidates' ids again, so that two ids with one key are not taken for one life."""
    names = ("run", "line", "start", "end")
    spells = pd.DataFrame({n: np.concatenate([getattr(each, n) for each in found]) for n in names})
    spells = spells.sort_values(["run", "line"], ignore_index=True)
    spells["id"] = np.concatenate(
        [
            _ids(runs[run], sheets[runs[run].sheet], id_column, lines.to_numpy())
            for run, lines in spells.groupby("run")["line"]
        ]
    )
    start, end = spells["start"].to_numpy(), spells["end"].to_numpy()
    spells = spells[overlapping(pd.factorize(spells["id"])[0], start, end, runs[0].tolerance)]
    spells["sheet"] = np.array([run.sheet for run in runs], object)[spells["run"]]
    spells["file_line"] = spells["line"] + np.array([r.lines_before for r in runs])[spells["run"]]
    return Overlaps(
        [_fault(here, spells) for _, here in spells.groupby("sheet")],
        {
            (runs[run].sheet, runs[run].part): lines.to_numpy()
            for run, lines in spells.groupby("run")["line"]
        },
    )


def _ids(run: IdRun, sheet: Sheet, id_column: str, lines: Integers) -> np.ndarray:
    place = sheet.find(id_column)
    assert place is not None
    rows = sheet.parts[run.part].read([place])
    ids = rows.columns[0].take(np.searchsorted(rows.lines, lines))
    return np.array(parse_labels(ids).tolist(), object)


def _fault(here: pd.DataFrame, everywhere: pd.DataFrame) -> Fault:
    first = here.iloc[0]
    others = everywhere[everywhere["id"] == first["id"]].drop(first.name)
    shared = np.minimum(others["end"], first["end"]) - np.maximum(others["start"], first["start"])
    other = others.loc[shared.idxmax()]
    where = "" if other["sheet"] == first["sheet"] else f" of {other['sheet']}"
    one_day = shared.max() == 1 and first["end"] - first["start"] > 1
    mend = (
        'A life can be observed only once at a time. To count each of its policies, set id = "" '
        "under [input.columns]; to count the life once, name its column as life there too."
    )
    if first["start"] == other["start"]:
        snapshots = (
            "If the rows are snapshots of the policies in force, name the column of their day as "
            "as_at under [input.columns]."
        )
        mend = snapshots if where else f"{mend} {snapshots}"
    elif one_day:
        mend += (
            ' If a spell starts on the day that the last one ends, set exit_day = "excluded" '
            "under [time]."
        )
    return Fault(
        first["sheet"],
        "overlapping spells",
        f'this spell of id "{quotable(first["id"])}" overlaps the one on line '
        f"{other['file_line']}{where}",
        here["file_line"].to_numpy(),
        mend,
    )
