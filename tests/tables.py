"""Small tables for tests, and a guard against accidental computing."""

import dask
import numpy as np

from decrement.config.estimate import Estimate
from decrement.datasets.table import described, empty_table, with_assumptions
from decrement.datasets.variables import Variables
from decrement.flows.stages import VARIABLES

with_variables = Variables(VARIABLES).add_to
_KINDS = {"exposure_initial": "records", "at_start": "movements", "events": "exposures"}


def make_table(age, *, age_width=None, calendar=(0,), causes=("all",), groups=None, **variables):
    """A table with these variables. One with fewer dimensions is repeated along the last ones."""
    table = empty_table(
        age=age,
        age_width=np.ones(len(age)) if age_width is None else age_width,
        calendar=calendar,
        calendar_width=np.ones(len(calendar)),
        causes=causes,
        groups=[(group,) for group in groups] if groups else [()],
        group_columns=["group"] if groups else [],
    )
    for name, values in variables.items():
        shape = [table.sizes[dim] for dim in VARIABLES[name].dims]
        values = np.asarray(values, float)
        values = values.reshape(values.shape + (1,) * (len(shape) - values.ndim))
        table = with_variables(table, **{name: np.broadcast_to(values, shape).copy()})
    kind = next((kind for name, kind in _KINDS.items() if name in table), "probabilities")
    return with_assumptions(described(table, kind=kind, scale="age"), Estimate())


def nothing_computed():
    """A context in which any dask computation fails."""

    def fail(*args, **kwargs):
        raise AssertionError("a lazy stage computed something")

    return dask.config.set(scheduler=fail)
