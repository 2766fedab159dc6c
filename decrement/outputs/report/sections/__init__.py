"""The sections in their order. Each gives blocks for what the study ran, or none."""

from collections.abc import Callable, Iterator

from decrement.outputs.report.blocks import Block
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.report.sections.graduation import graduation
from decrement.outputs.report.sections.life_table import life_table
from decrement.outputs.report.sections.probabilities import competition, listing, methods
from decrement.outputs.report.sections.provenance import provenance, row_counts
from decrement.outputs.report.sections.rates import exposure, rates, select
from decrement.outputs.report.sections.standard import actual_against_expected, standardised
from decrement.outputs.report.sections.stationary import stationary

SECTIONS: dict[str, Callable[[Excerpt], Iterator[Block]]] = {
    "Where every row went": row_counts,
    "Exposure": exposure,
    "Rates": rates,
    "The select period": select,
    "Residuals and tests": graduation,
    "Methods compared": methods,
    "Independent against dependent": competition,
    "Survivors and causes": life_table,
    "Actual against expected": actual_against_expected,
    "Standardised rates": standardised,
    "The stationary population": stationary,
    "The table": listing,
    "Provenance": provenance,
}
