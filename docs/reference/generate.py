"""Writes the reference pages from the code. `make docs` runs it; a test checks that it was run."""

import inspect
import json
import re
import types
import typing
from collections.abc import Iterator
from pathlib import Path

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import decrement
from decrement.cli import app
from decrement.config.input import Columns, TableSource
from decrement.config.section import meaning_of
from decrement.config.source import Source
from decrement.config.study import Study
from decrement.datasets.flags import Flag
from decrement.flows.stages import VARIABLES_BY_STAGE

HERE = Path(__file__).parent
MARK = "<!-- The rest of this page is written by `make docs`. -->"


def pages() -> dict[Path, str]:
    """Each page: its own introduction, then what the code says."""
    parts = {
        "study.md": study,
        "variables.md": variables,
        "commands.md": commands,
        "python.md": python,
    }
    return {
        HERE / name: "\n\n".join([introduction(HERE / name), MARK, *part()]) + "\n"
        for name, part in parts.items()
    }


def introduction(page: Path) -> str:
    return page.read_text(encoding="utf-8").partition(MARK)[0].strip()


def table(header: list[str], rows: list[list[str]]) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(" ".join(c.split()).replace("|", r"\|") for c in cells) + " |"

    return "\n".join(map(line, [header, ["---"] * len(header), *rows]))


def summary(thing: object) -> str:
    return " ".join((inspect.getdoc(thing) or "").partition("\n\n")[0].split())


def study() -> Iterator[str]:
    yield from section("", Study)
    yield "## Keys for any file"
    yield "`[input]` takes these, and so does every other key that names a file."
    yield table(
        ["Key", "Takes", "Default", "Meaning"],
        [key_row(TableSource, key) for key in TableSource.model_fields],
    )
    yield from section("input.columns", Columns)


def section(name: str, model: type[BaseModel]) -> Iterator[str]:
    common = TableSource.model_fields if issubclass(model, Source) else {}
    inherited = getattr(model.__base__, "model_fields", {})
    fields = {
        key: field
        for key, field in model.model_fields.items()
        if not (key in common and key in inherited)
        or meaning_of(model, key) != meaning_of(TableSource, key)
    }
    inner = {key: kind for key, field in fields.items() if (kind := subsection(field))}
    yield f"## `[{name}]`\n\n{summary(model)}" if name else "## At the top"
    rows = [key_row(model, key) for key in fields if key not in inner]
    yield table(["Key", "Takes", "Default", "Meaning"], rows)
    for key, kind in inner.items():
        yield from section(f"{name}.{key}".lstrip("."), kind)


def subsection(field: FieldInfo) -> type[BaseModel] | None:
    kinds = alternatives(field.annotation)
    is_section = len(kinds) == 1 and inspect.isclass(kinds[0]) and issubclass(kinds[0], BaseModel)
    return kinds[0] if is_section and kinds[0] not in (TableSource, Columns) else None


def alternatives(kind: object) -> list:
    if typing.get_origin(kind) is typing.Annotated:
        return alternatives(typing.get_args(kind)[0])
    if typing.get_origin(kind) in (typing.Union, types.UnionType):
        return [each for option in typing.get_args(kind) for each in alternatives(option)]
    return [] if kind is type(None) else [kind]


def takes(kind: object) -> str:
    origin = typing.get_origin(kind) or kind
    if origin is typing.Literal:
        return ", ".join(f"`{json.dumps(value)}`" for value in typing.get_args(kind))
    words = {str: "text", int: "whole number", float: "number", bool: "true or false"}
    words |= {tuple: "list", TableSource: "file"}
    return words.get(origin) or ("date" if origin.__name__ == "date" else "table")


def key_row(model: type[BaseModel], key: str) -> list[str]:
    field, meaning = model.model_fields[key], meaning_of(model, key)
    default = field.default
    if field.is_required():
        shown = "required"
    elif isinstance(default, float):
        shown = f"`{default:.6g}`"
    elif isinstance(default, str | int | tuple) and default != ():
        shown = f"`{json.dumps(default)}`"
    else:
        shown = ""
    kinds = " or ".join(dict.fromkeys(map(takes, alternatives(field.annotation))))
    if not meaning:
        raise ValueError(f"The key {key} has no docstring.")
    return [f"`{key}`", kinds, shown, meaning]


def variables() -> Iterator[str]:
    for stage, entries in VARIABLES_BY_STAGE.items():
        yield f"## {stage.capitalize()}"
        rows = [
            [f"`{name}`", entry.long_name, entry.units, ", ".join(entry.dims)]
            for name, entry in entries.items()
            if entry.file
        ]
        yield table(["Variable", "Meaning", "Units", "Dimensions"], rows)
    yield "## Flags"
    rows = [[f"`{flag.reason}`", str(flag.mask), flag.warning] for flag in Flag]
    yield table(["Reason", "Mask", "Meaning"], rows)


def commands() -> Iterator[str]:
    for name, command in typer.main.get_command(app).commands.items():
        rows, usage = [], [f"decrement {name}"]
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                word = (parameter.metavar or parameter.name).upper().strip(".[]") + "..." * (
                    parameter.nargs < 0
                )
                usage.append(word if parameter.required else f"[{word}]")
            else:
                word = ", ".join(parameter.opts)
            default = "" if parameter.default in (None, False, ()) else f"`{parameter.default}`"
            rows.append([f"`{word}`", default, parameter.help or ""])
        yield f"## `{' '.join(usage)}`"
        yield " ".join(command.help.split())
        yield table(["Argument", "Default", "Meaning"], rows)


def python() -> Iterator[str]:
    for module in (decrement, decrement.formulas):
        yield f"## `{module.__name__}`"
        things = [pair for name in module.__all__ for pair in members(name, getattr(module, name))]
        rows = [[f"`{name}{signature(thing)}`", summary(thing)] for name, thing in things]
        yield table(["Name", "What it is"], rows)


def members(name: str, thing: object) -> Iterator[tuple[str, object]]:
    """The thing itself; or, for a module of formulas, what it defines."""
    if not inspect.ismodule(thing):
        yield name, thing
        return
    for inner, member in vars(thing).items():
        if getattr(member, "__module__", "") == thing.__name__ and not inner.startswith("_"):
            yield f"{name}.{inner}", member


def signature(thing: object) -> str:
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return ""
    found = inspect.signature(thing)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    text = str(found.replace(parameters=bare, return_annotation=found.empty)).replace(", /", "")
    # The keywords of a stage are on the page of the study file.
    return re.sub(r"\*, .*", "*, ...)", text) if len(text) > 100 else text


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
