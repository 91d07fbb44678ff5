"""The header fields of SEG-Y and SU, what their trace codes mean, and how times are written.

Positions count from 1, as in the SEG-Y standard. No value is wrapped or rounded in silence.
"""

import struct
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tdtcli.errors import Notes, TdtError
from tdtcli.formats.base import Result, Role
from tdtcli.traces import Array
from tdtcli.units import seconds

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
    """One word of a header."""

    position: int
    code: str

    def of(self, headers: Array, order: str) -> Array:
        """A view of this field in every row of bytes, to read or to assign to."""
        start = self.position - 1
        return headers[..., start : start + int(self.code[1:])].view(order + self.code)[..., 0]

    def read(self, header: bytes, order: str) -> Any:
        return struct.unpack_from(order + _STRUCT_CODES[self.code], header, self.position - 1)[0]


class Trace:
    """The fields of a trace header."""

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
    """The fields of SEG-Y's binary header, counted from the start of the file."""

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
    if scalar > 0:
        return delay * scalar / 1e3
    return delay / (-scalar * 1e3)


# Time break, timing, water break; then sweep, gun signatures, and a vibrator's own records.
_ROLES = dict.fromkeys((4, 7, 8), Role.AUXILIARY) | dict.fromkeys(
    (6, 9, 10, 18, 19, 20, 21), Role.SOURCE
)
_NOT_TIME_SERIES = {
    **dict.fromkeys((22, 23, 24), "a table of velocities or depths"),
    **dict.fromkeys((25, 130), "a depth trace"),
    109: "an autocorrelation",
    **dict.fromkeys((*range(110, 120), 121, 122), "a spectrum"),
    **dict.fromkeys((123, 124, 125), "an envelope, a phase or a frequency"),
    **dict.fromkeys((201, 202), "packed into bytes"),
}
_SNAPSHOT = 30  # in SU; SEG-Y has an electric field there


def roles_of(codes: Array) -> Array | None:
    """The role of each trace by its identification code, or None if all are wavefields."""
    if not (codes > 3).any():
        return None
    roles = np.array([_ROLES.get(code, Role.WAVEFIELD) for code in codes.tolist()])
    return roles if roles.any() else None


def objection_to(codes: Array, first: int, name: str, is_su: bool) -> str:
    """Why these traces are not time series, by their codes; empty if they are."""
    known = _NOT_TIME_SERIES
    if is_su:
        known = known | {_SNAPSHOT: "a snapshot"}
    for row in np.flatnonzero(codes >= min(known)).tolist():
        if (code := int(codes[row])) in known:
            return (
                f"Trace {first + row + 1:,} of {name} is {known[code]}, not a recorded wavefield: "
                f"its identification code (trid, bytes 29-30) is {code}. Correct the traces in "
                "time, before any such processing; or, if the code is wrong, set it to 1."
            )
    return ""


LARGEST_WORD = 2**16 - 1


def new_headers(result: Result, order: str, notes: Notes) -> Array:
    """Numbered trace headers, for an input that has none."""
    if result.axis.dt is None:
        notes.add("no interval", "The input gives no interval, so the headers say 0. Pass --dt.")
    headers = np.zeros((len(result.samples), TRACE_HEADER), np.uint8)
    for field in (Trace.IN_LINE, Trace.IN_FILE):
        field.of(headers, order)[:] = result.gather.first + 1 + np.arange(len(headers))
    Trace.KIND.of(headers, order)[:] = 1  # seismic data
    return headers


def clear_time_scalars(headers: Array, order: str) -> None:
    """Clear the time scalars, so that no reader scales a delay in plain milliseconds."""
    scalars = Trace.TIME_SCALAR.of(headers, order)
    scalars[is_time_scalar(scalars)] = 0


def apply_time_scalars(headers: Array, order: str, notes: Notes) -> None:
    """Put the statics and mutes into plain milliseconds, as SU has them."""
    scalars = Trace.TIME_SCALAR.of(headers, order)
    rows = np.flatnonzero(is_time_scalar(scalars))
    factors = np.abs(scalars[rows].astype(float)) ** np.sign(scalars[rows])
    for field in SCALED_TIMES:
        if field != Trace.DELAY:
            exact = field.of(headers, order)[rows] * factors
            whole = np.clip(np.rint(exact), -(2**15), 2**15 - 1)
            field.of(headers, order)[rows] = whole
            if np.any(np.abs(whole - exact) > 1e-6):
                notes.add(
                    "statics",
                    "SU holds statics and mutes in whole milliseconds up to 32,767, so some are "
                    "rounded. Write SEG-Y to keep them.",
                )


def clear_weights(headers: Array, order: str) -> None:
    """Clear the weighting factors of integer samples that are now floats of their true size."""
    Trace.WEIGHT.of(headers, order)[:] = 0


def microseconds(dt: float | None) -> tuple[int, bool]:
    """The interval field, 0 if out of its range, and whether that is the interval exactly."""
    if dt is None:
        return 0, True
    whole = round(dt * 1e6)
    if whole <= LARGEST_WORD:
        return (whole, abs(whole - dt * 1e6) < 2e-7 * whole)
    return (0, False)


# The delay's unit in milliseconds, by the time scalar. Of those that fit alike, the first is taken.
_DELAY_UNITS = {0: 1.0} | {-s: 1 / s for s in TIME_SCALARS} | {s: float(s) for s in TIME_SCALARS}


def set_delay(headers: Array, order: str, t0: float | None, notes: Notes, scaled: bool) -> None:
    """Write the delay. With `scaled` it may use SEG-Y's time scalar, which other fields share."""
    milliseconds = (t0 or 0.0) * 1e3
    units = _DELAY_UNITS if scaled else {0: 1.0}
    fitting = [scalar for scalar, unit in units.items() if abs(milliseconds / unit) < 2**15 - 0.5]
    if not fitting:
        raise TdtError(
            f"A start time of {seconds(milliseconds / 1e3)} does not fit the trace header's delay, "
            "at most 32,767 ms. Write HDF5 instead."
        )
    scalar = min(fitting, key=lambda scalar: _rounding_error(milliseconds, units[scalar]))
    unit = units[scalar]
    Trace.DELAY.of(headers, order)[:] = round(milliseconds / unit)
    if scalar:
        Trace.TIME_SCALAR.of(headers, order)[:] = scalar
    if _rounding_error(milliseconds, unit):
        notes.add(
            "delay",
            f"The start time of {seconds(milliseconds / 1e3)} is written as "
            f"{seconds(round(milliseconds / unit) * unit / 1e3)}, the nearest that the header "
            "holds. Pass --t0 when you read the output, or write HDF5.",
        )


def _rounding_error(value: float, unit: float) -> float:
    """The error of a value in whole units, or 0 if single precision would not show it."""
    error = abs(round(value / unit) * unit - value)
    return error if error > 2e-7 * abs(value) else 0
