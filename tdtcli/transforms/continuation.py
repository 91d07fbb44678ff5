"""Continuing a record past its end, where a sudden stop would spoil what comes before.

Each continuation is a fixed linear prediction from the last samples, so the transform stays linear
and has an exact adjoint. The last samples times the matrices in `factors` give the added ones,
preceded by small changes to the `revised` last ones where a continuation has any.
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
    known, new = _responses(high_pass, added)
    damping = _NYQUIST_DAMPING**2 * np.eye(added)
    return -np.linalg.solve(new @ new.T + damping, new @ known.T).T


# Lax-Wendroff's q′ passes 1.1 at this θ, and soars beyond it. The filter's slope is 0.6 to either
# side, so data is left alone up to θ = 0.8, about the most that a fourth-order grid can carry.
_SAFE_BAND = 1.4
_HIGHEST_CUT = 2.5  # radians per sample: that slope below a decimated record's Nyquist frequency
_EDGE_ORDER, _EDGE_SHAPE = 48, 14  # the data passes at under 1e-6
# Both are small, so that next to nothing is left to spread. Their ratio sets how far the last
# samples may be bent, about 1e-3 of their size, against how much noise in them is amplified.
_ADDED_DAMPING, _REVISED_DAMPING = 3e-7, 1e-4


@dataclass(frozen=True)
class AvoidBandEdge:
    """For a scheme whose inverse moves only the top of its band earlier. This leaves the least
    energy there, where a taper would have to spoil a good part of the record."""

    spacing: float
    added = 32  # with half as many, the end's error is seven times larger
    revised = 16  # a perfectly smooth join to samples that are fixed would amplify without bound
    shortest = _EDGE_ORDER + revised  # samples; the filter must fit into the record

    @property
    def factors(self) -> tuple[Array, ...]:
        return (_narrowest_continuation(min(_SAFE_BAND * self.spacing, _HIGHEST_CUT)),)


@cache
def _narrowest_continuation(cut: float) -> Array:
    offsets = np.arange(_EDGE_ORDER + 1) - _EDGE_ORDER / 2
    low_pass = np.kaiser(offsets.size, _EDGE_SHAPE) * np.sinc((1 - cut / np.pi) * offsets)
    high_pass = low_pass / low_pass.sum() * (-1) ** np.arange(offsets.size)
    revised, added = AvoidBandEdge.revised, AvoidBandEdge.added
    before, free = _responses(high_pass, revised + added)
    damping = np.diag([_REVISED_DAMPING] * revised + [_ADDED_DAMPING] * added)
    known = np.pad(np.vstack([before, free[:revised]]), ((0, 0), (0, len(free))))
    factor: Array = -np.linalg.lstsq(np.vstack([free.T, damping]), known.T)[0].T
    return factor


# A sum of a ramp and tones of these radians per step is continued exactly, and any slow curve
# nearly so: up to 0.3, twenty steps a period, the ripple stays under 1e-5. A further tone would
# widen that, and amplify noise in the last samples thirty times more.
_TONES = (0.19, 0.29)


@dataclass(frozen=True)
class GoOnSmoothly:
    """For a wavelet that does not end. The forward transform moves high frequencies earlier, so it
    would spread a jump to zero, or even a kink, over the whole wavelet."""

    added = 96  # in which to come to rest; with half as many, a step's ripple is three times larger
    shortest = 128  # samples; with fewer, the added ones would wrap round the padded period
    # Noise in the last samples is amplified up to 1e4 times, so a wavelet that has fallen below
    # this share of its peak is left to end. Its own ripple is then twenty times smaller still.
    ended = 1e-5

    @property
    def factors(self) -> tuple[Array, ...]:
        return (_smoothest_continuation(self.added),)


@cache
def _smoothest_continuation(added: int) -> Array:
    zeros = np.array([0, *_TONES])
    roughness = np.poly(np.exp(1j * np.concatenate([zeros, -zeros]))).real
    known, new = _responses(roughness, added)
    factor: Array = -np.linalg.lstsq(new.T, known.T)[0].T  # too ill-conditioned to square
    return factor


def _responses(taps: Array, added: int) -> list[Array]:
    """What each of the last samples, and each added one, gives a filter that passes the end."""
    history = taps.size - 1
    responses = np.array([np.convolve(unit, taps) for unit in np.eye(history + added)])
    return np.split(responses[:, history:], [history])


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


Continuation = AvoidNyquist | AvoidBandEdge | GoOnSmoothly | AvoidGrowth
