"""Recognising a column of times, which is only as even as its digits allow."""

import numpy as np

from tdtcli.arrays import Array
from tdtcli.axis import Axis
from tdtcli.formats.base import decimal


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
    single = 2.4e-7 * float(np.abs(times).max())  # many solvers keep time in float32
    if jitter > min(max(0.02 * dt, last_digit, single), 0.35 * dt):
        return None
    rounding = max(jitter / intervals, 1e-15 * dt)
    shorter = (float(f"{dt:.{digits}e}") for digits in range(17))
    return Axis(times.size, next(x for x in shorter if abs(x - dt) <= rounding), t0, 3 * rounding)
