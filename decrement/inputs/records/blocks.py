"""Blocks of rows, as dataclasses of columns, taken apart and put together."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from decrement.models.clock import Lifelines
from decrement.models.lexis import CENSORED

# The columns that are places in a list of labels, which differs from block to block.
_LABELS = {"cause": "causes", "group": "groups"}

Block = TypeVar("Block", bound=Any)


def concatenated(blocks: Sequence[Block]) -> Block:
    """The rows of blocks with the same columns, under the sorted labels of them all."""
    each = [columns_of(block) for block in blocks]
    columns, labels = {}, {}
    for name in each[0]:
        values = [own[name] for own in each]
        if plural := _LABELS.get(name):
            own = [getattr(block, plural) for block in blocks]
            labels[plural] = sorted(set().union(*own))
            values = recoded(values, own, labels[plural])
        columns[name] = np.concatenate(values)
    return replace(with_columns(blocks[0], columns), **labels)


def recoded(codes: Sequence[np.ndarray], own: Sequence[list], shared: list) -> list[np.ndarray]:
    """Places in each list of `own` as places in `shared`. `CENSORED` stays as it is."""
    places = {label: place for place, label in enumerate(shared)}
    return [
        np.array([*(places[label] for label in labels), CENSORED], np.int32).take(each)
        for each, labels in zip(codes, own, strict=True)
    ]


def columns_of(block: Any) -> dict[str, np.ndarray]:
    """Every array of a block, by name."""
    columns = {}
    for field in fields(block):
        if isinstance(value := getattr(block, field.name), np.ndarray):
            columns[field.name] = value
        elif isinstance(value, Lifelines):
            columns |= {f"{field.name}.{name}": x for name, x in vars(value).items()}
    return columns


def with_columns(block: Block, columns: dict[str, np.ndarray]) -> Block:
    """The block with other arrays, named as by `columns_of`."""
    values: dict[str, Any] = {name: x for name, x in columns.items() if "." not in name}
    for name, value in vars(block).items():
        if isinstance(value, Lifelines):
            values[name] = Lifelines(*(columns[f"{name}.{part}"] for part in vars(value)))
    return replace(block, **values)
