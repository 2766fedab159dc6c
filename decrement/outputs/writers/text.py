"""Writes labels, and keeps them plain text in a spreadsheet, XML, a title line and a file name."""

import re
import unicodedata

# A signed number is no formula. Apostrophes count, so that the rule can be undone.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)'*(\s*[=+\-@]|[\t\r])")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_NAME = 80


def csv_text(label: str) -> str:
    """The label, behind an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{label}" if _FORMULA.match(label) else label


def xml_text(text: str) -> str:
    """The text, with a replacement mark for each character that XML cannot hold."""
    return _NOT_IN_XML.sub("\ufffd", text)


def one_line(text: str) -> str:
    """The text with spaces for its line breaks and other control characters."""
    return "".join(c if c.isprintable() else " " for c in text)


class FileNames:
    """Gives names made from labels that are safe, and distinct, on any file system."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, *labels: str) -> str:
        """A name of letters, digits, hyphens and underscores that has not been given before."""
        stem = "_".join(map(_slug, labels))[:_LONGEST_NAME]
        name, number = stem, 1
        while name in self._taken:
            number += 1
            name = f"{stem}_{number}"
        self._taken.add(name)
        return name


def _slug(label: str) -> str:
    letters = unicodedata.normalize("NFKD", label.casefold()).encode("ascii", "ignore").decode()
    return "-".join(re.findall("[a-z0-9]+", letters.lower())) or "x"
