"""The study as a whole."""

from collections.abc import Mapping
from typing import Self

from pydantic import model_validator

from decrement.config.estimate import Estimate
from decrement.config.forecast import Forecast
from decrement.config.graduate import Graduate
from decrement.config.grid import OLDEST_AGE, Grid
from decrement.config.input import Episodes, Input, Lives, Terminations
from decrement.config.life_table import LifeTable
from decrement.config.publish import Floors, Gates, Publish
from decrement.config.running import Compute, Schedule
from decrement.config.section import Codes, Section
from decrement.config.standard import Basis, Standard
from decrement.config.stationary import Stationary
from decrement.config.time import Time
from decrement.config.values import Values

_KEYS_FOR_AFTER_TABULATION = (
    "population",
    "age_band",
    "credibility_probability",
    "credibility_tolerance",
)


class Tabulation(Section):
    """The keys of a study that decide what is read and how it is tabulated."""

    input: Input
    causes: dict[str, Codes] | None
    time: Time
    grid: Grid
    episodes: Episodes | None
    lives: Lives | None
    terminations: Terminations | None
    events_recur: bool
    """Whether a cell may have more events than lives, as a temporary cause has."""
    protected: bool
    """Whether small counts will get stand-ins, which what is summed here must allow for."""
    timing: Mapping[str, str]
    """Records: the causes that act at an instant, as under `[estimate]`."""
    bases: dict[str, Basis]
    """Records: each standard, with just the keys that bear on the expected events."""

    @property
    def joins_rows(self) -> bool:
        """Whether rows of records must meet others before they can be summed."""
        return bool(self.lives) or self.ends_elsewhere

    @property
    def ends_elsewhere(self) -> bool:
        """Whether a row of records may be ended by a termination or by the next snapshot."""
        return bool(self.terminations or self.input.columns.as_at)

    def causes_named(self) -> dict[str, tuple[str, ...]]:
        """The causes that each key for joining rows names."""
        named = {"[lives] ended_by": self.lives.ended_by} if self.lives else {}
        if ends := self.terminations:
            named["[terminations] cause"] = (ends.cause,) if ends.cause else ()
            named["[terminations] prefer"] = ends.prefer
            named["[terminations] resumes_after"] = ends.resumes_after
        return named


class GraduateByStandard(Graduate):
    """The keys of `[graduate]`, with the standard that some cause is graduated by."""

    standard: Standard


class ValuesWithStandard(Values):
    """The keys of `[values]`, with the standard whose values are set beside the experience's."""

    standard: Standard


class Study(Section):
    """Everything that a run needs to know. Only `[input]` is required."""

    title: str = "Decrement table"
    """The title of the release."""
    input: Input
    causes: dict[str, Codes] | None = None
    """Each cause with its codes. Left out, each code that is not `censored` is a cause."""
    time: Time = Time()
    grid: Grid = Grid()
    episodes: Episodes | None = None
    lives: Lives | None = None
    terminations: Terminations | None = None
    estimate: Estimate = Estimate()
    graduate: Graduate | None = None
    standard: Standard | None = None
    life_table: LifeTable | None = None
    stationary: Stationary | None = None
    forecast: Forecast | None = None
    values: Values | None = None
    publish: Publish = Publish()
    gates: Gates = Gates()
    compute: Compute = Compute()
    schedule: Schedule | None = None

    def tabulation(self) -> Tabulation:
        """The settings of the first stage."""
        shared = {key: value for key, value in self if key in Tabulation.model_fields}
        shared["protected"] = self.publish.suppress_below is not None
        shared["grid"] = self.grid.model_copy(update={"add_totals": (), "rolling": None})
        if self.input.kind != "records":
            recur = self.estimate.temporary is not None
            return Tabulation.model_construct(**shared, events_recur=recur, timing={}, bases={})
        later = {key: Basis.model_fields[key].default for key in _KEYS_FOR_AFTER_TABULATION}
        bases = self.standard.each_basis() if self.standard else {}
        bases = {name: keys.model_copy(update=later) for name, keys in bases.items() if keys.table}
        timing = dict(self.estimate.timing)
        return Tabulation.model_construct(**shared, events_recur=False, timing=timing, bases=bases)

    def graduation(self) -> Graduate | None:
        """The settings of the graduate stage."""
        if self.graduate and self.graduate.needs_standard and self.standard:
            return GraduateByStandard.model_construct(**dict(self.graduate), standard=self.standard)
        return self.graduate

    def valuation(self) -> Values | None:
        """The settings of the values stage."""
        bases = self.standard.each_basis().values() if self.standard else ()
        if self.values and self.standard and any(keys.table for keys in bases):
            return ValuesWithStandard.model_construct(**dict(self.values), standard=self.standard)
        return self.values

    def floors(self) -> Floors | None:
        """The settings of the stage that withholds thin tables."""
        exposure, events = self.publish.min_exposure, self.publish.min_events
        gap = self.life_table.gap if self.life_table else None
        floors = Floors(min_exposure=exposure, min_events=events, gap=gap)
        return floors if exposure or events else None

    @model_validator(mode="after")
    def _check(self) -> Self:
        has_table = self.standard and any(k.has_rates for k in self.standard.each_basis().values())
        if self.graduate and self.graduate.needs_standard and not has_table:
            raise ValueError(
                'method = "standard" under [graduate] needs a standard; name one as table under '
                "[standard], or set own_total there"
            )
        if self.values and self.values.cohort and not self.forecast:
            raise ValueError(
                "cohort = true under [values] follows a forecast; add a [forecast] section, or "
                "remove cohort"
            )
        of_records = self.input.kind == "records"
        if self.episodes and not of_records:
            raise ValueError(
                '[episodes] needs kind = "records"; for other kinds, name the cause as temporary '
                "under [estimate]"
            )
        if self.terminations and not of_records:
            raise ValueError('[terminations] needs kind = "records"; take it out')
        if self.terminations and self.terminations.resumes_after and not self.input.columns.as_at:
            raise ValueError(
                "resumes_after under [terminations] is for snapshots; name as_at under "
                "[input.columns], or give a reinstated policy a second row"
            )
        if self.lives and not (of_records and self.input.columns.life):
            raise ValueError(
                "[lives] needs records with the role life; name its column under [input.columns]"
            )
        if of_records and self.input.columns.life and not self.lives:
            raise ValueError(
                "life under [input.columns] needs to know which causes end all the policies of a "
                'life. Add a [lives] section with ended_by = ["death"] or the like'
            )
        self._check_late_reports()
        if self.time.age_changes != "birthday" and not of_records:
            raise ValueError('age_changes under [time] needs kind = "records"; take it out')
        if (self.grid.open_from or 0) > OLDEST_AGE * self.time.steps_per_year:
            raise ValueError(f"an edge of age under [grid] can be at most {OLDEST_AGE} years")
        if self.time.select_period and not of_records:
            raise ValueError('select_period under [time] needs kind = "records"; take it out')
        if "hmd" in self.publish.formats and not (self.life_table or self.stationary):
            raise ValueError(
                'the format "hmd" is for life tables. Add a [life_table] section, or take "hmd" '
                "out of formats under [publish]"
            )
        return self

    def _check_late_reports(self) -> None:
        ends = self.terminations
        listed = self.input.columns.reported or (ends and ends.columns.reported)
        if self.time.extracted is None:
            if listed and self.input.kind == "records":
                raise ValueError(
                    "the role reported needs the last day on which an event could have become "
                    "known; set extracted under [time]"
                )
        elif not listed or self.input.kind != "records":
            raise ValueError(
                "extracted under [time] needs records that say when each event became known; name "
                "that column as reported under [input.columns] or [terminations.columns]"
            )
        elif self.episodes:
            raise ValueError(
                "episodes have no date of report, so reported and extracted cannot allow for the "
                "late ones; take those two out, and set lag under [episodes]"
            )
        elif self.publish.suppress_below:
            raise ValueError(
                "late reports are estimated from the dates of all events, so they would give away "
                "the counts that suppress_below withholds; take out reported and extracted, and "
                "end the window where the events are complete"
            )
