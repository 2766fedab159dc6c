"""The errors and warnings that users meet, and the phrases that their messages share."""

import difflib
from collections.abc import Iterable
from typing import Any


class Refusal(ValueError):
    """The study or its input was refused. The message names the place and the mend."""


class Unreachable(ConnectionError):
    """A scheduler, server or store that the run needs does not answer."""


class InputChanged(OSError):
    """A file changed while it was being read, so what was read may mix two versions."""


class TableWarning(UserWarning):
    """Something in a table that should be read before the table is used."""


class Held(Exception):
    """The release failed a gate. It is kept for review, and `latest` has not moved."""

    def __init__(self, outcome: Any) -> None:
        super().__init__(outcome)
        self.outcome = outcome
        """The finished run, which can be used as the path of the release."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    choices = {choice.casefold(): choice for choice in known}
    if nearest := difflib.get_close_matches(word.casefold(), choices, n=1):
        return f'Did you mean "{choices[nearest[0]]}"?'
    return f"Choose from {listing(choices.values(), most=30)}."


def listing(words: Iterable[object], most: int = 8) -> str:
    """The first few words in quotes, and how many more there are."""
    quoted = [f'"{word}"' for word in words]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def counted(count: int, noun: str) -> str:
    """Such as "1 cell" or "1,200 cells"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
