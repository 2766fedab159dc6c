"""Finding a table's header and footer among the rows of a text file or a sheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from decrement.config.section import as_list
from decrement.config.source import Source
from decrement.errors import Refusal
from decrement.inputs.faults import Fault
from decrement.inputs.files import limits
from decrement.inputs.files.labels import in_ascii, is_error, quotable
from decrement.inputs.files.sheet import KeyNeeded, folded_name
from decrement.inputs.files.units import is_unit
from decrement.inputs.files.values import MISSING_MARKS
from decrement.models.arrays import Integers

Row = Sequence[str]

# How many rows at each end of a table are looked at.
SAMPLE_ROWS = 300

# Eurostat's first header, such as "sex,age,geo\time".
PACKED_NAMES = re.compile(r"(\w+(?:,\w+)+)\\\w+")

_FIGURE = re.compile(
    r"[-+−$€£]?[.,]?\d[\d.,:/'’\s\-–+T]*(?:[eE][-+]?\d+|Z|[AP]M)?"
    r"|\d\d?[-. ]*[^\W\d]{3,9}[-., ]*\d{2,4}[\d: ]*|[^\W\d]{3,9}\.? \d\d?,? \d{4}"
)
_MISSING = re.compile(MISSING_MARKS)
_RULE = re.compile(r"[-=_+:| ]{3,}")
_NOTE_WORD = re.compile(
    r"(?i)\W*(?:(?:data )?sources?|(?:foot)?notes?|quelle|fonte|fuente|bron|stand|copyright|eof"
    r"|exported|generated|printed|created|extracted|downloaded|last updated|trailer|end of)\b"
)
_NOTE_START = re.compile(r"(?i)[*©†]|#(?!\d)|[^\W\d][\w ]{0,30}:(?:\s|$)|\(?\d+ (?:row|record)s?\b")
_FOOTNOTE = re.compile(r"\d\d?[.)\]]? +[A-Z]|[(\[]")
_AGE_OR_CODE = re.compile(r"(?i)\S*\d\S*|(?:\d|(?:over|above|under|age[ds]?|[<>≥]=?) \d).{0,19}")
_TOTAL = re.compile(r"(?i)(?:grand )?(?:totals?|totale|totaal|sum|summe|gesamt|insgesamt)\b")


@dataclass(frozen=True)
class Header:
    """A table's column names, and how many rows stand above them."""

    names: list[str]
    title_rows: int
    named: bool
    """Whether the file has a header row of its own, which is row `title_rows`."""
    units: tuple[str, ...] = ()
    """The cells of a row of units right under the header."""

    @property
    def last_row(self) -> int:
        """The place of the row above the data."""
        return self.title_rows + self.named + bool(self.units) - 1


def is_figure(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return len(cell) < 50 and bool(_FIGURE.fullmatch(in_ascii(cell)))


def is_empty(row: Row) -> bool:
    """Whether a row is blank, or only a line drawn across the table."""
    ruled = any("---" in cell or "===" in cell for cell in row)
    return all(_RULE.fullmatch(cell) for cell in row if cell) if ruled else not any(row)


def find_header(rows: Sequence[Row], source: Source, name: str) -> Header:
    """The header among a table's first rows, whose cells are trimmed."""
    filled = [i for i in range(source.title_rows or 0, len(rows)) if not is_empty(rows[i])]
    if not filled:
        below = f" below its {source.title_rows} title_rows" if source.title_rows else ""
        raise Refusal(f"{name} is empty{below}. It needs a header and rows.")
    if max(map(len, rows)) > limits.COLUMNS:
        raise Refusal(f"{name} has more columns than the limit of {limits.COLUMNS:,}.")
    if source.title_rows is not None:
        top = filled[0]
    else:
        known = known_names(source)
        top = _top(rows, filled, known, bool(source.column_names))
        if top - 1 in filled and not source.column_names and _gives_units(rows[top], rows[top - 1]):
            top -= count_known(rows[top - 1], known) > count_known(rows[top], known)
    if source.column_names:
        return Header(list(source.column_names), top, named=False)
    if source.title_rows is None and _is_headless(rows[top]):
        cells = quotable(" ".join(rows[top]))
        raise KeyNeeded(
            f'{name}, line {top + 1}: "{cells}" looks like data, with no header above it. Name the '
            'columns beside path, such as column_names = ["age", "exposure", "events"]; or, if '
            f"this is the header, set title_rows = {top}.",
            "column_names",
            [f"column {i + 1}" for i in range(len(rows[top]))],
        )
    under = next(iter(rows[top + 1 :]), ())
    units = tuple(under) if _gives_units(under, rows[top]) else ()
    return Header([" ".join(cell.split()) for cell in rows[top]], top, True, units)


def count_footer(rows: Sequence[Row], header: Row, source: Source) -> int:
    """How many of these last rows of a table, the last of them not blank, are its footer.

    A row that may be a damaged row of data is never part of it: that is for the reader to report.
    """
    if source.footer_rows is not None:
        return min(source.footer_rows, len(rows))
    named = sum(map(bool, header))
    end = len(rows)
    while end and (not _is_data(rows[end - 1], named) or _is_grand_total(rows[:end], named)):
        end -= 1
    body = rows[:end]
    for i in range(end, len(rows)):
        if not is_empty(rows[i]):
            if not _is_fragment(rows[i], body):
                break
            end = i + 1
    return len(rows) - end


def is_reordered(row: Row, header: Row) -> bool:
    """Whether a row is the header again, with its names in other places."""
    ours, theirs = ([folded_name(name) for name in names] for names in (header, row))
    moved = any(one != other for one, other in zip(ours, theirs, strict=False))
    return moved and sorted(filter(None, ours)) == sorted(filter(None, theirs))


def reordered_faults(file: str, lines: Integers) -> list[Fault]:
    """The fault of such rows, if there are any. They put every row below them in doubt."""
    reason = "the header is repeated in another order"
    example = "the header is repeated with its columns in another order"
    mend = "Give each of the joined tables its own file or sheet, and list them all."
    return [Fault(file, reason, example, lines, mend, must_be_mended=True)] if len(lines) else []


def detected_keys(source: Source, **found: object) -> dict[str, str]:
    """What was found, by study key, but for what is nothing or what the study has set."""
    return {key: str(it) for key, it in found.items() if it and getattr(source, key) is None}


def known_names(source: Source) -> set[str]:
    """The folded names of the columns that the study may look for."""
    roles = source.model_dump().get("columns", {})
    given = [it for names in roles.values() if names for it in as_list(names)]
    return {folded_name(str(name)) for name in [*roles, *given]}


def count_known(row: Row, known: set[str]) -> int:
    """How many of those names a row holds."""
    return len(known & {folded_name(cell) for cell in row if cell})


def _top(rows: Sequence[Row], filled: list[int], known: set[str], headless: bool) -> int:
    """The header, or the first row of data if there is none."""
    if PACKED_NAMES.fullmatch(rows[filled[0]][0]):
        return filled[0]
    figured = [rows[i] for i in filled if _figures(rows[i])] or [rows[i] for i in filled]
    usual = sorted(map(_filled, figured))[len(figured) // 2]
    # Over two columns, a header with a blank corner has just one name.
    lone = [i for i in filled if len(rows[i]) == usual == 2 and count_known(rows[i][1:], known)]
    wide = [i for i in filled if 2 * _filled(rows[i]) > usual or i in lone] or filled
    if headless:
        return next((i for i in filled if _figures(rows[i]) and not _is_note(rows[i])), filled[0])
    # The header is no lower than the first of three rows of figures.
    runs = (n for n in range(len(wide)) if all(_is_row(rows[i]) for i in wide[n : n + 3]))
    if (body := next(runs, None)) is None:
        return max(wide, key=lambda i: (count_known(rows[i], known), _filled(rows[i]), -i))
    # A header may hold figures itself (years, ages), and so open that run.
    top = max(wide[: body + 1], key=lambda i: _rank(rows[i], i, known))
    top = next(i for i in wide if rows[i] == rows[top])
    return top + 1 if top + 1 in wide and _spans(rows[top], rows[top + 1]) else top


def _rank(row: Row, place: int, known: set[str]) -> tuple[int, ...]:
    """How likely a row is to be the header: by the study's names, else by its looks."""
    names = count_known(row, known)
    if names > 1:
        return (names, 1, 0, -place)
    has_figures = _figures(row) > 0
    names = count_known(row[:1], known) if has_figures else names
    return (names, not has_figures, len(set(row) - {""}), place)


def _spans(upper: Row, lower: Row) -> bool:
    """Whether two rows are one header, in which a name above stands for several below."""
    return not _is_row(lower) and any(
        lower[i] and lower[i - 1] and lower[i] != lower[i - 1] and upper[i] in ("", upper[i - 1])
        for i in range(1, min(len(upper), len(lower)))
    )


def _gives_units(row: Row, header: Row) -> bool:
    """Whether a row has no figure, and at least half of its words are units."""
    if any(row) and all(cell in ("", "-", "–", "[-]", "(-)") for cell in row):
        return True  # of columns that have none
    words = [cell for cell in row if cell and not _MISSING.fullmatch(cell)]
    units = sum(map(is_unit, words))
    if not units or 2 * units < len(words) or list(row) == list(header):
        return False
    return not any(is_error(cell) or (is_figure(cell) and not is_unit(cell)) for cell in words)


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _figures(row: Row) -> int:
    return sum(map(is_figure, row))


def _is_row(row: Row) -> bool:
    """Whether a row has a figure, or the mark of a missing one after its first cell."""
    marked = any(len(cell) > 1 and (_MISSING.fullmatch(cell) or is_error(cell)) for cell in row[1:])
    return (marked or _figures(row) > 0) and not _is_note(row)


def _is_headless(row: Row) -> bool:
    """Whether a row is data beyond doubt: a header may hold years or ages, but not only those."""
    whole_dates = sum(bool(re.match(r"\d+[-/.]\d+[-/.]\d+", cell)) for cell in row)
    return _figures(row) == len(row) or (whole_dates > 0 and is_figure(row[0]))


def _first(row: Row) -> str:
    return next(filter(None, row), "")


def _is_note(row: Row) -> bool:
    label = _first(row)
    marked = _NOTE_WORD.match(label) or (_NOTE_START.match(label) and not is_error(label))
    # A footnote's sign may have a cell of its own.
    signed = _filled(row) == 2 and len(label) < 4 and any(len(c.split()) > 5 for c in row)
    return bool(marked or signed) and _figures(row) < 2


def _is_data(row: Row, named: int) -> bool:
    """Whether a row among the last of a table is one of data, however bad its values."""
    if is_empty(row):
        return False
    if _is_note(row):
        # A label may start as a note does, but then it has a full row of values beside it.
        is_source = _NOTE_WORD.match(_first(row)) and ":" in _first(row)
        return _filled(row) >= named > 2 and _figures(row) > 0 and not is_source
    if _filled(row) >= max(named, 2):
        return True
    if not any(len(cell.split()) > 3 for cell in row):
        return _filled(row) > 1
    # A sentence is cut at its commas, and may end in a year.
    figures = [cell for cell in row if is_figure(cell)]
    is_year = len(figures) == 1 and len(row) < named and re.fullmatch(r"\d{4}\.?", figures[0])
    return bool(figures) and not is_year


def _is_grand_total(rows: Sequence[Row], named: int) -> bool:
    """Whether the last row sums the others, and is not one of many rows of a group "Total"."""
    *others, last = rows
    label = _first(last)
    place = last.index(label)
    return (
        bool(_TOTAL.fullmatch(label.rstrip(":")))
        and _filled(last) < named
        and not any(row[place : place + 1] == last[place : place + 1] for row in others)
    )


def _is_fragment(row: Row, body: Sequence[Row]) -> bool:
    """Whether a row with little in it may be what is left of a row of data."""
    cell = _first(row)
    place = row.index(cell)
    if any(other[place].startswith(cell) for other in body if len(other) > place):
        return True
    if _is_note(row) or _TOTAL.match(cell) or _FOOTNOTE.match(cell) or _filled(row) > 1:
        return False
    cut_short = 1 < len(row) < min(map(len, filter(any, body)), default=0)
    return cut_short or is_figure(cell) or is_error(cell) or bool(_AGE_OR_CODE.fullmatch(cell))
