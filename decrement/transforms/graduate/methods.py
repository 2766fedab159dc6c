"""The methods, each of which fits one part of a cause on (group, period, age)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from decrement.models.arrays import Array, Mask, quotient
from decrement.models.graduation.counts import exposure_at_instant, force_of_share
from decrement.models.graduation.curves import Curves, observed, splice
from decrement.models.graduation.spikes import stretched_childhood
from decrement.models.graduation.whittaker import whittaker, whittaker_surface
from decrement.models.laws import LAWS
from decrement.models.laws.fit import LawFit, best_curves, fit_law, ranks
from decrement.transforms.graduate.plan import OLD_AGE, PartPlan, parameter_labels

# Values for each series, by variable and by label along that variable's own dimension, if any.
Details = dict[tuple[str, str | None], Array]
# A curve for each group and period in turn, and what the method has to tell about each.
Graduated = tuple[Curves, Details]


@dataclass(frozen=True)
class Observed:
    """Events and exposure, or the lives at risk at an instant; 0 where they are not fitted."""

    events: Array
    exposure: Array
    standard: Array | None = None
    first_is_spike: Mask | None = None
    """By group: whether the first class was left out of every period as a spike."""

    def only(self, cells: Mask) -> "Observed":
        """The data of these cells alone."""
        events, exposure = observed(self.events, self.exposure * cells)
        return replace(self, events=events, exposure=exposure)

    def without(self, spikes: Mask) -> "Observed":
        """The data that a curve is to go through."""
        return replace(self.only(~spikes), first_is_spike=np.logical_and.reduce(spikes[..., 0], -1))


def graduate_part(plan: PartPlan, time: Array, data: Observed) -> tuple[Curves, Details, Array]:
    """Curves of the force at the plan's ages, their details, and the exposure that was fitted."""
    if not plan.instants:
        return *_spliced(plan, time, data), data.exposure
    rate = None
    for _ in range(2):
        exposure = exposure_of(plan, data, rate)
        curves, details = _spliced(plan, time, replace(data, exposure=exposure))
        rate = curves.rate.reshape(exposure.shape)
    return curves, details, exposure


def exposure_of(plan: PartPlan, data: Observed, rate: Array | None = None) -> Array:
    """The exposure in years. That of an instant depends on the rate, by default the crude one."""
    if not plan.instants:
        return data.exposure
    force = force_of_share(quotient(data.events, data.exposure + (data.events >= data.exposure)))
    if rate is not None:
        force = np.where(np.isnan(rate), force, rate / plan.instants)
    return exposure_at_instant(data.events, data.exposure, np.nan_to_num(force)) / plan.instants


def series(values: np.ndarray) -> np.ndarray:
    """The values with one row for each curve."""
    return values.reshape(-1, values.shape[-1])


def _spliced(plan: PartPlan, time: Array, data: Observed) -> Graduated:
    young, details = _FITS[plan.keys.method](plan, time, data)
    if not plan.old.any():
        return young, details
    name, shared = plan.keys.old_age_law, data.only(plan.old_fitted)
    old = _fit(name, plan, shared)
    curves = splice(young, old.curves(plan.middle), plan.old, series(shared.exposure))
    return curves, details | _parameters(name, old, OLD_AGE)


def _along_age(plan: PartPlan, time: Array, data: Observed) -> Graduated:
    keys = plan.keys
    curves, smoothing = whittaker(
        plan.middle,
        series(data.events),
        series(data.exposure),
        order=keys.order,
        smoothing=keys.smoothing,
        min_events=keys.min_events,
    )
    return curves, {("smoothing_age", None): smoothing}


def _surface(plan: PartPlan, time: Array, data: Observed) -> Graduated:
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
        for group in zip(data.events, data.exposure, strict=True)
    ]
    along_age, along_time = np.concatenate([used for _, used in surfaces]).T
    details: Details = {
        ("smoothing_age", None): along_age,
        ("smoothing_calendar", None): along_time,
    }
    return Curves.joined([curves for curves, _ in surfaces]), details


def _ratio_to_standard(plan: PartPlan, time: Array, data: Observed) -> Graduated:
    """Actual over expected, under first differences: the smoothest such ratio is one constant."""
    assert data.standard is not None
    flat = replace(plan, keys=plan.keys.model_copy(update={"order": 1, "calendar_order": 1}))
    expected = Observed(data.events, data.exposure * data.standard)
    ratio, details = (_surface if plan.is_surface else _along_age)(flat, time, expected)
    with np.errstate(divide="ignore"):
        return replace(ratio, log_rate=ratio.log_rate + np.log(series(data.standard))), details


def _law(plan: PartPlan, time: Array, data: Observed) -> Graduated:
    fit = _fit(plan.keys.method, plan, data)
    return fit.curves(plan.middle), _parameters(plan.keys.method, fit)


def _best_law(plan: PartPlan, time: Array, data: Observed) -> Graduated:
    fits = [_fit(name, plan, data) for name in plan.keys.laws]
    details: Details = {}
    for name, fit, rank in zip(plan.keys.laws, fits, ranks(fits), strict=True):
        details |= _parameters(name, fit) | {("law_aic", name): fit.aic, ("law_rank", name): rank}
    return best_curves(fits, plan.middle), details


Fit = Callable[[PartPlan, Array, Observed], Graduated]


def _at_attained_age(fit: Fit) -> Fit:
    """A law is for attained age, so each duration of a select table has ages of its own."""

    def by_duration(plan: PartPlan, time: Array, data: Observed) -> Graduated:
        if not plan.select:
            return fit(plan, time, data)
        each = [
            fit(
                replace(plan, middle=plan.middle + duration),
                time,
                Observed(data.events[:, at], data.exposure[:, at]),
            )
            for at, duration in enumerate(time)
        ]
        rows = np.arange(len(data.events) * len(time)).reshape(-1, len(time))
        return _in_order(each, rows.T.ravel())

    return by_duration


def _following_childhood(fit: Fit) -> Fit:
    """Groups with an infant peak are smoothed on a stretched scale, unless the smoothing is set."""

    def by_kind(plan: PartPlan, time: Array, data: Observed) -> Graduated:
        peaked = data.first_is_spike
        if peaked is None or not (plan.has_infancy and peaked.any()) or plan.keys.smoothing:
            return fit(plan, time, data)
        stretched = replace(plan, middle=stretched_childhood(plan.middle))
        each = [
            fit(own, time, Observed(data.events[groups], data.exposure[groups]))
            for own, groups in ((stretched, peaked), (plan, ~peaked))
            if groups.any()
        ]
        rows = np.arange(len(peaked) * len(time)).reshape(-1, len(time))
        return _in_order(each, np.concatenate([rows[peaked], rows[~peaked]]).ravel())

    return by_kind


def _in_order(each: list[Graduated], rows: np.ndarray) -> Graduated:
    """Several fits as one, in which their curves take these rows."""
    curves, order = Curves.joined([curves for curves, _ in each]), np.argsort(rows)
    return (
        Curves(curves.log_rate[order], curves.covariance[order], curves.outcome[order]),
        {key: np.concatenate([own[key] for _, own in each])[order] for key in each[0][1]},
    )


_FITS: dict[str, Fit] = {
    "whittaker": _following_childhood(_along_age),
    "whittaker-2d": _following_childhood(_surface),
    "standard": _ratio_to_standard,
    "best": _at_attained_age(_best_law),
    **dict.fromkeys(LAWS, _at_attained_age(_law)),
}


def _fit(name: str, plan: PartPlan, data: Observed) -> LawFit:
    events, exposure = series(data.events), series(data.exposure)
    return fit_law(LAWS[name], plan.middle, events, exposure, min_events=plan.keys.min_events)


def _parameters(name: str, fit: LawFit, prefix: str = "") -> Details:
    details: Details = {}
    for place, label in enumerate(parameter_labels(name, prefix)):
        details["law_parameter", label] = fit.parameters[:, place]
        details["law_parameter_se", label] = fit.standard_errors[:, place]
    return details
