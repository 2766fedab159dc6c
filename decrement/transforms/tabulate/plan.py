"""What each part of the records is summed under, and the choices that depend on all the parts.

A few choices follow from the records themselves, such as which group column a standard's labels
belong to. Each part makes them from its own evidence, so that one pass is enough. If the evidence
of all parts together then leads to another choice, the records are summed again under that.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from decrement.config.study import Tabulation
from decrement.datasets.table import empty_table
from decrement.errors import Refusal
from decrement.transforms.matching import Groups
from decrement.transforms.standard.basis import ExpectedRates, StudyAxis, expected_rates
from decrement.transforms.tabulate.late_reports import ReportingPattern

Evidence = Counter[tuple]
Choices = dict[tuple, int]

_CHOSEN = "chosen"
_UNDECIDED = (_CHOSEN, "undecided", 1)
_ON_EVE = ("timed events on the eve",)


@dataclass(frozen=True)
class SumPlan:
    """All that a worker needs to sum a part of the records."""

    settings: Tabulation
    standards: Mapping[str, Mapping[str, xr.Dataset]] = field(default_factory=dict)
    """The tables of each basis, by the key that names them."""
    group_columns: Sequence[str] = ()
    evidence: Evidence | None = None
    """That of all the records, once a part is known to have chosen otherwise by its own."""

    def without_standards(self) -> "SumPlan":
        """The plan for sums that no events are expected of."""
        return replace(self, settings=self.settings.model_copy(update={"bases": {}}))

    def decide(self, evidence: Evidence) -> "Decisions":
        """What follows from this evidence. A standard that cannot serve the study is refused."""
        time, grid, timing = self.settings.time, self.settings.grid, self.settings.timing
        at_end = [cause for cause, moment in timing.items() if moment == "end"]
        on_eve, on_day = (
            sum(evidence["event", "own", cause, day] for cause in at_end)
            for day in ("eve", "anniversary")
        )
        choices: Choices = {_ON_EVE: int(on_eve > on_day)} if at_end else {}
        pattern = None if time.extracted is None else ReportingPattern.of(evidence)
        if pattern:
            choices["reporting pattern",] = pattern.digest
        groups = sorted(seen[1:] for seen in evidence if seen[0] == "group")
        if not groups or not self.settings.bases:
            return Decisions(choices, [], pattern)
        open_from = None if grid.open_from is None else grid.open_from // time.steps_per_year
        axis = StudyAxis(time.scale, open_from, bool(evidence["dated",]), median_age(evidence))
        axes = empty_table(age=[0], age_width=[1], groups=groups, group_columns=self.group_columns)
        bases = []
        for name, keys in self.settings.bases.items():
            bases.append(rates := expected_rates(name, keys, self.standards[name], axis))
            choices["ages are durations", name] = int(rates.ages_are_durations)
            for key, places in rates.match_groups(Groups.of(axes)).items():
                pairs = zip(groups, places.tolist(), strict=True)
                choices |= {("place", name, key, *group): place for group, place in pairs}
        return Decisions(choices, bases, pattern)

    def decide_for_part(self, evidence: Evidence) -> tuple["Decisions", Evidence]:
        """What a part goes by, and its evidence with a record of that."""
        try:
            decisions = self.decide(self.evidence or evidence)
        except Refusal:
            return Decisions({}, []), evidence + Counter([_UNDECIDED])
        # A part with nothing in the window has chosen nothing that matters.
        if not any(seen[0] == "group" for seen in evidence):
            return replace(decisions, bases=[]), evidence
        made = Counter((_CHOSEN, *what, choice) for what, choice in decisions.choices.items())
        return decisions, evidence + made

    def revised(self, evidence: Evidence) -> "SumPlan | None":
        """The plan under which to sum again, if any part chose otherwise than the whole does."""
        choices = self.decide(evidence).choices
        made = [seen for seen in evidence if seen[0] == _CHOSEN]
        if all(choices.get(seen[1:-1]) == seen[-1] for seen in made):
            return None
        return replace(self, evidence=evidence)


@dataclass(frozen=True)
class Decisions:
    """The choices that follow from some evidence, and the bases as they are then read."""

    choices: Choices
    bases: list[ExpectedRates]
    pattern: ReportingPattern | None = None

    @property
    def on_eve(self) -> bool:
        """Whether events at the end of a year are dated on its last day, not on the anniversary."""
        return bool(self.choices.get(_ON_EVE))

    def places(self, basis: ExpectedRates, groups: Sequence[tuple]) -> dict[str, np.ndarray]:
        """The place of each group in each of a basis's tables; any, if it is outside the window."""
        return {
            table.key: np.array(
                [self.choices.get(("place", basis.name, table.key, *g), 0) for g in groups]
            )
            for table in basis.lookups
        }


def median_age(evidence: Evidence) -> int | None:
    """The attained age of the middle of the exposure, if that was looked at."""
    ages = sorted((seen[1], weight) for seen, weight in evidence.items() if seen[0] == "age")
    if not ages:
        return None
    running = np.cumsum([weight for _, weight in ages])
    return ages[int(np.searchsorted(running, running[-1] / 2))][0]
