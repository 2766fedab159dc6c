"""All that is kept of some records once they are read: their sums, counts and faults."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from decrement.datasets.faults import Fault, gather
from decrement.datasets.intake import Counts
from decrement.datasets.records.id_runs import IdRun
from decrement.datasets.records.tally import Tally, add_up


@dataclass(frozen=True)
class Account:
    """What a run of lines came to. The lines of its faults count from its start."""

    tally: Tally = field(default_factory=Tally)
    select: Tally = field(default_factory=Tally)
    years: tuple[int, ...] = ()
    """The first and last calendar year observed; none if the records have no dates."""
    counts: Counts = field(default_factory=Counts)
    faults: list[Fault] = field(default_factory=list)
    remarks: dict[str, int] = field(default_factory=dict)
    """Things to warn of, each with the number of rows that it concerns."""
    id_runs: list[IdRun] = field(default_factory=list)
    line_count: int = 0
    censors: bool = False
    """Whether any row has one of the study's `censored` codes."""


def merge(accounts: Sequence[Account]) -> Account:
    """The account of several runs of lines that follow one another."""
    if len(accounts) == 1:
        return accounts[0]
    faults, runs, before = [], [], 0
    for account in accounts:
        faults += [replace(fault, lines=fault.lines + before) for fault in account.faults]
        runs += [replace(run, lines_before=run.lines_before + before) for run in account.id_runs]
        before += account.line_count
    years = [year for account in accounts for year in account.years]
    return Account(
        add_up([account.tally for account in accounts]),
        add_up([account.select for account in accounts]),
        (min(years), max(years)) if years else (),
        sum((account.counts for account in accounts), Counts()),
        gather(faults),
        dict(sum((Counter(account.remarks) for account in accounts), Counter())),
        runs,
        before,
        any(account.censors for account in accounts),
    )
