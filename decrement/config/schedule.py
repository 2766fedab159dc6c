"""The `[schedule]` section."""

import zoneinfo
from datetime import UTC, datetime

from cronsim import CronSim, CronSimError
from pydantic import field_validator

from decrement.config.section import Section
from decrement.errors import suggest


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
        try:
            CronSim(cron, datetime.now(UTC))
        except CronSimError as error:
            raise ValueError(f'"{cron}" has a {str(error).lower()}. {mend}') from None
        return cron

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, timezone: str) -> str:
        if timezone not in (known := zoneinfo.available_timezones() | {"UTC"}):
            raise ValueError(f'"{timezone}" is not a time zone. {suggest(timezone, sorted(known))}')
        return timezone
