"""How well the graduation fits: residuals, tests, and the laws' parameters."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from decrement.outputs.report.blocks import Alert, Block, Table, TableCell
from decrement.outputs.report.charts import ChartAxis, Figure, Mark, figure
from decrement.outputs.report.excerpt import Excerpt
from decrement.outputs.text import MISSING, fixed, significant

SIGNIFICANCE = 0.05


def graduation(excerpt: Excerpt) -> Iterator[Block]:
    """The evidence for and against each curve shown."""
    for weight, by in (("", ""), ("_amount", " by amounts")):
        if f"residual{weight}" in excerpt:
            yield _residuals(excerpt, weight, by)
        if f"test_p{weight}" in excerpt:
            yield _tests(excerpt, weight, by)
        if f"select_test_p{weight}" in excerpt:
            yield _select_tests(excerpt, weight, by)
        if f"law_parameter{weight}" in excerpt:
            yield from _parameters(excerpt, weight, by)


def _residuals(excerpt: Excerpt, weight: str, by: str) -> Figure:
    first, last = excerpt.ages[0] - 1, excerpt.ages[-1] + 1
    x, y = np.array([(first, -2), (last, -2), (last, np.nan), (first, 2), (last, 2)]).T
    limits = Mark("guide", x, y, None, "grey")

    def marks(group: str, cause: str) -> list[Mark]:
        residual = excerpt.at(f"residual{weight}", group, cause)
        far = abs(residual) > 2
        return [
            limits,
            Mark("stems", excerpt.ages, residual, 0 * residual, "grey"),
            Mark("dots", excerpt.ages, np.where(far, np.nan, residual), None, "c0", "within ±2"),
            Mark("dots", excerpt.ages, np.where(far, residual, np.nan), None, "c1", "beyond ±2"),
        ]

    return figure(
        f"Residuals{by}{excerpt.when}",
        "Events less fitted events, over their standard deviation. About 19 in 20 should lie "
        "between the dotted lines, with no long run on one side of 0. Where few events are "
        "expected, a single one gives a large residual.",
        excerpt.by_cause_and_group(marks),
        excerpt.age_axis,
        ChartAxis("Standard deviations", include=(-3, 3)),
    )


def _tests(excerpt: Excerpt, weight: str, by: str) -> Table:
    curves = list(product(excerpt.causes, excerpt.groups))
    p_values = np.array([excerpt.at(f"test_p{weight}", group, cause) for cause, group in curves])
    freedom = [
        fixed(excerpt.at(f"graduation_edf{weight}", group, cause).item(), 1)
        for cause, group in curves
    ]
    tests = zip(excerpt.table["test"].values, p_values.T, strict=True)
    return Table(
        f"Tests of the graduation{by}{excerpt.when}",
        [
            ("Curve", [excerpt.name(*curve) or "all" for curve in curves]),
            ("Verdict", list(map(_tests_passed, p_values))),
            ("Degrees of\nfreedom", freedom),
            *((test.capitalize(), list(map(_p_value, each))) for test, each in tests),
        ],
        f"Each figure under a test is its p-value, and one below {SIGNIFICANCE} fails. A sound "
        "curve fails one test in twenty by chance. A dash is a test that had too few events, or is "
        "withheld. The degrees of freedom are those that the fit spends.",
    )


def _select_tests(excerpt: Excerpt, weight: str, by: str) -> Table:
    curves = list(product(excerpt.causes, excerpt.groups))
    p_values = np.array([excerpt.at(f"select_test_p{weight}", g, cause) for cause, g in curves])
    tests = zip(excerpt.table["test"].values, np.moveaxis(p_values, -1, 0), strict=True)
    return Table(
        f"Tests of the select graduation{by}",
        [
            ("Table", [excerpt.name(*curve) or "all" for curve in curves]),
            *((test.capitalize(), list(map(_tests_passed, each))) for test, each in tests),
        ],
        f"Each test is made at each duration, and fails with a p-value below {SIGNIFICANCE}. A "
        "sound table fails one test in twenty by chance.",
    )


def _p_value(p: float) -> TableCell:
    text = "<0.001" if p < 0.001 else fixed(p, 3)
    return Alert(text) if p < SIGNIFICANCE else text


def _tests_passed(p_values: np.ndarray) -> TableCell:
    made, failed = np.isfinite(p_values).sum(), (p_values < SIGNIFICANCE).sum()
    if failed:
        return Alert(f"fails {failed} of {made}")
    return f"passes {made} of {made}" if made else MISSING


def _parameters(excerpt: Excerpt, weight: str, by: str) -> Iterator[Table]:
    rows = [
        (excerpt.name(cause, group) or "all", parameter, significant(value, 5), significant(error))
        for cause, group in product(excerpt.causes, excerpt.groups)
        for parameter, value, error in zip(
            excerpt.table["parameter"].values,
            excerpt.at(f"law_parameter{weight}", group, cause),
            excerpt.at(f"law_parameter{weight}_se", group, cause),
            strict=True,
        )
        if np.isfinite(value)
    ]
    if rows:
        headings = ("Curve", "Law and parameter", "Estimate", "Standard error")
        columns = list(zip(headings, zip(*rows, strict=True), strict=True))
        yield Table(
            f"Fitted laws{by}{excerpt.when}",
            columns,
            f"Parameters are for {excerpt.scale} in years.",
        )
