"""`[input]`, the sections that add to its records, and the tables that other sections refer to."""

from collections import Counter
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, ValidationInfo, model_validator

from decrement.config.section import Codes, Section, Text, Texts, as_list
from decrement.config.source import Source, named_paths
from decrement.config.time import UNITS_PER_YEAR


class Columns(Section):
    """Which column plays each role. A role not listed is looked for under its own name.

    For records, `id = ""` says that no column plays the role.
    In a wide table of cells a role's name is a pattern, such as `"{age}"` or `"deaths {sex}"`.
    """

    id: Text | None = None
    """Records: who the spell belongs to. Spells of one `id` must not overlap."""
    life: Text | None = None
    """Records: the person who holds the policy `id`. Policies of one life then count once by
    lives, with their amounts added, as `[lives]` says. It is used only if listed."""
    birth: Text | None = None
    """Records and registers: date or decimal year of birth."""
    issue: Text | None = None
    """Records: when duration starts, such as a policy's issue or a diagnosis; by default `entry`.
    It is used only if listed."""
    issue_age: Text | None = None
    """Records: the whole age at issue as the office holds it, for select tables and in place of
    `birth`. It is used only if listed. A select standard: the age at issue of a cell."""
    entry: Text | None = None
    """Records: when observation starts; by default at `issue`."""
    as_at: Text | None = None
    """Records: the day of the snapshot that the row belongs to. The row is then observed from that
    day to the next snapshot or to its termination. It is used only if listed."""
    exit: Text | None = None
    """Records: when observation ends; blank if still observed at the window's end. A register:
    when the event happened."""
    reported: Text | None = None
    """Records: when the event became known, from which those still to come are estimated. It needs
    `extracted` under `[time]`, and is used only if listed."""
    entry_age: Text | None = None
    """Records: age at entry, in years."""
    exit_age: Text | None = None
    """Records: age at exit, in years."""
    followup: Text | None = None
    """Records: length of the spell, in `followup_unit`."""
    status: Text | None = None
    """Records: the code that says how the spell ended."""
    count: Text | None = None
    """Records: how many lives the row stands for."""
    amount: Text | None = None
    """Records: the sum insured or pension of each life in the row."""
    group: Texts | None = None
    """One column or several whose labels make up the groups; `[]` for none."""
    age: Text | None = None
    """The age or age class of a cell."""
    duration: Text | None = None
    """A standard or its factors: the whole years since issue, counted from 0."""
    policy_year: Text | None = None
    """A standard or its factors: the year since issue, counted from 1."""
    calendar: Text | None = None
    """The year or period of a cell."""
    cohort: Text | None = None
    """Exposures: the year of birth, or "lower" and "upper", which tells the two Lexis triangles of
    a cell apart. It is used only if listed."""
    cause: Text | None = None
    """The cause of a cell's events."""
    events: Text | None = None
    """The number of events."""
    exposure: Text | None = None
    """Years lived at risk. It is repeated on each cause's row and counted once."""
    events_amount: Text | None = None
    """Exposures: the sum of the amounts that left, beside `events`. It is used only if listed."""
    exposure_amount: Text | None = None
    """Exposures: years at risk times amount, beside `exposure`. It is used only if listed."""
    events_amount_squared: Text | None = None
    """Exposures: the sum of the squares of the amounts that left, which is their variance. Left
    out, it is estimated. It is used only if listed."""
    exposure_amount_squared: Text | None = None
    """Exposures: years at risk times squared amount. It is used only if listed."""
    ax: Text | None = None
    """Exposures: mean years lived in the class by those who leave in it."""
    at_start: Text | None = None
    """Movements: lives present at the start of the year of age; or, alone, initial exposure."""
    net_entries: Text | None = None
    """Movements: entries less exits during the year of age."""
    entries: Text | None = None
    """Movements: entries during the year of age."""
    exits: Text | None = None
    """Movements: exits during the year of age, other than the listed events."""
    time_away: Text | None = None
    """Exposures and movements: years spent away in the `temporary` cause of `[estimate]`."""
    q_independent: Text | None = None
    """Probabilities: chance of leaving within a year if the cause acted alone."""
    q_dependent: Text | None = None
    """Probabilities: chance of leaving by the cause within a year while all causes act."""
    rate: Text | None = None
    """Probabilities and fertility: events per year at risk."""
    nqx: Text | None = None
    """Probabilities or a standard: chance of leaving within the whole age class. It is used only if
    listed."""
    lx: Text | None = None
    """Probabilities or a standard: survivors at the start of the age class. It is used only if
    listed."""
    ex: Text | None = None
    """Probabilities or a standard: life expectancy, which closes the last class. It is used only if
    listed."""
    population: Text | None = None
    """A standard or starting population: the number or share of people in the cell."""
    factor: Text | None = None
    """A table of factors: what the standard's figures are multiplied by."""
    improvement: Text | None = None
    """An improvement scale: the share by which the figures fall in a year; negative for a rise."""

    def name_of(self, role: str) -> str:
        """The column that is listed for a role, or else the role's own name."""
        return getattr(self, role) or role


class Layout(Source):
    """Files, and where in them the figures and their labels are."""

    columns: Columns = Columns()
    """Which column plays each role."""
    labels: dict[str, Text] = Field(default_factory=dict)
    """Cells: labels that have no column, such as `{sex = "male", calendar = 2019}`. A label may be
    `"{sheet}"`, `"{file}"`, or `"{above}"` for the heading over each of several blocks of columns.
    """
    only: dict[str, Texts] = Field(default_factory=dict)
    """Read only the rows with these labels, by role or column, such as `{geo = ["DK", "SE"]}`."""
    leave_out: dict[str, Texts] = Field(default_factory=dict)
    """Do not read the rows with these labels, such as `{age = "0-4"}`."""
    per: float | None = Field(default=None, gt=0)
    """Cells: what rates and probabilities are divided by, such as 1000. Left out, it is taken
    from a header that says "per 1000" or the like, and is otherwise 1."""
    zero_marks: Texts = ()
    """Cells: what the file writes for a figure of 0, such as `["-"]`."""
    population_at: Literal["start", "end"] | None = None
    """Cells: `exposure` holds head counts on 1 January or on 31 December. A year's exposure is
    then the mean of the counts at its two ends."""
    row_is_event: bool | None = None
    """Cells, in an entry of `tables`: this is a register, with a row for each event."""


class TableSource(Layout):
    """A table of cells, such as a standard table or a fertility schedule."""

    tables: tuple[Layout, ...] = ()
    """Cells: files, sheets or ranges that are laid out differently and make one table together.
    Each takes from this section the keys that it does not set."""
    totals: Texts | None = None
    """Cells: the labels that mark totals, in place of the usual words such as "Total", "All ages"
    and "Persons"; `[]` for none."""
    bare_ages: Literal["single-years", "lower-edges"] | None = None
    """Cells: what an age written as one number is. Left out, ages that run 0, 1, 5, 10... or in
    one larger step are lower edges, the last class open, and all others are single years."""
    absent: Literal["not-reported", "zero"] = "not-reported"
    """Cells: what a cell with no row is. `"zero"` is for files that leave out their zeros."""

    @model_validator(mode="before")
    @classmethod
    def _list_every_path(cls, value: Any, info: ValidationInfo) -> Any:
        """`path` names the files of all the tables, since it is what a run hashes and watches."""
        tables = value.get("tables") if isinstance(value, dict) else None
        if not isinstance(tables, list | tuple):
            return value
        tables = [table if isinstance(table, dict) else {"path": table} for table in tables]
        shared = as_list(value.get("path", ()))
        paths = [as_list(table.get("path", ())) for table in tables]
        paths = [shared if all(map(_is_blank, own)) else own for own in paths]
        every = named_paths([path for own in paths for path in own], info.context)
        named = iter(every)
        tables = [
            table | {"path": [next(named) for _ in own]}
            for table, own in zip(tables, paths, strict=True)
        ]
        # Whatever is no path is refused under its own table.
        distinct = dict.fromkeys(path for path in every if isinstance(path, str))
        return value | {"tables": tables, "path": list(distinct)} if tables else value

    def layouts(self) -> list[Layout]:
        """Each of `tables` with the keys that it takes from here; or else just this source."""
        return [self.model_copy(update=_own_keys(table, self)) for table in self.tables] or [self]

    def listed_roles(self) -> dict[str, Any]:
        """The roles whose columns are listed, here or for any of `tables`, with those columns."""
        return {role: name for each in self.layouts() for role, name in each.columns if name}


def _is_blank(path: object) -> bool:
    return isinstance(path, str | None) and not path  # a frame has no truth value


def _own_keys(table: Layout, source: Layout) -> dict[str, Any]:
    """The keys that an entry of `tables` sets. Its mappings add to those of the source."""
    keys = {key: getattr(table, key) for key in table.model_dump(exclude_defaults=True)}
    keys["columns"] = source.columns.model_copy(update=table.columns.model_dump(exclude_none=True))
    for key in ("labels", "only", "leave_out", "rename"):
        keys[key] = getattr(source, key) | getattr(table, key)
    return keys


class Derived(Section):
    """A new column of labels, made from another by one of `edges`, `part` and `map`."""

    model_config = ConfigDict(serialize_by_alias=True)

    source: Text = Field(alias="from")
    """The column or role that it is made from. A blank there stays a blank."""
    edges: tuple[float, ...] | None = Field(default=None, min_length=1)
    """The lower edges of bands of a number, the last band open."""
    names: Texts | None = None
    """A name for each band; by default its edges."""
    part: Literal["year", "quarter", "month"] | None = None
    """The part of a date or a decimal year. Quarters and months are those within the year."""
    map: dict[str, Texts] | None = Field(default=None, min_length=1)
    """Each new label with the old ones that it stands for; `"*"` is all the others."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(rule is not None for rule in (self.edges, self.part, self.map)) != 1:
            raise ValueError("give exactly one of edges, part and map")
        edges = self.edges or ()
        if any(upper <= lower for lower, upper in pairwise(edges)):
            raise ValueError("edges must go up")
        if self.names is not None and len(self.names) != len(edges):
            raise ValueError("give as many names as edges, since the last band is open")
        codes = [code.strip() for codes in (self.map or {}).values() for code in set(codes)]
        if twice := [code for code, n in Counter(codes).items() if n > 1]:
            raise ValueError(f'"{twice[0]}" is under two labels of map; keep it in one')
        return self

    @property
    def band_names(self) -> list[str]:
        """The label of each band."""
        edges = [f"{edge:.15g}" for edge in self.edges or ()]
        bands = [f"{lower} to under {upper}" for lower, upper in pairwise(edges)]
        return list(self.names or [*bands, f"{edges[-1]} and over"])


class Input(TableSource):
    """The study's own data."""

    kind: Literal["records", "exposures", "movements", "probabilities"]
    """What one row is: a spell, a cell, a year of age, or a cell of a published table."""
    censored: Codes | None = None
    """Status codes for leaving with no event. A blank status always is one."""
    derived: dict[str, Derived] = Field(default_factory=dict)
    """New columns for use as groups or in filters, each `from` another by `edges` (with `names`),
    by `part` or by `map`, such as `{band = {from = "sum", edges = [0, 1e5]}}`."""
    on_bad_row: Literal["refuse", "set-aside"] = "refuse"
    """Refuse a file with bad rows, or list them in the release and go on."""
    unstated_age: Literal["set-aside", "spread"] = "set-aside"
    """Cells: events of unstated age are reported and left out, or are spread over the ages in
    proportion to the events of the same year, cause and group."""

    @model_validator(mode="after")
    def _check_keys_of_cells(self) -> Self:
        if self.kind == "records":
            of_cells = {"unstated_age", *TableSource.model_fields} - {*Source.model_fields}
            of_cells -= {"columns", "only", "leave_out"}
            if given := sorted(of_cells & self.model_dump(exclude_defaults=True).keys()):
                raise ValueError(f"{given[0]} is for tables of cells, not for records; take it out")
        return self


class TerminationColumns(Section):
    """Which column plays each role. A role not listed is looked for under its own name."""

    id: Text | None = None
    """The `id` of the policy in the records."""
    exit: Text | None = None
    """When the policy ended: a date or a decimal year, as the records have."""
    status: Text | None = None
    """The code that says how it ended, as under `[causes]` and `censored`."""
    reported: Text | None = None
    """When that became known, as in the records. It is used only if listed."""


class Terminations(Source):
    """For records: a file of exits, such as claims, each of which ends a spell of its `id`."""

    columns: TerminationColumns = TerminationColumns()
    """Which column plays each role."""
    cause: Text | None = Field(default=None, min_length=1)
    """The cause of every row, for a file with no status, such as a register of deaths."""
    prefer: Texts = ()
    """Of several terminations of one spell, the one whose cause comes first here holds, at its own
    date. With neither this nor `keep`, a second termination is a bad row."""
    keep: Literal["earliest", "latest"] | None = None
    """Which of several terminations of one spell holds, where `prefer` does not say."""
    resumes_after: Texts = ()
    """Snapshots: the causes after which a policy that is still listed has been reinstated. After
    any other, its rows are out of date and are not observed."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cause and self.columns.status:
            raise ValueError("give either cause or a column of status, not both")
        return self


class Lives(Section):
    """For records with the role `life`: how the policies of one life are put together."""

    ended_by: Texts
    """The causes that end the life and so all its policies, such as `["death"]`; `[]` for none.
    Any other cause ends one policy, and is an event by lives only if no other is left."""
    duration_from: Literal["oldest", "newest"] = "oldest"
    """Which of the policies in force gives the life its duration and its age at issue."""


_LONGEST_YEARS = 50


class EpisodeColumns(Section):
    """Which column plays each role. A role not listed is looked for under its own name."""

    id: Text | None = None
    """The `id` in the records, or their `life` if they have that role."""
    start: Text | None = None
    """When the event is recorded: a date, a decimal year or an age, as the records have."""
    end: Text | None = None
    """When the life returns; blank if it has not. With no such column, `pause` alone says."""


class Episodes(Source):
    """For records: a file of events that can recur, such as sickness or births, one a row."""

    cause: Text = Field(min_length=1)
    """The name of these events among the table's causes."""
    columns: EpisodeColumns = EpisodeColumns()
    """Which column plays each role."""
    lag: float = Field(default=0, ge=0)
    """How long before its `start` an event happened, as a conception before a birth. Exits and
    the window's end move back by as much, since later events would go unrecorded."""
    pause: float = Field(default=0, ge=0)
    """How long a life is not at risk after an event, on top of the time from `start` to `end`.
    The next event cuts a pause short."""
    unit: Literal["years", "months", "days"] = "years"
    """The unit of `lag` and `pause`, with 365.25 days to the year."""
    recorded_after: Texts = ()
    """Causes of exit after which events under way are still recorded, as a widow's child is.
    `lag` does not move these exits."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if max(self.lag_years, self.pause_years) > _LONGEST_YEARS:
            raise ValueError(f"lag and pause can be {_LONGEST_YEARS} years at most; check unit")
        return self

    @property
    def lag_years(self) -> float:
        """The lag in years."""
        return self.lag / UNITS_PER_YEAR[self.unit]

    @property
    def pause_years(self) -> float:
        """The pause in years."""
        return self.pause / UNITS_PER_YEAR[self.unit]
