"""The graduation of a block of groups, on plain arrays."""

import numpy as np

from decrement.datasets.flags import Flag
from decrement.datasets.table import DIMS
from decrement.models.arrays import Array, Mask
from decrement.models.graduation.adequacy import TESTS, adequacy, standardised
from decrement.models.graduation.curves import Curves, Outcome, beyond_data, limits, observed
from decrement.models.graduation.open_class import close_tail
from decrement.transforms.graduate.methods import Details, graduate_cause, widened
from decrement.transforms.graduate.plan import CausePlan, Plan
from decrement.transforms.graduate.variables import VARIABLES

COVARIANCE = "rate_graduated_covariance"
FLAGS = (
    Flag.TOO_FEW_TO_GRADUATE,
    Flag.GRADUATION_FAILED,
    Flag.GRADUATED_BEYOND_DATA,
    Flag.GRADUATION_HAS_NO_RATE,
)
# Enough curves to spread the cost of a call, and few enough that their covariances stay small.
CURVES_AT_ONCE = 300
_AXES = ("group", "calendar", "cause", "age", "other_age")


def extra_labels(plan: Plan) -> dict[str, list[str]]:
    """Labels along the dimensions that graduation adds."""
    labels = {"test": list(TESTS), "parameter": plan.parameters, "law": plan.ranked_laws}
    return {dimension: each for dimension, each in labels.items() if each}


def output_dims(plan: Plan) -> dict[str, tuple[str, ...]]:
    """The variables that this plan gives, each with its axes as `graduate_block` orders them."""
    methods = {cause.keys.method for cause in plan.causes.values()}
    names = ["rate_graduated", "rate_graduated_lower", "rate_graduated_upper", COVARIANCE]
    names += ["residual", "graduation_edf", "test_statistic", "test_p", "test_cells", "contagion"]
    names += ["smoothing_age"] if methods & {"whittaker", "whittaker-2d"} else []
    names += ["smoothing_calendar"] if "whittaker-2d" in methods else []
    names += ["law_parameter", "law_parameter_se"] if plan.parameters else []
    names += ["law_aic", "law_rank"] if plan.ranked_laws else []
    order = (*_AXES, *extra_labels(plan))
    dims = {name: VARIABLES[name].dims for name in names} | {"flag": DIMS}
    return {name: tuple(sorted(each, key=order.index)) for name, each in dims.items()}


def graduate_block(events: Array, exposure: Array, plan: Plan) -> tuple[np.ndarray, ...]:
    """The `output_dims`, from events on (group, calendar, cause, age) and their exposure."""
    sizes = dict(zip(_AXES, (*events.shape, events.shape[-1]), strict=True))
    sizes |= {dimension: len(labels) for dimension, labels in extra_labels(plan).items()}
    results: dict[str, np.ndarray] = {
        name: np.full([sizes[dim] for dim in dims], np.int32(0) if name == "flag" else np.nan)
        for name, dims in output_dims(plan).items()
    }
    step = max(1, CURVES_AT_ONCE // len(plan.time))
    for first in range(0, len(events), step):
        part = slice(first, first + step)
        series = {
            name: values[part].reshape(-1, *values.shape[2:]) for name, values in results.items()
        }
        _fill(series, events[part], exposure[part], plan)
    return tuple(results.values())


def fitted_data(
    plan: Plan, cause: CausePlan, events: Array, exposure: Array
) -> tuple[Array, Array]:
    """Events and exposure at the ages that the cause is given at; 0 where it is not fitted."""
    padding = [(0, 0)] * (events.ndim - 1) + [(0, plan.ages - plan.closed)]
    events, exposure = (
        np.pad(values[..., : plan.closed], padding)[..., cause.given]
        for values in (events, exposure)
    )
    return observed(events, exposure * cause.fitted)


def _flags(curves: Curves, exposure: Array, asked: Mask) -> np.ndarray:
    """The flags of graduated cells, on (series, age)."""
    rate, outcome = curves.rate, curves.outcome[:, None]
    conditions = (
        np.isnan(rate) & (outcome == Outcome.TOO_FEW),
        np.isnan(rate) & (outcome == Outcome.FAILED),
        np.isfinite(rate) & beyond_data(exposure, asked),
        np.isinf(rate),
    )
    return np.select(conditions, [flag.mask for flag in FLAGS]).astype(np.int32)


def _fill(results: dict[str, np.ndarray], events: Array, exposure: Array, plan: Plan) -> None:
    """Write the results, whose first axis runs over the groups and periods together."""
    count, causes, ages = results["flag"].shape
    rate, error = np.full((2, count, causes, plan.ages), np.nan)
    covariance = np.zeros((count, plan.ages, plan.ages))
    labels = extra_labels(plan)
    for place, cause in plan.causes.items():
        data = fitted_data(plan, cause, events[:, :, place], exposure)
        curves, cells, details = _graduate_and_test(cause, plan.time, *data)
        rate[:, place, cause.given] = curves.rate
        error[:, place, cause.given] = np.sqrt(curves.variance)
        covariance[:, cause.given, cause.given] += curves.rate_covariance()
        for name, values in cells.items():
            on_table = results[name][:, place, cause.given]
            on_table[:] = values[:, : on_table.shape[1]]
        for (name, label), values in details.items():
            target = results[name][:, place]
            if label is not None:
                target = target[:, labels[VARIABLES[name].dims[-1]].index(label)]
            target[:] = values
    if plan.ages > plan.closed:
        rate, error, covariance = close_tail(rate, error, covariance, plan.closed)
    given = rate.shape[-1]
    rate[np.isinf(rate)] = np.nan
    results["rate_graduated"][..., :given] = rate
    for side, limit in zip(("lower", "upper"), limits(rate, error), strict=True):
        results[f"rate_graduated_{side}"][..., :given] = limit
    results[COVARIANCE][:] = np.pad(covariance, [(0, 0), (0, ages - given), (0, ages - given)])


def _graduate_and_test(
    cause: CausePlan, time: Array, events: Array, exposure: Array
) -> tuple[Curves, dict[str, np.ndarray], Details]:
    graduated = graduate_cause(cause, time, events, exposure)
    events, exposure = (values.reshape(-1, values.shape[-1]) for values in (events, exposure))
    expected = graduated.curves.expected(exposure)
    tests = adequacy(events, expected, graduated.curves.covariance)
    if cause.keys.widen_intervals:
        graduated = widened(graduated, tests.contagion)
    details = graduated.details | {
        ("graduation_edf", None): tests.edf,
        ("test_cells", None): tests.cells,
        ("contagion", None): tests.contagion,
        ("test_statistic", None): tests.statistic,
        ("test_p", None): tests.p_value,
    }
    cells = {
        "residual": standardised(events, expected),
        "flag": _flags(graduated.curves, exposure, cause.asked),
    }
    return graduated.curves, cells, details
