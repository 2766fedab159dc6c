"""Ids whose spells contradict one another: by two deaths, life after death, or two births.

The check shares the pass over the buckets of ids that looks for overlaps, to which each spell
brings one more number, its `life_facts`.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from decrement.config.study import Tabulation
from decrement.datasets.spells import Spells
from decrement.inputs.plausibility.words import may_be_frequent, means_death
from decrement.models.arrays import Array, Integers, Mask, Places

_TEXTS = {
    "deaths": "this spell ends in death, and so does that of the same id on {}. If the last status "
    "was copied to every row of a life, keep it on the last row alone.",
    "after death": "this spell goes on after the death of the same id on {}. Check the status and "
    "the dates of both, and that the id is not used for two lives.",
    "births": "the birth differs from that of the same id on {}. Give each life one birth, and "
    "each id one life.",
}


class Contradiction(NamedTuple):
    """Two spells of one id, each as its file and line."""

    kind: str
    place: tuple[str, int]
    other: tuple[str, int]


def life_facts(spells: Spells, settings: Tabulation) -> Places:
    """Twice the birth, in days or in hundredths of a year, plus 1 if the spell ends in death."""
    fatal = [_is_death(cause, settings) for cause in spells.causes]
    # The censored have the cause -1, and so take the last entry.
    died = np.array([*fatal, False], np.int8).take(spells.cause)
    if spells.born is None:
        return died
    born = np.round(100 * spells.born) if spells.clock.kind == "decimal" else spells.born
    return born.astype(np.int32, copy=False) * 2 + died


def _is_death(cause: str, settings: Tabulation) -> bool:
    """Whether a cause is a death, by its name, its codes or the name of the status column."""
    codes = (settings.causes or {}).get(cause, ())
    if means_death(cause) or (codes and all(len(code) > 1 and means_death(code) for code in codes)):
        return True
    column = settings.input.columns.status or ""
    return len(column) > 1 and means_death(column) and not may_be_frequent(cause)


def find_contradictions(
    keys: np.ndarray, end: Array, facts: Places, usable: Mask, tolerance: float
) -> list[tuple[str, int, int]]:
    """The first two spells that contradict each other in each way, as places in the arrays."""
    life, lives = pd.factorize(keys)
    life[~usable] = len(lives)
    found = []

    def note(kind: str, wrong: Mask, others: Mask) -> None:
        if (wrong := wrong & usable).any():
            row = int(wrong.argmax())
            others = others & (life == life[row])
            others[row] = False
            found.append((kind, row, int(others.argmax())))

    died, birth = facts & 1 == 1, facts >> 1
    if died.any():
        first_death = np.full(len(lives) + 1, np.inf)
        np.minimum.at(first_death, life[died], end[died])
        later = end > first_death[life] + tolerance
        deaths: Integers = np.bincount(life[died], minlength=len(first_death))
        twice = (deaths > 1)[life]
        note("deaths", died & twice, died)
        note("after death", later & ~twice, died)
    one_birth = np.empty(len(lives) + 1, birth.dtype)
    one_birth[life] = birth
    differs = birth != one_birth[life]
    note("births", differs, ~differs)
    return found


def contradiction_warnings(found: Iterable[Contradiction]) -> list[str]:
    """A warning for the first contradiction of each kind."""
    warnings: dict[str, str] = {}
    for kind, (file, line), (other_file, other_line) in sorted(found):
        other = f"line {other_line}" + f" of {other_file}" * (other_file != file)
        warnings.setdefault(kind, f"{file}, first on line {line}: {_TEXTS[kind].format(other)}")
    return list(warnings.values())
