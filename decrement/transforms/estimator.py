"""The one estimator, of which lives and amounts, in the main and the select table, are four uses.

A cause has a force through the year, a chance at one instant of it, or both::

    for use in uses_of(table):
        seen = use.experience(table, settings)
        force = per(seen.events, seen.exposure)  # or a graduation of these two
        chance = per(seen.timed_events, seen.at_risk)  # or a graduation of these two
        independent, dependent, total = probabilities(table, settings, force, chance)
        name = use.name("q_independent", "_graduated")  # select_q_independent_amount_graduated

A force counts only for the causes that `acts_during`, and a chance for those that `acts_at_once`.
The chance is a binomial share, per step if the table goes by months or quarters. It is published as
`q_instant`, and its graduation as `q_instant_graduated`, from which the life table knows when in
the year lives leave. `central_rates` gives the events per year of exposure that the two imply.
"""

from dataclasses import dataclass

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.table import ASSUMPTIONS, TIMING, assumptions_of, kind_of, steps_per_year
from decrement.errors import Refusal
from decrement.models.competition import Competition
from decrement.transforms.rates import across_causes, competition, per, total_probability
from decrement.transforms.variables import require_variables

Probabilities = tuple[xr.DataArray, xr.DataArray, xr.DataArray]


@dataclass(frozen=True)
class Experience:
    """What was seen of each cause, through the year and at its instant."""

    events: xr.DataArray
    """Those through the year: none for a cause that acts only at an instant."""
    exposure: xr.DataArray
    timed_events: xr.DataArray
    at_risk: xr.DataArray
    """By cause, summed over the instants in the class; 0 for a cause with no timing."""

    @property
    def force(self) -> xr.DataArray:
        """The crude force through the year."""
        return per(self.events, self.exposure)

    @property
    def chance(self) -> xr.DataArray:
        """The crude share of those at risk who leave at the instant."""
        return per(self.timed_events, self.at_risk)


@dataclass(frozen=True)
class Use:
    """The main or the select table, by lives or by amounts."""

    select: bool = False
    amount: bool = False

    def name(self, stem: str, ending: str = "") -> str:
        """The variable of this use, such as `select_rate_amount_lower` from "rate" and "_lower"."""
        return "select_" * self.select + stem + "_amount" * self.amount + ending

    def experience(self, table: xr.Dataset, settings: Estimate) -> Experience:
        """Each cause's events, and what was exposed to them.

        The lives at risk are those that were counted in records. Failing that they follow from the
        movements, or else from the exposure and the rates of the other causes.
        """
        if not settings.timing or TIMING in table.attrs:
            return self._counted(table, settings)
        events, exposure = table[self.name("events")], table[self.name("exposure")]
        timed = events.where(acts_at_once(table, settings), 0)
        model = competition_of(table, settings)
        if self == LIVES and kind_of(table) in ("records", "movements"):
            require_variables(table, "[estimate] timing", "at_start", "net_entries")
            staying = table["at_start"] + net_migration(table) - _sum_of(events, ~model.at_end)
            at_risk = _by_cause(model, table["at_start"], staying, events)
        else:
            at_risk = exposure * across_causes(model.at_risk, per(events, exposure))
        return Experience(events - timed, exposure, timed, at_risk.transpose(*events.dims))

    def squares(self, table: xr.Dataset, settings: Estimate) -> Experience:
        """The `experience` with each life's weight squared, from which variances follow."""
        seen = self.experience(table, settings)
        if not self.amount:
            return seen
        if not settings.timing or TIMING in table.attrs:
            return self._counted(table, settings, "_squared")
        events, exposure = (table[self.name(stem, "_squared")] for stem in ("events", "exposure"))
        timed = events.where(acts_at_once(table, settings), 0)
        at_risk = seen.at_risk * per(exposure, seen.exposure)
        return Experience(events - timed, exposure, timed, at_risk)

    def _counted(self, table: xr.Dataset, settings: Estimate, ending: str = "") -> Experience:
        events, exposure = (table[self.name(stem, ending)] for stem in ("events", "exposure"))
        if not settings.timing:
            return Experience(events, exposure, *[xr.zeros_like(events)] * 2)
        timed = table[self.name("events_timed", ending)]
        first, last = (table.get(self.name(f"at_risk_{at}", ending), 0) for at in ("start", "end"))
        at_risk = _by_cause(competition_of(table, settings), first, last, events)
        during = (events - timed).clip(min=0).where(acts_during(table, settings), 0)
        return Experience(during, exposure, timed, at_risk)


LIVES = Use()
USES = (LIVES, Use(amount=True), Use(select=True), Use(select=True, amount=True))


def uses_of(table: xr.Dataset) -> list[Use]:
    """The uses that the table has events for."""
    return [use for use in USES if use.name("events") in table]


def timing_of(table: xr.Dataset) -> Estimate | None:
    """The settings under which the table was estimated, if they time any cause."""
    if ASSUMPTIONS not in table.attrs and "q_instant" not in table:
        return None
    settings = assumptions_of(table)
    return settings if settings.timing else None


def acts_during(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    """Which causes have a force through the year."""
    return xr.DataArray(competition_of(table, settings).during, dims="cause")


def acts_at_once(table: xr.Dataset, settings: Estimate) -> xr.DataArray:
    """Which causes have a chance at the start or the end of the year."""
    return xr.DataArray(competition_of(table, settings).timed, dims="cause")


def probabilities(
    table: xr.Dataset, settings: Estimate, force: xr.DataArray, chance: xr.DataArray
) -> Probabilities:
    """Independent, dependent and total one-year probabilities. Only the table's axes are read."""
    model = competition_of(table, settings)
    independent, dependent = across_causes(model.from_forces, force, chance, results=2)
    return independent, dependent, total_probability(dependent)


def central_rates(
    table: xr.Dataset, settings: Estimate, force: xr.DataArray, chance: xr.DataArray
) -> xr.DataArray:
    """Each cause's events per year of exposure, in a group that follows these figures."""
    return across_causes(competition_of(table, settings).central_rates, force, chance)


def competition_of(table: xr.Dataset, settings: Estimate) -> Competition:
    """The model of the table's causes. Only counted events can be parted within one cause."""
    model = competition(table["cause"], settings, steps_per_year(table))
    if TIMING not in table.attrs and (mixed := model.timed & model.during).any():
        cause = table["cause"].values[mixed][0]
        raise Refusal(
            f'[estimate] timing = {{ {cause} = "{settings.timing[cause]}" }} needs the date of '
            "each event, so it is for records that are tabulated with that timing. Otherwise "
            'give the two kinds of event as two causes, and time one as "start" or "end".'
        )
    return model


def net_migration(table: xr.Dataset) -> xr.DataArray:
    """Entries less the exits that are no events."""
    if "entries" in table and "exits" in table:
        return table["entries"] - table["exits"]
    others = table["events"].isel(cause=slice(1, None)).sum("cause", skipna=False)
    return table["net_entries"].isel(cause=0, drop=True) + others


def _sum_of(events: xr.DataArray, causes: object) -> xr.DataArray:
    return events.where(xr.DataArray(causes, dims="cause"), 0).sum("cause", skipna=False)


def _by_cause(
    model: Competition, at_start: object, at_end: object, like: xr.DataArray
) -> xr.DataArray:
    first, last = (xr.DataArray(each, dims="cause") for each in (model.at_start, model.at_end))
    return xr.zeros_like(like, float).where(~first, at_start).where(~last, at_end)
