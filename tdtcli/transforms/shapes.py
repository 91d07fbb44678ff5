"""The named wavelets, as functions of x = πf(t − delay). Each has a peak of about 1."""

import math
from collections.abc import Callable

import numpy as np

from tdtcli.arrays import Array
from tdtcli.errors import UsageError
from tdtcli.options.wavelet import Shape
from tdtcli.units import seconds

_REACH = 7.0  # in x; beyond it every shape is constant to rounding


def _gaussian_derivative(order: int) -> Callable[[Array], Array]:
    hermite = np.polynomial.Hermite.basis(order)
    left = np.linspace(-2, 0, 2001)
    values = hermite(left) * np.exp(-(left**2))
    peak = values[np.abs(values).argmax()]
    return lambda x: hermite(x) * np.exp(-(x**2)) / peak


def _one_period(curve: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: np.where((x > 0) & (x < np.pi), curve(x), 0.0)


_CURVES: dict[str, Callable[[Array], Array]] = {
    "ricker": _gaussian_derivative(2),
    "gaussian": _gaussian_derivative(0),
    "gaussian-d1": _gaussian_derivative(1),
    "gaussian-d3": _gaussian_derivative(3),
    "gaussian-d4": _gaussian_derivative(4),
    "step": lambda x: np.array([math.erfc(-value) / 2 for value in x.tolist()]),
    "sin3": _one_period(lambda x: np.sin(x) ** 3),
    "fuchs-mueller": _one_period(lambda x: np.sin(2 * x) - np.sin(4 * x) / 2),
}


def duration(shape: Shape) -> float:
    """The time from which it no longer changes."""
    return shape.delay + _REACH / (math.pi * shape.frequency)


def require_sensible(shape: Shape, step: float, steps: float) -> None:
    if shape.frequency * step > 0.25:
        raise UsageError(
            f"The wavelet {shape} has under 4 steps of {seconds(step)} a period, which no solver "
            "could follow. Check the units of its frequency and of the step."
        )
    if shape.delay >= steps * step:
        raise UsageError(
            f"The wavelet {shape} comes after the end, at {seconds(steps * step, 2)}. Check its "
            "delay: a time with no unit is in seconds."
        )


def sampled(shape: Shape, step: float, count: int) -> Array:
    x = np.pi * shape.frequency * (np.arange(count) * step - shape.delay)
    return _CURVES[shape.name](np.clip(x, -4 * _REACH, 4 * _REACH))
