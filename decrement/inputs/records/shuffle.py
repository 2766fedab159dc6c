"""Brings together the rows that share a key, by way of working files.

Each block of rows is written in the order of its buckets, and a worker then reads the same few
buckets of every block. The files hold digests in place of ids, and last for one run. The secret
that the digests are made with is never written.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np
import pyarrow as pa

from decrement.datasets.spells import Digests
from decrement.errors import Refusal
from decrement.inputs.files.labels import as_text, bytes_of
from decrement.inputs.files.sheet import Rows
from decrement.inputs.records.blocks import Block, columns_of, concatenated, with_columns
from decrement.inputs.records.digests import Secret, enciphered
from decrement.inputs.records.episodes import id_texts
from decrement.inputs.records.overlaps import DamagedRun
from decrement.inputs.working_files import create_working_file, read_working_file
from decrement.models.arrays import Integers, Mask
from decrement.models.overlap import fingerprints

ROWS_AT_ONCE = 250_000
# Sums take time for every cell, so with many groups more rows are taken at once.
_GROUPS_FOR_MORE_ROWS, _MOST_TIMES_THE_ROWS = 250, 3
_ROWS_IN_SECRET = 10_000
_BUCKET_BITS = 12
BUCKETS = 2**_BUCKET_BITS


def secret_of(block: Rows) -> Secret:
    """Two words that cannot be known without the records.

    A random secret would change the order of the sums, and so their last digits, from run to run.
    """
    digest = hashlib.blake2b(digest_size=16)
    for column in block.columns:
        digest.update(bytes_of(as_text(column[:_ROWS_IN_SECRET]))[0].tobytes())
    first, second = np.frombuffer(digest.digest(), "<u8").tolist()
    return first, second


def digests_of(ids: pa.Array, secret: Secret) -> tuple[Digests, Mask]:
    """Each id's digest, with a word for each word of the secret, and whether the id is blank."""
    characters, offsets = bytes_of(id_texts(ids))
    words = [fingerprints(characters, offsets, seed) for seed in secret]
    return enciphered(np.column_stack(words), secret), offsets[1:] == offsets[:-1]


@dataclass(frozen=True)
class Stored(Generic[Block]):
    """A block of rows in a working file."""

    url: str
    layout: np.dtype
    edges: Integers
    """The row at which each bucket starts, and the number of rows."""
    rest: Block
    """The block with no rows, for its labels and its clock."""


def store(block: Block, key: Digests, url: str) -> Stored[Block]:
    """Write a dataclass of columns, with its rows in the order of the buckets of their keys."""
    columns = columns_of(block)
    layout = np.dtype([(name, x.dtype, x.shape[1:]) for name, x in columns.items()])
    rows = np.empty(len(key), layout)
    for name, column in columns.items():
        rows[name] = column
    bucket = (key[:, 0] >> np.uint64(64 - _BUCKET_BITS)).astype(np.uint16)
    with create_working_file(url) as file:
        ordered = rows.view(f"V{layout.itemsize}").take(np.argsort(bucket, kind="stable"))
        file.write(ordered.view(np.uint8).data)
    edges = np.r_[0, np.bincount(bucket, minlength=BUCKETS).cumsum()]
    return Stored(
        url, layout, edges, with_columns(block, {k: x[:0].copy() for k, x in columns.items()})
    )


def ranges_of(stored: Sequence[Stored]) -> list[range]:
    """The buckets in groups that are small enough to hold at once."""
    groups = max(len(getattr(each.rest, "groups", ())) for each in stored)
    at_once = ROWS_AT_ONCE * min(1 + groups // _GROUPS_FOR_MORE_ROWS, _MOST_TIMES_THE_ROWS)
    passes = 1 + sum(int(each.edges[-1]) for each in stored) // at_once
    edges = np.unique(np.linspace(0, BUCKETS, passes + 1).astype(int)).tolist()
    return list(map(range, edges, edges[1:]))


def gather(stored: Sequence[Stored[Block]], buckets: range) -> Block:
    """The rows of these buckets from all the blocks, under the labels of all."""
    return concatenated([with_columns(each.rest, _read(each, buckets)) for each in stored])


def _read(stored: Stored, buckets: range) -> dict[str, np.ndarray]:
    first, stop = int(stored.edges[buckets.start]), int(stored.edges[buckets.stop])
    size = stored.layout.itemsize
    try:
        data = read_working_file(stored.url, first * size, stop * size)
        rows = np.frombuffer(data, stored.layout, stop - first)
    except Refusal:
        raise
    except (FileNotFoundError, ValueError) as error:
        raise DamagedRun(
            "A working file of the records is missing or damaged. On a cluster, set scratch under "
            "[compute] to a place that every worker can write to."
        ) from error
    return {name: rows[name] for name in stored.layout.names or ()}
