import numpy as np

from decrement.datasets.table import empty_table
from decrement.datasets.variables import INPUT_VARIABLES


def test_a_variable_is_copied_only_if_editing_it_would_change_another():
    table = empty_table(age=[60, 61], age_width=[1, 1])
    table = INPUT_VARIABLES.add_to(table, events=np.ones((2, 1, 1, 1)))
    half = table.events / 2
    table = INPUT_VARIABLES.add_to(table, rate=half, q_independent=half, q_dependent=table.events)
    assert np.shares_memory(table.rate.values, half.values)
    table.rate[:] = table.q_dependent[:] = 0
    assert (table.events.sum(), table.q_independent.sum()) == (2, 1)
    assert table.events.attrs["long_name"] == "number of events"
