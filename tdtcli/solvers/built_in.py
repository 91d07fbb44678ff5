"""Solvers' wavelets that have no name in --wavelet, as functions of u = frequency·(t − delay)."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from tdtcli.options.wavelet import Samples, Shape
from tdtcli.traces import Array

Curve = Callable[[Array], Array]


def _in_one_period(curve: Curve) -> Curve:
    """Limit a curve to one period: it keeps its first value before it, and its last after it."""
    return lambda u: curve(np.clip(u, 0, 1))


def _from_zero(curve: Curve) -> Curve:
    return lambda u: curve(np.maximum(u, 0))


def _triangular_wave(x: Array) -> Array:
    """A triangular wave, as the first four terms of its Fourier series."""
    wave: Array = np.sum(
        [(-1) ** n * np.sin((2 * n + 1) * x) / (2 * n + 1) ** 2 for n in range(4)], axis=0
    )
    return wave


def _smoothed_brune(u: Array) -> Array:
    x = np.minimum(u / 2.31, 1)
    rise: Array = 1 - np.exp(-u) * (1 + u + u**2 * (1 - x) ** 3 / 2)
    return rise


def _liu(u: Array) -> Array:
    """The slip of Liu, Archuleta and Hartzell (2006), whose rate peaks at 13% of its length."""
    peak, rest = 0.13, 0.87
    first, second = np.minimum(u, peak), np.clip(u, peak, 2 * peak)
    slip: Array = (
        0.7 * (first + second - peak)
        - 0.7 * peak / np.pi * (np.sin(np.pi * first / peak) + np.sin(np.pi * second / peak))
        + 1.2 * peak / np.pi * (1 - np.cos(np.pi / 2 * first / peak))
        + 0.3
        * (np.maximum(u - peak, 0) + rest / np.pi * np.sin(np.pi * np.maximum(u - peak, 0) / rest))
    )
    return slip


def _herrmann(u: Array) -> Array:
    edge = np.minimum(u, 1 - u)
    rate: Array = np.where(edge < 0.25, 8 * edge**2, 1 - 8 * (0.5 - edge) ** 2)
    return rate


CURVES: dict[str, Curve] = {
    "boxcar": lambda u: 1.0 * ((u >= 0) & (u <= 1)),
    "triangle": _in_one_period(lambda u: np.minimum(u, 1 - u)),
    "herrmann": _in_one_period(_herrmann),
    "cosine": _in_one_period(lambda u: np.sin(np.pi * u) ** 2),
    "ramp": _in_one_period(lambda u: np.sin(np.pi / 2 * u) ** 2),
    "very smooth bump": _in_one_period(lambda u: (u * (1 - u)) ** 5),
    "C6 smooth bump": _in_one_period(lambda u: (u * (1 - u)) ** 7),
    "smooth wave": _in_one_period(lambda u: (u * (1 - u)) ** 3 * (1 - 2 * u)),
    "rounded triangle": _in_one_period(lambda u: _triangular_wave(np.pi * u)),
    "sawtooth": _in_one_period(lambda u: _triangular_wave(2 * np.pi * u)),
    "Liu": _in_one_period(_liu),
    "Brune": _from_zero(lambda u: 1 - np.exp(-u) * (1 + u)),
    "Brune pulse": _from_zero(lambda u: u * np.exp(-u)),
    "smoothed Brune": _from_zero(_smoothed_brune),
}


def sampled(shape: Shape, step: float, steps: int) -> Samples:
    values = CURVES[shape.name](shape.frequency * (np.arange(steps) * step - shape.delay))
    return Samples(values.astype("<f8").tobytes(), name=f"built-in {shape.name}")


@lru_cache(maxsize=8)
def filtered_spike(first: int, low: float, high: float, order: int, steps: int) -> Samples:
    """A spike at step `first`, through Butterworth filters whose corners are in cycles per step.

    The filters are bilinear, with no prewarping. There is no high-pass unless `low` is positive.
    """
    from scipy import signal

    values = 1.0 * (np.arange(steps) == first)
    for corner, kind in ((high, "lowpass"), (low, "highpass")):
        if corner > 0:
            analog = signal.butter(order, 2 * np.pi * corner, kind, analog=True, output="zpk")
            values = signal.sosfilt(signal.zpk2sos(*signal.bilinear_zpk(*analog, 1)), values)
    return Samples(values.astype("<f8").tobytes(), name="built-in filtered spike")
