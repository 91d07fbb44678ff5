"""The one operator behind both transforms, their adjoints and every option.

    out[k] = Re Σ_m weight[m] ( Σ_n x[n] e^{−2πi n a_m} ) e^{2πi k b_m}

On one side the frequencies are even, m / length, so that sum is an FFT. On the other they are
warped by the scheme. The inverse transform has its even side inside, the forward one outside.
"""

from dataclasses import dataclass, replace

import numpy as np

from tdtcli.transforms.passband import ROLL_OFF, roll_off
from tdtcli.transforms.sampling import Sampling
from tdtcli.transforms.schemes import Array


@dataclass(frozen=True, eq=False)
class Sums:
    samples_in: int
    samples_out: int
    length: int
    warped: Array  # cycles per sample, rising from 0 to at most 1/2
    weights: Array
    even_inside: bool

    def frequencies(self, spacing_in: float, spacing_out: float) -> tuple[Array, Array]:
        """a and b in radians per step, given the steps between samples on either side."""
        even = np.arange(self.weights.size) / self.length
        inner, outer = (even, self.warped) if self.even_inside else (self.warped, even)
        return 2 * np.pi * inner / spacing_in, 2 * np.pi * outer / spacing_out

    def transposed(self) -> "Sums":
        return replace(
            self,
            samples_in=self.samples_out,
            samples_out=self.samples_in,
            warped=self.warped.conj(),
            weights=self.weights.conj(),
            even_inside=not self.even_inside,
        )


def build(sampling: Sampling) -> Sums:
    scheme, source, target = sampling.scheme, sampling.source, sampling.target
    even_inside = sampling.even_inside
    even_side, warped_side = (source, target) if even_inside else (target, source)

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
    cycles = warped * warped_side.spacing / (2 * np.pi)
    return Sums(source.samples, target.samples, sampling.length, cycles, weights, even_inside)


def _inverse_gain(theta: Array, sampling: Sampling) -> Array:
    if sampling.averaged:
        theta = np.minimum(theta, np.pi - 1e-6)  # the limit of q′/cos(θ/2), not 0/0
    gain: Array = sampling.scheme.gain(theta)
    if not sampling.koene:
        gain = gain * sampling.scheme.slope(theta)
    if sampling.averaged:
        gain = gain / np.cos(theta / 2)
    return gain


def _at_most(values: Array, limit: float) -> Array:
    return values <= limit * (1 + 1e-12)


def split(frequency: Array) -> tuple[Array, Array]:
    """A head of 24 bits, whose product with a sample number is exact, and the small remainder.

    A rounded product would cost a long trace as many digits of phase as its length has.
    """
    head = frequency.real.astype(np.float32).astype(np.float64)
    return head, frequency - head


def phasors(samples: Array | int, cycles: Array) -> Array:
    """e^{2πi · samples · cycles}, to full precision however late the sample."""
    head, rest = split(cycles)
    turns = samples * head
    result: Array = np.exp(2j * np.pi * (turns - np.rint(turns) + samples * rest))
    return result
