"""Header fields by byte position, counted from 1 as in the SEG-Y standard."""

import struct
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tdtcli.traces import Array

TRACE_HEADER = 240
TEXT_RECORD = 3200
FILE_HEADER = 3600
ORDERS = {"big": ">", "little": "<"}
ORDER_NAMES = {symbol: name for name, symbol in ORDERS.items()}
MICROSECOND = 1e-6
TIME_SCALARS = (10, 100, 1000, 10000)  # with either sign; anything else in that field is junk
_STRUCT_CODES = {
    "u1": "B",
    "i2": "h",
    "u2": "H",
    "i4": "i",
    "u4": "I",
    "u8": "Q",
    "f4": "f",
    "f8": "d",
}


class Field(NamedTuple):
    position: int
    code: str

    def of(self, headers: Array, order: str) -> Array:
        """A view of this field in every row of bytes, to read or to assign to."""
        start = self.position - 1
        return headers[..., start : start + int(self.code[1:])].view(order + self.code)[..., 0]

    def read(self, header: bytes, order: str) -> Any:
        return struct.unpack_from(order + _STRUCT_CODES[self.code], header, self.position - 1)[0]


class Trace:
    IN_LINE = Field(1, "i4")
    IN_FILE = Field(5, "i4")
    KIND = Field(29, "i2")
    OFFSET = Field(37, "i4")
    DELAY = Field(109, "i2")  # ms
    SAMPLES = Field(115, "u2")
    INTERVAL = Field(117, "u2")  # µs
    WEIGHT = Field(169, "i2")  # integer samples count 2 to the minus this
    D1 = Field(181, "f4")  # SU only: the interval in seconds
    TIME_SCALAR = Field(215, "i2")  # SEG-Y only, from revision 1


class Extension:
    """The first additional trace header of revision 2, counted from the standard one's start."""

    NAME = slice(472, 480)
    SAMPLES = Field(240 + 137, "u4")
    INTERVAL = Field(240 + 145, "f8")  # µs
    HEADERS = Field(240 + 157, "u2")  # this trace's additional ones, or 0 for the file's most


class Binary:
    INTERVAL = Field(3217, "u2")
    SAMPLES = Field(3221, "u2")
    FORMAT = Field(3225, "u2")
    LENGTH_UNIT = Field(3255, "u2")
    LONG_SAMPLES = Field(3269, "i4")
    EXACT_INTERVAL = Field(3273, "f8")
    BYTE_ORDER = Field(3297, "u4")
    MAJOR = Field(3501, "u1")
    MINOR = Field(3502, "u1")
    TEXT_RECORDS = Field(3505, "i2")
    MORE_HEADERS = Field(3507, "i4")
    MORE_HEADERS_2_1 = Field(3507, "u2")
    TRACES = Field(3513, "u8")
    FIRST_TRACE = Field(3521, "u8")
    TRAILERS = Field(3529, "i4")


BYTE_ORDER_MARK = 0x01020304
SWAPPED_IN_PAIRS = 0x02010403
SCALED_TIMES = [Field(position, "i2") for position in range(95, 115, 2)]  # by the time scalar

# Runs of (bytes in a word, words) in an SU header.
_SU_WORDS = ((4, 7), (2, 4), (4, 8), (2, 2), (4, 4), (2, 46), (4, 7), (2, 16))


def swapped(headers: Array) -> Array:
    """SU headers in the other byte order."""
    return headers[:, _swapping_order()]


@cache
def _swapping_order() -> Array:
    permutation: list[int] = []
    for size, count in _SU_WORDS:
        for _ in range(count):
            permutation += reversed(range(len(permutation), len(permutation) + size))
    return np.array(permutation)


def is_time_scalar(scalars: Array) -> Array:
    return np.isin(np.abs(scalars.astype(np.int32)), TIME_SCALARS)


def start_time(delay: int, scalar: int) -> float:
    """The start time in seconds, from the delay in milliseconds and its time scalar."""
    if abs(scalar) not in TIME_SCALARS:
        return delay / 1e3
    return delay * scalar / 1e3 if scalar > 0 else delay / (-scalar * 1e3)
