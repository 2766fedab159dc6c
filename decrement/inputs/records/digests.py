"""Keyed digests, which stand for ids in working files.

Ids are few enough to try them all, so a plain hash would hide nothing. These are made with AES,
under a secret that is never kept beside them.
"""

import secrets

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

Secret = tuple[int, int]
Words = NDArray[np.uint64]


def new_secret() -> Secret:
    """128 random bits."""
    return secrets.randbits(64), secrets.randbits(64)


def keyed(keys: Words, secret: Secret) -> Words:
    """A 64-bit digest of each key."""
    pairs = np.zeros((len(keys), 2), np.uint64)
    pairs[:, 0] = keys
    return np.ascontiguousarray(enciphered(pairs, secret)[:, 0])


def enciphered(pairs: Words, secret: Secret, *, undo: bool = False) -> Words:
    """Each row of two words as one block of AES. Equal rows stay equal, and others stay apart."""
    cipher = Cipher(algorithms.AES(np.array(secret, "<u8").tobytes()), modes.ECB())
    given = np.ascontiguousarray(pairs, np.uint64).reshape(-1).view(np.uint8)
    # The library asks for a block to spare.
    made = np.empty((len(pairs) + 1, 2), np.uint64)
    context = cipher.decryptor() if undo else cipher.encryptor()
    context.update_into(given.data, made.reshape(-1).view(np.uint8).data)
    return made[:-1]
