"""What the estimates have to say in plain words."""

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.notes import Note
from decrement.models.conversions import CONSTANT_FORCE
from decrement.transforms.estimate.methods import chosen_method, kind_of

_STAGE = "estimate"


def review_estimate(table: xr.Dataset, settings: Estimate) -> list[Note]:
    """Where the compared methods part, and what the flags cannot say."""
    kind = kind_of(table)
    if kind == "probabilities":
        return []
    method = chosen_method(kind, settings)
    return [_comparison(table, method, other) for other in settings.compare if other != method]


def _comparison(table: xr.Dataset, method: str, other: str) -> Note:
    gap = abs(table["q_compared"].sel(method=other, drop=True) - table["q_independent"])
    lower, upper = (CONSTANT_FORCE.probability(table[f"rate_{end}"]) for end in ("lower", "upper"))
    apart = int((gap > (upper - lower) / 2).sum())
    return Note(
        _STAGE, f"{other} parts from {method} by more than the sampling error in {apart} cells."
    )
