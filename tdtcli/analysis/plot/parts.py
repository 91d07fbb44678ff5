"""What the pictures have in common."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tdtcli.traces import Array, Axis
from tdtcli.units import FREQUENCY_UNITS, TIME_UNITS

COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00")  # safe for colour blindness


@dataclass(frozen=True)
class Shown:
    label: str
    axis: Axis
    traces: Array


class Units:
    """The units of time and frequency for the axes, or samples if a file has no interval."""

    def __init__(self, axes: list[Axis]) -> None:
        self.known = all(axis.dt for axis in axes)
        length = max(axis.samples * (axis.dt or 1) for axis in axes)
        fits = (unit for unit in ("s", "ms", "us") if length >= 0.5 * 10.0 ** TIME_UNITS[unit])
        time = next(fits, "ns")
        frequency = {"s": "Hz", "ms": "Hz", "us": "MHz", "ns": "GHz"}[time]
        self._second, self._hertz = 10.0 ** -TIME_UNITS[time], 10.0 ** -FREQUENCY_UNITS[frequency]
        self.time = f"Time ({time.replace('u', 'µ')})" if self.known else "Sample"
        self.frequency_unit = frequency if self.known else "cycles per sample"

    def times(self, axis: Axis) -> Array:
        samples = np.arange(axis.samples)
        return ((axis.t0 or 0) + samples * (axis.dt or 1)) * self._second if self.known else samples

    def frequencies(self, radians_per_sample: Any, axis: Axis) -> Any:
        scale = self._hertz / (axis.dt or 1) if self.known else 1
        return radians_per_sample / (2 * math.pi) * scale


def edges(centres: Array) -> tuple[float, float]:
    half = (float(centres[-1]) - float(centres[0])) / max(centres.size - 1, 1) / 2 or 0.5
    return centres[0] - half, centres[-1] + half


def busy_span(shown: list[Shown], trace: int, units: Units, level: float) -> tuple[float, float]:
    """The span of time in which these traces rise above `level` of their peak, with a margin."""
    loud = [
        units.times(item.axis)[
            np.abs(item.traces[trace]) >= level * np.abs(item.traces[trace]).max()
        ]
        for item in shown
    ]
    first, last = min(times[0] for times in loud), max(times[-1] for times in loud)
    whole = edges(max((units.times(item.axis) for item in shown), key=lambda times: times[-1]))
    margin = max((last - first) / 4, (whole[1] - whole[0]) / 50)
    return max(first - margin, min(whole[0], first)), min(last + margin, whole[1])
