"""What every layer knows of traces: their time axis, and the array that holds their samples."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdtcli.units import seconds

Array = NDArray[Any]

MAX_SAMPLES = 2**24  # in one trace
CODES = ("network", "station", "location", "channel")


@dataclass(frozen=True)
class Axis:
    """A time axis in seconds; None where the file does not say."""

    samples: int
    dt: float | None = None
    t0: float | None = None
    rounding: float = 0.0  # how far the true interval may lie from dt
    every: float | None = None  # solver steps per sample
    lag: float | None = None  # steps by which the samples lie after these times

    @property
    def spacing(self) -> float:
        """The interval, or 1 where time is counted in samples because that is unknown."""
        return self.dt or 1.0

    @property
    def start(self) -> float:
        return self.t0 or 0.0

    @property
    def is_numbering(self) -> bool:
        """Whether it runs 0, 1, 2, … or 1, 2, 3, …, as the numbers of samples do."""
        return self.dt == 1 and self.t0 in (0, 1)

    def __str__(self) -> str:
        interval = f" at {seconds(self.dt)}" if self.dt else ""
        start = f" from {seconds(self.t0)}" if self.t0 else ""
        return f"{self.samples:,} samples{interval}{start}"


class Calendar(NamedTuple):
    """What an earthquake record says of its date and its station."""

    date: int | None  # of time 0 on its axis, in nanoseconds since 1970
    origin: float | None = None  # the event's time on that axis
    codes: tuple[str, ...] = ()  # in the order of CODES
    states_start: bool = False  # its axis has a start of its own, as SAC's has


def is_same_interval(
    stated: float | None, true: float | None, rounding: float = 0.0, share: float = 1e-6
) -> bool:
    """Whether both are known, and differ by no more than a file's `rounding` or by this share."""
    if not (stated and true) or math.isinf(true):
        return False
    return abs(stated - true) <= max(rounding, share * true)


def first_not_finite(traces: Array) -> tuple[int, ...] | None:
    """The index of the first NaN or infinity, or None if there is none."""
    bad = ~np.isfinite(traces)
    if not bad.any():
        return None
    return tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))


def peaks_of(traces: Array) -> Array:
    """The largest size in each trace, as a flat array. Time is the last axis."""
    if not traces.size:
        return np.empty(0)
    if traces.dtype.kind == "c":
        return np.maximum(peaks_of(traces.real), peaks_of(traces.imag))
    highest, lowest = (np.ravel(x).astype(np.float64) for x in (traces.max(-1), traces.min(-1)))
    peaks: Array = np.maximum(highest, -lowest)
    return peaks
