"""Puts the sections together, in their order."""

from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from decrement.outputs.publication import Publication
from decrement.outputs.report.sections import SECTIONS
from decrement.outputs.report.sections.opening import headlines, scope
from decrement.outputs.report.view import View
from decrement.outputs.writers.text import xml_text

if TYPE_CHECKING:
    from jinja2 import Template

REPORT = "report.html"


def write_report(publication: Publication, folder: Path) -> None:
    """Write the report into a release's folder."""
    (folder / REPORT).write_bytes(render_report(publication).encode())


def render_report(publication: Publication) -> str:
    """The page. It has no script, asks for no other file, and depends on the publication alone."""
    view = View(publication)
    notes = dict.fromkeys([*publication.reconciliation.notes, *publication.notes])
    sections = {title: list(blocks(view)) for title, blocks in SECTIONS.items()}
    page = _template().render(
        title=publication.study.title,
        program=f"decrement {version('decrement')}",
        key=publication.key[:8],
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
