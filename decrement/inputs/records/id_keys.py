"""A 64-bit key for each `id`. One id has one key, however it is stored; two may share a key.

A whole number is its own key, so records in the order of their ids are quick to check.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from decrement.inputs.files.labels import SPACES, as_text, bytes_of
from decrement.models.arrays import Mask
from decrement.models.overlap import fingerprints

_MOST_DIGITS = 18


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
        return texts.cast(pa.uint64()).to_numpy(), known
    keys = fingerprints(characters, offsets)
    if numbers.any():
        keys[numbers] = texts.filter(numbers).cast(pa.uint64()).to_numpy()
    return keys, known
