"""The sections in their order. Each gives blocks for what the study ran, or none."""

from collections.abc import Callable, Iterator

from decrement.datasets.report.blocks import Block
from decrement.datasets.report.sections.account import account, provenance
from decrement.datasets.report.sections.exposure import exposure
from decrement.datasets.report.sections.graduation import graduation
from decrement.datasets.report.sections.life_table import life_table
from decrement.datasets.report.sections.listing import listing
from decrement.datasets.report.sections.probabilities import competition, methods
from decrement.datasets.report.sections.rates import rates
from decrement.datasets.report.sections.select import select
from decrement.datasets.report.sections.standard import actual_against_expected, standardised
from decrement.datasets.report.sections.stationary import stationary
from decrement.datasets.report.view import View

SECTIONS: dict[str, Callable[[View], Iterator[Block]]] = {
    "Where every row went": account,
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
