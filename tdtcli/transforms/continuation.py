"""Continuing a record past its end, where a sudden stop would spoil what comes before.

Each continuation is a fixed linear prediction from the last samples, so the transform stays linear
and has an exact adjoint, and no recorded sample is altered. The added samples are the last ones
times the matrices in `factors`.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from tdtcli.transforms.passband import ROLL_OFF, roll_off
from tdtcli.transforms.schemes import Array, Scheme


@dataclass(frozen=True)
class AvoidNyquist:
    """For a decimated or averaged record, whose sums stop sharply at the Nyquist frequency:
    anything there rings through the whole trace. This leaves the least energy above 0.8 of it."""

    added = 16

    @property
    def factors(self) -> tuple[Array, ...]:
        return (_quietest_continuation(history=32, added=self.added),)


@cache
def _quietest_continuation(history: int, added: int) -> Array:
    high_pass = np.kaiser(history + 1, 8) * (-1) ** np.arange(history + 1)
    high_pass /= np.abs(high_pass).sum()
    responses = np.array([np.convolve(unit, high_pass) for unit in np.eye(history + added)])
    known, new = np.split(responses[:, history:], [history])
    # More damping lets more ringing through; less amplifies noise in the last samples.
    damping = 3e-3**2 * np.eye(added)
    return -np.linalg.solve(new @ new.T + damping, new @ known.T).T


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
        return math.ceil(min(16 * math.sqrt(self.end), self.end / 2) / self.spacing)

    @cached_property
    def factors(self) -> tuple[Array, ...]:
        blur = math.sqrt(self.end)
        history = math.ceil(min(60 * blur, self.end) / self.spacing)
        top = min(float(self.scheme.theta(ROLL_OFF * self.passband)), math.pi / self.spacing)
        theta = np.linspace(0, top, 256)
        q = self.scheme.q(theta)
        growth = np.exp(-self.end * q.imag)
        weight = roll_off(q.real, self.passband) * growth * (1 - 1 / growth) ** 2
        times = self.spacing * np.arange(-history, self.added)
        waves = weight * math.sqrt(theta[1] / math.pi) * np.exp(-1j * np.outer(times, theta))
        known, new = np.split(np.hstack([waves.real, waves.imag]), [history])
        if self.end > 60 * blur:  # the history has a sudden start of its own
            fade = [math.erfc(-(t + 44 * blur) / (2.8 * blur)) / 2 for t in times[:history]]
            known = known * np.array(fade)[:, None]
        # Multiplied out, these two would lose the cancellation that they exist for.
        samples, sizes, spectra = np.linalg.svd(new, full_matrices=False)
        damping = max(1e-3, 1e-15 * sizes[0])
        return -(known @ spectra.T) * (sizes / (sizes**2 + damping**2)), samples.T
