"""Writing a time axis into trace headers, never wrapping or rounding a value in silence."""

import numpy as np

from tdtcli.errors import Notes, TdtError
from tdtcli.formats.base import Result
from tdtcli.formats.seismic.headers import (
    SCALED_TIMES,
    TIME_SCALARS,
    TRACE_HEADER,
    Trace,
    is_time_scalar,
)
from tdtcli.traces import Array
from tdtcli.units import seconds

LARGEST = 2**16 - 1


def new_headers(result: Result, order: str, notes: Notes) -> Array:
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
    return (whole, abs(whole - dt * 1e6) < 2e-7 * whole) if whole <= LARGEST else (0, False)


def set_delay(headers: Array, order: str, t0: float | None, notes: Notes, scaled: bool) -> None:
    """Write the delay. With `scaled` it may use SEG-Y's time scalar, which other fields share."""
    options = [(0, 1.0)]
    if scaled:
        options += [(-s, 1 / s) for s in TIME_SCALARS] + [(s, float(s)) for s in TIME_SCALARS]
    milliseconds = (t0 or 0.0) * 1e3
    options = [(scalar, unit) for scalar, unit in options if abs(milliseconds / unit) < 2**15 - 0.5]
    if not options:
        raise TdtError(
            f"A start time of {seconds(t0 or 0.0)} does not fit the trace header's delay, at most "
            "32,767 ms. Write HDF5 instead, or pass --t0."
        )

    def error(option: tuple[int, float]) -> float:
        miss = abs(round(milliseconds / option[1]) * option[1] - milliseconds)
        return miss if miss > 2e-7 * abs(milliseconds) else 0

    scalar, unit = best = min(options, key=error)
    Trace.DELAY.of(headers, order)[:] = round(milliseconds / unit)
    if scalar:
        Trace.TIME_SCALAR.of(headers, order)[:] = scalar
    if error(best):
        notes.add(
            "delay",
            f"The start time of {seconds(milliseconds / 1e3)} is written as "
            f"{seconds(round(milliseconds / unit) * unit / 1e3)}, the nearest that the header "
            "holds. Pass --t0 when you read the output, or write HDF5.",
        )
