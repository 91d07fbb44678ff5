"""Source wavelets: the named shapes, and the band, spectrum and symmetry of any wavelet's samples.

The shapes that --wavelet names are functions of x = πf(t − delay), and have a peak of about 1. The
others, which only solvers' files name, are functions of the periods u = f(t − delay).
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Literal

import numpy as np

from tdtcli.errors import UsageError
from tdtcli.kernels.kernel import fastest_length
from tdtcli.options.wavelet import SHAPE_NAMES, Samples, Shape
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


Curve = Callable[[Array], Array]


def _gaussian_derivative(order: int) -> Curve:
    """A derivative of exp(−x²), scaled to a peak of 1."""

    def curve(x: Array) -> Array:
        x = np.clip(x, -4 * _REACH, 4 * _REACH)
        hermite = np.polynomial.Hermite.basis(order)
        left = np.linspace(-2, 0, 2001)
        values = hermite(left) * np.exp(-(left**2))
        scaled: Array = hermite(x) * np.exp(-(x**2)) / values[np.abs(values).argmax()]
        return scaled

    return curve


def _pulse(curve: Curve) -> Curve:
    """Limit a curve of x to one period, with zeros before and after it."""
    return lambda x: np.where((x > 0) & (x < np.pi), curve(x), 0.0)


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
    """Brune's slip, with a smoother start, as SW4 defines it."""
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
    """Herrmann's parabolic pulse."""
    edge = np.minimum(u, 1 - u)
    rate: Array = np.where(edge < 0.25, 8 * edge**2, 1 - 8 * (0.5 - edge) ** 2)
    return rate


CURVES: dict[str, Curve] = {
    "ricker": _gaussian_derivative(2),
    "gaussian": _gaussian_derivative(0),
    "gaussian-d1": _gaussian_derivative(1),
    "gaussian-d3": _gaussian_derivative(3),
    "gaussian-d4": _gaussian_derivative(4),
    "step": lambda x: np.array([math.erfc(-value) / 2 for value in x.tolist()]),
    "sin3": _pulse(lambda x: np.sin(x) ** 3),
    "fuchs-mueller": _pulse(lambda x: np.sin(2 * x) - np.sin(4 * x) / 2),
    "boxcar": lambda u: 1.0 * ((u >= 0) & (u <= 1)),
    "triangle": _in_one_period(lambda u: np.minimum(u, 1 - u)),
    "herrmann": _in_one_period(_herrmann),
    "cosine": _in_one_period(lambda u: np.sin(np.pi * u) ** 2),
    "ramp": _in_one_period(lambda u: np.sin(np.pi / 2 * u) ** 2),
    "integral of sin3": _in_one_period(
        lambda u: 2 - 3 * np.cos(np.pi * u) + np.cos(np.pi * u) ** 3
    ),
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


def duration(shape: Shape) -> float:
    """The time after which a named wavelet no longer changes."""
    return shape.delay + _REACH / (math.pi * shape.frequency)


def require_sensible(shape: Shape, step: float, steps: float) -> None:
    """Refuse a shape that is too sharp for this step, or that comes after so many steps."""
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
    """A shape's values at the first `count` steps."""
    scale = np.pi if shape.name in SHAPE_NAMES else 1.0
    return CURVES[shape.name](scale * shape.frequency * (np.arange(count) * step - shape.delay))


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
    """The frequency, in radians per sample, below which nearly all of a wavelet's energy lies."""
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
    if unwarped > _CLEARLY * as_it_is:
        return "plain"
    return None
