"""Where a table comes from, and how to read its file."""

import os
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import PrivateAttr, ValidationInfo, model_validator

from decrement.config.section import Section, Text, Texts


class Source(Section):
    """Files to read. Whatever is left out is detected, printed and put in the manifest."""

    path: Texts = ()
    """A file, a glob or a list of them, relative to the study file; or an fsspec URL."""
    encoding: str | None = None
    """Encoding of a text file, such as `"utf-8"` or `"cp1250"`."""
    separator: str | None = None
    """What stands between the columns: one character, or `"spaces"` for aligned columns."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    date_order: Literal["day-first", "month-first"] | None = None
    """How to read a date such as 05/10/1960."""
    sheet: Text | None = None
    """The sheet of a workbook."""

    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _data: Any = PrivateAttr(default=None)

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, value: object) -> object:
        if isinstance(value, os.PathLike):
            return {"path": os.fspath(value)}
        return {"path": value} if isinstance(value, str | list) else value

    @model_validator(mode="after")
    def _remember_folder(self, info: ValidationInfo) -> Self:
        if info.context:
            self._folder = info.context["folder"]
        return self

    @property
    def folder(self) -> Path:
        """The folder that relative paths start from."""
        return self._folder

    @property
    def data(self) -> Any:
        """The DataFrame or Dataset that stands in for the files, if any."""
        return self._data

    def holding(self, data: Any) -> Self:
        """These settings, applied to a DataFrame or Dataset instead of to files."""
        source = self.model_copy(update={"path": ()})
        source._data = data
        return source
