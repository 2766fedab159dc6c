"""Rough features of the data, from which fits start. Data are on (series, age)."""

import numpy as np

from decrement.models.arrays import Array


def mean_rate(events: Array, exposure: Array) -> Array:
    """Events over exposure, kept above 0."""
    return (events.sum(-1, keepdims=True) + 0.1) / exposure.sum(-1, keepdims=True)


def log_line(x: Array, events: Array, exposure: Array) -> tuple[Array, Array]:
    """Level and slope of ``level * exp(slope * x)``, by weighted regression of the log rates."""
    exposed = exposure > 0
    weight = events + 0.1 * exposed
    crude = np.log(np.divide(weight, exposure, out=np.ones_like(weight), where=exposed))
    centred = x - np.average(x + 0 * weight, axis=-1, weights=weight, keepdims=True)
    spread = np.maximum((weight * centred**2).sum(-1, keepdims=True), 1e-12)
    slope = np.clip((weight * centred * crude).sum(-1, keepdims=True) / spread, -10, 10)
    return mean_rate(events, exposure * np.exp(slope * x)), slope


def senescence(age: Array, events: Array, exposure: Array) -> tuple[Array, Array]:
    """`log_line` on the older half of the ages with exposure."""
    older = age >= (youngest(age, exposure) + oldest(age, exposure)) / 2
    return log_line(age, events * older, exposure * older)


def lowest_rate(events: Array, exposure: Array) -> Array:
    """The lowest rate that the data can vouch for."""
    with np.errstate(divide="ignore"):
        return ((events + 1) / exposure).min(-1, keepdims=True)


def first_rate(events: Array, exposure: Array) -> Array:
    """The rate at the youngest age with exposure."""
    first = (exposure > 0).argmax(-1, keepdims=True)
    return mean_rate(np.take_along_axis(events, first, -1), np.take_along_axis(exposure, first, -1))


def youngest(age: Array, exposure: Array) -> Array:
    """The lowest age with exposure."""
    return np.where(exposure > 0, age, np.inf).min(-1, keepdims=True)


def oldest(age: Array, exposure: Array) -> Array:
    """The highest age with exposure."""
    return np.where(exposure > 0, age, -np.inf).max(-1, keepdims=True)
