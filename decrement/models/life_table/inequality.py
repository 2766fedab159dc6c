"""How unequal the remaining lifetimes are (Castellano 1935), the spread within classes counted."""

import numpy as np
from scipy.special import entr

from decrement.models.arrays import Array, quotient
from decrement.models.life_table import within_class
from decrement.models.life_table.survival import (
    Survival,
    accumulate,
    along_age,
    in_next_class,
)


def gini(survival: Survival) -> Array:
    """The concentration ratio ``R = 1 - (integral of l^2) / (lx^2 ex)``."""
    p, q, n, a = survival.npx, survival.nqx, survival.span, survival.nax
    first_of_two = a - n * within_class.mean_difference(survival.tilt) / 2
    both_stay = n * p**2 + 2 * p * q * a + q**2 * first_of_two
    return 1 - quotient(accumulate(both_stay, p**2), survival.ex)


def standard_deviation(survival: Survival) -> Array:
    """Of the remaining lifetime, from the variance within the class, after it, and between."""
    p, q, n = survival.npx, survival.nqx, survival.span
    within = q * n**2 * within_class.variance(survival.tilt)
    between = p * q * (n + in_next_class(survival.ex) - survival.nax) ** 2
    return np.sqrt(accumulate(within + between, p))


def median(survival: Survival) -> Array:
    """Years until half of those at each age have left."""
    halved = np.where(survival.inside, survival.hazard_before + np.log(2), np.nan)
    return survival.age_at_hazard(halved) - along_age(survival.age, halved)


def relative_mean_deviation(survival: Survival) -> Array:
    """``S = mean |T - ex| / (2 ex)``, which is the share of years lived beyond the mean."""
    mean_age = along_age(survival.age, survival.ex) + survival.ex
    return quotient(survival.years_beyond(mean_age), survival.lx * survival.ex)


def pietra_bounds(deviation: Array) -> tuple[Array, Array]:
    """The least and the greatest concentration ratio that go with a relative mean deviation."""
    return deviation, deviation * (2 - deviation)


def disparity(survival: Survival) -> Array:
    """Mean life expectancy lost on leaving: ``-(integral of l ln l)``, l starting at 1."""
    within = survival.integral(lambda _, staying: entr(staying))
    lost = within + entr(survival.npx) * in_next_class(survival.ex)
    return accumulate(np.where(survival.open, survival.nax, lost), survival.npx)


def lorenz(survival: Survival, share_of_lives: Array) -> Array:
    """The share of all years that the shortest lives live, counted from the table's first age."""
    whole = along_age(share_of_lives >= 1, survival.hazard)
    lives = np.where(whole, 0, along_age(share_of_lives, survival.hazard))
    age = survival.age_at_hazard(-np.log1p(-lives))
    start = survival.age[survival.inside.argmax(axis=0)]
    by_the_rest = (1 - lives) * (age - start) + survival.years_beyond(age)
    return np.where(whole, 1, 1 - by_the_rest / survival.at_first_age(survival.ex))
