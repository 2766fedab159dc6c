"""Gini's three ways from a rate to a one-year probability, and back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from decrement.models.arrays import Array
from decrement.models.division import quotient


@dataclass(frozen=True)
class Conversion:
    """From rates to independent probabilities, and its inverse."""

    probability: Callable[[Array], Array]
    rate: Callable[[Array], Array]


def _constant_force_probability(rate: Array) -> Array:
    return -np.expm1(-rate)


def _constant_force_rate(q: Array) -> Array:
    return -np.log1p(-np.where(q < 1, q, np.nan))


def _leaving_at(moment: float) -> Conversion:
    """The conversion when those who leave have lived `moment` of the year on average."""
    lost = 1 - moment
    return Conversion(
        probability=lambda rate: rate / (1 + lost * rate),
        rate=lambda q: quotient(q, 1 - lost * q),
    )


CONSTANT_FORCE = Conversion(_constant_force_probability, _constant_force_rate)
CONVERSIONS = {
    "constant-force": CONSTANT_FORCE,
    "uniform": _leaving_at(0.5),
    "at-start": _leaving_at(0),
}
