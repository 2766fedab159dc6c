"""The `[standard]` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_serializer, model_validator

from decrement.config.graduate import AgeRange
from decrement.config.grid import OLDEST_AGE, Year
from decrement.config.input import TableSource
from decrement.config.section import Section, Text, Texts

Factor = Annotated[float, Field(gt=0, le=1000, strict=True)]
Improvement = Annotated[float, Field(gt=-0.5, lt=0.5, strict=True)]

_SHARED_KEYS = {"table", "population", "ages"}
# The name of the one basis of a study that lists none.
ONLY_BASIS = ""


class Basis(Section):
    """One standard. Keys left out are taken from `[standard]`."""

    table: TableSource | None = None
    """The standard table: `rate`, `q_independent`, or `events` and `exposure`. It is by `age`, by
    `duration` or `policy_year`, or by `issue_age` with one of those two, and perhaps by
    `calendar`, `cause` and `group`. Or an XTbML file, which may be select."""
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
    population: TableSource | None = None
    """The standard population, in columns `age` and `population`, for age-standardised rates."""
    ages: AgeRange | None = None
    """First and last age compared or standardised; by default all."""
    causes: Texts | None = Field(default=None, min_length=1)
    """The causes to compare. If the standard table has no causes, their sum is set against it."""
    groups: dict[str, Text] = Field(default_factory=dict)
    """The standard table's label for each of the study's that differs, as in `{ F = "female" }`."""
    year: Year | None = None
    """Use this year of the standard table for every period. By default each year has its own."""
    by: tuple[Texts, ...] | None = Field(default=None, max_length=30)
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
            name: shared.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})
            for name, own in self.bases.items()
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
            if name and basis.table is None:
                raise ValueError(f'the basis "{name}" has no table; name one')
            if problem := _problem(basis):
                raise ValueError(f'for "{name}", {problem}' if name else problem)
        return self


def _problem(basis: Basis) -> str | None:
    if basis.table is None and basis.population is None:
        return "name a standard table as table, a standard population, or both"
    changed = basis.model_dump(exclude_defaults=True, exclude=_SHARED_KEYS)
    if basis.table is None and changed:
        return f"{next(iter(changed))} is about a standard table; name one as table, or remove it"
    if (basis.improvement is None) != (basis.base_year is None):
        return "improvement and base_year go together; give both or neither"
    if basis.improvement is not None and basis.year not in (None, basis.base_year):
        return "with improvement the table's year is base_year; remove year"
    for names in (basis.causes or (), basis.factors, *(basis.by or ())):
        if len(set(names)) < len(names):
            return f"{list(names)} names one thing twice; remove one"
    return None
