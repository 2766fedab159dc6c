"""What the attributes of a netCDF variable say of its numbers, under the CF conventions."""

import re
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from decrement.errors import Refusal
from decrement.inputs.files.encodings import detect_encoding

_SINCE = re.compile(r"(?i)\s*(\w+) +since +(.+)")
_MONTHS_IN = {"year": 12, "yr": 12, "month": 1}


def decoded(variable: xr.Variable) -> xr.Variable:
    """A variable's values: unpacked, with NaN for those missing, and with characters joined."""
    values, attrs = variable.to_numpy(), variable.attrs
    if values.dtype.kind == "S":
        return _joined(variable)
    if values.dtype.kind not in "iuf":
        return variable.copy(data=values)
    stored = values.dtype
    if stored.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
        values = values.view(stored.str.replace("i", "u"))

    def as_stored(name: str) -> Any:
        given = np.atleast_1d(attrs.get(name, np.zeros(0, stored)))
        if given.dtype.kind not in "iuf":
            given = pd.to_numeric(given, errors="coerce")
        fits = stored.kind == "f" or (given.dtype.kind == "i" and values.dtype != stored)
        return given.astype(stored).view(values.dtype) if fits else given

    marks = [*as_stored("_FillValue"), *as_stored("missing_value")]
    if "_FillValue" not in attrs | variable.encoding and stored.itemsize > 1:
        from netCDF4 import default_fillvals

        # What the library leaves in a cell that was never written.
        marks += [
            *np.array([default_fillvals.get(stored.str[1:], np.nan)], stored).view(values.dtype)
        ]
    missing = np.zeros(values.shape, bool)
    for mark in marks:
        missing |= values == mark
    unpacked = _unpacked(values, attrs)
    limits = as_stored("valid_range")
    for bounds, outside in (
        ([*limits[:1], *as_stored("valid_min")], np.less),
        ([*limits[1:], *as_stored("valid_max")], np.greater),
    ):
        for bound in bounds:
            missing |= outside(*_comparable(variable, values, unpacked, bound))
    return variable.copy(data=np.where(missing, np.nan, unpacked) if missing.any() else unpacked)


def _comparable(variable: xr.Variable, values: Any, unpacked: Any, bound: Any) -> tuple[Any, Any]:
    """A limit is one of the packed numbers, unless they are whole and it is of another type."""
    encoding = variable.encoding
    if not {"scale_factor", "add_offset"} & encoding.keys():
        return (unpacked if bound.dtype.kind == "f" != values.dtype.kind else values), bound
    # Here xarray has unpacked the values, but not the limits.
    given = [v for name, v in variable.attrs.items() if name.startswith("valid_")]
    if np.asarray(given[0]).dtype.kind == "f":
        return values, bound
    return np.rint(
        (values - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
    ), bound


def _unpacked(values: Any, attrs: dict[Any, Any]) -> Any:
    if not {"scale_factor", "add_offset"} & attrs.keys():
        return values
    # By way of their digits, so that 300 hundredths are 3 and not 2.99999993.
    scale, offset = (
        Fraction(str(np.ravel(attrs.get(name, usual))[0]))
        for name, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    return values.astype(float) * float(scale.numerator) / float(scale.denominator) + float(offset)


def _joined(variable: xr.Variable) -> xr.Variable:
    """Before version 4, a text is an array of single characters along its last dimension."""
    values, dims = variable.to_numpy(), variable.dims
    if values.itemsize == 1 and values.ndim > 1:
        values, dims = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0], dims[:-1]
    texts = values.ravel().tolist()
    encoding = variable.attrs.get("_Encoding") or detect_encoding(b"\n".join(texts))
    words = np.array([text.decode(encoding) for text in texts], object)
    return xr.Variable(dims, words.reshape(values.shape), variable.attrs)


def is_time(variable: xr.Variable) -> bool:
    """Whether a coordinate holds dates, or counts from one."""
    if variable.dtype.kind == "M" or _SINCE.match(str(variable.attrs.get("units", ""))):
        return True
    return variable.size > 0 and hasattr(variable.to_numpy().flat[0], "calendar")


def dates(name: str, values: np.ndarray, attrs: dict[Any, Any]) -> list[tuple[int, int, int]]:
    """The year, month and day of each of the values of a time coordinate."""
    from netCDF4 import num2date

    if pd.isna(values).any():
        raise Refusal(f"{name} has a missing time. Give each its date.")
    found: Any = pd.DatetimeIndex(values) if values.dtype.kind == "M" else values
    if values.dtype.kind in "iuf" and (since := _SINCE.match(attrs["units"])):
        calendar = str(attrs.get("calendar", "standard")).lower()
        # A start may be given as a year alone, or a year and a month.
        start = (f"{since[2]}-01-01" if since[2].isdigit() else since[2]).strip()
        start += "-01" * bool(re.fullmatch(r"\d+-\d+", start))
        try:
            if step := _MONTHS_IN.get(since[1].lower().removesuffix("s")):
                zero = np.array(num2date([0], f"days since {start}", calendar))[0]
                months = 12 * zero.year + zero.month - 1 + np.floor(values * float(step) + 1e-6)
                return [(int(month // 12), int(month % 12) + 1, zero.day) for month in months]
            found = num2date(values, f"{since[1]} since {start}", calendar)
        except (ValueError, TypeError, OverflowError) as error:
            raise Refusal(f'{name} is in "{attrs["units"]}" ({error}). Give it as years.') from None
    return [(date.year, date.month, date.day) for date in found]
