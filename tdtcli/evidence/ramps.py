"""Recognising a column of times, which is only as even as its digits allow."""

from dataclasses import replace

import numpy as np

from tdtcli.evidence.names import Unit
from tdtcli.traces import Array, Axis
from tdtcli.units import decimal

IS_A_DATE = 1e8  # seconds; no simulation starts three years late, so such a time is a date


def fit_times(times: Array, last_digit: float = 0.0) -> Axis | None:
    """The even axis that these times lie on, if they do.

    >>> fit_times(np.array([-0.1, 0.01000002, 0.11999999, 0.23000001]))  # doctest: +ELLIPSIS
    Axis(samples=4, dt=0.11, t0=-0.1, ...)
    """
    if times.size < 2 or not np.all(np.abs(times) < 1e30):
        return None
    t0, intervals = decimal(times[0]), times.size - 1
    dt = (float(times[-1]) - t0) / intervals
    if not dt > 0:
        return None
    jitter = float(np.abs(times - (t0 + dt * np.arange(times.size))).max())
    single = 2.4e-7 * float(np.abs(times.astype(float)).max())  # many solvers keep time in float32
    if jitter > min(max(0.02 * dt, last_digit, single), 0.35 * dt):
        return None
    rounding = max(jitter / intervals, 1e-15 * dt)
    shorter = (float(f"{dt:.{digits}e}") for digits in range(17))
    return Axis(times.size, next(x for x in shorter if abs(x - dt) <= rounding), t0, 3 * rounding)


def in_seconds(axis: Axis, unit: Unit | None) -> Axis:
    """Convert an axis from the file's unit to seconds. With no unit, it is in seconds already."""
    scale = unit.seconds if unit else 1.0
    if scale is None:
        return Axis(axis.samples)
    dt, t0 = (float(f"{(value or 0) * scale:.15g}") for value in (axis.dt, axis.t0))
    is_date = (unit and unit.is_calendar) or t0 > IS_A_DATE
    return replace(axis, dt=dt or None, t0=0.0 if is_date else t0, rounding=axis.rounding * scale)
