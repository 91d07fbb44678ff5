"""Continuing a record past its end, where a sudden stop would spoil what comes before.

Each continuation is a fixed linear prediction from the last samples, so the transform stays linear
and has an exact adjoint, and no recorded sample is altered. The added samples are the last ones
times the matrices in `factors`.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from tdtcli.arrays import Array
from tdtcli.transforms.passband import ROLL_OFF, roll_off
from tdtcli.transforms.schemes import Scheme

# A Kaiser window of this shape and 33 taps, moved to the Nyquist frequency, has its first null at
# 0.83 of it and passes less than 2e-3 below that: it hears the band that rings, and not the data.
_HIGH_PASS_ORDER, _HIGH_PASS_SHAPE = 32, 8
# More damping lets more ringing through; less amplifies noise in the last samples.
_NYQUIST_DAMPING = 3e-3


@dataclass(frozen=True)
class AvoidNyquist:
    """For a decimated or averaged record, whose sums stop sharply at the Nyquist frequency:
    anything there rings through the whole trace. This leaves the least energy above 0.8 of it."""

    added = _HIGH_PASS_ORDER // 2  # the filter's reach to one side, which is room to come to rest

    @property
    def factors(self) -> tuple[Array, ...]:
        return (_quietest_continuation(_HIGH_PASS_ORDER, self.added),)


@cache
def _quietest_continuation(history: int, added: int) -> Array:
    high_pass = np.kaiser(history + 1, _HIGH_PASS_SHAPE) * (-1) ** np.arange(history + 1)
    high_pass /= np.abs(high_pass).sum()
    responses = np.array([np.convolve(unit, high_pass) for unit in np.eye(history + added)])
    known, new = np.split(responses[:, history:], [history])
    damping = _NYQUIST_DAMPING**2 * np.eye(added)
    return -np.linalg.solve(new @ new.T + damping, new @ known.T).T


# After T steps a damping scheme has blurred time by a Gaussian √T steps wide. Lengths in blurs:
_ADDED_BLURS = (
    16  # 8 blurs take a Gaussian to rounding; the record needs that twice, to turn and die
)
_HISTORY_BLURS = 60  # the 28 that are used as they are, and the 32 of their fade-in
_FADE_MIDDLE = 44  # before the end; so the fade is at rounding level 16 blurs to either side
_FADE_WIDTH = 2.8  # of its erfc: twice the blur's own √2, so that undoing the blur leaves it smooth
# The sums over the band repeat after 2π/Δθ steps. A band that `growth.check` allows is under
# 10/blur wide, so this many frequencies keep that period above twice the history and what is added.
_FREQUENCIES = 256
_LEAST_DAMPING = 1e-3  # what the end leaves amplified by less than this is not worth fighting
_ROUNDING = 1e-15  # singular values this far below the largest are noise


@dataclass(frozen=True)
class AvoidGrowth:
    """For a scheme that damps: the inverse undoes the damping, and would blow a sudden end up by
    as much. This leaves the least energy after that amplification."""

    scheme: Scheme
    passband: float
    end: float  # in steps; the scheme has blurred time by the square root of this
    spacing: float

    @property
    def added(self) -> int:
        return math.ceil(min(_ADDED_BLURS * math.sqrt(self.end), self.end / 2) / self.spacing)

    @cached_property
    def factors(self) -> tuple[Array, ...]:
        blur = math.sqrt(self.end)
        history = math.ceil(min(_HISTORY_BLURS * blur, self.end) / self.spacing)
        top = min(float(self.scheme.theta(ROLL_OFF * self.passband)), math.pi / self.spacing)
        theta = np.linspace(0, top, _FREQUENCIES)
        q = self.scheme.q(theta)
        growth = np.exp(-self.end * q.imag)
        # The last factor passes over the low frequencies, which are hardly amplified.
        weight = roll_off(q.real, self.passband) * growth * (1 - 1 / growth) ** 2
        times = self.spacing * np.arange(-history, self.added)
        waves = weight * math.sqrt(theta[1] / math.pi) * np.exp(-1j * np.outer(times, theta))
        known, new = np.split(np.hstack([waves.real, waves.imag]), [history])
        if self.end > _HISTORY_BLURS * blur:  # the history has a sudden start of its own
            position = (times[:history] + _FADE_MIDDLE * blur) / (_FADE_WIDTH * blur)
            fade = [math.erfc(-x) / 2 for x in position]
            known = known * np.array(fade)[:, None]
        # Multiplied out, these two would lose the cancellation that they exist for.
        samples, sizes, spectra = np.linalg.svd(new, full_matrices=False)
        damping = max(_LEAST_DAMPING, _ROUNDING * sizes[0])
        return -(known @ spectra.T) * (sizes / (sizes**2 + damping**2)), samples.T
