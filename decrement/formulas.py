"""The mathematics that is useful without a table, on plain numbers and arrays."""

from decrement.models.graduation import contagion
from decrement.models.laws import furcht
from decrement.models.laws.bounded import Achard, DeMoivre, Quadratic
from decrement.models.laws.law import MeanForce, Mixture
from decrement.models.laws.unbounded import (
    Exponential,
    Gompertz,
    HeligmanPollard,
    Kannisto,
    Makeham,
    Siler,
    Weibull,
)
from decrement.models.life_table import chain, concentration, inequality
from decrement.models.life_table.rules import survival_curve
from decrement.models.population import Maternity, Renewal

__all__ = [
    "Achard",
    "DeMoivre",
    "Exponential",
    "Gompertz",
    "HeligmanPollard",
    "Kannisto",
    "Makeham",
    "Maternity",
    "MeanForce",
    "Mixture",
    "Quadratic",
    "Renewal",
    "Siler",
    "Weibull",
    "chain",
    "concentration",
    "contagion",
    "furcht",
    "inequality",
    "survival_curve",
]
