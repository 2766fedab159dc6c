"""Laws of mortality, behind the one interface of `Law`."""

from decrement.models.laws.bounded import Achard, DeMoivre, Quadratic
from decrement.models.laws.law import Law
from decrement.models.laws.unbounded import (
    Exponential,
    Gompertz,
    HeligmanPollard,
    Kannisto,
    Makeham,
    Siler,
    Weibull,
)

LAWS: dict[str, type[Law]] = {
    "exponential": Exponential,
    "gompertz": Gompertz,
    "makeham": Makeham,
    "de-moivre": DeMoivre,
    "achard": Achard,
    "quadratic": Quadratic,
    "kannisto": Kannisto,
    "weibull": Weibull,
    "siler": Siler,
    "heligman-pollard": HeligmanPollard,
}
