"""The error that a user can mend, and the phrases that messages share."""

import difflib
from collections.abc import Iterable


class Refusal(ValueError):
    """The study or its input was refused. The message names the place and the mend."""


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
