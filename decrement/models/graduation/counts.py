"""Amounts, and shares that leave at an instant, as the Poisson counts that every fit takes.

A sum of amounts has a variance of its mean times some unit. Counted in that unit, its variance is
its mean, and its rate is the same. Age is the last axis.
"""

import numpy as np
from scipy.special import exprel

from decrement.models.arrays import Array, quotient

# Under this integrated force the chance of leaving is 1 to every digit.
CERTAIN = 50.0


def unit_from_squares(
    amount: Array, exposed: Array, amount_squared: Array, exposed_squared: Array
) -> Array:
    """The unit of each cell: the mean of the amounts exposed, each weighted by itself.

    It is raised along a curve whose claims were larger than that. It is never lowered, since the
    large ones may just have happened to stay.
    """
    unit = quotient(exposed_squared, exposed)
    seen = quotient(_total(quotient(amount_squared, unit**2)), _total(quotient(amount, unit)))
    return unit * np.fmax(seen, 1)


def force_of_share(share: Array) -> Array:
    """The integrated force under which this share leaves."""
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-np.minimum(share, 1)), CERTAIN)


def exposure_at_instant(events: Array, at_risk: Array, force: Array) -> Array:
    """The exposure that those at risk would have had, had this force acted over one period.

    Events over it give the force back where just the share ``1 - exp(-force)`` left. A Poisson fit
    on it is one EM step towards the binomial fit, and has nearly the same variance.
    """
    force = np.clip(force, 1e-4, CERTAIN)
    lost = (1 / exprel(-force) - 1) / force
    return np.maximum(at_risk, events) - events * lost


def _total(values: Array) -> Array:
    return np.nansum(values, -1, keepdims=True)


def rates_with_events(events: Array, exposure: Array) -> Array:
    """Crude rates along the last axis, in which a class with no events joins the next with some.

    Those after the last event join its class. So no rate is 0 unless all are, and the rates still
    give back all the events.
    """
    size = events.shape[-1]
    has_events = (events > 0) & (exposure > 0)
    before: Array = np.cumsum(has_events, -1) - has_events
    run = np.minimum(before, np.maximum(has_events.sum(-1, keepdims=True) - 1, 0))
    run = run + size * np.arange(events.size // size).reshape(*events.shape[:-1], 1)
    left, exposed = (
        np.bincount(run.ravel(), each.ravel())[run] for each in (events * has_events, exposure)
    )
    return left / np.where(exposed > 0, exposed, 1)
