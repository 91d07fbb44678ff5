"""The one operator behind both transforms, their adjoints and every option.

    out[k] = Re Σ_m weight[m] ( Σ_n x[n] e^{−2πi n a_m} ) e^{2πi k b_m}

On one side the frequencies are even, m / length, so that sum is an FFT. On the other they are
warped, and the sum is a non-uniform FFT.
"""

from dataclasses import dataclass, replace

import numpy as np

from tdtcli.arrays import Array


@dataclass(frozen=True, eq=False)
class Sums:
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
