"""The smooth upper edge of the band, for `fmax` and for resampling."""

import math
from functools import cache

import numpy as np

from tdtcli.traces import Array

ROLL_OFF = 1.25  # a passband has faded to nothing at this multiple of its edge
_SHAPE = 14.0  # Kaiser's β


def roll_off(frequency: Array, passband: float) -> Array:
    """One up to the passband's edge, then falling smoothly to zero at ROLL_OFF times that."""
    gain = np.ones_like(frequency)
    if math.isfinite(passband):
        above = frequency > passband
        position = np.minimum((frequency[above] / passband - 1) / (ROLL_OFF - 1), 1)
        gain[above] = smooth_step(1 - position)
    return gain


def ringing(width: float) -> float:
    """The steps after which a roll-off this wide has all but stopped ringing."""
    return 4 * _SHAPE / width


def smooth_step(position: Array) -> Array:
    """From 0 at 0 to 1 at 1: the integral of a Kaiser window, which rings the shortest."""
    step: Array = _kaiser_integral()(2 * position - 1)
    return step


@cache
def _kaiser_integral() -> "np.polynomial.Chebyshev":
    """The integral of a Kaiser window, as a polynomial that rises from 0 at −1 to 1 at 1."""
    window = np.polynomial.Chebyshev.interpolate(
        lambda x: np.i0(_SHAPE * np.sqrt(1 - x**2)) - 1, 40
    )
    step = window.integ(lbnd=-1)
    return step / float(step(1.0))
