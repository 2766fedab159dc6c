import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

from decrement.datasets import netcdf
from decrement.datasets import table as tables
from decrement.datasets.netcdf import read_netcdf, write_netcdf
from decrement.datasets.table import chunked
from tests.tables import make_table, nothing_computed, with_variables


@pytest.fixture
def table(monkeypatch):
    monkeypatch.setattr(tables, "CELLS_PER_CHUNK", 1000)
    events = np.random.default_rng(1).poisson(3, (100, 2, 2, 5)).astype(float)
    events[3] = np.nan
    table = make_table(
        range(100),
        age_width=[1] * 99 + [np.inf],
        calendar=[2000, 2001],
        causes=["død", "01"],
        groups=["a", "a much longer label", "", "NA", "=1+1"],
        events=events,
        exposure=np.arange(100),
    )
    return with_variables(table, flag=(table.events > 2).astype("int32")).assign_attrs(a="b")


@pytest.mark.parametrize("compress", [True, False])
@pytest.mark.parametrize("prepare", [chunked, lambda table: table])
def test_a_table_comes_back_as_written(table, tmp_path, compress, prepare):
    write_netcdf(prepare(table), tmp_path / "t.nc", compress=compress)
    xr.testing.assert_identical(read_netcdf(tmp_path / "t.nc").compute(), table)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "t.nc"), table)


@pytest.mark.parametrize("is_small", [True, False])
def test_only_a_small_table_is_compressed(table, tmp_path, monkeypatch, is_small):
    monkeypatch.setattr(netcdf, "MOST_BYTES_COMPRESSED", table.nbytes - (not is_small))
    write_netcdf(table, tmp_path / "t.nc", compress=True)
    assert xr.load_dataset(tmp_path / "t.nc").events.encoding["zlib"] == is_small


def test_reading_is_lazy_on_the_usual_chunks(table, tmp_path):
    write_netcdf(table, tmp_path / "t.nc")
    with nothing_computed():
        read = read_netcdf(tmp_path / "t.nc")
    assert read.chunksizes == chunked(table).chunksizes
    assert read.chunksizes["group"] == (2, 2, 1)
    assert not any(variable.encoding for variable in read.variables.values())


def test_work_shared_by_two_variables_is_done_once(table, tmp_path):
    calls = []
    lazy = chunked(table).events
    shared = lazy.copy(data=lazy.data.map_blocks(lambda x: calls.append(1) or x, meta=lazy.data))
    write_netcdf(xr.Dataset({"a": shared + 1, "b": shared.sum("cause")}), tmp_path / "t.nc")
    assert len(calls) == 3


def test_a_failed_write_leaves_the_old_file_and_nothing_else(table, tmp_path):
    write_netcdf(table, tmp_path / "t.nc")
    broken = chunked(table)
    broken["events"].data = broken.events.data.map_blocks(lambda x: 1 / 0, meta=broken.events.data)
    with pytest.raises(ZeroDivisionError):
        write_netcdf(broken, tmp_path / "t.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["t.nc"]
    xr.testing.assert_identical(read_netcdf(tmp_path / "t.nc").compute(), table)


def test_a_file_can_be_replaced_by_what_is_computed_from_it(table, tmp_path):
    write_netcdf(table, tmp_path / "t.nc")
    old = read_netcdf(tmp_path / "t.nc")
    write_netcdf(old[["events"]] * 2, tmp_path / "t.nc")
    xr.testing.assert_equal(read_netcdf(tmp_path / "t.nc").events, table.events * 2)
    xr.testing.assert_equal(old.events, table.events)


def test_an_open_table_can_be_sent_to_another_process(table, tmp_path):
    write_netcdf(table, tmp_path / "t.nc")
    sent = pickle.loads(pickle.dumps(read_netcdf(tmp_path / "t.nc")))
    xr.testing.assert_identical(sent.compute(), table)


def test_many_threads_may_write_and_read_at_once(table, tmp_path):
    def round_trip(number):
        write_netcdf(chunked(table), tmp_path / f"{number}.nc")
        return read_netcdf(tmp_path / f"{number}.nc").compute().identical(table)

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(round_trip, range(16)))
