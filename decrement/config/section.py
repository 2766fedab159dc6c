"""What all sections of the study file have in common."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Section(BaseModel):
    """A table of the study file. The docstring under a key is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


# A code or a column's name; 1 means "1".
Text = Annotated[str, BeforeValidator(_as_text)]
# One text, or a list of them.
Texts = Annotated[tuple[Text, ...], BeforeValidator(_as_list)]
