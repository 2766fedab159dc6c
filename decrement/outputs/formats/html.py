"""`report.html`: one offline page for the person who signs the table."""

from functools import cache
from pathlib import Path

import jinja2

from decrement.outputs.publication import PROGRAM, Publication
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.report.sections import SECTIONS
from decrement.outputs.report.sections.headlines import headlines, scope
from decrement.outputs.text import xml_text

REPORT = "report.html"


def write(publication: Publication, folder: Path) -> None:
    """Write the report into a release's folder."""
    (folder / REPORT).write_bytes(render_report(publication).encode())


def render_report(publication: Publication) -> str:
    """The page. It has no script, asks for no other file, and depends on the publication alone."""
    excerpt = Excerpt(publication)
    notes = publication.all_notes
    sections = {title: list(blocks(excerpt)) for title, blocks in SECTIONS.items()}
    page = _template().render(
        title=publication.study.title,
        program=PROGRAM,
        key=publication.key[:8],
        scope=scope(excerpt),
        headlines=headlines(excerpt),
        warnings=[note for note in notes if note.warning],
        findings=[note for note in notes if not note.warning],
        left_out=excerpt.left_out(),
        sections={title: blocks for title, blocks in sections.items() if blocks},
    )
    return xml_text(page)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("decrement.outputs.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html")
