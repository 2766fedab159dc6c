"""Columns that are set apart by spaces."""

import re
from collections import Counter

from decrement.inputs.files.layout import is_figure

Spans = tuple[tuple[int, int], ...]

_WORD = re.compile(r'"(?:[^"]|"")*"(?![^ \t])|[^ \t]+')
_PHRASE = re.compile(f"(?:{_WORD.pattern})(?: (?:{_WORD.pattern}))*")


def words(line: str) -> list[str]:
    """A line cut at every space that is not within quotes."""
    return _WORD.findall(line)


def loose_cells(lines: list[str], width: int | None = None) -> list[list[str]]:
    """The cells of lines among which may be titles or notes, whose sentences stay whole."""
    cuts = [(_PHRASE.findall(line), words(line)) for line in lines]
    if width is None:
        widths = Counter(len(p if len(p) > 1 else w) for p, w in cuts if any(map(is_figure, w)))
        width = max(widths, key=widths.__getitem__, default=0)
    return [
        by_word
        if len(by_phrase) != width
        and (len(by_word) == width or 2 * sum(map(_is_value, by_word)) >= len(by_word))
        else by_phrase
        for by_phrase, by_word in cuts
    ]


def header_spans(line: str, rows: list[str]) -> Spans:
    """Where the names of a header stand. A name may hold single spaces if the rows agree."""
    by_word, by_phrase = ([m.span() for m in cell.finditer(line)] for cell in (_WORD, _PHRASE))
    fit_phrases = sum(len(_PHRASE.findall(row)) == len(by_phrase) for row in rows)
    fit_words = sum(len(words(row)) == len(by_word) for row in rows)
    return tuple(by_phrase if len(by_phrase) > 1 and fit_phrases > fit_words else by_word)


def cells(line: str, width: int, spans: Spans) -> list[str]:
    """A line's cells: `width` of them, if they can be told. They keep their quotes."""
    phrases = _PHRASE.findall(line)
    if len(phrases) == width:
        return phrases
    return _under(line, spans) or words(line)


def _is_value(word: str) -> bool:
    return word.startswith('"') or is_figure(word)


def _under(line: str, spans: Spans) -> list[str] | None:
    """The cells by the names above them, so that one may be blank, if each is under just one."""
    placed = [""] * len(spans)
    for phrase in _PHRASE.finditer(line):
        start, stop = phrase.span()
        above = [i for i, (left, right) in enumerate(spans) if start < right and left < stop]
        flush = len(above) == 1 and (start == spans[above[0]][0] or stop == spans[above[0]][1])
        if not flush or placed[above[0]]:
            return None
        placed[above[0]] = phrase[0]
    # One word alone is more likely a row cut short than a row of blanks.
    return placed if len(placed) - placed.count("") > 1 else None
