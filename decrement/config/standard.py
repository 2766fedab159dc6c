"""The `[standard]` section."""

import os
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BeforeValidator,
    Field,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from decrement.config.graduate import AgeRange
from decrement.config.grid import OLDEST_AGE, Year
from decrement.config.input import TableSource
from decrement.config.section import Section, Text, Texts, as_list

Factor = Annotated[float, Field(gt=0, le=1000, strict=True)]
Improvement = Annotated[float, Field(gt=-0.5, lt=0.5, strict=True)]
Breakdowns = Annotated[tuple[Texts, ...], BeforeValidator(as_list)]
PopulationName = Literal["esp-2013", "who-2000", "us-2000", "segi"]

_SHARED_KEYS = {"table", "population", "ages"}
_KEYS_OF_TABLE = ("table", "factor", "improvement", "base_year", "exposure", "groups", "year")
# The name of the one basis of a study that lists none.
ONLY_BASIS = ""


class Basis(Section):
    """One standard. Keys left out are taken from `[standard]`."""

    table: TableSource | None = None
    """The standard table: `rate`, `q_independent`, or `events` and `exposure`. It is by `age`, by
    `duration` or `policy_year`, or by `issue_age` with one of those two, and perhaps by
    `calendar`, `cause` and `group`. Or an XTbML file, which may be select."""
    own_total: Texts = ()
    """In place of `table`: group columns, such as `"area"`. The standard of each group is the
    study's own rates, summed over these columns."""
    factor: Factor | TableSource | None = None
    """What the table's figures are multiplied by: a number, or a table with `factor` by any of
    `age`, `duration`, `policy_year`, `calendar`, `cause` and `group`. A `q` is capped at 1."""
    improvement: Improvement | TableSource | None = None
    """The share by which the figures fall each year after `base_year`: a number, or a table with
    `improvement` by `age` and perhaps `calendar` and `group`. Its last year is carried on."""
    base_year: Year | None = None
    """The year for which the table holds before any `improvement`."""
    exposure: Literal["central", "initial"] = "central"
    """Expected events are the force times the time observed or, with `"initial"`, `q` times an
    exposure in which each event runs on to the end of the table's own year."""
    population: PopulationName | TableSource | None = None
    """The standard population, for age-standardised rates: a table with `age` and `population`, or
    `"esp-2013"`, `"who-2000"`, `"us-2000"` or `"segi"`. A file of that name comes first."""
    ages: AgeRange | None = None
    """First and last age compared or standardised; by default all."""
    causes: Texts | None = Field(default=None, min_length=1)
    """The causes to compare. If the standard table has no causes, their sum is set against it."""
    groups: dict[str, Text] = Field(default_factory=dict)
    """The standard table's label for each of the study's that differs, as in `{ F = "female" }`."""
    year: Year | None = None
    """Use this year of the standard table for every period. By default each year has its own."""
    by: Breakdowns | None = Field(default=None, max_length=30)
    """What to break the comparison down by: `"age"`, `"calendar"`, `"group"`, a group column,
    `"duration"`, `"entry_age"` (the age at issue), or a list to cross them. By default age,
    calendar, group and, if the study goes by it in any way, duration."""
    factors: Texts = Field(default=(), max_length=30)
    """Group columns, `"age"`, `"duration"` or `"calendar"`, for a Poisson regression that gives the
    effect of each with the others held fixed."""
    age_band: int = Field(default=5, ge=1, le=OLDEST_AGE)
    """Width in years of the bands in a breakdown by age or age at entry."""
    credibility_probability: float = Field(default=0.9, ge=0.5, lt=1)
    """An experience is fully credible if it lies within `credibility_tolerance` of the truth with
    this probability."""
    credibility_tolerance: float = Field(default=0.05, ge=0.001, le=1)
    """The relative error allowed for full credibility. The defaults ask for 1,082 events."""

    @property
    def has_rates(self) -> bool:
        """Whether there is anything to expect events by."""
        return self.table is not None or bool(self.own_total)

    @field_validator("population", mode="before")
    @classmethod
    def _file_before_name(cls, value: object, info: ValidationInfo) -> object:
        if not isinstance(value, str) or "." in value or "/" in value:
            return value
        if os.path.exists((info.context or {}).get("folder", Path()) / value):
            return {"path": value}
        names = get_args(PopulationName)
        if value not in names and get_close_matches(value.lower(), names):
            raise ValueError(f'"{value}" is no file; name one, or one of {", ".join(names)}')
        return value


class Standard(Basis):
    """Comparison with a standard table, and rates for a standard population."""

    bases: dict[Annotated[str, Field(min_length=1)], Basis] = Field(
        default_factory=dict, max_length=20
    )
    """Several standards in one run, as in `[standard.bases.pricing]`. Each takes the keys of
    `[standard]`, which gives their defaults."""

    def each_basis(self) -> dict[str, Basis]:
        """The keys that hold for each basis."""
        shared = Basis.model_construct(**{key: getattr(self, key) for key in Basis.model_fields})
        return {
            name: shared.model_copy(update=_own_keys_of(own)) for name, own in self.bases.items()
        } or {ONLY_BASIS: shared}

    @field_serializer("bases")
    def _own_keys(self, bases: dict[str, Basis]) -> dict[str, dict[str, Any]]:
        """A key that a basis leaves out is the section's, and must not be dumped as its default."""
        return {
            name: own.model_dump(mode="json", include=own.model_fields_set)
            for name, own in bases.items()
        }

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, basis in self.each_basis().items():
            if name and not basis.has_rates:
                raise ValueError(f'the basis "{name}" has no table; name one, or own_total')
            if problem := _problem(basis):
                raise ValueError(f'for "{name}", {problem}' if name else problem)
        return self


def key_of(basis: str, key: str) -> str:
    """One of a basis's keys, as messages name it."""
    return f"[standard{f'.bases.{basis}' * bool(basis)}] {key}"


def _own_keys_of(basis: Basis) -> dict[str, Any]:
    """A basis that names one kind of standard takes none of the section's keys for the other."""
    other = _KEYS_OF_TABLE if basis.own_total else ("own_total",) if basis.table else ()
    return {key: getattr(basis, key) for key in (*other, *basis.model_fields_set)}


def _problem(basis: Basis) -> str | None:
    if not basis.has_rates and basis.population is None:
        return "name a standard table as table, a standard population, or both"
    changed = basis.model_dump(exclude_defaults=True, exclude=_SHARED_KEYS)
    if basis.own_total and basis.table:
        return "table and own_total are two standards; keep one, or give each under bases"
    if basis.own_total and (idle := [key for key in _KEYS_OF_TABLE if key in changed]):
        return f"{idle[0]} is about a standard table, and own_total needs none; remove it"
    if not basis.has_rates and changed:
        return f"{next(iter(changed))} is about a standard table; name one as table, or remove it"
    if (basis.improvement is None) != (basis.base_year is None):
        return "improvement and base_year go together; give both or neither"
    if basis.improvement is not None and basis.year not in (None, basis.base_year):
        return "with improvement the table's year is base_year; remove year"
    for names in (basis.causes or (), basis.own_total, basis.factors, *(basis.by or ())):
        if len(set(names)) < len(names):
            return f"{list(names)} names one thing twice; remove one"
    return None
