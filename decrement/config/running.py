"""The `[compute]` and `[schedule]` sections: where and when a study runs."""

import re
import runpy
import zoneinfo
from datetime import datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from decrement.config.section import Section
from decrement.errors import suggest


class Compute(Section):
    """Where records are tabulated. The later stages always run on local threads."""

    scheduler: str = "threads"
    """`"threads"`, `"cluster"` for local worker processes, or the address of a running dask
    scheduler, such as `"tcp://scheduler:8786"`."""
    workers: int | None = Field(default=None, ge=1, le=1024, strict=True)
    """How many threads or local worker processes to use; by default one for each core."""
    connect_timeout: float = Field(default=10, gt=0, le=3600, strict=True)
    """Seconds to wait for a scheduler to answer, and again for it to have a worker."""
    scratch: str | None = None
    """A folder or fsspec URL that every worker can write to, for the working files of records. By
    default they go in the output folder, which workers of another user cannot use."""

    @property
    def worker_count(self) -> int:
        """`workers`, or else the number of cores that this process may use."""
        # Reading a study does not need dask, which is slow to import.
        from dask.system import CPU_COUNT

        return self.workers or CPU_COUNT

    @field_validator("scheduler")
    @classmethod
    def _check(cls, scheduler: str) -> str:
        address = re.fullmatch(r"([a-z]+://)?([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}", scheduler)
        if scheduler not in ("threads", "cluster") and not address:
            raise ValueError(
                f'"{scheduler}" is not "threads", "cluster" or an address with a port, '
                'such as "tcp://scheduler:8786"'
            )
        return scheduler


_CRON_PARTS = ("minute", "hour", "day", "month", "weekday")


@cache
def _prefects_croniter() -> Any:
    """The parser with which Prefect fires schedules, without the seconds that importing it takes.

    Should a later Prefect keep it elsewhere, `serve` still refuses what cannot be fired.
    """
    prefect = find_spec("prefect")
    file = Path(str(prefect and prefect.origin)).parent / "_vendor" / "croniter" / "croniter.py"
    return runpy.run_path(str(file))["croniter"] if prefect and file.is_file() else None


class Schedule(Section):
    """When `decrement serve` runs the study."""

    cron: str
    """Minute, hour, day of the month, month and day of the week: `"0 3 1 * *"` is 03:00 on the
    first of each month."""
    timezone: str = "UTC"
    """The time zone of `cron`, such as `"Europe/Rome"`."""

    @field_validator("cron")
    @classmethod
    def _check_cron(cls, cron: str) -> str:
        mend = 'Give minute, hour, day, month and weekday, as in "0 3 1 * *"'
        if len(cron.split()) != 5:
            raise ValueError(f'"{cron}" does not have five parts. {mend}')
        if re.search(r"(?i)(^|[\s,])[rh]\b", cron):
            raise ValueError(f'"{cron}" leaves a part to chance. {mend}')
        if not (croniter := _prefects_croniter()):
            return cron
        for place, (name, part) in enumerate(zip(_CRON_PARTS, cron.split(), strict=True)):
            if not croniter.is_valid(" ".join(part if n == place else "*" for n in range(5))):
                raise ValueError(f'"{cron}" has a bad {name}, "{part}". {mend}')
        try:
            croniter(cron, datetime.now()).get_next()
        except ValueError:
            raise ValueError(f'"{cron}" has a bad day, which never comes. {mend}') from None
        return cron

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, timezone: str) -> str:
        if timezone not in (known := zoneinfo.available_timezones() | {"UTC"}):
            raise ValueError(f'"{timezone}" is not a time zone. {suggest(timezone, sorted(known))}')
        return timezone
