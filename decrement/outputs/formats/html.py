"""`report.html`: one offline page for the person who signs the table."""

import base64
import hashlib
import zlib
from contextlib import suppress
from importlib.resources import files
from importlib.util import cache_from_source
from pathlib import Path

import jinja2

from decrement.outputs.publication import PROGRAM, Publication
from decrement.outputs.report.blocks import worth_showing
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.report.explorer import explorer
from decrement.outputs.report.sections.forecast import forecast
from decrement.outputs.report.sections.graduation import graduation
from decrement.outputs.report.sections.headlines import compared_with, headlines, scope
from decrement.outputs.report.sections.indicators import indicators
from decrement.outputs.report.sections.life_table import expectancy, life_table, survival
from decrement.outputs.report.sections.probabilities import competition, listing, methods
from decrement.outputs.report.sections.provenance import provenance, row_counts
from decrement.outputs.report.sections.ranking import ranking
from decrement.outputs.report.sections.rates import exposure, rates
from decrement.outputs.report.sections.select import select
from decrement.outputs.report.sections.standard import actual_against_expected, standardised
from decrement.outputs.report.sections.stationary import stationary
from decrement.outputs.report.sections.values import present_values
from decrement.outputs.text import xml_text

REPORT = "report.html"
SECTIONS = {
    "Actual against expected": actual_against_expected,
    "Survival and incidence": survival,
    "Life expectancy": expectancy,
    "Standardised rates": standardised,
    "Present values": present_values,
    "Groups ranked": ranking,
    "Where every row went": row_counts,
    "The select period": select,
    "Exposure": exposure,
    "Rates": rates,
    "Residuals and tests": graduation,
    "Methods compared": methods,
    "Independent against dependent": competition,
    "Survivors and causes": life_table,
    "The stationary population": stationary,
    "The forecast": forecast,
    "The table": listing,
    "The figures released": indicators,
    "Provenance": provenance,
}
# The others draw along age, which would join classes that lie far apart.
_OF_SOME_AGES = (actual_against_expected, expectancy, standardised, ranking, indicators, provenance)
_SCRIPTS = ("unpack.js", "pointer.js", "blocks.js", "pivot.js", "explorer.js")


class _CompiledTemplates(jinja2.BytecodeCache):
    """Keeps them beside the package's own byte code, where that can be written."""

    _FOLDER = Path(cache_from_source(__file__)).parent

    def load_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with suppress(OSError):
            self._store().load_bytecode(bucket)

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with suppress(OSError):
            self._store().dump_bytecode(bucket)

    def _store(self) -> jinja2.BytecodeCache:
        # The options that they are compiled with stand in this file.
        version = f"{jinja2.__version__}-{zlib.crc32(Path(__file__).read_bytes())}"
        return jinja2.FileSystemBytecodeCache(str(self._FOLDER), f"%s.jinja-{version}")


_TEMPLATES = jinja2.Environment(
    bytecode_cache=_CompiledTemplates(),
    loader=jinja2.PackageLoader("decrement.outputs.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    optimized=False,  # it takes longer than it saves on one page
)


def write(publication: Publication, folder: Path) -> None:
    """Write the report into a release's folder."""
    (folder / REPORT).write_bytes(render_report(publication).encode())


def render_report(publication: Publication) -> str:
    """The page. It asks for no other file, and depends on the publication alone."""
    excerpt = Excerpt(publication)
    notes = publication.all_notes
    sections = {
        title: worth_showing(blocks(excerpt))
        for title, blocks in SECTIONS.items()
        if not publication.study.publish.at_ages or blocks in _OF_SOME_AGES
    }
    templates = files("decrement.outputs.report") / "templates"
    script = "\n".join((templates / name).read_text("utf-8") for name in _SCRIPTS)
    page = _TEMPLATES.get_template("report.html").render(
        title=publication.study.title,
        program=PROGRAM,
        key=publication.key[:8],
        scope=scope(excerpt),
        headlines=headlines(excerpt),
        previous=compared_with(excerpt),
        explorer=explorer(excerpt),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        warnings=[note for note in notes if note.warning],
        findings=[note for note in notes if not note.warning],
        left_out=excerpt.left_out(),
        sections={title: blocks for title, blocks in sections.items() if blocks},
    )
    return xml_text(page)
