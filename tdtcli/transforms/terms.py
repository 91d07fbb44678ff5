"""The frequencies and weights that make the general sums into one transform.

The inverse transform has the FFT on its input, and the forward one on its output.
"""

import numpy as np

from tdtcli.arrays import Array
from tdtcli.kernels.sums import Sums
from tdtcli.transforms.passband import ROLL_OFF, roll_off
from tdtcli.transforms.sampling import Sampling


def sums_of(sampling: Sampling) -> Sums:
    scheme, source, target = sampling.scheme, sampling.source, sampling.target
    fft_on_input = sampling.fft_on_input
    even_side, warped_side = (source, target) if fft_on_input else (target, source)

    m = np.arange(sampling.length // 2 + 1)
    even = 2 * np.pi * m / (sampling.length * even_side.spacing)
    if sampling.koene:
        q = even[_at_most(even, scheme.reach)]
        theta = warped = scheme.theta(q)
    else:
        theta = np.minimum(even[_at_most(even, scheme.band)], scheme.band)
        q = warped = scheme.q(theta)
    # Beyond its Nyquist frequency the warped side would only see aliases.
    kept = _at_most(warped.real, np.pi / warped_side.spacing)
    kept &= q.real < ROLL_OFF * sampling.passband
    m, theta, q, warped = (values[: kept.sum()] for values in (m, theta, q, warped))

    inner, outer = (theta, q) if sampling.is_inverse else (q, theta)
    weights = np.exp(1j * (outer * target.start - inner * source.start))
    weights *= source.spacing / (sampling.length * even_side.spacing)
    # Each term stands for its negative frequency too, except the two that are their own.
    weights *= np.where((m == 0) | (2 * m == sampling.length), 1, 2)
    weights *= roll_off(q.real, sampling.passband)
    if sampling.is_inverse:
        weights *= _inverse_gain(theta, sampling)
    if sampling.matching:
        weights *= sampling.matching.gain(theta, q)
    cycles = warped * warped_side.spacing / (2 * np.pi)
    return Sums(source.samples, target.samples, sampling.length, cycles, weights, fft_on_input)


def _inverse_gain(theta: Array, sampling: Sampling) -> Array:
    if sampling.averaged:
        theta = np.minimum(theta, np.pi - 1e-6)  # the limit of q′/cos(θ/2), not 0/0
    gain: Array = sampling.scheme.gain(theta)
    if not sampling.koene:
        gain = gain * sampling.scheme.slope(theta)
    if sampling.averaged:
        gain = gain / sampling.scheme.averaging(theta)
    return gain


def _at_most(values: Array, limit: float) -> Array:
    return values <= limit * (1 + 1e-12)
