"""The `[graduate]` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_serializer, model_validator

from decrement.config.grid import Age, Edge
from decrement.config.section import Section, Text

# Each has the class of its NAME in models/laws/.
LawName = Literal[
    "exponential",
    "gompertz",
    "makeham",
    "de-moivre",
    "achard",
    "quadratic",
    "kannisto",
    "weibull",
    "siler",
    "heligman-pollard",
]
# Keys that mean something under some methods only.
_METHODS_OF_KEY = {
    "order": ("whittaker", "whittaker-2d"),
    "smoothing": ("whittaker", "whittaker-2d", "standard"),
    "calendar_order": ("whittaker-2d",),
    "calendar_smoothing": ("whittaker-2d",),
    "laws": ("best",),
    "basis": ("standard",),
}
OLD_AGE_FIT_SPAN = 15


def _first_then_last(ages: tuple[int, int]) -> tuple[int, int]:
    if ages[0] > ages[1]:
        raise ValueError(f"give the first age and then the last: [{ages[1]}, {ages[0]}]")
    return ages


AgeRange = Annotated[tuple[Age, Age], AfterValidator(_first_then_last)]
EdgeRange = Annotated[tuple[Edge, Edge], AfterValidator(_first_then_last)]
Order = Annotated[int, Field(ge=1, le=4)]
Smoothing = Annotated[float, Field(ge=1e-6, le=1e15)]


class Graduation(Section):
    """How one cause is graduated. Keys left out are taken from `[graduate]`."""

    method: Literal["whittaker", "whittaker-2d", "standard", "best", "none", LawName] = "whittaker"
    """Whittaker-Henderson along age, or over age and calendar; a smooth ratio to the table of
    `[standard]`; a law; the `"best"` of `laws` by AIC; or `"none"` to leave the rates crude."""
    select_method: Literal["whittaker", "standard", "best", "none", LawName] | None = None
    """The method for a select table. By default a Whittaker surface over age at entry and
    duration, unless `method` is `"standard"` or `"none"`, which hold for both tables."""
    basis: str | None = None
    """Which of `[standard.bases]` the method `"standard"` takes, if several cover the cause."""
    ages: EdgeRange | None = None
    """First and last age fitted; by default all. Other ages keep their crude rates. Under `step`,
    this and `extrapolate_to` count months or quarters, as the table does."""
    extrapolate_to: Edge | None = None
    """Carry the graduation on to this age, adding ages to the table if it ends sooner."""
    order: Order = 2
    """Order of the differences along age. The smoothest log rates are a polynomial of one degree
    less."""
    smoothing: Smoothing | None = None
    """Weight of the differences along age. Left out, it is chosen from the data."""
    calendar_order: Order = 2
    """Order of the differences along calendar time."""
    calendar_smoothing: Smoothing | None = None
    """Weight of the differences along calendar time. Left out, it is chosen from the data."""
    laws: tuple[LawName, ...] = Field(default=("gompertz", "makeham", "weibull"), min_length=1)
    """The laws among which `method = "best"` picks, for each cause, period and group."""
    old_age_law: Literal["none", LawName] = "none"
    """A law that takes over at the oldest ages, up to the end of the table."""
    old_age_from: Age = 95
    """The age from which `old_age_law` gives the rates."""
    old_age_fit_from: Age | None = None
    """First age on which `old_age_law` is fitted; by default 15 years below `old_age_from`."""
    min_events: float = Field(default=5, ge=1)
    """A curve or surface with fewer events than this is not fitted."""
    widen_intervals: bool = False
    """Multiply variances by 1 + `contagion` where events scatter more than Poisson counts do."""
    keep_spikes: bool = True
    """Keep off the curve what stands far above its neighbours: the first year of life, and for a
    cause with `timing` a retirement age or a shock lapse."""

    @property
    def uses_standard(self) -> bool:
        """Whether the main or the select table is a ratio to a standard."""
        return "standard" in (self.method, self.select_method)


class Graduate(Graduation):
    """How the crude rates are smoothed."""

    causes: dict[str, Graduation] = Field(default_factory=dict)
    """Keys of their own for some causes, as in `[graduate.causes.lapse]`."""
    duration_order: Order = 2
    """Select tables: order of the differences along duration."""
    duration_smoothing: Smoothing | None = None
    """Select tables: weight of the differences along duration. Left out, it is chosen."""
    compare_groups: tuple[tuple[Text, Text], ...] | None = Field(default=None, max_length=100)
    """Pairs of groups to test for whether one table serves both, as in `[["north", "south"]]`.
    By default the two groups, if there are just two."""

    def for_cause(self, cause: str) -> Graduation:
        """The keys that hold for this cause."""
        keys = {key: getattr(self, key) for key in Graduation.model_fields}
        if own := self.causes.get(cause):
            keys |= own.model_dump(exclude_unset=True)
        return Graduation(**keys)

    def for_select(self, cause: str) -> Graduation:
        """The keys for this cause's select table, whose durations take the place of periods."""
        keys = self.for_cause(cause)
        shared = keys.method in ("standard", "none")
        method = keys.select_method or (keys.method if shared else "whittaker")
        own = {
            "method": "whittaker-2d" if method == "whittaker" else method,
            "calendar_order": self.duration_order,
            "calendar_smoothing": self.duration_smoothing,
        }
        return keys.model_copy(update=own)

    @property
    def needs_standard(self) -> bool:
        """Whether any cause may be graduated by a standard."""
        return self.uses_standard or any(keys.uses_standard for keys in self.causes.values())

    @field_serializer("causes")
    def _own_keys(self, causes: dict[str, Graduation]) -> dict[str, dict[str, Any]]:
        """A key that a cause leaves out is the section's, and must not be dumped as its default."""
        return {c: keys.model_dump(mode="json", exclude_unset=True) for c, keys in causes.items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        by_cause = {cause: self.for_cause(cause) for cause in self.causes}
        _refuse_idle_keys(self, [self, *by_cause.values()], "")
        _refuse_conflicts(self, "")
        for cause, keys in by_cause.items():
            _refuse_idle_keys(self.causes[cause], [keys], f'for "{cause}", ')
            _refuse_conflicts(keys, f'for "{cause}", ')
        for first, second in self.compare_groups or ():
            if first == second:
                raise ValueError(f'compare_groups sets "{first}" against itself; name two groups')
        return self


def _refuse_idle_keys(given: Graduation, users: list[Graduation], where: str) -> None:
    """Refuse a key that would change nothing, for the user surely expects it to."""
    changed = given.model_dump(exclude_defaults=True)
    for key, methods in _METHODS_OF_KEY.items():
        if key in changed and not any(
            {user.method, user.select_method} & {*methods} for user in users
        ):
            raise ValueError(f'{where}{key} needs method = "{methods[0]}"; set that or remove it')
    for key in ("old_age_from", "old_age_fit_from"):
        if key in changed and all(user.old_age_law == "none" for user in users):
            raise ValueError(f'{where}{key} needs a law, such as old_age_law = "kannisto"')


def _refuse_conflicts(keys: Graduation, where: str) -> None:
    if len(set(keys.laws)) < len(keys.laws):
        raise ValueError(f"{where}laws names a law twice; remove one")
    if keys.ages and keys.extrapolate_to is not None and keys.extrapolate_to < keys.ages[1]:
        raise ValueError(
            f"{where}extrapolate_to = {keys.extrapolate_to} is below the last of ages, "
            f"{keys.ages[1]}; raise it or remove it"
        )
