"""How a run reports its progress."""

from pathlib import Path


class ProgressListener:
    """Is told what a run does, and ignores it. The terminal and Prefect's log have their own."""

    def waiting(self, out: Path) -> None:
        """Another run holds the output folder."""

    def started(self, stage: str) -> None:
        """A stage begins."""

    def read(self, rows: int, share: float) -> None:
        """So many rows have been read so far, and they are this share of the input."""

    def finished(self, stage: str, reused: bool) -> None:
        """A stage ends; `reused` if an earlier run had done its work."""
