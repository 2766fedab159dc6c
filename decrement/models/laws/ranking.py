"""The choice among fitted laws, by Akaike's criterion."""

from collections.abc import Sequence

import numpy as np

from decrement.models.arrays import Array
from decrement.models.graduation.curves import Curves, Outcome
from decrement.models.laws.fit import LawFit


def ranks(fits: Sequence[LawFit]) -> Array:
    """Ranks from 1 on (law, series); missing for a law that was not fitted. Ties go by order."""
    aic = np.array([fit.aic for fit in fits])
    places = np.argsort(np.argsort(aic, axis=0, kind="stable"), axis=0)
    return np.where(np.isnan(aic), np.nan, places + 1)


def best_curves(fits: Sequence[LawFit], middle: Array) -> Curves:
    """Each series' curve by its best law. The covariance takes the choice of law as given."""
    best = Curves.unfitted(len(fits[0].aic), len(middle))
    best.outcome[:] = np.max([fit.outcome for fit in fits], axis=0)
    for fit, rank in zip(fits, ranks(fits), strict=True):
        if (wins := rank == 1).any():
            curves = fit.curves(middle)
            best.log_rate[wins] = curves.log_rate[wins]
            best.covariance[wins] = curves.covariance[wins]
            best.outcome[wins] = Outcome.FITTED
    return best
