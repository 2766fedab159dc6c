"""The standard tests of a graduation, for many series at once.

Fitting pulls the residuals towards 0 and makes neighbours differ, so the textbook tests would
hardly ever reject a fitted curve. Each test here allows for that, through the covariance of the
fitted log rates. With a covariance of 0 they are the textbook tests of a given table.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincc, chdtrc, ndtr

from decrement.models.arrays import Array, Integers, Mask, quotient

TESTS = ("chi-square", "signs", "runs", "cumulative deviation", "serial correlation")
FEWEST_EXPECTED = 5.0
# With fewer spare degrees of freedom, only the chi-square test means anything.
_FEWEST_FOR_PATTERNS = 5
# Below this chi-square the fit is exact, and the residuals' signs are those of rounding errors.
_EXACT = 1e-6


@dataclass(frozen=True)
class Adequacy:
    """Statistics and p-values on (series, test); the rest on (series,).

    `contagion` is Linder's c: the variance of the events over their mean, less 1.
    """

    statistic: Array
    p_value: Array
    cells: Array
    edf: Array
    contagion: Array

    @property
    def widening(self) -> Array:
        """The factor on variances that allows for contagion. It never narrows an interval."""
        return 1 + np.fmax(self.contagion, 0)


def standardised(events: Array, expected: Array) -> Array:
    """``(events - expected) / sqrt(expected)``; missing where nothing is expected."""
    return quotient(events - expected, np.sqrt(expected))


def pools(expected: Array) -> Integers:
    """Each cell's pool. Neighbours join until they expect enough; what is left joins the last."""
    pool = np.empty(expected.shape, np.int64)
    closed, held = np.zeros(len(expected), np.int64), np.zeros(len(expected))
    for cell, column in enumerate(expected.T):
        pool[:, cell] = closed
        held += column
        full = held >= FEWEST_EXPECTED
        closed += full
        held[full] = 0
    return np.minimum(pool, np.maximum(closed - 1, 0)[:, None])


def pooled(values: Array, pool: Integers) -> Array:
    """Sums over each series' pools, followed by zeros."""
    places = pool + pool.shape[1] * np.arange(len(pool))[:, None]
    return np.bincount(places.ravel(), values.ravel(), pool.size).astype(float).reshape(pool.shape)


def adequacy(events: Array, expected: Array, covariance: Array) -> Adequacy:
    """Test fitted against actual events, on (series, age). Cells that expect none are left out."""
    events = np.where(expected > 0, events, 0)
    pool = pools(expected)
    mean = pooled(expected, pool)
    z = standardised(pooled(events, pool), mean)
    cells = (mean > 0).sum(-1).astype(float)
    edf = (np.diagonal(covariance, axis1=1, axis2=2) * expected).sum(-1)
    freedom = np.where(cells - edf >= 1, cells - edf, np.nan)
    chi_square = np.nansum(z**2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        loading = np.nan_to_num(expected / np.sqrt(np.take_along_axis(mean, pool, 1)))
        patterns = [
            _signs(z, mean, cells, _absorbed(loading, covariance)),
            _runs(z, cells, edf),
            _cumulative_deviation(events, expected, pool >= cells[:, None] // 2, covariance),
            _serial_correlation(z, chi_square, freedom, edf),
        ]
    enough = np.where((freedom >= _FEWEST_FOR_PATTERNS) & (chi_square > _EXACT), 1, np.nan)
    results = np.array(
        [(chi_square + 0 * freedom, chdtrc(freedom, chi_square)), *(np.array(patterns) * enough)]
    )
    statistic, p_value = np.where(np.isfinite(results), results, np.nan).transpose(1, 2, 0)
    tested = np.where(cells > 0, 1, np.nan)
    return Adequacy(statistic, p_value, cells * tested, edf * tested, chi_square / freedom - 1)


def _absorbed(loading: Array, covariance: Array) -> Array:
    """How much of the variance of a weighted sum of deviations the fit takes away."""
    return (loading[:, None, :] @ covariance @ loading[:, :, None])[:, 0, 0]


def _signs(z: Array, mean: Array, cells: Array, absorbed: Array) -> tuple[Array, Array]:
    """Too many or too few positive residuals. A Poisson count is more often below its mean."""
    positive = (z > 0).sum(-1).astype(float)
    centre = np.where(mean > 0, 0.5 - 1 / (6 * np.sqrt(2 * np.pi * mean)), 0).sum(-1)
    spread = np.sqrt(cells / 4 - absorbed / (2 * np.pi))
    return positive, _two_sided((positive - centre) / spread)


def _runs(z: Array, cells: Array, edf: Array) -> tuple[Array, Array]:
    """Too few runs of one sign, given how many signs there are of each kind."""
    changes = ((z[:, 1:] > 0) != (z[:, :-1] > 0)) & ~np.isnan(z[:, 1:])
    runs = 1.0 + changes.sum(-1)
    positive = (z > 0).sum(-1)
    mixed = 2 * positive * (cells - positive) / cells
    spread = np.sqrt(mixed * (mixed - 1) / (cells - 1))
    # The count of signs already allows for the fitted level, which is one degree of freedom.
    centre = 1 + mixed + np.maximum(edf - 1, 0) / np.pi
    return runs, ndtr(quotient(runs - centre, spread))


def _cumulative_deviation(
    events: Array, expected: Array, older: Mask, covariance: Array
) -> tuple[Array, Array]:
    """Excess of events over the older half. Over all ages a fit leaves none to test."""
    loading = expected * older
    variance = loading.sum(-1) - _absorbed(loading, covariance)
    deviation = ((events - expected) * older).sum(-1) / np.sqrt(variance)
    return deviation, _two_sided(deviation)


def _serial_correlation(
    z: Array, chi_square: Array, freedom: Array, edf: Array
) -> tuple[Array, Array]:
    """Neighbouring residuals too much alike."""
    correlation = np.nansum(z[:, 1:] * z[:, :-1], -1) / chi_square
    cells = freedom + edf
    return correlation, ndtr(-(correlation + edf / cells) * np.sqrt(cells + 2))


def _two_sided(score: Array) -> Array:
    return 2 * ndtr(-abs(score))


def kullback_test(first: Array, second: Array) -> tuple[Array, Array]:
    """Kullback's coefficient (1935) and its p-value: whether two samples share one population.

    The samples lie along the last axis, and their true mean is 0.
    ``a = (difference of the means) sqrt(m n / sum of all squares)``, and ``a^2 / (m + n)`` follows
    Beta(1/2, (m + n - 1)/2) whatever the variance. Missing values are left out.
    """
    m, n = (np.isfinite(sample).sum(-1) for sample in (first, second))
    squares = np.nansum(first**2, -1) + np.nansum(second**2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        difference = np.nansum(first, -1) / m - np.nansum(second, -1) / n
        coefficient = difference * np.sqrt(m * n / squares)
        share = np.minimum(coefficient**2 / (m + n), 1)
    return coefficient, betaincc(0.5, (m + n - 1) / 2, share)
