"""The sums, term by term in float64: slow, and plainly right."""

import numpy as np

from tdtcli.arrays import Array
from tdtcli.kernels.sums import Sums, phasors

_TERMS_AT_A_TIME = 2**19


class Direct:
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
        if not even:
            return phasors(samples, self.sums.warped[m, None])
        length = self.sums.length
        waves: Array = np.exp(2j * np.pi / length * (np.outer(m, samples) % length))
        return waves
