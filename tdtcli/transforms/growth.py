"""The guard for schemes with a complex q, whose sums can amplify rounding by e^{tθ²/2}."""

import math
from typing import Any

import numpy as np

from tdtcli.arrays import Array
from tdtcli.errors import UsageError
from tdtcli.transforms.passband import ROLL_OFF, roll_off
from tdtcli.transforms.sampling import Sampling

_TOLERATED = 1e-4  # of the input's peak


def check(sampling: Sampling, traces: Array, dtype: np.dtype[Any], adjoint: bool) -> None:
    """Refuse a band in which amplified rounding would swamp the result, and name a safe one."""
    precision = np.finfo(dtype)
    scheme, eps = sampling.scheme, float(precision.eps)
    sign = -1 if sampling.is_inverse else 1
    warped = sampling.target if sampling.is_inverse else sampling.source
    times, noise = np.array([warped.end]), np.array([eps])
    if not (sampling.is_inverse or adjoint) and traces.size:
        times, noise = _noise_of_wavelets(traces, warped.start, warped.spacing, eps)

    def log_error(passband: float) -> float:
        q = scheme.q(np.linspace(0, float(scheme.theta(ROLL_OFF * passband)), 128))
        exponent = sign * np.outer(times, q.imag)
        if sign * q[-1].imag * warped.end > 600:
            return math.inf  # the terms themselves overflow
        gain = np.log(np.maximum(roll_off(q.real, passband), 1e-16))
        return float(np.max(exponent + gain + np.log(noise)[:, None]))

    if not log_error(sampling.passband) > math.log(_TOLERATED):
        return
    safe = min(sampling.passband, scheme.reach)
    while log_error(safe) > math.log(max(1e-7, 100 * eps)) and safe * warped.end > 1e-3:
        safe *= 0.98
    hertz = 1 / (2 * math.pi * sampling.step)
    raise UsageError(
        f"With --fmax {sampling.passband * hertz:g} this scheme's transform amplifies rounding "
        f"errors until they swamp the result. For this record in {precision.dtype}, a band up to "
        f"--fmax {safe * hertz:.3g} would work; a shorter record or step widens it."
    )


def _noise_of_wavelets(
    traces: Array, start: float, spacing: float, eps: float
) -> tuple[Array, Array]:
    """Times and relative sizes of the errors in the input: a quiet tail has none to amplify."""
    size = np.nan_to_num(np.abs(traces).astype(np.float64))
    envelope = (size / np.maximum(size.max(axis=1, keepdims=True), 1e-300)).max(axis=0)
    firsts = np.arange(0, envelope.size, max(1, envelope.size // 256))
    noise = eps * np.maximum.reduceat(envelope, firsts)
    # A sudden end is amplified too, but mostly stays where it is.
    noise[-1] += 1e-6 * envelope[-1]
    return start + spacing * np.append(firsts[1:], envelope.size), np.maximum(noise, 1e-300)
