"""NetCDF's packed and missing values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tdtcli.evidence.clues import scalar, text
from tdtcli.formats.base import as_floats
from tdtcli.traces import Array

PACKING = ("scale_factor", "add_offset", "_Unsigned")
MISSING = ("_FillValue", "missing_value")
RANGES = ("valid_range", "valid_min", "valid_max", "actual_range")
# What NetCDF fills each type with, unless told otherwise. Bytes have no such value.
_UNWRITTEN = dict.fromkeys(("f4", "f8"), 9.969209968386869e36)
_UNWRITTEN |= {"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63}
_UNWRITTEN |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}


@dataclass(frozen=True)
class Packing:
    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[Any, ...] = ()
    is_unsigned: bool = False

    @classmethod
    def of(cls, dataset: Any) -> "Packing":
        attributes, unwritten = dataset.attrs, _UNWRITTEN.get(dataset.dtype.str[1:])
        if not len(attributes):
            return cls()
        fills = [np.ravel(attributes[key]) for key in MISSING if key in attributes]
        missing = [v for values in fills if values.dtype.kind in "iuf" for v in values if v == v]
        is_default = unwritten and "_FillValue" not in attributes and "DIMENSION_LIST" in attributes
        if is_default and (dataset.dtype.kind == "f" or dataset.fillvalue == unwritten):
            missing.append(unwritten)
        scale, offset = (scalar(attributes.get(key)) for key in PACKING[:2])
        is_unsigned = (
            dataset.dtype.kind == "i" and text(attributes.get("_Unsigned")).lower() == "true"
        )
        return cls(scale or 1.0, offset or 0.0, tuple(missing), is_unsigned)

    @property
    def changes_values(self) -> bool:
        return (self.scale, self.offset) != (1, 0) or self.is_unsigned

    def decode(self, stored: Array, dtype: Any = None) -> Array:
        """The values that are meant, with NaN for any that is missing."""
        values = stored.view(stored.dtype.str.replace("i", "u")) if self.is_unsigned else stored
        values = values.astype(dtype) if dtype else as_floats(values)
        with np.errstate(over="ignore"):
            if (self.scale, self.offset) != (1, 0):
                values = (values * np.float64(self.scale) + self.offset).astype(values.dtype)
            for fill in self.missing:
                is_fill = stored == (stored.dtype.type(fill) if stored.dtype.kind == "f" else fill)
                values = np.where(is_fill, np.nan, values) if is_fill.any() else values
        return values
