"""One cause's graduation by the method that its keys name. Data are on (group, calendar, age)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from decrement.models.arrays import Array
from decrement.models.graduation.curves import Curves, splice
from decrement.models.graduation.whittaker import whittaker, whittaker_surface
from decrement.models.laws import LAWS
from decrement.models.laws.fit import LawFit, fit_law
from decrement.models.laws.ranking import best_curves, ranks
from decrement.transforms.graduate.plan import OLD_AGE, CausePlan, parameter_labels

# Values for each series, by variable and by label along that variable's own dimension, if any.
Details = dict[tuple[str, str | None], Array]


@dataclass(frozen=True)
class Graduated:
    """A curve for each group and period in turn, and what the method has to tell about each."""

    curves: Curves
    details: Details = field(default_factory=dict)


def graduate_cause(plan: CausePlan, time: Array, events: Array, exposure: Array) -> Graduated:
    """Curves at the plan's ages, from data that are 0 outside the ages to be fitted."""
    young = METHODS[plan.keys.method](plan, time, events, exposure)
    if not plan.old.any():
        return young
    name = plan.keys.old_age_law
    shared = _series(exposure * plan.old_fitted)
    old = _fit(name, plan, events, shared)
    curves = splice(young.curves, old.curves(plan.middle), plan.old, shared)
    return Graduated(curves, young.details | _parameters(name, old, OLD_AGE))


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
    return Graduated(curves, {("smoothing_age", None): smoothing})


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
    smoothing = np.concatenate([used for _, used in surfaces])
    return Graduated(
        Curves.joined([curves for curves, _ in surfaces]),
        {("smoothing_age", None): smoothing[:, 0], ("smoothing_calendar", None): smoothing[:, 1]},
    )


def _law(plan: CausePlan, time: Array, events: Array, exposure: Array) -> Graduated:
    fit = _fit(plan.keys.method, plan, events, exposure)
    return Graduated(fit.curves(plan.middle), _parameters(plan.keys.method, fit))


def _best_law(plan: CausePlan, time: Array, events: Array, exposure: Array) -> Graduated:
    fits = [_fit(name, plan, events, exposure) for name in plan.keys.laws]
    details: Details = {}
    for name, fit, rank in zip(plan.keys.laws, fits, ranks(fits), strict=True):
        details |= _parameters(name, fit) | {("law_aic", name): fit.aic, ("law_rank", name): rank}
    return Graduated(best_curves(fits, plan.middle), details)


METHODS: dict[str, Callable[[CausePlan, Array, Array, Array], Graduated]] = {
    "whittaker": _along_age,
    "whittaker-2d": _surface,
    "best": _best_law,
    **dict.fromkeys(LAWS, _law),
}


def widened(graduated: Graduated, contagion: Array) -> Graduated:
    """The graduation with its variances multiplied by 1 + contagion, where that is above 1."""
    factor = 1 + np.fmax(contagion, 0)
    covariance = graduated.curves.covariance * factor[:, None, None]
    details = {
        key: values * np.sqrt(factor) if key[0] == "law_parameter_se" else values
        for key, values in graduated.details.items()
    }
    return Graduated(replace(graduated.curves, covariance=covariance), details)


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
