"""Where a table comes from, and how to read its file."""

import codecs
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PrivateAttr,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from decrement.config.section import Section, Text, Texts, as_list

# What tells a table in memory, without importing its library: Arrow's interface, which pandas and
# Polars have too, an older pandas, a lazy frame, and an xarray Dataset.
_TABLE_ATTRIBUTES = ("__arrow_c_stream__", "iloc", "collect", "data_vars")
# The keys of a source that only some formats of file have a use for.
FILE_KEYS = ("member", "sheet", "encoding", "separator", "title_rows", "footer_rows")


class HeldTable(str):
    """A frame or Dataset in the place of a path. As text it is its name, such as "DataFrame 2"."""

    data: Any


def _is_table(value: object) -> bool:
    return any(hasattr(type(value), name) for name in _TABLE_ATTRIBUTES)


def named_paths(entries: Sequence[object], context: dict[str, Any] | None) -> list[object]:
    """The entries of a `path` as text. Each table in memory gets a name of its own in the study."""
    held: dict[int, HeldTable] = (context or {}).setdefault("held", {})
    several = len(set(map(id, entries))) > 1
    for number, entry in enumerate(entries, start=1):
        if _is_table(entry) and id(entry) not in held:
            kind = type(entry).__name__
            names = [kind] * (not several)
            names += [f"{kind} {number + more}" for more in range(not several, len(held) + 2)]
            held[id(entry)] = HeldTable(next(name for name in names if name not in held.values()))
            held[id(entry)].data = entry
    return [
        os.fspath(entry) if isinstance(entry, os.PathLike) else held.get(id(entry), entry)
        for entry in entries
    ]


def _validate_paths(
    value: object, as_texts: ValidatorFunctionWrapHandler, info: ValidationInfo
) -> tuple[str, ...]:
    entries = named_paths(as_list(value), info.context)
    pairs = zip(entries, as_texts(entries), strict=True)
    return tuple(entry if isinstance(entry, HeldTable) else text for entry, text in pairs)


class Source(Section):
    """Files to read. Whatever is left out is detected, printed and put in the manifest."""

    path: Annotated[Texts, WrapValidator(_validate_paths)] = ()
    """A file, a glob or a list of them, relative to the study file; or an fsspec URL. From
    Python, a frame may stand for any file."""
    member: Texts | None = None
    """The files to read in a zip archive: a name, a glob or a list of them. In an XTbML file,
    the tables to read, by number or description."""
    sheet: Texts | None = None
    """The sheets to read in a workbook: a name, a glob or a list of them."""
    range: str | None = None
    """The cells of a sheet that hold the table and its header, such as `"B6:U132"` or `"B:U"`."""
    encoding: str | None = None
    """Encoding of a text file, such as `"utf-8"` or `"cp1250"`."""
    separator: str | None = None
    """What stands between the columns: one character, `"tab"`, or `"spaces"` if aligned."""
    title_rows: int | None = Field(default=None, ge=0, le=1000)
    """How many lines stand above the header, blank ones included."""
    footer_rows: int | None = Field(default=None, ge=0, le=1000)
    """How many lines stand below the table, down to the last one that is not blank."""
    column_names: Texts | None = Field(default=None, min_length=1)
    """Names for the columns of a file that has no header, from left to right."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other of the two may then mark thousands."""
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    """How to read a date such as 05/10/1960. `"year-first"` is for one such as 60-10-05."""
    two_digit_years_until: int | None = Field(default=None, ge=1800, le=2200)
    """The last year that two digits may stand for: with 2030, 30 is 2030 and 31 is 1931."""
    date_numbers: Literal["years", "excel", "excel-1904", "sas", "r"] | None = None
    """What a plain number in a column of times is: a decimal year, or a day as counted by Excel,
    by SAS and Stata (from 1960) or by R (from 1970)."""
    rename: dict[str, dict[Text, Text]] = Field(default_factory=dict)
    """By role or column, new labels for old ones in these files, such as `{age = {Infants = "0"}}`.
    It reaches the labels in a wide header too. All other keys see the new labels."""

    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, value: object) -> object:
        is_path = isinstance(value, str | os.PathLike | list | tuple) or _is_table(value)
        return {"path": value} if is_path else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is no encoding; try "utf-8" or "cp1252"') from None
        return codecs.lookup(name).name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, mark: str | None) -> str | None:
        mark = {"\t": "tab", "\\t": "tab", " ": "spaces"}.get(mark or "", mark)
        if mark in (None, "tab", "spaces") or re.fullmatch(r'[^\w"\r\n\0\x80-\U0010ffff]', mark):
            return mark
        raise ValueError('give one ASCII character such as ";", or "tab" or "spaces"')

    @field_validator("range")
    @classmethod
    def _two_corners(cls, cells: str | None) -> str | None:
        if cells is None:
            return None
        cells = cells.upper().replace("$", "").strip()
        if not re.fullmatch(r"[A-Z]{1,3}([1-9]\d{0,6})?:[A-Z]{1,3}([1-9]\d{0,6})?", cells):
            raise ValueError('give two corners such as "B6:U132", or two columns such as "B:U"')
        return cells

    @model_validator(mode="after")
    def _remember_folder(self, info: ValidationInfo) -> Self:
        if info.context:
            self._folder = info.context["folder"]
        return self

    @property
    def folder(self) -> Path:
        """The folder that relative paths start from."""
        return self._folder

    def columns_of(self, name: str) -> tuple[str, ...]:
        """The columns that a name stands for: those listed for it as a role, or else its own."""
        listed = dict(getattr(self, "columns", ())).get(name)
        return (listed,) if listed and isinstance(listed, str) else tuple(listed or [name])
