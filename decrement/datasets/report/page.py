"""Puts the sections together, in their order."""

from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from decrement.datasets.report.sections import SECTIONS
from decrement.datasets.report.sections.opening import headlines, scope
from decrement.datasets.report.view import View
from decrement.datasets.writers.edition import Edition
from decrement.datasets.writers.text import xml_text

if TYPE_CHECKING:
    from jinja2 import Template

REPORT = "report.html"


def write_report(edition: Edition, folder: Path) -> None:
    """Write the report into a release's folder."""
    (folder / REPORT).write_bytes(render_report(edition).encode())


def render_report(edition: Edition) -> str:
    """The page. It has no script, asks for no other file, and depends on the edition alone."""
    view = View(edition)
    notes = dict.fromkeys([*edition.intake.notes, *edition.notes])
    sections = {title: list(blocks(view)) for title, blocks in SECTIONS.items()}
    page = _template().render(
        title=edition.study.title,
        program=f"decrement {version('decrement')}",
        key=edition.key[:8],
        scope=scope(view),
        headlines=headlines(view),
        warnings=[note for note in notes if note.warning],
        findings=[note for note in notes if not note.warning],
        left_out=view.left_out(),
        sections={title: blocks for title, blocks in sections.items() if blocks},
    )
    return xml_text(page)


@cache
def _template() -> "Template":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html")
