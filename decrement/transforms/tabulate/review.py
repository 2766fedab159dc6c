"""What the sums over all records show: a standard that falls short, and clocks to doubt."""

from collections.abc import Iterator

from decrement.datasets.reconciliation import Note
from decrement.datasets.table import ALL
from decrement.datasets.tally import SpellSums
from decrement.transforms.tabulate.expected import uses_duration
from decrement.transforms.tabulate.instants import bunched_share
from decrement.transforms.tabulate.late_reports import review_reports
from decrement.transforms.tabulate.missing_events import review_missing_events
from decrement.transforms.tabulate.plan import SumPlan


def review_sums(sums: SpellSums, plan: SumPlan, repeated_ids: bool) -> list[Note]:
    """Refuse a standard that lacks a rate for some life, and give the warnings."""
    settings, bases = plan.settings, plan.decide(sums.evidence).bases
    compared = {ALL, *(settings.causes or sums.labels("cause"))}
    for basis in bases:
        lacking = [seen[2:] for seen in sums.evidence if seen[:2] == ("lacking", basis.name)]
        basis.refuse_lacking([each for each in lacking if each[1] in compared])
    warnings = [*_bunched(sums, plan), *_strays(sums, plan)]
    if settings.time.extracted is None:
        warnings += review_missing_events(sums)
    if repeated_ids and not settings.input.columns.issue and uses_duration(settings, bases):
        warnings.append(
            "Some ids have several rows, and duration starts again at the entry of each. If they "
            "are rows of one policy, name the date that it counts from as issue under "
            "[input.columns]. If each row does start afresh, name its entry as issue."
        )
    if sums.select.sums and not sums.main.sums:
        warnings.append("No spell lasts beyond the select period, so the ultimate table is empty.")
    notes = [Note("tabulate", text, warning=True) for text in warnings]
    return [*notes, *review_reports(sums.late, sums.evidence)]


def _strays(sums: SpellSums, plan: SumPlan) -> Iterator[str]:
    """Events on other days, of a cause that is said to act only on the anniversary."""
    for cause, moment in plan.settings.timing.items():
        days = {"start": ("anniversary", "first day"), "end": ("anniversary", "eve")}.get(
            moment, ()
        )
        every, *timely = (sums.evidence["event", "own", cause, day] for day in ("any", *days))
        if days and sum(timely) < every * (1 - 1e-9):
            mixed = "start-and-during" if moment == "start" else "during-and-end"
            yield (
                f'timing puts "{cause}" at the {moment} of the year, but some of its '
                "events are dated on other days, and are counted as if they fell then. "
                f'Set its timing to "{mixed}", or check scale and exit_day under [time].'
            )


def _bunched(sums: SpellSums, plan: SumPlan) -> Iterator[str]:
    time = plan.settings.time
    by_age = time.scale == "age" and not time.select_period and time.age_changes == "birthday"
    for cause in sorted(set(sums.labels("cause")) - set(plan.settings.timing)):
        key = f'"{cause}" = "{"start" if by_age else "end"}"'
        if share := bunched_share(sums.evidence, "own", cause):
            days, more = "birthdays" if by_age else "anniversaries", ""
        elif share := bunched_share(sums.evidence, "duration", cause):
            days, key = "anniversaries", f'"{cause}" = "end"'
            more = ', and scale = "duration" or age_changes = "anniversary" under [time]'
        else:
            continue
        yield (
            f'{share:.0%} of the events of "{cause}" fall on {days}, but its probabilities and '
            f"expected events take them as spread through the year. Set timing = {{ {key} }} or "
            f"the like under [estimate]{more}."
        )
