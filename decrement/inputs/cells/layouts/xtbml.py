"""XTbML, the Society of Actuaries' format for ultimate and select tables."""

import re
from dataclasses import dataclass, field
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl, Locator

import numpy as np
import pyarrow as pa
import xarray as xr

from decrement.config.grid import OLDEST_AGE
from decrement.config.input import Layout
from decrement.errors import Refusal, listing
from decrement.inputs.cells.layouts.column_sets import CellSheet, Columns
from decrement.inputs.cells.long_table import ParsedFiles
from decrement.inputs.files.frames import TableRows
from decrement.inputs.files.labels import quotable
from decrement.inputs.files.sheet import Sheet
from decrement.inputs.files.unpacking import Content, first_bytes

MOST_BYTES = 20_000_000
_ROLES = {"age": "age", "duration": "duration", "year": "calendar", "calendar year": "calendar"}


@dataclass
class _Table:
    axes: list[str] = field(default_factory=list)
    scaling: str = "0"
    places: list[list[str]] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    @property
    def roles(self) -> list[str]:
        names = (axis.casefold() for axis in self.axes)
        return ["age" if name.endswith(" age") else _ROLES.get(name, name) for name in names]


class _Handler(ContentHandler):
    """Keeps each value with its place on the axes and its line."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Table] = []
        self.facts: dict[str, str] = {}
        self._places: list[str | None] = []
        self._text: list[str] = []

    def setDocumentLocator(self, locator: Locator) -> None:
        self._where = locator

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self._text = []
        if name == "Table":
            self.tables.append(_Table())
        elif name in ("Axis", "Y"):
            self._places.append(attrs.get("t"))
            if len(self._places) > 8:
                raise SAXParseException("the axes are nested too deeply", None, self._where)

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        text, self._text = "".join(self._text).strip(), []
        if not self.tables:
            self.facts[name] = text
        elif name == "AxisName":
            self.tables[-1].axes.append(text)
        elif name == "ScalingFactor":
            self.tables[-1].scaling = text
        elif name == "Y":
            self.tables[-1].places.append([t.strip() for t in self._places if t is not None])
            self.tables[-1].values.append(text)
            self.tables[-1].lines.append(self._where.getLineNumber() or 1)
        if name in ("Axis", "Y"):
            self._places.pop()


def open_xtbml(file: Content, layout: Layout, parsed: ParsedFiles) -> list[CellSheet]:
    """The ultimate table, with the select table if there is one."""
    document = _parse(file)
    title, content = document.facts.get("TableName", ""), document.facts.get("ContentType", "")
    if re.search("scale|factor", content, re.IGNORECASE):
        raise Refusal(f'{file.name} holds a "{quotable(content)}", not probabilities of leaving.')
    if "q_independent" not in parsed.wanted.roles:
        raise Refusal(f'{file.name} holds probabilities. As the input, set kind = "probabilities".')
    for table in document.tables:
        _check(file, table, layout)
    select = [table for table in document.tables if "duration" in table.roles]
    ultimate = [table for table in document.tables if "duration" not in table.roles]
    if len(ultimate) != 1 or len(select) > 1:
        raise Refusal(
            f"{file.name} has {len(ultimate)} ultimate and {len(select)} select tables. "
            "Give a file with one ultimate table, and at most one select table."
        )
    if re.search(r"\bANB\b|nearest", title, re.IGNORECASE):
        parsed.note(f"{file.name} is by age nearest birthday. Its ages are read as they stand.")
    if select:
        parsed.note(
            f"{file.name} is select and ultimate. Its figures by age are the ultimate ones."
        )
    columns: Columns = {} if layout.columns.q_dependent else {"q_independent": "q"}
    chances = _select(file, select[0], layout.per or 1) if select else None
    sheet = _sheet(file, ultimate[0])
    return [CellSheet(sheet, "XTbML", columns, select=chances, title=title or file.name)]


def _parse(file: Content) -> _Handler:
    from defusedxml import DefusedXmlException, sax

    content = first_bytes(file, MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise Refusal(f"{file.name} is past the limit of {MOST_BYTES // 10**6} MB for XTbML.")
    handler = _Handler()
    try:
        sax.parseString(content, handler, forbid_dtd=True)
    except DefusedXmlException:
        raise Refusal(
            f"{file.name} has a DOCTYPE, whose entities are never expanded. Take it out."
        ) from None
    except SAXParseException as error:
        raise Refusal(
            f"{file.name}, line {error.getLineNumber()}: {error.getMessage()}. "
            "The XML is damaged; fetch or export the file again."
        ) from None
    except (LookupError, ValueError):
        raise Refusal(
            f"{file.name} has an encoding that cannot be read. Save it as UTF-8."
        ) from None
    return handler


def _check(file: Content, table: _Table, layout: Layout) -> None:
    if sorted(table.roles) not in (["age"], ["age", "duration"], ["age", "calendar"]):
        raise Refusal(
            f"{file.name} has a table by {listing(map(quotable, table.axes)) or 'no axis'}. "
            "Only tables by age, by age and duration, or by age and year can be read."
        )
    if table.scaling not in ("", "0") and not layout.per:
        raise Refusal(
            f'{file.name} has the ScalingFactor "{quotable(table.scaling)}". Say what its values '
            "are to be divided by, such as per = 1000."
        )
    for places, line in zip(table.places, table.lines, strict=True):
        if len(places) != len(table.axes):
            raise Refusal(f'{file.name}, line {line}: the value needs a "t" on each of its axes.')


def _sheet(file: Content, table: _Table) -> Sheet:
    axes = [[places[axis] for places in table.places] for axis in range(len(table.axes))]
    columns = [pa.array(texts, pa.string()) for texts in (*axes, table.values)]
    rows = TableRows(pa.table(columns, header := [*table.roles, "q"]), table.lines)
    return Sheet(file.name, header, [rows], conventions={"decimal": "."})


def _select(file: Content, table: _Table, per: float) -> xr.DataArray:
    chances: dict[tuple[int, int], float] = {}
    for places, text, line in zip(table.places, table.values, table.lines, strict=True):
        named = dict(zip(table.roles, places, strict=True))
        try:
            cell, chance = (int(named["age"]), int(named["duration"])), float(text or "nan") / per
            sound = not text or 0 <= chance <= 1
            sound &= cell not in chances and all(0 <= place <= OLDEST_AGE for place in cell)
        except ValueError:
            sound = False
        if not sound:
            raise Refusal(
                f'{file.name}, line {line}: "{quotable(text)}" at entry age '
                f'"{quotable(named["age"])}", duration "{quotable(named["duration"])}" must be a '
                "probability from 0 to 1, given once for a whole age and duration."
            )
        chances[cell] = chance
    ages, durations = np.array(list(chances) or [(0, 0)]).T
    durations = durations - min(durations.min(), 1)  # most tables count policy years from 1
    values = np.full((ages.max() - ages.min() + 1, durations.max() + 1), np.nan)
    values[ages - ages.min(), durations] = list(chances.values()) or np.nan
    axes = {"entry_age": ages.min() + np.arange(len(values)), "duration": range(values.shape[1])}
    return xr.DataArray(values, axes, tuple(axes))
