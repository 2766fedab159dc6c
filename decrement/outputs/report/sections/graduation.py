"""How well the graduation fits: residuals, the tests' verdicts, and the laws' parameters."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from decrement.outputs.report.blocks import Alert, Block, Cell, Table
from decrement.outputs.report.figures import Figure, figure
from decrement.outputs.report.marks import Mark
from decrement.outputs.report.numbers import MISSING, fixed, significant
from decrement.outputs.report.scales import Axis
from decrement.outputs.report.view import View

LEVEL = 0.05


def graduation(view: View) -> Iterator[Block]:
    """The evidence for and against each curve shown."""
    if "residual" not in view:
        return
    yield _residuals(view)
    yield _tests(view)
    if "law_parameter" in view:
        yield from _parameters(view)


def _residuals(view: View) -> Figure:
    first, last = view.ages[0] - 1, view.ages[-1] + 1
    x, y = np.array([(first, -2), (last, -2), (last, np.nan), (first, 2), (last, 2)]).T
    limits = Mark("guide", x, y, None, "grey")

    def marks(group: str, cause: str) -> list[Mark]:
        residual = view.at("residual", group, cause)
        far = abs(residual) > 2
        return [
            limits,
            Mark("stems", view.ages, residual, 0 * residual, "grey"),
            Mark("dots", view.ages, np.where(far, np.nan, residual), None, "c0", "within ±2"),
            Mark("dots", view.ages, np.where(far, residual, np.nan), None, "c1", "beyond ±2"),
        ]

    return figure(
        f"Residuals{view.when}",
        "Events less fitted events, over the square root of the fitted. About 19 in 20 should lie "
        "between the dotted lines, with no long run on one side of 0. Where few events are "
        "expected, a single one gives a large residual.",
        view.by_cause_and_group(marks),
        view.age_axis,
        Axis("Standard deviations", include=(-3, 3)),
    )


def _tests(view: View) -> Table:
    curves = list(product(view.causes, view.groups))
    p_values = np.array([view.at("test_p", group, cause) for cause, group in curves])
    freedom = [fixed(view.at("graduation_edf", group, cause).item(), 1) for cause, group in curves]
    tests = zip(view.table["test"].values, p_values.T, strict=True)
    return Table(
        f"Tests of the graduation{view.when}",
        [
            ("Curve", [view.name(*curve) or "all" for curve in curves]),
            ("Verdict", list(map(_verdict, p_values))),
            ("Degrees of\nfreedom", freedom),
            *((test.capitalize(), list(map(_p_value, each))) for test, each in tests),
        ],
        f"Each figure under a test is its p-value, and one below {LEVEL} fails. A sound curve "
        "fails one test in twenty by chance. A dash is a test that had too few events, or is "
        "withheld. The degrees of freedom are those that the fit spends.",
    )


def _p_value(p: float) -> Cell:
    text = "<0.001" if p < 0.001 else fixed(p, 3)
    return Alert(text) if p < LEVEL else text


def _verdict(p_values: np.ndarray) -> Cell:
    made, failed = np.isfinite(p_values).sum(), (p_values < LEVEL).sum()
    if failed:
        return Alert(f"fails {failed} of {made}")
    return f"passes {made} of {made}" if made else MISSING


def _parameters(view: View) -> Iterator[Table]:
    rows = [
        (view.name(cause, group) or "all", parameter, significant(value, 5), significant(error))
        for cause, group in product(view.causes, view.groups)
        for parameter, value, error in zip(
            view.table["parameter"].values,
            view.at("law_parameter", group, cause),
            view.at("law_parameter_se", group, cause),
            strict=True,
        )
        if np.isfinite(value)
    ]
    if rows:
        headings = ("Curve", "Law and parameter", "Estimate", "Standard error")
        columns = list(zip(headings, zip(*rows, strict=True), strict=True))
        yield Table(f"Fitted laws{view.when}", columns, "Parameters are for age in years.")
