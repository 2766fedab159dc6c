"""Which spells of one life share time, and the keys that tell lives apart."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from decrement.models.arrays import Integers, Mask

_WORD = 8
_KEEP_BYTES = np.array([(1 << 8 * n) - 1 for n in range(_WORD + 1)], np.uint64)
# An odd number with well mixed bits: 2^64 over the golden ratio.
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


def overlapping(life: np.ndarray, start: np.ndarray, end: np.ndarray, tolerance: float) -> Mask:
    """The spells that overlap another of the same life. Two of no length may not coincide."""
    order = np.lexsort((end, start, life))
    life, start, end = life[order], start[order], end[order]
    same = life[1:] == life[:-1]
    # Ranks raised by life let one running maximum give each life's latest end so far.
    ends, rank = np.unique(end, return_inverse=True)
    raised = np.r_[0, np.cumsum(~same)] * len(ends)
    latest = ends[np.maximum.accumulate(rank + raised) - raised]
    twins = end[1:] - start[:-1] <= tolerance
    found = np.zeros(len(order), dtype=bool)
    found[order[1:]] = same & (twins | (start[1:] < latest[:-1] - tolerance))
    found[order[:-1]] |= same & (twins | (start[1:] < end[:-1] - tolerance))
    return found


def buckets_of(keys: NDArray[np.uint64]) -> NDArray[np.uint8]:
    """One of 256 buckets for each key."""
    return (keys * _SCRAMBLE >> 56).astype(np.uint8)


def ascends(keys: np.ndarray) -> bool:
    """Whether each key is above the one before."""
    return bool((keys[1:] > keys[:-1]).all())


def has_repeats(keys: np.ndarray) -> bool:
    """Whether any key comes twice."""
    if ascends(keys):
        return False
    ordered = np.sort(keys)
    return bool((ordered[1:] == ordered[:-1]).any())


def fingerprints(
    text: NDArray[np.uint8], offsets: NDArray[np.int32], seed: int = 0
) -> NDArray[np.uint64]:
    """A 64-bit hash of each text between two offsets, taken eight bytes at a time."""
    padded = np.concatenate([text, np.zeros(_WORD, np.uint8)])
    word_at = np.ndarray(len(text) + 1, "<u8", padded, strides=(1,))

    def absorb(hashes: np.ndarray, place: np.ndarray | slice, left: np.ndarray | int) -> np.ndarray:
        word = word_at[place] & _KEEP_BYTES.take(np.minimum(left, _WORD))
        mixed = (hashes ^ word) * _SCRAMBLE
        return (mixed ^ (mixed >> np.uint64(32))) * _SCRAMBLE

    first, length = offsets[:-1].astype(np.int64), np.diff(offsets).astype(np.int64)
    hashes = (length.view(np.uint64) ^ np.uint64(seed)) * _SCRAMBLE
    if len(length) and (size := int(length.max())) == length.min() > 0:
        # Texts of one length, as most ids are, lie evenly apart and need no gathering.
        for done in range(0, size, _WORD):
            hashes = absorb(hashes, slice(offsets[0] + done, offsets[-1], size), size - done)
        return hashes
    hashes = absorb(hashes, first, length)
    longer, done = np.flatnonzero(length > _WORD), _WORD
    while len(longer):
        hashes[longer] = absorb(hashes[longer], first[longer] + done, length[longer] - done)
        done += _WORD
        longer = longer[length[longer] > done]
    return hashes


def numbered(keys: np.ndarray) -> Integers:
    """A number from 0 up for each distinct row of two whole numbers."""
    first, distinct = pd.factorize(keys[:, 0])
    partner = np.empty(len(distinct), keys.dtype)
    partner[first] = keys[:, 1]
    if (partner[first] == keys[:, 1]).all():
        return first
    second, others = pd.factorize(keys[:, 1])
    return pd.factorize(first * len(others) + second)[0]


def order_by(key: Integers, *values: np.ndarray) -> Integers:
    """The rows in order of a key from 0 up, and then of each of the values."""
    if len(key) and values and values[0].dtype.kind == "i":
        # One sort of whole numbers is several times quicker than a sort for each column.
        since = values[0].astype(np.int64) - values[0].min()
        both = key * (since.max() + 1) + since
        order = np.argsort(both)
        if len(values) == 1 or ascends(both[order]):
            return order
    return np.lexsort((*values[::-1], key))


def firsts(key: Integers, *values: np.ndarray) -> Integers:
    """For each key from 0 up, the row that has it and comes first by the values."""
    order = order_by(key, *values)
    leading = order[np.diff(key[order], prepend=-1) > 0]
    rows = np.zeros(key.max(initial=-1) + 1, np.int64)
    rows[key[leading]] = leading
    return rows
