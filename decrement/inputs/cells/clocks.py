"""Which clocks label the figures of a side table, and which of its figures are ultimate ones."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from decrement.config.grid import OLDEST_AGE
from decrement.errors import Refusal
from decrement.inputs.cells.classes import age_band, is_ultimate, with_over_joined
from decrement.inputs.cells.long_table import NO_AGE, FigureBlock, ParsedFiles, label_names
from decrement.inputs.files.labels import Labels
from decrement.models.arrays import Mask

Blocks = list[FigureBlock]


def select_and_ultimate(parsed: ParsedFiles) -> tuple[Blocks, Blocks]:
    """The blocks by issue age, and the others.

    Each has the label `age`, which in the first is the age at issue, and at most one of `duration`
    and `policy_year`.
    """
    blocks, clocks = _without_unneeded_clocks(parsed), parsed.wanted.clocks
    if "policy_year" in clocks and "duration" in clocks:
        blocks = [_without(b, "duration") if "policy_year" in b.labels else b for b in blocks]
    select = [block for block in blocks if "issue_age" in block.labels.keys() & clocks]
    others = [block for block in blocks if "issue_age" not in block.labels.keys() & clocks]
    counted = {name for block in blocks for name in block.labels if name in clocks} - {"issue_age"}
    if len(counted) > 1:
        raise Refusal(
            f"{blocks[0].file}: the table is partly by duration and partly by policy_year. "
            "Count the years in one way."
        )
    clock = next(iter(counted), "duration")
    if select:
        return _split(select, others, clock)
    if counted:
        others = _with_open_duration(others, clock)
        for block in (block for block in others if {"age", clock} <= block.columns.keys()):
            if block.unlisted:
                parsed.note(
                    f"{block.file} is by attained age and {clock}. If its ages are ages at issue, "
                    f'set columns = {{ issue_age = "{block.columns["age"]}" }}.'
                )
    label_names(others)
    return [], [b if "age" in b.labels else _labelled(b, "age", NO_AGE) for b in others]


def _without_unneeded_clocks(parsed: ParsedFiles) -> Blocks:
    """Beside ages, an unlisted column such as `duration` is read only if it tells rows apart."""
    doubtful: dict[tuple, Blocks] = {}
    for block in parsed.blocks:
        if block.unlisted and "age" in block.labels:
            doubtful.setdefault((block.file, *block.values), []).append(block)
    stray = set()
    for (file, *_), blocks in doubtful.items():
        cells = pd.concat(
            pd.DataFrame({n: each.tolist() for n, each in b.labels.items() if n not in b.unlisted})
            for b in blocks
        )
        named = cells["age"].isin([text for text in cells["age"].unique() if age_band(text)])
        # A listed duration needs its issue ages, whatever other ages stand beside them.
        is_select = "issue_age" in blocks[0].unlisted and set(cells) & set(parsed.wanted.clocks)
        if not is_select and not cells[named].duplicated().any():
            stray |= set(map(id, blocks))
            for clock in blocks[0].unlisted:
                parsed.note(
                    f'{file}: the column "{blocks[0].columns[clock]}" is not read, as each age has '
                    f"one row. To read it, name it as {clock} under columns."
                )
    return [_without(b, *b.unlisted) if id(b) in stray else b for b in parsed.blocks]


def _select_period(blocks: Blocks, clock: str) -> tuple[int, dict[str, int]]:
    """The year after the closed classes, and the first year of each label that has no end."""
    texts = {text for b in blocks if clock in b.labels for text in b.labels[clock].used()}
    bands = with_over_joined({text: band for text in texts if (band := age_band(text))})
    ends = [int(band.end) for band in bands.values() if band.end < math.inf]
    end = max(ends, default=int(clock == "policy_year"))
    opened = {text: band.lower for text, band in bands.items() if band.end == math.inf}
    return end, opened | dict.fromkeys(filter(is_ultimate, texts), end)


def _with_open_duration(blocks: Blocks, clock: str) -> Blocks:
    """With no issue age, "ultimate" and a part by age alone are the last class of duration."""
    end, _ = _select_period(blocks, clock)
    opened = []
    for block in blocks:
        labels = block.labels.get(clock) or Labels.same("ultimate", len(block.lines))
        texts = [f"{end}+" if is_ultimate(text) else text for text in labels.texts]
        opened.append(replace(block, labels=block.labels | {clock: labels.renamed(texts)}))
    return opened


def _split(select: Blocks, others: Blocks, clock: str) -> tuple[Blocks, Blocks]:
    """Move the figures of an open last duration to the ultimate ones."""
    if lacking := [block.file for block in select if clock not in block.labels]:
        raise Refusal(
            f"{lacking[0]} has issue ages, but no duration or policy_year. Name that column under "
            'columns, or give a pattern such as q_independent = "{duration}" if the table is wide.'
        )
    if having := [block.file for block in others if clock in block.labels]:
        raise Refusal(
            f"{select[0].file} is by issue age, so the rest of the table must be by age alone, "
            f"but {having[0]} has a {clock} and no issue_age."
        )
    _, starts = _select_period(select, clock)
    has_ultimate = any(map(is_ultimate, starts))
    bands = [age_band(text) for block in select for text in block.labels["issue_age"].used()]
    if not has_ultimate and any(band and 1 < band.end - band.lower < math.inf for band in bands):
        starts = {}  # a class of issue ages reaches no one age, so it keeps its own last figure
    years = {text: start - (clock == "policy_year") for text, start in starts.items()}
    early, ultimate = [], list(others)
    for block in select:
        is_late = block.labels[clock].where(years)
        if "age" in block.labels:
            is_late |= block.labels[clock].where({""}) & block.labels["issue_age"].where({""})
        if not is_late.all():
            part = _rows(block, ~is_late)
            columns = part.columns | {"age": part.columns.get("issue_age", "issue_age")}
            labels = part.labels | {"age": part.labels["issue_age"]}
            early.append(_without(replace(part, labels=labels, columns=columns), "issue_age"))
        if is_late.any():
            ultimate.append(_at_attained_age(_rows(block, is_late), clock, years))
    label_names([_without(block, clock, "calendar") for block in (*early, *ultimate)])
    return early, ultimate


def _at_attained_age(block: FigureBlock, clock: str, years: dict[str, int]) -> FigureBlock:
    """Ultimate figures by the age that stands beside them, or else by issue age plus duration."""

    def attained(issue_age: str, duration: str) -> str:
        if (band := age_band(issue_age)) is None:
            return issue_age
        first, end = band.lower + years[duration], band.end + years[duration]
        if band.upper is None:
            return str(first)
        return f"{first}+" if end > OLDEST_AGE else f"{first}-{end - 1:.0f}"

    stated = block.labels.get("age") or Labels.same("", len(block.lines))
    rows = zip(
        *(x.tolist() for x in (stated, block.labels["issue_age"], block.labels[clock])), strict=True
    )
    ages = [age or attained(issue_age, duration) for age, issue_age, duration in rows]
    labels = Labels(np.arange(len(ages)), ages).renamed(ages)
    block = _without(replace(block, labels=block.labels | {"age": labels}), "issue_age", clock)
    # The column of ultimate figures is blank where it would pass the table's last age.
    given = block.unreadable | block.has_figure()
    return _rows(block, given) if given.any() else block


def _rows(block: FigureBlock, rows: Mask) -> FigureBlock:
    return replace(
        block,
        lines=block.lines[rows],
        labels={name: labels.take(rows) for name, labels in block.labels.items()},
        values={role: values[rows] for role, values in block.values.items()},
        unreadable=block.unreadable[rows],
    )


def _without(block: FigureBlock, *names: str) -> FigureBlock:
    return replace(block, labels={n: each for n, each in block.labels.items() if n not in names})


def _labelled(block: FigureBlock, name: str, text: str) -> FigureBlock:
    return replace(block, labels=block.labels | {name: Labels.same(text, len(block.lines))})
