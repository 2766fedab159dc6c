"""Where every row went, and what the release was made from."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from decrement.datasets.reconciliation import SetAside
from decrement.datasets.release_files import MANIFEST
from decrement.outputs.publication import method_settings
from decrement.outputs.report.blocks import Block, Paragraph, Table
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.summary import summable
from decrement.outputs.text import counts, counts_table, percent

_MOST_LISTED = 24
_MOST_RUNS = 8
_LONGEST_SETTING = 400


def row_counts(excerpt: Excerpt) -> Iterator[Block]:
    """The reconciliation of rows and events, and the rows set aside."""
    if excerpt.study.publish.is_of_indicators:
        return
    reconciliation = excerpt.publication.reconciliation
    header, of_rows, of_events = counts_table(reconciliation.counts)
    columns = [("", [place.capitalize() for place in header[1:]]), ("Rows", of_rows[1:])]
    if excerpt.has_counts:
        columns.append(("Events", of_events[1:]))
    caption = "All that was read is used, outside the window or set aside."
    if suppressed := excerpt.study.publish.suppress_below:
        caption += " Totals are withheld where a reader could subtract the published cells."
    yield Table("Reconciliation", columns, caption)
    if summed_parts(excerpt, "events") and excerpt.table.sizes["cause"] > 1 and not suppressed:
        yield _by_cause(excerpt)
    if set_aside := reconciliation.set_aside:
        yield Table(
            "Rows set aside",
            [
                ("File", [rows.file for rows in set_aside]),
                ("Reason", [rows.reason for rows in set_aside]),
                ("Rows", [f"{sum(b - a + 1 for a, b in rows.runs):,}" for rows in set_aside]),
                ("Lines", [_lines(rows) for rows in set_aside]),
            ],
            f"{MANIFEST} lists every line.",
            style="words",
            most=_MOST_LISTED,
            rest=MANIFEST,
        )


def provenance(excerpt: Excerpt) -> Iterator[Block]:
    """The input files and the settings."""
    publication = excerpt.publication
    yield Paragraph(
        f"“decrement verify” checks every file of this release against {MANIFEST}. The release's "
        f"key stands for the input, the settings and the program together: {publication.key}"
    )
    detected = [
        _pairs(publication.reconciliation.detected.get(file, {})) for file in publication.inputs
    ]
    files = [("File", list(publication.inputs)), ("SHA-256", list(publication.inputs.values()))]
    yield Table(
        "Input",
        [*files, ("Detected", detected)] if any(detected) else files,
        style="words",
        most=_MOST_LISTED,
        rest=MANIFEST,
    )
    sections = method_settings(excerpt.study).items()
    settings = {f"[{section}]": text for section, keys in sections if (text := _pairs(keys))}
    yield Table(
        "Settings",
        [("Section", list(settings)), ("Keys", list(settings.values()))],
        f"The keys in force, defaults included. {MANIFEST} has them in full.",
        style="words",
    )


def summed_parts(excerpt: Excerpt, name: str) -> list[xr.Variable]:
    """The main and the select cells of a count, each once; none if the release lacks some."""
    once = summable(excerpt.table)
    names = [name, *[f"select_{name}"] * excerpt.is_select]
    if once is None or any(each not in once for each in names):
        return []
    return [once[each].variable for each in names]


def _by_cause(excerpt: Excerpt) -> Table:
    parts = summed_parts(excerpt, "events")
    known, events, cells = np.zeros((3, excerpt.table.sizes["cause"]))
    for part in parts:
        others = [dim for dim in part.dims if dim != "cause"]
        known += part.count(others).values
        events += part.sum(others).values
        cells += part.size / len(cells)
    columns = [
        ("Cause", excerpt.table["cause"].values.tolist()),
        ("Events", counts(np.where(known > 0, events, np.nan))),
    ]
    if (known < cells).any():
        columns.append(("Cells with no count, left out", counts(cells - known)))
    else:
        columns.append(("Share", [percent(n / (events.sum() or np.nan)) for n in events]))
    return Table("Events by cause", columns, "In all periods and groups.")


def _lines(rows: SetAside) -> str:
    runs = [f"{a}" if a == b else f"{a}-{b}" for a, b in rows.runs[:_MOST_RUNS]]
    return ", ".join(runs) + ", …" * (len(rows.runs) > _MOST_RUNS)


def _pairs(keys: dict[str, Any], prefix: str = "") -> str:
    """Each key that has a value."""
    lines = []
    for key, value in keys.items():
        if isinstance(value, dict):
            lines.append(_pairs(value, f"{prefix}{key}."))
        elif value not in (None, []):
            text = json.dumps(value, ensure_ascii=False)
            cut = "…" * (len(text) > _LONGEST_SETTING)
            lines.append(f"{prefix}{key} = {text[:_LONGEST_SETTING]}{cut}")
    return "; ".join(filter(None, lines))
