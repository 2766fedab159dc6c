"""What a stage has to say to the person who runs the study."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Note:
    """A finding in plain words; a `warning` if it should be read before the table is used.

    Notes are published, so a note never quotes a personal record.
    """

    stage: str
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Counts:
    """Rows and events. Those read are those used, outside the window or set aside."""

    rows_read: int = 0
    rows_used: int = 0
    rows_outside_window: int = 0
    rows_set_aside: int = 0
    events_read: float = 0
    events_tabulated: float = 0
    events_outside_window: float = 0
    events_set_aside: float = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(**{name: n + getattr(other, name) for name, n in vars(self).items()})


@dataclass(frozen=True)
class SetAside:
    """Rows left out for one reason, as runs of lines (first, last) and without their values."""

    file: str
    reason: str
    runs: list[tuple[int, int]]


@dataclass(frozen=True)
class Reconciliation:
    """What reading the input found. It can be stored as JSON, and is published."""

    counts: Counts = Counts()
    set_aside: list[SetAside] = field(default_factory=list)
    detected: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each file, what was detected about it, under the study key that overrides it."""
    notes: list[Note] = field(default_factory=list)
