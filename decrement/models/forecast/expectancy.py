"""Life expectancy along a forecast, with its limits by the delta method."""

from collections.abc import Sequence

import numpy as np
from scipy.special import exprel

from decrement.models.arrays import Array, quotient
from decrement.models.forecast.projection import Projection
from decrement.models.poisson import Z


def life_expectancy(
    causes: Sequence[Projection], staying: Array, years: int, *, cohort: bool
) -> tuple[Array, Array, Array]:
    """Life expectancy by single age in the first `years`, and its 95% limits. The last age is open.

    A `cohort` meets the next year's rates at each birthday, so its projections must go on for a
    further year for each age. `staying` is the chance of staying through each cell.

    Going down from the last age, it keeps what the expectancy would gain from each of the walk's
    shocks if that lasted, and if it were added to the drift. All causes have their shocks in the
    same years, so their correlation is counted. Errors of cohort effects are added as if they were
    one, which is exact for a cohort and too wide for a period.
    """
    ages, lag = len(staying), int(cohort)
    rates = np.array([each.rate for each in causes])
    shocks = np.array([each.shocks for each in causes])
    cohort_errors = np.array([each.cohort_error for each in causes])
    ahead, span = causes[0].ahead, causes[0].span
    ex, variance = np.empty((2, ages, years))
    width = years + lag * ages
    expectancy, of_later_years = np.zeros((2, width))
    lasting, of_drift = np.zeros((2, width, shocks.shape[2]))
    of_cohorts = np.zeros((len(causes), width))
    for x in reversed(range(ages)):
        now, then = slice(years + lag * x), slice(lag, years + lag * (x + 1))
        rate, after = rates[:, x, now], expectancy[then]
        total = rate.sum(axis=0)
        if x == ages - 1:
            stay, lived = np.zeros_like(total), quotient(1.0, total)
            slope = -(lived**2)
        else:
            stay = staying[x, now]
            lived = np.where(total > 1e-6, quotient(1 - stay, total), exprel(-total))
            slope = np.where(total > 1e-6, quotient(stay - lived, total), -0.5) - stay * after
        direct = (slope * rate).T @ shocks[:, x]
        of_later_years = stay**2 * (of_later_years[then] + lag * (lasting[then] ** 2).sum(axis=1))
        lasting = direct + stay[:, None] * lasting[then]
        of_drift = direct * ahead[now, None] + stay[:, None] * of_drift[then]
        of_cohorts = slope * rate * cohort_errors[:, x, now] + stay * of_cohorts[:, then]
        expectancy = lived + stay * after
        ex[x] = expectancy[:years]
        variance[x] = (
            ahead[now] * (lasting**2).sum(axis=1)
            + of_later_years
            + (of_drift**2).sum(axis=1) / span
            + (of_cohorts**2).sum(axis=0)
        )[:years]
    with np.errstate(over="ignore"):
        factor = np.exp(Z * quotient(np.sqrt(variance), ex))
    return ex, ex / factor, ex * factor
