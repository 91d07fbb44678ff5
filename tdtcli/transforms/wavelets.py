"""Source wavelets: the named shapes, and the band, spectrum and symmetry of any wavelet's samples.

The shapes are functions of x = πf(t − delay), and each has a peak of about 1.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Literal

import numpy as np

from tdtcli.errors import UsageError
from tdtcli.kernels.fourier import fastest_length
from tdtcli.options.wavelet import Samples, Shape
from tdtcli.traces import Array
from tdtcli.transforms.passband import smooth_step
from tdtcli.transforms.schemes import Scheme
from tdtcli.units import seconds

_REACH = 7.0  # in x; beyond it every shape is constant to rounding

_BAND = 1 - 1e-7  # the share of the wavelet's energy that counts as its band
_SILENT = 1e-9  # of the peak
ENDED = 1e-4  # a last sample below this is a tail, and not a wavelet that goes on

_FREQUENCIES = 1024
_CLEARLY = 30  # times more symmetric one way than the other


def _gaussian_derivative(order: int) -> Callable[[Array], Array]:
    def curve(x: Array) -> Array:
        hermite = np.polynomial.Hermite.basis(order)
        left = np.linspace(-2, 0, 2001)
        values = hermite(left) * np.exp(-(left**2))
        scaled: Array = hermite(x) * np.exp(-(x**2)) / values[np.abs(values).argmax()]
        return scaled

    return curve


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
    """The time after which a named wavelet no longer changes."""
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


def brought_to_rest(values: Array, start: float, spacing: float) -> tuple[Array, float, int]:
    """Make a wavelet into a pulse that ends, and drop the silence at both ends.

    A step or a ramp is differenced until it ends. Returns the pulse, its start time and the number
    of differences.
    """
    for order in range(3):
        changed = np.diff(values, order, prepend=np.zeros(order))
        changed = changed / np.abs(changed).max()
        if np.abs(changed[-4:]).max() <= ENDED:
            break
    else:  # a tone, or a wavelet that is cut short
        order, changed = 0, values.copy()
        fade = values.size // 8
        changed[values.size - fade :] *= smooth_step(np.linspace(1, 0, fade + 2)[1:-1])
    loud = np.flatnonzero(np.abs(changed) > _SILENT * np.abs(changed).max())
    return changed[loud[0] : loud[-1] + 1], start + spacing * (loud[0] - order / 2), order


def band_of(values: Array) -> float:
    length = 2 * fastest_length(max(2 * values.size, 256))
    below = np.cumsum(np.abs(np.fft.rfft(values, length)) ** 2)
    return 2 * math.pi * (int(np.searchsorted(below, _BAND * below[-1])) + 1) / length


def spectrum_at(values: Array, start: float, spacing: float, frequency: Array) -> Array:
    """The spectrum at any frequencies. Summing in a square takes √N exponentials each, not N."""
    side = math.isqrt(values.size) + 1
    square = np.pad(values, (0, side**2 - values.size)).reshape(side, side)
    angles = np.outer(frequency * spacing, np.arange(side))
    rows = np.exp(-1j * angles) @ square.T
    spectrum: Array = np.sum(rows * np.exp(-1j * side * angles), axis=1)
    spectrum *= np.exp(-1j * frequency * start)
    return spectrum


@lru_cache(maxsize=32)
def appearance(wavelet: Samples, scheme: Scheme) -> Literal["plain", "transformed"] | None:
    """Whether its shape alone shows that it has had the forward transform, or that it has not.

    Most wavelets are symmetric or antisymmetric. The transform makes them lopsided, and only then
    does the inverse make a wavelet more symmetric than it is.
    """
    values = np.frombuffer(wavelet.content, "<f8")
    values, start, order = brought_to_rest(values / np.abs(values).max(), 0.0, 1.0)
    if order or scheme.is_complex:
        return None

    def lopsidedness(theta: Array) -> float:
        # The phase of a symmetric spectrum's square is a straight line, whatever its sign does.
        square = spectrum_at(values, start, 1.0, theta) ** 2
        slope = np.angle(np.sum(square[1:] * square[:-1].conj()))
        straight = abs(np.sum(square * np.exp(-1j * slope * np.arange(square.size))))
        return math.sqrt(max(1 - straight / (np.abs(square).sum() or 1), 1e-14))

    even = np.linspace(0, min(band_of(values), scheme.band, scheme.reach), _FREQUENCIES)
    as_it_is, unwarped = lopsidedness(even), lopsidedness(scheme.theta(even))
    if as_it_is > _CLEARLY * unwarped:
        return "transformed"
    return "plain" if unwarped > _CLEARLY * as_it_is else None
