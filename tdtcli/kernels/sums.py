"""The one operator behind both transforms, their adjoints and every option.

    out[k] = Re Σ_m weight[m] ( Σ_n x[n] e^{−2πi n a_m} ) e^{2πi k b_m}

On one side the frequencies are even, m / length, so that sum is an FFT. On the other they are
warped, and the sum is a non-uniform FFT.
"""

from dataclasses import dataclass, replace

import numpy as np

from tdtcli.traces import Array

_TERMS_AT_A_TIME = 2**19


@dataclass(frozen=True, eq=False)
class Sums:
    """The frequencies and the weights in the formula above."""

    samples_in: int
    samples_out: int
    length: int
    warped: Array  # cycles per sample, rising from 0 to at most 1/2
    weights: Array
    fft_on_input: bool  # the input's frequencies are the even ones

    def transposed(self) -> "Sums":
        return replace(
            self,
            samples_in=self.samples_out,
            samples_out=self.samples_in,
            warped=self.warped.conj(),
            weights=self.weights.conj(),
            fft_on_input=not self.fft_on_input,
        )


def split(frequency: Array) -> tuple[Array, Array]:
    """Split frequencies into their first 24 bits and the small remainder.

    The first part's product with a sample number is exact. A rounded product would cost a long
    trace as many digits of phase as its length has.
    """
    head = frequency.real.astype(np.float32).astype(np.float64)
    return head, frequency - head


def phasors(samples: Array | int, cycles: Array) -> Array:
    """e^{2πi · samples · cycles}, to full precision however late the sample."""
    head, rest = split(cycles)
    turns = samples * head
    result: Array = np.exp(2j * np.pi * (turns - np.rint(turns) + samples * rest))
    return result


class Direct:
    """The sums term by term in float64, which is slow but has no approximation."""

    def __init__(self, sums: Sums) -> None:
        self.sums = sums
        self.samples_in, self.samples_out = sums.samples_in, sums.samples_out
        self.block = max(1, 2**22 // max(sums.samples_in, sums.samples_out))

    def input_buffer(self, traces: int) -> Array:
        return np.empty((traces, self.samples_in))

    def run(self, traces: Array, out: Array) -> None:
        sums = self.sums
        n, k = np.arange(self.samples_in), np.arange(self.samples_out)
        total = np.zeros(out.shape)
        step = max(1, _TERMS_AT_A_TIME // max(n.size, k.size))
        for first in range(0, sums.weights.size, step):
            m = np.arange(first, min(first + step, sums.weights.size))
            inner = self._waves(m, -n, even=sums.fft_on_input)
            outer = self._waves(m, k, even=not sums.fft_on_input)
            total += ((traces @ inner.T * sums.weights[m]) @ outer).real
        out[...] = total

    def _waves(self, m: Array, samples: Array, even: bool) -> Array:
        """The exponentials of terms `m` at these sample numbers, on the even or the warped side."""
        if not even:
            return phasors(samples, self.sums.warped[m, None])
        length = self.sums.length
        waves: Array = np.exp(2j * np.pi / length * (np.outer(m, samples) % length))
        return waves
