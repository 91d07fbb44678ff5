"""NetCDF's packed values: a scale, an offset, and the numbers that mean a missing value."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tdtcli.evidence.metadata import (
    scalar,
    text,
)
from tdtcli.formats.base import as_floats
from tdtcli.traces import Array

PACKING = ("scale_factor", "add_offset", "_Unsigned")
MISSING = ("_FillValue", "missing_value")
RANGES = ("valid_range", "valid_min", "valid_max", "actual_range")
# What NetCDF fills each type with, unless told otherwise. Bytes have no such value.
_UNWRITTEN = dict.fromkeys(("f4", "f8"), 9.969209968386869e36)
_UNWRITTEN |= {"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63}
_UNWRITTEN |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}


def _stated_fill_values(attributes: Any) -> Iterator[Any]:
    """The numbers that the attributes say mean a missing value. A NaN is one already."""
    for key in MISSING:
        values = np.ravel(attributes.get(key, []))
        if values.dtype.kind in "iuf":
            yield from values[~np.isnan(values)]


def _default_fill_values(dataset: Any) -> Iterator[float]:
    """The value that NetCDF leaves where nothing was written, unless the dataset states its own."""
    unwritten = _UNWRITTEN.get(dataset.dtype.str[1:])
    is_netcdf = "DIMENSION_LIST" in dataset.attrs
    if unwritten is None or not is_netcdf or "_FillValue" in dataset.attrs:
        return
    if dataset.dtype.kind == "f" or dataset.fillvalue == unwritten:
        yield unwritten


@dataclass(frozen=True)
class Packing:
    """How NetCDF's stored numbers stand for values, and which of them mean that one is missing."""

    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[Any, ...] = ()
    is_unsigned: bool = False

    @classmethod
    def of(cls, dataset: Any) -> "Packing":
        attributes = dataset.attrs
        if not len(attributes):
            return cls()
        scale, offset = scalar(attributes.get("scale_factor")), scalar(attributes.get("add_offset"))
        says_unsigned = text(attributes.get("_Unsigned")).lower() == "true"
        is_unsigned = says_unsigned and dataset.dtype.kind == "i"
        missing = (*_stated_fill_values(attributes), *_default_fill_values(dataset))
        return cls(scale or 1.0, offset or 0.0, missing, is_unsigned)

    @property
    def changes_values(self) -> bool:
        return (self.scale, self.offset) != (1, 0) or self.is_unsigned

    def decode(self, stored: Array, dtype: Any = None) -> Array:
        """The values that are meant, with NaN for any that is missing."""
        values = stored
        if self.is_unsigned:
            values = stored.view(stored.dtype.str.replace("i", "u"))
        if dtype:
            values = values.astype(dtype)
        else:
            values = as_floats(values)
        with np.errstate(over="ignore"):
            if (self.scale, self.offset) != (1, 0):
                values = (values * np.float64(self.scale) + self.offset).astype(values.dtype)
            for fill in self.missing:
                if stored.dtype.kind == "f":
                    fill = stored.dtype.type(fill)
                is_fill = stored == fill
                if is_fill.any():
                    values = np.where(is_fill, np.nan, values)
        return values
