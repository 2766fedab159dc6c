"""Gini's quotients for a cause from which lives return.

`exposure` stays the time at risk, so rates and probabilities keep their meaning for lives who are
not away. The quotients here count spells, and refer to the whole group.
"""

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.flags import Flag, with_flag
from decrement.datasets.table import TEMPORARY_CAUSE
from decrement.datasets.variables import INPUT_VARIABLES
from decrement.errors import Refusal
from decrement.models.quotients import spells_in_new_group, spells_while_members_leave
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.estimate.variables import VARIABLES
from decrement.transforms.rates import per, require_cause


def temporary_cause(table: xr.Dataset, settings: Estimate) -> str | None:
    """The cause from which lives return: that of the episodes, or the one that the study names."""
    of_episodes = table.attrs.get(TEMPORARY_CAUSE)
    if of_episodes and settings.temporary not in (None, of_episodes):
        raise Refusal(
            f'[estimate] temporary is "{settings.temporary}", but the cause under [episodes] is '
            f'"{of_episodes}". Remove temporary.'
        )
    cause = of_episodes or settings.temporary
    if cause:
        require_cause(cause, table["cause"], "[estimate] temporary")
    return cause


def with_time_away(table: xr.Dataset, cause: str, settings: Estimate) -> xr.Dataset:
    """The table with `time_away`: its own, or else its spells times their stated mean length."""
    if ("time_away" in table) == (settings.mean_duration is not None):
        raise Refusal(
            f'The temporary cause "{cause}" needs the time spent away, in one way only: either '
            "mean_duration under [estimate], in years, or an input that has time_away."
        )
    if settings.mean_duration is None:
        return table
    spells = table["events"].sel(cause=cause, drop=True)
    return INPUT_VARIABLES.add_to(table, time_away=spells * settings.mean_duration)


def with_whole_group_exposure(table: xr.Dataset, cause: str, settings: Estimate) -> xr.Dataset:
    """Add ``l + K/2 - W`` from movements that count those away as members (eq. 9m)."""
    if settings.method or settings.compare or settings.timing:
        raise Refusal(
            "Movements with a temporary cause have one estimator, d / (l + K/2 - W). "
            "Remove method, compare and timing under [estimate]."
        )
    members = table["at_start"] + table["net_entries"].sel(cause=cause, drop=True) / 2
    exposure = members - table["time_away"]
    table = INPUT_VARIABLES.add_to(table, exposure=exposure.where(exposure >= 0))
    return with_flag(table, Flag.AWAY_TOO_LONG, exposure < 0)


def add_temporary_quotients(table: xr.Dataset, cause: str) -> xr.Dataset:
    """Add the mean length of a spell, and the spells a member in each of Gini's cases."""
    spells = table["events"].sel(cause=cause, drop=True)
    membership = table["exposure"] + table["time_away"]
    leaving = table["events"] + table.get("events_away", 0)
    permanent_rate = per(leaving.drop_sel(cause=cause).sum("cause", skipna=False), membership)
    mean_duration = per(table["time_away"], spells)
    rate = table["rate"].sel(cause=cause, drop=True)
    steady = per(spells, membership)
    return VARIABLES.add_to(
        table,
        mean_duration=mean_duration,
        q_temporary=steady,
        q_temporary_new=apply_lazily(
            spells_in_new_group, rate, mean_duration.where(spells != 0, 0)
        ),
        q_temporary_dependent=apply_lazily(spells_while_members_leave, steady, permanent_rate),
    )
