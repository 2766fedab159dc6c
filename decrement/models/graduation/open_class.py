"""The rate in an open class of age, from rates at the single years that it holds."""

import numpy as np
from scipy.special import exprel

from decrement.models.arrays import Array


def stationary_shares(rate: Array) -> Array:
    """Shares of the years lived at successive single ages under these rates, on the last axis.

    The mean rate with these weights is the one that a life table needs: deaths over years lived.
    """
    before = np.cumsum(rate[..., :-1], axis=-1)
    reached = np.exp(-np.concatenate([np.zeros_like(rate[..., :1]), before], axis=-1))
    lived = reached * exprel(-rate)
    with np.errstate(invalid="ignore"):
        return lived / lived.sum(-1, keepdims=True)


def close_tail(
    rate: Array, log_error: Array, covariance: Array, closed: int
) -> tuple[Array, Array, Array]:
    """Gather the ages after the first `closed` into one class.

    Rates and the standard errors of their logarithms are on (series, cause, age); the covariance
    is that of the total rate. The weights are taken as known and the errors of one curve as
    moving together, both of which err towards wider intervals.
    """
    tail = rate[..., closed:]
    shares = np.nan_to_num(stationary_shares(np.nansum(tail, axis=1)))
    leaving = np.where(np.isinf(tail), 0, tail) * shares[:, None]
    mean = leaving.sum(-1, keepdims=True)
    mean[mean == 0] = np.nan
    error = (leaving * log_error[..., closed:]).sum(-1, keepdims=True) / mean
    for _ in range(2):
        gathered = covariance[..., closed:] @ shares[..., None]
        covariance = np.concatenate([covariance[..., :closed], gathered], -1).swapaxes(1, 2)
    return (
        np.concatenate([rate[..., :closed], mean], -1),
        np.concatenate([log_error[..., :closed], error], -1),
        covariance,
    )
