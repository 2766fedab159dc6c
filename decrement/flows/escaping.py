"""Keeps users' text as text in terminals, logs and Markdown."""

import re

# Control characters, and the marks that reorder the text around them.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_MARKUP = re.compile(r"[\\`*_\[\]<>&#|~$!]|^[-+=]|(?<=^\d)[.)]|:(?=/)|@|(?<=www)\.")


def visible(text: str) -> str:
    """One line of text, with each control character spelt out."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def in_markdown(text: str) -> str:
    """One line of text, with every mark that Markdown or HTML could act on as an entity."""
    return _MARKUP.sub(lambda found: f"&#{ord(found[0])};", visible(text))
