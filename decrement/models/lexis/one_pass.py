"""The sums of `bins.Side` in one compiled pass, to the last bit. Importing this loads numba."""

from numpy import float64, int32, uint64

from decrement.models.arrays import Array, Places
from decrement.models.compiling import compiled, filled, given


@compiled(filled(float64, 2), *map(given, (int32, int32, float64, float64, float64)))
def add_ends(
    sums: Array, bins: Places, how: Places, shift: Array, instant: Array, weight: Array
) -> None:
    """Add to each end's row: its weight under `how`, and last its weighted shift and instant."""
    last = uint64(sums.shape[1] - 1)
    for n in range(len(bins)):
        row, lives = uint64(bins[n]), weight[n]
        sums[row, uint64(how[n])] += lives
        sums[row, last - uint64(1)] += shift[n] * lives
        sums[row, last] += instant[n] * lives
