"""Which cause each code stands for, be it listed by the study or inside a range of ICD codes."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from decrement.config.section import BOOLEAN_CODES
from decrement.errors import Refusal
from decrement.inputs.files.labels import likeness

_CODE = re.compile(r"\*?([A-Z]\d\d|\d\d\d)(?:\.?(\d{1,2})|\.-|\.?X)?", re.ASCII)
_DASH = re.compile(r"\s*(?<!\.)[-‐‑‒–—−]\s*")
_ICD10 = r"[A-Z]\d\d(?:\.?\d{1,2})?"
_CODES = rf"{_ICD10}(?:\s*[-‐‑‒–—−,]\s*{_ICD10})*"
_PARTLY = re.compile(r"^(?:all )?other|\b(?:excl|except|without|remain|rest of)", re.IGNORECASE)
CATCH_ALL = "*"


class Span(NamedTuple):
    """All the codes from `first` to `last`, counted to two decimals."""

    first: int
    last: int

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
    bracket = re.search(r"[(\[]([^()\[\]]*)[)\]]\s*$", label)
    spans = [span_of(item) for item in re.split("[,;]", bracket[1] if bracket else label)]
    return [] if None in spans else joined([span for span in spans if span])


def codes_beside_name(label: str) -> str:
    """The ICD-10 codes at either end of a label such as `C33-C34 Lung`; "" if it has none."""
    found = re.match(rf"[(\[]?({_CODES})[)\]:]?\s", label) or re.search(rf"\s({_CODES})$", label)
    # "Other cancers C00-D48" and "C00-C97 except lung" do not hold all of their codes.
    return found[1] if found and not _PARTLY.search(label) else ""


def without(spans: list[Span], taken: list[Span]) -> list[Span]:
    """The codes of `spans` that are not in `taken`."""
    for cut in taken:
        below = [Span(span.first, min(span.last, cut.first - 1)) for span in spans]
        above = [Span(max(span.first, cut.last + 1), span.last) for span in spans]
        spans = sorted(piece for piece in below + above if piece.first <= piece.last)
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


class CauseMap:
    """The study's `[causes]` and `censored`, checked so that no code has two meanings.

    A code is looked for as it is written, then among the ICD codes and ranges, and at last goes
    to the cause that lists `"*"`.
    """

    def __init__(
        self, causes: Mapping[str, Sequence[str]] | None, censored: Sequence[str] | None
    ) -> None:
        self.declared: tuple[str, ...] | None = None if causes is None else tuple(causes)
        self._listed: dict[str, str | None] = {code.strip(): None for code in censored or ()}
        for cause, codes in (causes or {}).items():
            for code in codes:
                self._list(code.strip(), cause)
        self._only_blank_is_censored = censored is not None and not censored
        self._spans = _spans(causes or {})
        self.has_ranges = bool(self._spans)
        self._alike = {likeness(code): code for code in self._listed}
        self._listed[""] = None

    def cause_of(self, code: str) -> str | None:
        """The code's cause, or None if it is censored. KeyError if it is neither."""
        code = code.strip()
        if code in self._listed:
            return self._listed[code]
        if self.declared is None:
            return code
        if (span := span_of(code)) and (cause := self.cause_of_spans([span], code)):
            return cause
        if CATCH_ALL in self._listed:
            return self._listed[CATCH_ALL]
        raise KeyError(code)

    @property
    def catch_all(self) -> str | None:
        """The cause that lists `"*"`, if one does."""
        return self._listed.get(CATCH_ALL)

    def lists(self, code: str) -> bool:
        """Whether the study has the code just as it is written."""
        return code.strip() in self._listed

    def boolean_codes(self) -> dict[str, str]:
        """The codes that the cells "False" and "True" of a boolean column stand for.

        Each is the spelling that the study lists. If it lists none, False is a blank, unless the
        study makes it an event: by censoring True or nothing, or by a cause for all but True.
        """
        false, true = (
            next(filter(self.lists, BOOLEAN_CODES[value]), None) for value in (False, True)
        )
        is_event = self._only_blank_is_censored or (
            true and (self._listed[true] is None or self.lists(CATCH_ALL))
        )
        return {"False": false or ("False" if is_event else ""), "True": true or "True"}

    def mistaken_for(self, code: str) -> str | None:
        """The listed code that an unlisted one looks like, if the two differ in meaning."""
        alike = None if self.lists(code) else self._alike.get(likeness(code))
        return alike if alike and self._listed[alike] != self.cause_of(code) else None

    def cause_of_spans(self, spans: list[Span], label: str) -> str | None:
        """The cause whose ICD codes hold all of these, or None if no cause has any of them."""
        met = [cause for cause, listed in self._spans if any(map(listed.meets, spans))]
        for cause in met:
            if not without(spans, [listed for owner, listed in self._spans if owner == cause]):
                return cause
        if met:
            raise Refusal(
                f'The code "{label}" lies only partly in the cause "{met[0]}", and its events '
                f'cannot be split. Under [causes], give all of "{label}" to one cause.'
            )
        return None

    def _list(self, code: str, cause: str) -> None:
        if not code:
            raise Refusal(
                f'[causes] gives "{cause}" a blank code, but a blank status always means leaving '
                "with no event. Take it out."
            )
        other = self._listed.setdefault(code, cause)
        if other != cause:
            where = "censored" if other is None else f'the cause "{other}"'
            raise Refusal(
                f'The code "{code}" is listed under both {where} and the cause "{cause}". '
                "Keep it in one of them."
            )


def _spans(causes: Mapping[str, Sequence[str]]) -> list[tuple[str, Span]]:
    # Three digits are more often a status code than an ICD-9 code, unless there is such a range.
    icd9 = any(code[0].isdigit() and is_range(code) for codes in causes.values() for code in codes)
    listed = [
        (cause, code, span)
        for cause, codes in causes.items()
        for code in codes
        if (span := span_of(code)) and (icd9 or not code[0].isdigit())
    ]
    for cause, code, span in listed:
        if span.last < span.first:
            raise Refusal(
                f'The range "{code}" of the cause "{cause}" runs backwards. Swap its ends.'
            )
    ordered = sorted(listed, key=lambda entry: entry[2])
    for (cause, code, span), (other, other_code, other_span) in combinations(ordered, 2):
        if cause != other and span.meets(other_span) and (is_range(code) or is_range(other_code)):
            raise Refusal(
                f'"{code}" of the cause "{cause}" overlaps "{other_code}" of the cause "{other}". '
                "Under [causes], cut the wider range in two so that each code has one cause."
            )
    by_cause = [
        (cause, span)
        for cause in causes
        for span in joined([span for owner, _, span in listed if owner == cause])
    ]
    return sorted(by_cause, key=lambda entry: entry[1].last - entry[1].first)
