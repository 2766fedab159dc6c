import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import decrement
from decrement.config.input import TableSource
from decrement.config.study import Study
from decrement.errors import Refusal
from decrement.inputs.cells.side_tables import read_side_table
from tests.inputs.cells.studies import flat, read_study, study_in, warnings

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"]


def stored(folder, format="NETCDF4", **variables):
    """A file with just these numbers and attributes, each variable as (dims, values, attrs)."""
    usual = {"age": [60, 61], "events": [1, 2], "exposure": [50, 40]}
    variables = {k: (["age"], np.array(v, "i4"), {}) for k, v in usual.items()} | variables
    with netCDF4.Dataset(folder / "t.nc", "w", format=format) as file:
        for name, (dims, values, attrs) in variables.items():
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            made = file.createVariable(name, values.dtype, dims, fill_value=attrs.get("_FillValue"))
            made.set_auto_maskandscale(False)
            made[...] = values
            made.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})
    return folder


def table_of(folder):
    return read_study(study_in(folder, path='"t.nc"'))[0]


@pytest.mark.parametrize(
    ("values", "attrs", "expected"),
    [
        (np.int16([300, 1234]), {"scale_factor": np.float32(0.01)}, [3, 12.34]),
        (np.int16([-10, 10]), {"scale_factor": 0.5, "add_offset": 20.0}, [15, 25]),
        (np.int16([8, 999]), {"_FillValue": 999, "scale_factor": 2.0}, [16, None]),
        (np.float32([8, 1e20]), {"missing_value": np.float32([-1, 1e20])}, [8, None]),
        (np.float32([8, netCDF4.default_fillvals["f4"]]), {}, [8, None]),
        (np.int16([80, 120]), {"valid_range": np.int16([0, 99]), "scale_factor": 0.1}, [8, None]),
        (np.int16([8, -9]), {"valid_min": np.int16(0)}, [8, None]),
        (np.int8([-56, -1]), {"_Unsigned": "true", "_FillValue": -1}, [200, None]),
        (np.float64([1461, 730.5]), {"units": "person-days"}, [4, 2]),
        (np.float64([1.5, 2]), {"units": "1e3 year"}, [1500, 2000]),
    ],
)
@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4", "decoded", "not decoded"])
def test_numbers_are_decoded_by_their_attributes(tmp_path, form, values, attrs, expected):
    stored(tmp_path, form if form in FORMATS else "NETCDF4", exposure=(["age"], values, attrs))
    if form in FORMATS:
        table = table_of(tmp_path)
    else:
        data = xr.load_dataset(tmp_path / "t.nc", mask_and_scale=form == "decoded")
        given = {"input": {"path": data, "kind": "exposures"}}
        table, _ = read_study(Study.model_validate(given, context={"folder": tmp_path}))
    assert flat(table["exposure"]) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["cause", "cause_name"])
@pytest.mark.parametrize("attrs", [{}, {"_Encoding": "utf-8"}])
def test_labels_may_be_arrays_of_characters(tmp_path, name, attrs):
    letters = np.array(["décès".encode(), b"lapse "], "S8").view("S1").reshape(2, 8)
    events = ["age", "cause"], np.int32([[1, 2], [3, 4]]), {"coordinates": name}
    stored(tmp_path, FORMATS[0], events=events, **{name: (["cause", "letter"], letters, attrs)})
    assert flat(table_of(tmp_path)["events"].sel(cause="décès")) == [1, 3]


def timed(folder, values, attrs, **more):
    events = ["age", "time"], np.int32([[1, 2], [3, 4]]), {}
    return stored(folder, time=(["time"], np.float64(values), attrs), events=events, **more)


@pytest.mark.parametrize(
    ("values", "attrs"),
    [
        ([3653, 4018], {"units": "days since 2000-01-01"}),
        ([181 * 24, 546 * 24], {"units": "hours since 2010-1-1 00:00:00"}),
        ([3600, 3960], {"units": "days since 2000-01-01", "calendar": "360_day"}),
        ([10, 11], {"units": "years since 2000"}),
        ([6, 18], {"units": "months since 2009-07-01"}),
    ],
)
def test_a_time_axis_gives_the_calendar_years(tmp_path, values, attrs):
    table = table_of(timed(tmp_path, values, attrs))
    assert (flat(table["calendar"]), flat(table["events"])) == ([2010, 2011], [1, 2, 3, 4])


def test_bounds_give_the_periods_and_the_classes_of_age(tmp_path):
    timed(
        tmp_path,
        [900, 2700],
        {"units": "days since 2010-01-01", "bounds": "spans"},
        spans=(["time", "side"], np.int32([[0, 1826], [1826, 3652]]), {}),
        age=(["age"], np.float64([62.5, 67.5]), {"bounds": "classes"}),
        classes=(["age", "side"], np.int32([[60, 65], [65, 70]]), {}),
    )
    table = table_of(tmp_path)
    found = [flat(table[name]) for name in ("calendar", "calendar_width", "age", "age_width")]
    assert found == [[2010, 2015], [5, 5], [60, 65], [5, 5]]


def test_months_are_not_taken_for_years(tmp_path):
    with pytest.raises(Refusal, match="several times in one year"):
        table_of(timed(tmp_path, [0, 31], {"units": "days since 2010-01-01"}))
    with pytest.raises(Refusal, match='age is in "months"'):
        table_of(stored(tmp_path, age=(["age"], np.int32([0, 1]), {"units": "months"})))


@pytest.mark.parametrize("format", FORMATS)
def test_a_file_that_is_cut_short_is_not_filled_with_zeros(tmp_path, format):
    path = stored(tmp_path, format) / "t.nc"
    assert flat(table_of(tmp_path)["exposure"]) == [50, 40]
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(Refusal, match="damaged"):
        table_of(tmp_path)


def own_table(folder, **time):
    """One of our own tables, with one death in each of its first three classes."""
    lives = pd.DataFrame({"entry_age": 0, "exit_age": [0.5, 1.5, 2.5], "status": "dead"})
    table = decrement.tabulate(lives, kind="records", censored=[], time=time)
    decrement.estimate(table).to_netcdf(folder / "t.nc")
    return TableSource(path=str(folder / "t.nc"))


def test_the_months_of_one_of_our_own_tables_are_never_read_as_years(tmp_path):
    source, time = own_table(tmp_path, scale="duration", step="month"), '[time]\nscale = "duration"'
    with pytest.raises(Refusal, match="counts its durations in months"):
        read_study(study_in(tmp_path, time, path='"t.nc"'))
    with pytest.raises(Refusal, match="Give a table by whole years"):
        read_side_table(source, ("rate", "q_independent"))
    table, _ = read_study(study_in(tmp_path, f'{time}\nstep = "month"', path='"t.nc"'))
    assert flat(table.age[table.events.squeeze().values > 0]) == [5, 17, 29]


@pytest.mark.parametrize(("key", "value"), [("scale", "duration"), ("age_basis", "nearest")])
def test_one_of_our_own_tables_says_what_its_ages_are(tmp_path, key, value):
    source = own_table(tmp_path, **{key: value})
    assert f'Set {key} = "{value}"' in warnings(read_study(study_in(tmp_path, path='"t.nc"'))[1])
    standard, _ = read_side_table(source, ("rate", "q_independent"))
    assert {"scale": standard.rate.dims[0], **standard.attrs}[key] == value
