"""How a run reports its progress, with users' text kept as text in terminals and logs."""

import re
from pathlib import Path


class ProgressListener:
    """Is told what a run does, and ignores it. The terminal and Prefect's log have their own."""

    def waiting(self, out: Path) -> None:
        """Another run holds the output folder."""

    def started(self, stage: str) -> None:
        """A stage begins."""

    def read(self, rows: int, share: float) -> None:
        """So many rows have been read so far, and they are this share of the input."""

    def finished(self, stage: str, reused: bool) -> None:
        """A stage ends; `reused` if an earlier run had done its work."""


# Control characters, and the marks that reorder the text around them.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_MARKUP = re.compile(r"[\\`*_\[\]<>&#|~$!]|^[-+=]|(?<=^\d)[.)]|:(?=/)|@|(?<=www)\.")


def visible(text: str) -> str:
    """One line of text, with each control character spelt out."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def in_markdown(text: str) -> str:
    """One line of text, with every mark that Markdown or HTML could act on as an entity."""
    return _MARKUP.sub(lambda found: f"&#{ord(found[0])};", visible(text))
