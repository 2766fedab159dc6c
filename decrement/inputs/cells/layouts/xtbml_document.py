"""The XML of an XTbML file: its descriptions, and each value with its place and its line."""

from dataclasses import dataclass, field
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl, Locator

from decrement.errors import Refusal
from decrement.inputs.files.unpacking import Content, first_bytes

MOST_BYTES = 20_000_000


@dataclass
class Table:
    """One table of a file, as it is written."""

    description: str = ""
    axes: list[str] = field(default_factory=list)
    only_places: dict[int, str] = field(default_factory=dict)
    """The place on each axis that declares just one."""
    scaling: str = "0"
    places: list[list[str]] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Document:
    """A file's tables, with what it says of them all."""

    file: str
    title: str
    content_type: str
    description: str
    comments: str
    tables: list[Table]


class _Handler(ContentHandler):
    """Keeps each value with its place on the axes and its line."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[Table] = []
        self.facts: dict[str, str] = {}
        self._lowest = ""
        self._places: list[str | None] = []
        self._text: list[str] = []

    def setDocumentLocator(self, locator: Locator) -> None:
        self._where = locator

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self._text = []
        if name == "Table":
            self.tables.append(Table())
        elif name in ("Axis", "Y"):
            self._places.append(attrs.get("t"))
            if len(self._places) > 8:
                raise SAXParseException("the axes are nested too deeply", None, self._where)

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        text, self._text = "".join(self._text).strip(), []
        if not self.tables:
            self.facts[name] = " ".join(text.split())
        elif name == "AxisName":
            self.tables[-1].axes.append(text)
        elif name == "MinScaleValue":
            self._lowest = text
        elif name == "MaxScaleValue" and text == self._lowest:
            self.tables[-1].only_places[len(self.tables[-1].axes) - 1] = text
        elif name == "TableDescription":
            self.tables[-1].description = " ".join(text.split())
        elif name == "ScalingFactor":
            self.tables[-1].scaling = text
        elif name == "Y":
            self.tables[-1].places.append([t.strip() for t in self._places if t is not None])
            self.tables[-1].values.append(text)
            self.tables[-1].lines.append(self._where.getLineNumber() or 1)
        if name in ("Axis", "Y"):
            self._places.pop()


def parse_xtbml(file: Content) -> Document:
    """The tables of a file, in which every value has a place on each axis."""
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
    for table in handler.tables:
        _fill_places(file, table)
    names = ("TableName", "ContentType", "TableDescription", "Comments")
    title, kind, description, comments = (handler.facts.get(name, "") for name in names)
    return Document(file.name, title, kind, description, comments, handler.tables)


def _fill_places(file: Content, table: Table) -> None:
    """An axis that declares a single place may be left out among the values."""
    for places, line in zip(table.places, table.lines, strict=True):
        for axis, place in sorted(table.only_places.items(), reverse=True):
            if len(places) < len(table.axes):
                places.insert(axis, place)
        if len(places) != len(table.axes):
            raise Refusal(f'{file.name}, line {line}: the value needs a "t" on each of its axes.')
