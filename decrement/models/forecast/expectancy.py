"""Life expectancy along a forecast, with its limits by the delta method."""

from collections.abc import Sequence

import numpy as np
from scipy.special import exprel

from decrement.models.arrays import Array, quotient
from decrement.models.forecast.projection import Projection
from decrement.models.poisson import Z


def life_expectancy(
    groups: Sequence[Sequence[Projection]], staying: Array, years: int, *, cohort: bool
) -> tuple[Array, Array, Array]:
    """Life expectancy by group, single age and the first `years`, and its 95% limits.

    Each group has a projection for each cause, all with as many shocks. The last age is open.
    A `cohort` meets the next year's rates at each birthday, so its projections must go on for a
    further year for each age. `staying` is the chance of staying through each cell.

    Going down from the last age, it keeps what the expectancy would gain from each of the walk's
    shocks if that lasted, and if it were added to the drift. All causes have their shocks in the
    same years, so their correlation is counted. Errors of cohort effects are added as if they were
    one, which is exact for a cohort and too wide for a period.
    """
    count, ages, lag = *staying.shape[:2], int(cohort)
    rates, shocks, cohort_errors = (
        np.array([[getattr(cause, name) for cause in causes] for causes in groups])
        for name in ("rate", "shocks", "cohort_error")
    )
    ahead = np.array([causes[0].ahead for causes in groups])
    span = np.array([[causes[0].span] for causes in groups])
    ex, variance = np.empty((2, count, ages, years))
    width = years + lag * ages
    expectancy, of_later_years = np.zeros((2, count, width))
    lasting, of_drift = np.zeros((2, count, width, shocks.shape[-1]))
    of_cohorts = np.zeros((*rates.shape[:2], width))
    for x in reversed(range(ages)):
        now, then = slice(years + lag * x), slice(lag, years + lag * (x + 1))
        rate, after = rates[:, :, x, now], expectancy[:, then]
        total = rate.sum(axis=1)
        if x == ages - 1:
            stay, lived = np.zeros_like(total), quotient(1.0, total)
            slope = -(lived**2)
        else:
            stay = staying[:, x, now]
            lived = np.where(total > 1e-6, quotient(1 - stay, total), exprel(-total))
            slope = np.where(total > 1e-6, quotient(stay - lived, total), -0.5) - stay * after
        by_log_rate = slope[:, None] * rate
        direct = by_log_rate.swapaxes(1, 2) @ shocks[:, :, x]
        next_year = lag * (lasting[:, then] ** 2).sum(axis=-1)
        of_later_years = stay**2 * (of_later_years[:, then] + next_year)
        lasting = direct + stay[..., None] * lasting[:, then]
        of_drift = direct * ahead[:, now, None] + stay[..., None] * of_drift[:, then]
        of_cohorts = (
            by_log_rate * cohort_errors[:, :, x, now] + stay[:, None] * of_cohorts[..., then]
        )
        expectancy = lived + stay * after
        ex[:, x] = expectancy[:, :years]
        variance[:, x] = (
            ahead[:, :years] * (lasting[:, :years] ** 2).sum(axis=-1)
            + of_later_years[:, :years]
            + (of_drift[:, :years] ** 2).sum(axis=-1) / span
            + (of_cohorts[..., :years] ** 2).sum(axis=1)
        )
    with np.errstate(over="ignore"):
        factor = np.exp(Z * quotient(np.sqrt(variance), ex))
    return ex, ex / factor, ex * factor
