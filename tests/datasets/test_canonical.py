import pandas as pd
import xarray as xr

import decrement


def test_groups_indexed_by_their_columns_get_their_labels_back():
    rows = {"age": 60, "sex": [*"FFMM"], "area": [*"NSNS"], "events": [1, 2, 3, 4], "exposure": 99}
    columns = {"group": ["sex", "area"]}
    table = decrement.tabulate(pd.DataFrame(rows), kind="exposures", columns=columns)
    found = decrement.estimate(table.set_index(group=["sex", "area"]))
    xr.testing.assert_equal(found.rate, decrement.estimate(table).rate)
