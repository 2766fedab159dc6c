"""The formats of a release. Each name in `config.publish.Format` is a module here.

A module is imported only when a study asks for its format. It has:

- `write(publication, folder)`, which puts its files in the release's folder;
- perhaps `check(publication)`, which raises a `Refusal` if it cannot write this publication. It is
  called before any format is written, and by `decrement check`;
- `RESOURCE`, if it writes each tidy table to `TABLE.FORMAT`: what `datapackage.json` says of such
  a file besides its columns.
"""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import get_args

from decrement.config.publish import Format
from decrement.outputs.data_package import write_datapackage
from decrement.outputs.publication import Publication


def check_formats(publication: Publication) -> None:
    """Refuse a publication that one of its study's formats cannot hold."""
    for module in _modules(publication).values():
        if hasattr(module, "check"):
            module.check(publication)


def write_formats(publication: Publication, folder: Path) -> Iterator[None]:
    """Write each format that the study asks for, and yield whenever the files so far are whole."""
    modules = _modules(publication)
    for module in modules.values():
        module.write(publication, folder)
        yield
    if tidy := {name: each.RESOURCE for name, each in modules.items() if hasattr(each, "RESOURCE")}:
        write_datapackage(publication, folder, tidy)
        yield


def _modules(publication: Publication) -> dict[str, ModuleType]:
    asked = publication.study.publish.formats
    return {name: import_module(f"{__name__}.{name}") for name in get_args(Format) if name in asked}
