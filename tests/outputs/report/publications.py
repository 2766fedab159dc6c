"""Publications for the report's tests, made by the real stages, and a reader of the page."""

import re
from dataclasses import dataclass
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import numpy as np

from decrement.datasets.reconciliation import Counts, Reconciliation
from decrement.flows.stages import VARIABLES_BY_STAGE, notes_on, stages_of
from decrement.outputs.formats.html import render_report
from decrement.outputs.publication import Publication, redacted
from tests.outputs.release.publications import make_study
from tests.tables import make_table

AWKWARD = ("<script>alert(1)</script>", "$x$", "=1+1", "_hidden", "死亡", '"><b>{{ 7 * 7 }}&amp;')
EVERY_STAGE = {
    "estimate": {"compare": ["DEG"]},
    "graduate": {"method": "gompertz"},
    "life_table": {},
    "stationary": {},
}


def experience(ages=range(60, 90), calendar=(2020,), causes=("death",), groups=("F", "M")):
    """Poisson counts on Gompertz rates. Each later group is larger, each later cause commoner."""
    age = np.array(ages)
    exposure = np.ones((len(age), len(calendar), 1)) * 2000 * (1 + np.arange(len(groups)))
    weight = (1 + np.arange(len(causes))) / len(causes)
    rate = 0.005 * np.exp(0.09 * (age - 60))[:, None, None, None] * weight[:, None] / len(causes)
    events = np.random.default_rng(1).poisson(rate * exposure[:, :, None])
    return make_table(
        age, calendar=calendar, causes=causes, groups=groups, events=events, exposure=exposure
    )


def publication_of(table, **sections):
    study = make_study(**sections)
    events = float(table["events"].sum()) if "events" in table else 0
    reconciliation = Reconciliation(Counts(100, 100, events_read=events, events_tabulated=events))
    for stage, settings in stages_of(study)[1:]:
        table = stage.apply(table, settings)
    notes = notes_on(table, reconciliation, study)
    return redacted(
        Publication(
            table,
            VARIABLES_BY_STAGE,
            study,
            reconciliation,
            notes,
            {"cells.csv": "ab" * 32},
            "cd" * 32,
        )
    )


def page_of(table, **sections):
    return Page(render_report(publication_of(table, **sections)))


class _Tree(HTMLParser):
    """Fails on an element that is closed out of turn."""

    def __init__(self):
        super().__init__()
        self.builder, self.open = TreeBuilder(), []

    def handle_starttag(self, tag, attrs):
        self.builder.start(tag, dict(attrs))
        self.open.append(tag)
        if tag in ("meta", "link"):
            self.handle_endtag(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag
        self.builder.end(tag)

    def handle_data(self, data):
        if self.open:
            self.builder.data(data)


def text(element):
    return " ".join("".join(element.itertext()).split())


@dataclass
class Page:
    html: str

    def __post_init__(self):
        tree = _Tree()
        tree.feed(self.html)
        self.body = tree.builder.close().find("body")
        self.text = " ".join(text(self.body.find(tag)) for tag in ("header", "main", "footer"))
        self.sections = [text(link) for link in self.body.findall(".//nav//li/a")]
        self.headlines = {text(each[0]): text(each[1]) for each in self.body.findall(".//dl/div")}

    def block(self, title):
        """The first figure or table whose title starts so."""
        blocks = (each for each in self.body.iter() if each.tag in ("figure", "details"))
        return next(each for each in blocks if text(each[0]).startswith(title))

    def table(self, title):
        """Its cells by row and column."""
        head, *rows = ([text(cell) for cell in row] for row in self.block(title).iter("tr"))
        return {row[0]: dict(zip(head[1:], row[1:], strict=True)) for row in rows}

    def drawn(self, title, shape, chart=0):
        """The points at which a shape's strokes start, read off the axes as a reader would."""
        panel = self.block(title).findall(".//div[@class='chart']")[chart]
        paths = [p.get("d") for p in panel.iter("path") if p.get("class").startswith(shape)]
        x, y = np.array(re.findall(r"M(-?\d+),(-?\d+)", "".join(paths)), float).reshape(-1, 2).T
        log = "log scale" in text(panel)
        return _read_off(panel, "x", x, False), _read_off(panel, "y", y, log)


def _read_off(panel, side, places, log):
    ticks = [t for t in panel.iter("text") if (t.get("class") == "y") == (side == "y")]
    at = [10 * float(tick.get(side).rstrip("%")) for tick in ticks]
    labels = [float(t.text.replace(",", "").replace("−", "-").replace("k", "e3")) for t in ticks]
    values = np.polyval(np.polyfit(at, np.log(labels) if log else labels, 1), places)
    return np.exp(values) if log else values
