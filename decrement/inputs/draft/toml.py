"""Lines of TOML that text from a file cannot break out of."""

import re
import textwrap
from collections.abc import Iterable, Mapping

Keys = dict[str, str | bool | list[str] | dict[str, str]]


def comment(text: str) -> list[str]:
    """The text as lines of comment."""
    printable = "".join(char if char.isprintable() else " " for char in text)
    return textwrap.wrap(printable, 98, initial_indent="# ", subsequent_indent="# ")


def some_of(texts: Iterable[str], most: int) -> str:
    """The first few texts, and how many more there are."""
    shown = [quoted(text[:80]) for text in texts]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" * (len(shown) > most))


def key_lines(keys: Mapping[str, object]) -> list[str]:
    """A line for each key."""
    return [
        f"{key if re.fullmatch('[a-z_]+', key) else quoted(key)} = {_written(value)}"
        for key, value in keys.items()
    ]


def _written(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(key_lines(value))} }}"
    if isinstance(value, list):
        one_line = f"[{', '.join(texts := list(map(quoted, value)))}]"
        return (
            one_line if len(one_line) < 90 else "[\n" + "".join(f"    {t},\n" for t in texts) + "]"
        )
    return str(value).lower() if isinstance(value, bool) else quoted(str(value))


def quoted(text: str) -> str:
    """A TOML string that stays on one line, whatever the text holds."""
    text = text.encode(errors="replace").decode().replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text) + '"'
