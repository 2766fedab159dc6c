"""Life tables by cause. Causes lie along the second axis."""

import numpy as np

from decrement.models.arrays import Array, quotient, signed_quotient
from decrement.models.life_table import within_class
from decrement.models.life_table.survival import (
    Survival,
    accumulate,
    along_age,
    first_of,
    in_next_class,
    last_of,
    sum_onwards,
)


def chance_of_leaving(survival: Survival, share: Array) -> Array:
    """The chance that a life at each age leaves by each cause, sooner or later."""
    return accumulate(survival.nqx[:, None] * share, survival.npx[:, None])


def expectancy_without(survival: Survival, share: Array) -> Array:
    """Life expectancy without each cause's force; missing if none is left in the open class.

    What remains of the force, R, gives ``p^R`` (Chiang) and lowers the tilt by ``(1 - R) ln(1/p)``,
    which is exact under a constant force.
    """
    is_open = survival.open[:, None]
    hazard = np.where(survival.open, 0, survival.hazard)[:, None]
    remaining = 1 - share
    npx = np.where(is_open, 0, np.exp(-remaining * hazard))
    # Without the cause, a steep class may be lived to its end. Its force is constant.
    tilt = np.where(survival.steep[:, None], hazard, survival.tilt[:, None])
    time = within_class.mean(tilt - share * hazard)
    lived = along_age(survival.width, share) * (npx + (1 - npx) * time)
    lived = np.where(is_open, quotient(survival.nax[:, None], remaining), lived)
    return accumulate(lived, np.where(survival.inside[:, None], np.nan_to_num(npx), np.nan))


def arriaga(base: Survival, base_rate: Array, other: Survival, other_rate: Array) -> Array:
    """What each age and cause adds to the other table's life expectancy less the base's.

    A class adds ``l(x) g(x) - l(x+n) g(x+n)``, l being the base's and g the gap in ex (Arriaga
    1984), and the causes share that as they share the difference in rates. The split covers the
    ages that both tables have, the last of them open, and sums to the gap at the first.
    """
    shared = base.inside & other.inside
    last = last_of(shared)
    lx = np.where(
        shared, quotient(base.lx, np.where(first_of(shared), base.lx, 0).sum(axis=0)), np.nan
    )
    weighted_gap = lx * (other.ex - base.ex)
    by_age = (weighted_gap - in_next_class(weighted_gap))[:, None]

    before, after = _open_at(last, base, base_rate), _open_at(last, other, other_rate)
    change = after - before
    total = before.sum(axis=1, keepdims=True)
    net = change.sum(axis=1, keepdims=True)
    level = np.abs(net) <= 1e-7 * total
    # Where the causes' changes cancel, the quotient is 0/0 and its limit is the slope of ex in m.
    closed = base.lived * base.nax + base.span * base.npx * in_next_class(other.ex)
    slope = -(lx * np.where(last, base.ex**2, closed))[:, None]
    spread = np.where(total == 0, 1 / change.shape[1], quotient(before, total))
    return np.where(
        level,
        slope * change + (by_age - slope * net) * spread,
        signed_quotient(by_age, net) * change,
    )


def _open_at(last: np.ndarray, survival: Survival, rate: Array) -> Array:
    """The rates, with those of the `last` class taken over it and all later ages."""
    years = (survival.lx * survival.lived)[:, None]
    later = sum_onwards(years)
    return np.where(last[:, None] & (later > 0), quotient(sum_onwards(years * rate), later), rate)
