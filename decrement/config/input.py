"""The `[input]` section, and the tables that other sections refer to."""

from typing import Literal

from decrement.config.section import Section, Text, Texts
from decrement.config.source import Source


class Columns(Section):
    """Which column plays each role. A role not listed is looked for under its own name."""

    id: Text | None = None
    """Records: who the spell belongs to. Spells of one `id` must not overlap."""
    birth: Text | None = None
    """Records: date or decimal year of birth."""
    entry: Text | None = None
    """Records: when observation starts."""
    exit: Text | None = None
    """Records: when observation ends; blank if still observed at the window's end."""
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
    calendar: Text | None = None
    """The year or period of a cell."""
    cause: Text | None = None
    """The cause of a cell's events."""
    events: Text | None = None
    """The number of events."""
    exposure: Text | None = None
    """Years lived at risk. It is repeated on each cause's row and counted once."""
    ax: Text | None = None
    """Exposures: mean years lived in the class by those who leave in it."""
    at_start: Text | None = None
    """Movements: lives present at the start of the year of age."""
    net_entries: Text | None = None
    """Movements: entries less exits during the year of age."""
    entries: Text | None = None
    """Movements: entries during the year of age."""
    exits: Text | None = None
    """Movements: exits during the year of age, other than the listed events."""
    q_independent: Text | None = None
    """Probabilities: chance of leaving within a year if the cause acted alone."""
    q_dependent: Text | None = None
    """Probabilities: chance of leaving by the cause within a year while all causes act."""
    rate: Text | None = None
    """Probabilities and fertility: events per year at risk."""


class TableSource(Source):
    """A table of cells, such as a standard table or a fertility schedule."""

    columns: Columns = Columns()
    """Which column plays each role."""


class Input(TableSource):
    """The study's own data."""

    kind: Literal["records", "exposures", "movements", "probabilities"]
    """What one row is: a spell, a cell, a year of age, or a cell of a published table."""
    censored: Texts | None = None
    """Status codes for leaving with no event. A blank status always is one."""
    on_bad_row: Literal["refuse", "set-aside"] = "refuse"
    """Refuse a file with bad rows, or list them in the release and go on."""
