"""Codes of the International Classification of Diseases, as stretches of one line of numbers."""

import re
from typing import NamedTuple

_CODE = re.compile(r"\*?([A-Z]\d\d|\d\d\d)(?:\.?(\d{1,2})|\.-|\.?X)?", re.ASCII)
_DASH = re.compile(r"\s*(?<!\.)[-‐‑‒–—−]\s*")


class Span(NamedTuple):
    """All the codes from `first` to `last`, counted to two decimals."""

    first: int
    last: int

    def holds(self, other: "Span") -> bool:
        return self.first <= other.first and other.last <= self.last

    def meets(self, other: "Span") -> bool:
        return self.first <= other.last and other.first <= self.last


def span_of(text: str) -> Span | None:
    """What `C50`, `C50.9`, `C509`, `C00-D48` or ICD-9's `140-239` covers; None for other text."""
    ends = [_CODE.fullmatch(end) for end in _DASH.split(text.strip().upper())]
    if len(ends) > 2 or ends[0] is None or ends[-1] is None:
        return None
    return Span(_place(ends[0], "0"), _place(ends[-1], "9"))


def spans_in(label: str) -> list[Span]:
    """The codes of a list such as `I11,I20-I51`, alone or in brackets after a name."""
    bracket = re.search(r"\(([^()]*)\)\s*$", label)
    spans = [span_of(item) for item in (bracket[1] if bracket else label).split(",")]
    return [] if None in spans else joined([span for span in spans if span])


def without(spans: list[Span], taken: list[Span]) -> list[Span]:
    """The codes of `spans` that are not in `taken`."""
    for cut in taken:
        pieces = [
            piece
            for span in spans
            for piece in (
                Span(span.first, min(span.last, cut.first - 1)),
                Span(max(span.first, cut.last + 1), span.last),
            )
        ]
        spans = [piece for piece in pieces if piece.first <= piece.last]
    return spans


def is_range(text: str) -> bool:
    """Whether the text names two codes with a dash between them."""
    return span_of(text) is not None and _DASH.search(text) is not None


def joined(spans: list[Span]) -> list[Span]:
    """The same codes in the fewest spans."""
    fewest: list[Span] = []
    for span in sorted(spans):
        if fewest and span.first <= fewest[-1].last + 1:
            fewest[-1] = Span(fewest[-1].first, max(span.last, fewest[-1].last))
        else:
            fewest.append(span)
    return fewest


def _place(code: re.Match[str], padding: str) -> int:
    category, decimals = code[1], code[2] or ""
    return int(category[0], 36) * 10_000 + int(category[1:] + decimals.ljust(2, padding))
