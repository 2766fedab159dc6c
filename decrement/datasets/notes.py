"""What a stage has to say to the person who runs the study."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """A finding in plain words; a `warning` if it should be read before the table is used.

    Notes are published, so a note never quotes a personal record.
    """

    stage: str
    text: str
    warning: bool = False
