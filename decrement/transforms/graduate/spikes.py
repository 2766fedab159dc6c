"""The cells that are left out of a fit, and the rates that they get instead."""

from dataclasses import dataclass

import numpy as np

from decrement.models.arrays import Array, Mask, quotient
from decrement.models.graduation.counts import CERTAIN, force_of_share
from decrement.models.graduation.curves import Curves, FitStatus, limits
from decrement.models.graduation.spikes import (
    infant_peak,
    spikes_by_age,
    spikes_by_period,
    spikes_by_step,
)
from decrement.models.graduation.whittaker import whittaker
from decrement.models.poisson import poisson_interval, share_interval
from decrement.transforms.graduate.methods import Observed, exposure_of, series
from decrement.transforms.graduate.plan import PartPlan


def find_spikes(plan: PartPlan, lives: Observed) -> Mask:
    """Infancy, the spikes of an instant, and events at which the standard expects none."""
    events, exposure = lives.events, lives.exposure
    found = np.zeros(events.shape, bool)
    if plan.has_infancy:
        found |= infant_peak(plan.middle, events, exposure)
    if plan.instants and plan.keys.keep_spikes:
        found |= spikes_by_age(events, exposure)
        if plan.instants > 1:
            found |= spikes_by_step(plan.middle, events, exposure, plan.instants)
        if plan.select:
            found |= spikes_by_period(events, exposure)[..., None]
    if lives.standard is not None:
        found |= (lives.standard == 0) & (events > 0)
    return found


@dataclass(frozen=True)
class OwnRates:
    """On (series, age): the rates of the cells in `where`, which owe nothing to the curve."""

    where: Mask
    rate: Array
    variance: Array
    """Of the log rate."""
    lower: Array
    upper: Array

    def laid_on(self, curves: Curves) -> Curves:
        """The curves with these rates, each of which errs by itself."""
        apart = self.where
        covariance = curves.covariance * ~apart[:, None, :] * ~apart[:, :, None]
        rows, ages = np.nonzero(apart)
        covariance[rows, ages, ages] = self.variance[apart]
        with np.errstate(divide="ignore"):
            log_rate = np.where(apart, np.log(self.rate), curves.log_rate)
        return Curves(log_rate, covariance, curves.outcome)


def own_rates(
    plan: PartPlan, time: Array, data: Observed, spikes: Mask, curves: Curves
) -> OwnRates:
    """The crude rates at the spikes, or a curve of their own where they cross a surface.

    An instant with too few events beside its spikes is crude throughout. Any other curve that
    was not fitted gets no rate at its spikes either.
    """
    shape = data.events.shape
    fitted = (curves.outcome == FitStatus.FITTED).reshape(*shape[:2], 1)
    if plan.instants:
        too_few = (curves.outcome == FitStatus.TOO_FEW).reshape(fitted.shape)
        spiked = spikes.any((1, 2) if plan.is_surface else 2, keepdims=True)
        where = (spikes & fitted) | (spiked & too_few)
    else:
        where = spikes & fitted
    # A period in which nobody was exposed at a spike takes that of all periods.
    events, exposed = (
        np.where(data.exposure > 0, each, each.sum(1, keepdims=True) * spikes * (not plan.select))
        for each in (data.events, data.exposure)
    )
    figures = np.full((4, *shape), np.nan)
    figures[:, where] = _crude(plan, events[where], exposed[where])
    if plan.is_surface:
        along = _across_surface(plan, time, data, spikes)
        figures = np.where(where & np.isfinite(along[0]), along, figures)
    if plan.instants:
        figures[:, where & ~fitted & np.isnan(figures[0])] = [[0], [0], [0], [np.nan]]
    return OwnRates(series(where & ~np.isnan(figures[0])), *map(series, figures))


def _crude(plan: PartPlan, events: Array, exposed: Array) -> Array:
    """The rate, the variance of its logarithm, and its exact limits."""
    share, variance = quotient(events, exposed), np.nan_to_num(quotient(np.ones(1), events))
    if not plan.instants:
        return np.array([share, variance, *quotient(np.array(poisson_interval(events)), exposed)])
    shares = np.array([share, *share_interval(events, exposed, events, exposed)])
    force, lower, upper = force_of_share(shares) * plan.instants
    return np.array([force, variance * (force < CERTAIN * plan.instants), lower, upper])


def _across_surface(plan: PartPlan, time: Array, data: Observed, spikes: Mask) -> Array:
    """As `_crude`, for an age that is a spike in all periods, or a duration that is at all ages."""
    figures = np.full((4, *spikes.shape), np.nan)
    arrays = [figures, data.events, exposure_of(plan, data), spikes]
    if not plan.select:
        arrays = [each.swapaxes(-1, -2) for each in arrays]
    written, events, exposure, lines = *arrays[:3], arrays[3].all(-1)
    # Where everyone leaves there is nothing to smooth.
    if plan.instants:
        lines &= (data.events < data.exposure).any(-1 if plan.select else -2)
    if lines.any():
        keys = plan.keys
        curves, _ = whittaker(
            plan.middle if plan.select else time,
            events[lines],
            exposure[lines],
            order=keys.order if plan.select else keys.calendar_order,
            min_events=keys.min_events,
        )
        interval = limits(curves.rate, np.sqrt(curves.variance))
        written[:, lines] = [curves.rate, curves.variance, *interval]
    return figures
