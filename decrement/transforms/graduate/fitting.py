"""Fits and tests the curves of one chunk of groups, on plain arrays.

Results go by the names that they have by lives in the main table, with a part of a cause in the
place of a cause. Their rates are forces a year, also those of an instant.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from decrement.datasets.flags import Flag
from decrement.datasets.table import DIMS
from decrement.models.arrays import Array, Mask
from decrement.models.graduation.adequacy import adequacy, standardised
from decrement.models.graduation.curves import (
    Curves,
    FitStatus,
    beyond_data,
    close_tail,
    limits,
    observed,
    upper_without_events,
)
from decrement.transforms.graduate.batches import Chunk
from decrement.transforms.graduate.methods import Details, Observed, graduate_part, series
from decrement.transforms.graduate.plan import PartPlan, Plan
from decrement.transforms.graduate.spikes import OwnRates, find_spikes, own_rates
from decrement.transforms.graduate.variables import VARIABLES

COVARIANCE = "rate_graduated_covariance"
FLAGS = (
    Flag.TOO_FEW_TO_GRADUATE,
    Flag.GRADUATION_FAILED,
    Flag.GRADUATED_BEYOND_DATA,
    Flag.GRADUATION_HAS_NO_RATE,
)
_AXES = ("group", "calendar", "cause", "age", "other_age")


def output_dims(plan: Plan, *, main_by_lives: bool) -> dict[str, tuple[str, ...]]:
    """The variables that this plan gives, each with its axes as `graduate_chunk` orders them."""
    parts = plan.parts.values()
    smoothed = any(part.keys.method in ("whittaker", "whittaker-2d", "standard") for part in parts)
    names = ["rate_graduated", "rate_graduated_lower", "rate_graduated_upper"]
    names += ["residual", "graduation_edf", "test_statistic", "test_p", "test_cells", "contagion"]
    names += [COVARIANCE] * main_by_lives + ["smoothing_age"] * smoothed
    names += ["smoothing_calendar"] * any(part.is_surface for part in parts)
    names += ["spike"] * any(part.has_infancy or part.instants for part in parts)
    names += ["law_parameter", "law_parameter_se"] if plan.parameters else []
    names += ["law_aic", "law_rank"] if plan.ranked_laws else []
    order = (*_AXES, *plan.labels)
    dims = {name: VARIABLES[name].dims for name in names} | {"flag": DIMS}
    return {name: tuple(sorted(each, key=order.index)) for name, each in dims.items()}


def graduate_chunk(
    chunk: Chunk, plan: Plan, outputs: Mapping[str, Sequence[str]]
) -> tuple[Array, ...]:
    """The `outputs`, which are some `output_dims`."""
    sizes = dict(zip(_AXES, (*chunk.events.shape, chunk.events.shape[-1]), strict=True))
    sizes |= {dimension: len(labels) for dimension, labels in plan.labels.items()}
    results = {
        name: np.full([sizes[dim] for dim in dims], 0.0 if name == COVARIANCE else np.nan)
        for name, dims in outputs.items()
    }
    curves = {name: each.reshape(-1, *each.shape[2:]) for name, each in results.items()}
    _graduate_curves(curves, chunk, plan)
    return tuple(results.values())


def _flags(part: PartPlan, curves: Curves, data: Observed) -> np.ndarray:
    """The mask of the one flag that each cell has, or 0, on (series, age)."""
    rate, outcome = curves.rate, curves.outcome[:, None]
    # A mixed cause need not have events of both kinds.
    missed = np.isnan(rate) & (series(data.events).any(-1, keepdims=True) | (not part.mixed))
    conditions = (
        missed & (outcome == FitStatus.TOO_FEW),
        missed & (outcome == FitStatus.FAILED),
        np.isfinite(rate) & (rate > 0) & beyond_data(series(data.exposure), part.asked),
        np.isinf(rate),
    )
    return np.select(conditions, [flag.mask for flag in FLAGS])


def _graduate_curves(results: dict[str, Array], chunk: Chunk, plan: Plan) -> None:
    """Write the results, whose first axis runs over the groups and periods together."""
    count, parts, ages = results["flag"].shape
    rate, error = np.full((2, count, parts, plan.ages), np.nan)
    # Without a tail to gather, the covariance is summed in its place among the results.
    in_place = COVARIANCE in results and plan.ages == plan.closed
    covariance = results[COVARIANCE] if in_place else np.zeros((count, plan.ages, plan.ages))
    apart = {}
    for place, part in plan.parts.items():
        curves, apart[place], cells, details = _graduate_and_test(chunk, plan, place)
        rate[:, place, part.given] = curves.rate
        error[:, place, part.given] = np.sqrt(curves.variance)
        if COVARIANCE in results:
            covariance[:, part.given, part.given] += curves.rate_covariance()
        for name in cells.keys() & results.keys():
            on_table = results[name][:, place, part.given]
            on_table[:] = cells[name][:, : on_table.shape[1]]
        for (name, label), values in details.items():
            target = results[name][:, place]
            if label is not None:
                target = target[:, plan.labels[VARIABLES[name].dims[-1]].index(label)]
            target[:] = values
    if plan.ages > plan.closed:
        rate, error, covariance = close_tail(rate, error, covariance, plan.closed)
        if COVARIANCE in results:
            results[COVARIANCE][:] = covariance
    given = rate.shape[-1]
    rate[np.isinf(rate)] = np.nan
    lower, upper = limits(rate, error)
    events, exposure = (
        each.reshape(count, parts, ages)[..., :given] for each in (chunk.events, chunk.exposure)
    )
    instants = np.ones((parts, 1))
    for place, part in plan.parts.items():
        instants[place] = max(part.instants, 1)
    upper = upper_without_events(rate, upper, *observed(events, exposure / instants))
    for place, own in apart.items():
        if own is not None:
            first = plan.parts[place].given.start
            rows, cells_apart = np.nonzero(own.where[:, : plan.closed - first])
            lower[rows, place, first + cells_apart] = own.lower[rows, cells_apart]
            upper[rows, place, first + cells_apart] = own.upper[rows, cells_apart]
    for end, values in (("", rate), ("_lower", lower), ("_upper", upper)):
        results[f"rate_graduated{end}"][..., :given] = values


def _graduate_and_test(
    chunk: Chunk, plan: Plan, place: int
) -> tuple[Curves, OwnRates | None, dict[str, np.ndarray], Details]:
    """The curves, the rates of their spikes, their variables by age, and those with no age."""
    part, data = plan.parts[place], chunk.of_part(plan, place)
    by_amounts = chunk.events_by_lives is not None
    lives = chunk.of_part(plan, place, by_lives=True) if by_amounts else data
    spikes = find_spikes(part, lives)
    rest = data.without(spikes)
    if by_amounts:
        part, rest = _with_enough_lives(part, rest, lives.events * ~spikes)
    curves, details, exposure = graduate_part(part, plan.time, rest)
    events, expected = series(rest.events), curves.expected(series(exposure))
    tests = adequacy(events, expected, curves.covariance)
    if part.keys.widen_intervals:
        curves = replace(curves, covariance=curves.covariance * tests.widening[:, None, None])
        for name, label in details:
            if name == "law_parameter_se":
                details[name, label] = details[name, label] * np.sqrt(tests.widening)
    own = own_rates(part, plan.time, data, spikes, curves) if spikes.any() else None
    curves = own.laid_on(curves) if own else curves
    details |= {
        ("graduation_edf", None): tests.edf,
        ("test_cells", None): tests.cells,
        ("contagion", None): tests.contagion,
        ("test_statistic", None): tests.statistic,
        ("test_p", None): tests.p_value,
    }
    cells = {
        "residual": standardised(events, expected),
        "flag": _flags(part, curves, data),
        "spike": np.where(np.isnan(curves.log_rate), np.nan, series(spikes)),
    }
    return curves, own, cells, details


def _with_enough_lives(part: PartPlan, data: Observed, counts: Array) -> tuple[PartPlan, Observed]:
    """`min_events` counts lives, whatever their amounts."""
    total = counts.sum((1, 2) if part.is_surface else 2, keepdims=True)
    enough: Mask = total >= part.keys.min_events
    return replace(part, keys=part.keys.model_copy(update={"min_events": 0})), data.only(enough)
