"""The check for overlapping spells, out of core.

Each part of the input leaves a run on disk: a hash of each `id`, with the spell's start, end and
line, shared out into buckets by the hash. A life's spells all fall in one bucket, so the check
holds only a few buckets at a time, however many records there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decrement.datasets.files.labels import SPACES, as_text, bytes_of
from decrement.datasets.records.spells import Spells
from decrement.models.arrays import Array, Integers, Mask
from decrement.models.overlap import fingerprints, overlapping

BUCKETS = 256
SPELLS_AT_ONCE = 2_000_000

# A run is 64-bit words: where each bucket starts, a checksum of each column in each bucket, and
# then the columns hash, start, end and line.
_COLUMNS = 4
_HEADER = BUCKETS + 1 + _COLUMNS * BUCKETS


class DamagedRun(OSError):
    """A run is missing, or is not as it was written."""


@dataclass(frozen=True)
class IdRun:
    """Where the run of one part is, and which part that is."""

    url: str
    sheet: str
    part: int
    spells: int
    tolerance: float
    lines_before: int = 0


@dataclass(frozen=True)
class Suspects:
    """Spells that overlap another of the same hash: their runs, lines in the part and times."""

    run: Integers
    line: Integers
    start: Array
    end: Array


def write_run(spells: Spells, url: str, sheet: str, part: int) -> IdRun:
    """Write the run of a block. Spells with a blank `id` are left out of it."""
    hashes, known = _hashes(spells.ids)
    bucket = (hashes >> np.uint64(56)).astype(np.uint8)
    order = np.argsort(bucket, kind="stable")
    if not known.all():
        order = order[known[order]]
    edges = np.searchsorted(bucket.take(order), np.arange(BUCKETS, dtype=np.uint8))
    edges = np.append(edges, len(order))
    columns = [
        x.view(np.uint64).take(order) for x in (hashes, spells.start, spells.end, spells.lines)
    ]
    system, path = fsspec.core.url_to_fs(url)
    system.makedirs(system._parent(path), exist_ok=True)
    with system.open(path, "wb") as file:
        for words in (edges, *(_checksums(column, edges) for column in columns), *columns):
            file.write(words.data.cast("B") if len(words) else b"")
    return IdRun(url, sheet, part, len(order), spells.clock.tolerance)


def _hashes(ids: pa.Array) -> tuple[np.ndarray, Mask]:
    """Each id's hash, and whether it has an id. The number 7 and the text "7" are one id."""
    texts = as_text(ids)
    characters, offsets = bytes_of(texts)
    if (characters.view(np.int8) <= ord(" ")).any():
        characters, offsets = bytes_of(pc.utf8_trim(texts, SPACES))
    return fingerprints(characters, offsets), offsets[1:] > offsets[:-1]


def bucket_ranges(runs: Sequence[IdRun]) -> list[range]:
    """The buckets in groups that are small enough to check at once."""
    passes = 1 + sum(run.spells for run in runs) // SPELLS_AT_ONCE
    step = max(BUCKETS // passes, 1)
    return [range(first, min(first + step, BUCKETS)) for first in range(0, BUCKETS, step)]


def find_suspects(runs: Sequence[IdRun], buckets: range) -> Suspects:
    """The overlaps among some of the buckets."""
    pieces = [_read(run, buckets, 0) for run in runs]
    hashes = np.concatenate(pieces)
    ordered = np.sort(hashes)
    if (ordered[1:] != ordered[:-1]).all():
        return Suspects(*(np.zeros(0, kind) for kind in (np.int64, np.int64, float, float)))
    run_of = np.repeat(np.arange(len(runs)), [len(piece) for piece in pieces])
    start, end, line = (np.concatenate([_read(run, buckets, n) for run in runs]) for n in (1, 2, 3))
    start, end = start.view(float), end.view(float)
    found = overlapping(hashes, start, end, runs[0].tolerance)
    return Suspects(run_of[found], line.view(np.int64)[found], start[found], end[found])


def _read(run: IdRun, buckets: range, column: int) -> np.ndarray:
    system, path = fsspec.core.url_to_fs(run.url)

    def words(first: int, count: int) -> np.ndarray:
        data = system.cat_file(path, 8 * first, 8 * (first + count)) if count > 0 else b""
        return np.frombuffer(data, np.uint64, count)

    try:
        header = words(0, _HEADER)
        edges = header[buckets.start : buckets.stop + 1].astype(np.int64)
        if edges[0] < 0 or edges[-1] > run.spells or (np.diff(edges) < 0).any():
            raise ValueError("the buckets are out of order")
        values = words(_HEADER + column * run.spells + int(edges[0]), int(edges[-1] - edges[0]))
        written = header[BUCKETS + 1 :].reshape(_COLUMNS, BUCKETS)[column, buckets]
        if header[BUCKETS] != run.spells or (_checksums(values, edges - edges[0]) != written).any():
            raise ValueError("the checksums differ")
    except (FileNotFoundError, ValueError) as error:
        raise DamagedRun(
            f"The working file for the ids of {run.sheet} is missing or damaged. On a cluster, "
            "set scratch under [compute] to a place that every worker can write to."
        ) from error
    return values


def _checksums(words: np.ndarray, edges: Integers) -> np.ndarray:
    sums, filled = np.zeros(len(edges) - 1, np.uint64), edges[1:] > edges[:-1]
    sums[filled] = np.add.reduceat(words, edges[:-1][filled])
    return sums
