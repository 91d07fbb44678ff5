"""The sums in O(N log N): an FFT on the even side and a non-uniform FFT on the warped one."""

from typing import Any

import numpy as np

from tdtcli.transforms.banded import TILE
from tdtcli.transforms.fourier import analyse, synthesise
from tdtcli.transforms.gridding import Grid
from tdtcli.transforms.kernel import Kernel, scratch
from tdtcli.transforms.schemes import Array
from tdtcli.transforms.sums import Sums


def fast_kernel(sums: Sums, dtype: np.dtype[Any]) -> Kernel:
    return (EvenToWarped if sums.even_inside else WarpedToEven)(sums, dtype)


class _Fast:
    """Each stage reads one of the buffers "a" and "b" and writes the other."""

    def __init__(self, sums: Sums, dtype: np.dtype[Any]) -> None:
        self.samples_in, self.samples_out = sums.samples_in, sums.samples_out
        self.length, self.bins = sums.length, sums.length // 2 + 1
        self.real, self.complex = dtype, np.result_type(dtype, np.complex64)
        warped_samples = sums.samples_out if sums.even_inside else sums.samples_in
        self.grid = Grid(warped_samples, sums.warped, dtype, is_output=sums.even_inside)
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


class EvenToWarped(_Fast):
    def __init__(self, sums: Sums, dtype: np.dtype[Any]) -> None:
        super().__init__(sums, dtype)
        self.spreading = self.grid.spreading()
        weights = sums.weights * self.grid.centring * (self.length * self.grid.length / 2)
        self.weights = self._for_each_trace(weights)

    def entrance(self, traces: int) -> Array:
        return self._traces("a", traces, self.length)[:, : self.samples_in]

    def run(self, traces: Array, out: Array) -> None:
        count, grid = len(traces), self.grid
        padded = self._traces("a", count, self.length)
        padded[:, self.samples_in :] = 0
        spectra = self._spectra("b", count, self.bins)
        analyse(padded, spectra[: self.bins])
        spectra[: len(self.weights)] *= self.weights[:, :count]

        cells = self._spectra("a", count, grid.rows)
        self.spreading.multiply(spectra.view(self.real), cells.view(self.real))
        cells[self.spreading.rows :] = 0
        grid.fold(cells)
        period = self._traces("b", count, grid.length)
        synthesise(cells[grid.cells], period)
        np.multiply(period[:, grid.trace], grid.correction, out=out)


class WarpedToEven(_Fast):
    def __init__(self, sums: Sums, dtype: np.dtype[Any]) -> None:
        super().__init__(sums, dtype)
        self.interpolation = self.grid.interpolation()
        weights = sums.weights * self.grid.centring.conj() * (self.length * self.grid.length)
        weights[1 : (self.length + 1) // 2] /= 2  # the real FFT adds the negative frequencies
        self.weights = self._for_each_trace(weights)

    def entrance(self, traces: int) -> Array:
        return self._traces("a", traces, self.grid.length)[:, self.grid.trace]

    def run(self, traces: Array, out: Array) -> None:
        count, grid = len(traces), self.grid
        traces *= grid.correction
        period = self._traces("a", count, grid.length)
        period[:, : grid.trace.start] = period[:, grid.trace.stop :] = 0
        cells = self._spectra("b", count, grid.rows)
        analyse(period, cells[grid.cells])
        grid.mirror(cells)

        spectra = self._spectra("a", count, self.bins)
        self.interpolation.multiply(cells.view(self.real), spectra.view(self.real))
        spectra[: len(self.weights)] *= self.weights[:, :count]
        spectra[len(self.weights) :] = 0
        padded = self._traces("b", count, self.length)
        synthesise(spectra[: self.bins], padded)
        out[...] = padded[:, : self.samples_out]
