"""Fits and tests the curves of one chunk of groups, on plain arrays.

One cause's events and exposure are on (group, calendar, age).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from decrement.datasets.flags import Flag
from decrement.datasets.table import DIMS
from decrement.models.arrays import Array, Mask
from decrement.models.graduation.adequacy import TESTS, adequacy, standardised
from decrement.models.graduation.curves import (
    Curves,
    FitStatus,
    beyond_data,
    close_tail,
    limits,
    observed,
    splice,
)
from decrement.models.graduation.whittaker import whittaker, whittaker_surface
from decrement.models.laws import LAWS
from decrement.models.laws.fit import LawFit, best_curves, fit_law, ranks
from decrement.transforms.graduate.plan import OLD_AGE, CausePlan, Plan, parameter_labels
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
# Values for each series, by variable and by label along that variable's own dimension, if any.
Details = dict[tuple[str, str | None], Array]
# A curve for each group and period in turn, and what the method has to tell about each.
Graduated = tuple[Curves, Details]


def extra_labels(plan: Plan) -> dict[str, list[str]]:
    """Labels along the dimensions that graduation adds."""
    labels = {"test": list(TESTS), "parameter": plan.parameters, "law": plan.ranked_laws}
    return {dimension: each for dimension, each in labels.items() if each}


def output_dims(plan: Plan) -> dict[str, tuple[str, ...]]:
    """The variables that this plan gives, each with its axes as `graduate_chunk` orders them."""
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


def graduate_chunk(events: Array, exposure: Array, plan: Plan) -> tuple[Array, ...]:
    """The `output_dims`, from events on (group, calendar, cause, age) and their exposure."""
    sizes = dict(zip(_AXES, (*events.shape, events.shape[-1]), strict=True))
    sizes |= {dimension: len(labels) for dimension, labels in extra_labels(plan).items()}
    results = {
        name: np.full([sizes[dim] for dim in dims], np.nan)
        for name, dims in output_dims(plan).items()
    }
    step = max(1, CURVES_AT_ONCE // len(plan.time))
    for first in range(0, len(events), step):
        part = slice(first, first + step)
        series = {
            name: values[part].reshape(-1, *values.shape[2:]) for name, values in results.items()
        }
        _graduate_curves(series, events[part], exposure[part], plan)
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
    """The mask of the one flag that each cell has, or 0, on (series, age)."""
    rate, outcome = curves.rate, curves.outcome[:, None]
    conditions = (
        np.isnan(rate) & (outcome == FitStatus.TOO_FEW),
        np.isnan(rate) & (outcome == FitStatus.FAILED),
        np.isfinite(rate) & beyond_data(exposure, asked),
        np.isinf(rate),
    )
    return np.select(conditions, [flag.mask for flag in FLAGS])


def _graduate_curves(results: dict[str, Array], events: Array, exposure: Array, plan: Plan) -> None:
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
    """The curves, their variables by age, and those that have no age."""
    curves, details = graduate_cause(cause, time, events, exposure)
    events, exposure = _series(events), _series(exposure)
    expected = curves.expected(exposure)
    tests = adequacy(events, expected, curves.covariance)
    if cause.keys.widen_intervals:
        curves = replace(curves, covariance=curves.covariance * tests.widening[:, None, None])
        for name, label in details:
            if name == "law_parameter_se":
                details[name, label] = details[name, label] * np.sqrt(tests.widening)
    details |= {
        ("graduation_edf", None): tests.edf,
        ("test_cells", None): tests.cells,
        ("contagion", None): tests.contagion,
        ("test_statistic", None): tests.statistic,
        ("test_p", None): tests.p_value,
    }
    flags = _flags(curves, exposure, cause.asked)
    return curves, {"residual": standardised(events, expected), "flag": flags}, details


def graduate_cause(plan: CausePlan, time: Array, events: Array, exposure: Array) -> Graduated:
    """Curves at the plan's ages, from data that are 0 outside the ages to be fitted."""
    young, details = _FITS[plan.keys.method](plan, time, events, exposure)
    if not plan.old.any():
        return young, details
    name = plan.keys.old_age_law
    shared = _series(exposure * plan.old_fitted)
    old = _fit(name, plan, events, shared)
    curves = splice(young, old.curves(plan.middle), plan.old, shared)
    return curves, details | _parameters(name, old, OLD_AGE)


def _along_age(plan: CausePlan, time: Array, events: Array, exposure: Array) -> Graduated:
    keys = plan.keys
    curves, smoothing = whittaker(
        plan.middle,
        _series(events),
        _series(exposure),
        order=keys.order,
        smoothing=keys.smoothing,
        min_events=keys.min_events,
    )
    return curves, {("smoothing_age", None): smoothing}


def _surface(plan: CausePlan, time: Array, events: Array, exposure: Array) -> Graduated:
    keys = plan.keys
    surfaces = [
        whittaker_surface(
            plan.middle,
            time,
            *group,
            order=(keys.order, keys.calendar_order),
            smoothing=(keys.smoothing, keys.calendar_smoothing),
            min_events=keys.min_events,
        )
        for group in zip(events, exposure, strict=True)
    ]
    along_age, along_time = np.concatenate([used for _, used in surfaces]).T
    details: Details = {
        ("smoothing_age", None): along_age,
        ("smoothing_calendar", None): along_time,
    }
    return Curves.joined([curves for curves, _ in surfaces]), details


def _law(plan: CausePlan, time: Array, events: Array, exposure: Array) -> Graduated:
    fit = _fit(plan.keys.method, plan, events, exposure)
    return fit.curves(plan.middle), _parameters(plan.keys.method, fit)


def _best_law(plan: CausePlan, time: Array, events: Array, exposure: Array) -> Graduated:
    fits = [_fit(name, plan, events, exposure) for name in plan.keys.laws]
    details: Details = {}
    for name, fit, rank in zip(plan.keys.laws, fits, ranks(fits), strict=True):
        details |= _parameters(name, fit) | {("law_aic", name): fit.aic, ("law_rank", name): rank}
    return best_curves(fits, plan.middle), details


_FITS: dict[str, Callable[[CausePlan, Array, Array, Array], Graduated]] = {
    "whittaker": _along_age,
    "whittaker-2d": _surface,
    "best": _best_law,
    **dict.fromkeys(LAWS, _law),
}


def _fit(name: str, plan: CausePlan, events: Array, exposure: Array) -> LawFit:
    return fit_law(
        LAWS[name], plan.middle, _series(events), _series(exposure), min_events=plan.keys.min_events
    )


def _parameters(name: str, fit: LawFit, prefix: str = "") -> Details:
    details: Details = {}
    for place, label in enumerate(parameter_labels(name, prefix)):
        details["law_parameter", label] = fit.parameters[:, place]
        details["law_parameter_se", label] = fit.standard_errors[:, place]
    return details


def _series(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1])


def fit_lazily(
    function: Callable[..., Any],
    events: xr.DataArray,
    exposure: xr.DataArray,
    takes: Sequence[str],
    gives: Sequence[Sequence[str]],
    sizes: dict[str, int],
) -> tuple[xr.DataArray, ...]:
    """Apply a fit to each chunk, with BLAS held to one thread in whichever process runs it.

    It `takes` these last axes of the events, and the same less `cause` of the exposure. It `gives`
    a result on each list of last axes, and `sizes` are the lengths of the axes that are new.
    """
    return xr.apply_ufunc(
        partial(_on_one_thread, function),
        events,
        exposure,
        input_core_dims=[takes, [dim for dim in takes if dim != "cause"]],
        output_core_dims=gives,
        dask="parallelized",
        output_dtypes=[float] * len(gives),
        dask_gufunc_kwargs={"output_sizes": sizes},
    )


def _on_one_thread(function: Callable[..., Any], *arrays: Array) -> Any:
    with _libraries().limit(limits=1, user_api="blas"):
        return function(*arrays)


@cache
def _libraries() -> ThreadpoolController:
    """Finding the loaded libraries takes longer than a small fit, so it is done once."""
    return ThreadpoolController()
