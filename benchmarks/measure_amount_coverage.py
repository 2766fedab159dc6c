"""How often the 95% limits of a graduation by amounts hold the truth.

Run it as ``python benchmarks/measure_amount_coverage.py``. Each book has 1,000 lives at each age
from 50 to 89, with lognormal amounts, and about 1,300 deaths. The exit status is 1 if any coverage
is below `LEAST_COVERAGE`.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import decrement

BOOKS, LIVES = 500, 1000
AGE = np.arange(50, 90)
FORCE = 2.5e-5 * 1.1 ** (AGE + 0.5)
LEAST_COVERAGE = 0.9
STANDARD = pd.DataFrame({"age": AGE, "rate": 1.25 * FORCE})
METHODS = {"whittaker": {}, "gompertz": {}, "standard": {"standard": STANDARD}}
SUMS = ["events_amount", "exposure_amount"]
SQUARES = [f"{name}_squared" for name in SUMS]
# The standard deviation of the log amounts, and the power of the amount in a life's force.
KINDS = {
    "amounts with a log spread of 1": (1.0, 0.0),
    "large amounts die less": (1.0, -0.2),
    "large amounts die more": (1.0, 0.2),
    "a log spread of 1.5": (1.5, 0.0),
}


def books(spread: float, power: float, rng: np.random.Generator) -> pd.DataFrame:
    """Sums by age, with each book as a group. A life that dies is replaced by its like."""
    frames = []
    for book in range(BOOKS):
        amount = rng.lognormal(0, spread, (len(AGE), LIVES))
        deaths = rng.poisson(FORCE[:, None] * amount**power)
        sums = {"age": AGE, "group": f"{book:04}", "events": deaths.sum(1), "exposure": LIVES}
        for (left, exposed), weight in ((SUMS, amount), (SQUARES, amount**2)):
            sums |= {left: (deaths * weight).sum(1), exposed: weight.sum(1)}
        frames.append(pd.DataFrame(sums))
    return pd.concat(frames)


def main() -> int:
    """Print the coverage over all ages and books, and the mean error of the rates."""
    warnings.simplefilter("ignore", decrement.TableWarning)
    rng, least = np.random.default_rng(1), 1.0
    for kind, (spread, power) in KINDS.items():
        cells = books(spread, power, rng)
        truth = FORCE[:, None] * np.exp(spread**2 * (power + power**2 / 2))
        for given, roles in (("with squares", SUMS + SQUARES), ("without", SUMS)):
            columns = {role: role for role in roles}
            crude = decrement.estimate(decrement.tabulate(cells, kind="exposures", columns=columns))
            found = []
            for method, keys in METHODS.items():
                table = decrement.graduate(crude, method=method, **keys).squeeze()
                rate, lower, upper = (
                    table[f"rate_amount_graduated{end}"].values for end in ("", "_lower", "_upper")
                )
                covered = np.mean((lower <= truth) & (truth <= upper))
                least = min(least, covered)
                found.append(f"{method} {covered:.1%} ({np.mean(rate / truth) - 1:+.1%})")
            print(f"{kind}, {given}: {', '.join(found)}", flush=True)
    return int(least < LEAST_COVERAGE)


if __name__ == "__main__":
    sys.exit(main())
