"""Poisson regression of actual on expected events, with one multiplier for each level."""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from decrement.models.arrays import Array, Integers, Mask
from decrement.models.poisson import Z

_MOST_STEPS = 100
_SINGULAR = 1e-10
# A log multiplier this uncertain is running off to infinity.
_WILD_ERROR = 50


def relativities(
    actual: Array, expected: Array, levels: Sequence[Integers], sizes: Sequence[int]
) -> tuple[Array, Array, Array]:
    """The multipliers that maximise the likelihood, with Wald's 95% limits.

    Each cell has a level of each factor, and its mean is `expected` times the base and those
    levels' multipliers. The results are the base, and then the levels of each factor in turn.
    The first level with events is 1. A level with none is 0, and has no upper limit. One that
    the data cannot tell apart from others, or that has no exposure, is missing.
    """
    firsts = np.cumsum([1, *sizes])
    columns = np.array([np.zeros(len(actual), np.int64), *map(np.add, levels, firsts[:-1])])
    seen = expected > 0
    columns, actual, expected = columns[:, seen], actual[seen], expected[seen]
    events, due = (_by_level(columns, x, firsts[-1]) for x in (actual, expected))
    estimate, error = np.where(due > 0, -np.inf, np.nan), np.full(firsts[-1], np.nan)
    free = events > 0
    if free[0]:
        fitted = free[columns].all(axis=0)
        references = [first + int(free[first:].argmax()) for first in firsts[:-1]]
        free[references], estimate[references], error[references] = False, 0, 0
        estimate[free], error[free] = _fit(
            columns[:, fitted], actual[fitted], expected[fitted], free
        )
    lower = np.where(np.isneginf(estimate), -np.inf, estimate - Z * error)
    return np.exp(estimate), np.exp(lower), np.exp(estimate + Z * error)


def _by_level(columns: Integers, values: Array, size: int) -> Array:
    return np.sum([np.bincount(each, values, size) for each in columns], axis=0)


def _fit(columns: Integers, actual: Array, expected: Array, free: Mask) -> tuple[Array, Array]:
    """The free log multipliers by Newton's method, and their standard errors."""
    size = len(free)

    def mean(logs: Array) -> Array:
        return expected * np.exp(logs[columns].sum(axis=0))

    def likelihood(logs: Array) -> float:
        return float((xlogy(actual, mean(logs)) - mean(logs)).sum())

    def information(weights: Array) -> Array:
        pairs = (np.bincount(a * size + b, weights, size**2) for a in columns for b in columns)
        return np.asarray(sum(pairs), float).reshape(size, size)[np.ix_(free, free)]

    # Where one factor fixes another, some directions leave every cell's mean as it is.
    strengths, directions = np.linalg.eigh(information(np.ones(len(actual))))
    told = strengths > _SINGULAR * strengths[-1]
    aliased, span = (abs(directions[:, ~told]) > 1e-6).any(axis=1), directions[:, told]
    logs = np.zeros(size)
    logs[0] = np.log(actual.sum() / expected.sum())
    for _ in range(_MOST_STEPS):
        covariance = span @ np.linalg.inv(span.T @ information(mean(logs)) @ span) @ span.T
        score = _by_level(columns, actual - mean(logs), size)[free]
        step = np.zeros(size)
        step[free] = covariance @ score
        if score @ step[free] < 1e-12:
            break
        step /= max(1, abs(step).max() / 5)
        while likelihood(logs + step) < likelihood(logs) and abs(step).max() > 1e-12:
            step /= 2
        logs += step
    error = np.sqrt(abs(np.diag(covariance)))
    unknown = aliased | (error > _WILD_ERROR)
    return np.where(unknown, np.nan, logs[free]), np.where(unknown, np.nan, error)
