"""Which spells of one life share time."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from decrement.models.arrays import Array, Mask


def overlapping(life: np.ndarray, start: Array, end: Array, tolerance: float) -> Mask:
    """The spells that overlap another of the same life. Two of no length may not coincide."""
    order = np.lexsort((end, start, life))
    result = np.zeros(len(life), dtype=bool)
    result[order] = _sweep(life[order], start[order], end[order], tolerance)
    return result


@njit(nogil=True, cache=True)
def _sweep(life: np.ndarray, start: Array, end: Array, tolerance: float) -> Mask:
    found, longest = np.zeros(len(life), np.bool_), 0
    for i in range(1, len(life)):
        if life[i] != life[i - 1]:
            longest = i
            continue
        if start[i] < end[longest] - tolerance:
            found[i] = found[longest] = True
        elif end[i] - start[i - 1] <= tolerance:
            found[i] = found[i - 1] = True
        if end[i] > end[longest]:
            longest = i
    return found


@njit(nogil=True, cache=True)
def fingerprints(text: NDArray[np.uint8], offsets: NDArray[np.int32]) -> NDArray[np.uint64]:
    """A 64-bit hash of each text between two offsets, without the spaces round it; 0 if blank."""
    result = np.zeros(len(offsets) - 1, np.uint64)
    for i in range(len(result)):
        first, last = offsets[i], offsets[i + 1]
        while first < last and text[first] <= 32:
            first += 1
        while first < last and text[last - 1] <= 32:
            last -= 1
        value = np.uint64(0xCBF29CE484222325)  # FNV-1a
        for place in range(first, last):
            value = (value ^ np.uint64(text[place])) * np.uint64(0x100000001B3)
        # FNV leaves the last byte out of the top bits, by which the hashes are shared out.
        value = (value ^ (value >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        result[i] = max(value, np.uint64(1)) if first < last else np.uint64(0)
    return result
