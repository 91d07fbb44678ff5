"""The sums in O(N log N): an FFT on the even side and a non-uniform FFT on the warped one."""

from typing import Any

import numpy as np

from tdtcli import native
from tdtcli.arrays import Array
from tdtcli.kernels.banded import TILE, Banded
from tdtcli.kernels.compiled import Compiled, can_compile
from tdtcli.kernels.fourier import analyse, synthesise
from tdtcli.kernels.gridding import Grid
from tdtcli.kernels.kernel import Kernel, scratch
from tdtcli.kernels.sums import Sums

# Both FFTs of a block use the same two buffers, which then stay in cache.
_FFT_INPUT, _FFT_OUTPUT = "FFT input", "FFT output"


def fast_kernel(sums: Sums, dtype: np.dtype[Any]) -> Kernel:
    if dtype == np.float32 and native.lanes() and can_compile(sums):
        return Compiled(sums, native.lanes())
    return (EvenToWarped if sums.fft_on_input else WarpedToEven)(sums, dtype)


class _Nufft:
    def __init__(self, sums: Sums, dtype: np.dtype[Any]) -> None:
        self.samples_in, self.samples_out = sums.samples_in, sums.samples_out
        self.length, self.bins = sums.length, sums.length // 2 + 1
        self.real, self.complex = dtype, np.result_type(dtype, np.complex64)
        self.grid = Grid(sums, dtype)
        # Enough traces to fill the vector units and to outweigh Python; few enough for the cache.
        longest = max(self.length, self.grid.length)
        self.block = min(max(2**18 // longest // 8 * 8, 8), 256, max(1, 2**22 // longest))

    def _for_each_trace(self, weights: Array) -> Array:
        """Written out, because NumPy multiplies by a broadcast column at half the speed."""
        return np.repeat(weights.astype(self.complex)[:, None], self.block, axis=1)

    def _traces(self, name: str, count: int, length: int) -> Array:
        return scratch(name, (count, length), self.real)

    def _spectra(self, name: str, count: int, rows: int) -> Array:
        return scratch(name, (rows + TILE, count), self.complex)


class EvenToWarped(_Nufft):
    def __init__(self, sums: Sums, dtype: np.dtype[Any]) -> None:
        super().__init__(sums, dtype)
        self.spreading = Banded(self.grid.spreading())
        weights = sums.weights * self.grid.centring * (self.length * self.grid.length / 2)
        self.weights = self._for_each_trace(weights)

    def input_buffer(self, traces: int) -> Array:
        return self._traces(_FFT_INPUT, traces, self.length)[:, : self.samples_in]

    def run(self, traces: Array, out: Array) -> None:
        count, grid = len(traces), self.grid
        padded = self._traces(_FFT_INPUT, count, self.length)
        padded[:, self.samples_in :] = 0
        spectra = self._spectra(_FFT_OUTPUT, count, self.bins)
        analyse(padded, spectra[: self.bins])
        spectra[: len(self.weights)] *= self.weights[:, :count]

        cells = self._spectra(_FFT_INPUT, count, grid.rows)
        self.spreading.multiply(spectra.view(self.real), cells.view(self.real))
        cells[self.spreading.rows :] = 0
        grid.fold(cells)
        period = self._traces(_FFT_OUTPUT, count, grid.length)
        synthesise(cells[grid.cells], period)
        np.multiply(period[:, grid.trace], grid.correction, out=out)


class WarpedToEven(_Nufft):
    def __init__(self, sums: Sums, dtype: np.dtype[Any]) -> None:
        super().__init__(sums, dtype)
        self.interpolation = Banded(self.grid.interpolation())
        weights = sums.weights * self.grid.centring.conj() * (self.length * self.grid.length)
        weights[1 : (self.length + 1) // 2] /= 2  # the real FFT adds the negative frequencies
        self.weights = self._for_each_trace(weights)

    def input_buffer(self, traces: int) -> Array:
        return self._traces(_FFT_INPUT, traces, self.grid.length)[:, self.grid.trace]

    def run(self, traces: Array, out: Array) -> None:
        count, grid = len(traces), self.grid
        traces *= grid.correction
        period = self._traces(_FFT_INPUT, count, grid.length)
        period[:, : grid.trace.start] = period[:, grid.trace.stop :] = 0
        cells = self._spectra(_FFT_OUTPUT, count, grid.rows)
        analyse(period, cells[grid.cells])
        grid.mirror(cells)

        spectra = self._spectra(_FFT_INPUT, count, self.bins)
        self.interpolation.multiply(cells.view(self.real), spectra.view(self.real))
        spectra[: len(self.weights)] *= self.weights[:, :count]
        spectra[len(self.weights) :] = 0
        padded = self._traces(_FFT_OUTPUT, count, self.length)
        synthesise(spectra[: self.bins], padded)
        out[...] = padded[:, : self.samples_out]
