"""What all sections of the study file have in common."""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Section(BaseModel):
    """A table of the study file. The docstring under a key is its entry in the reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def meaning_of(section: type[BaseModel], key: str) -> str:
    """The docstring under a key. Pydantic could read them all, but would do so in every run."""
    home = next(each for each in section.__mro__ if key in inspect.get_annotations(each))
    return _docstrings(home.__module__).get((home.__name__, key), "")


@cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    found = {}
    for each in ast.parse(inspect.getsource(sys.modules[module])).body:
        if isinstance(each, ast.ClassDef):
            for lines in pairwise(each.body):
                match lines:
                    case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                        found[each.name, key] = inspect.cleandoc(text)
    return found


# How each boolean may be written, as a status code of the study or in a file.
BOOLEAN_CODES = {False: ("False", "false", "FALSE", "0"), True: ("True", "true", "TRUE", "1")}


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def as_list(value: object) -> list[object]:
    """The entries of a key that takes one entry or a list of them."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _as_codes(value: object) -> list[object]:
    spelt = (BOOLEAN_CODES[code] if type(code) is bool else [code] for code in as_list(value))
    return [code for spellings in spelt for code in spellings]


# A code or a column's name; 1 means "1".
Text = Annotated[str, BeforeValidator(_as_text)]
# One text, or a list of them.
Texts = Annotated[tuple[Text, ...], BeforeValidator(as_list)]
# One status code, or a list of them. A boolean stands for each way of writing it.
Codes = Annotated[tuple[Text, ...], BeforeValidator(_as_codes)]
