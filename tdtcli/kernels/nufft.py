"""The sums in O(N log N): an FFT on the even side and a non-uniform FFT on the warped one.

The gridding matrix is kept as small dense tiles, so that BLAS applies it to many traces at once.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tdtcli import native
from tdtcli.kernels.compiled import Compiled, can_compile
from tdtcli.kernels.gridding import Band, Grid
from tdtcli.kernels.kernel import Kernel, analyse, scratch, synthesise
from tdtcli.kernels.sums import Sums
from tdtcli.traces import Array

TILE = 8  # rows; products this small also keep BLAS from starting threads of its own
_CALL_COST = 500  # one more NumPy call takes as long as this many more columns of a tile

# Both FFTs of a block use the same two buffers, which then stay in cache.
_FFT_INPUT, _FFT_OUTPUT = "FFT input", "FFT output"


def _windows(array: Array, start: int, hop: int, count: int, width: int) -> Array:
    """A view of `count` overlapping runs of a contiguous matrix's rows, on a new first axis."""
    shape, stride = (count, width, array.shape[1]), array.strides[0]
    return np.ndarray(shape, array.dtype, array, start * stride, (hop * stride, *array.strides))


class Banded:
    """A banded matrix, kept as small dense tiles.

    Where the band is nearly straight, a run of tiles reads evenly spaced windows of the other
    matrix, which takes one batched product and no copy.
    """

    def __init__(self, band: Band) -> None:
        first, last, entries = band
        rows = band.tiled_rows(TILE)
        self.rows = rows.size
        starts = np.minimum(first[rows[:, 0]], last[-1])
        stops = np.maximum(last[rows[:, -1]], starts) + 1
        self.runs = []
        for run, start, hop, width in _straight_runs(starts, stops):
            columns = start + hop * np.arange(run.stop - run.start)[:, None] + np.arange(width)
            tiles = entries(rows[run, :, None], columns[:, None, :])
            self.runs.append((run, start, hop, tiles))

    def multiply(self, matrix: Array, out: Array) -> None:
        """Fill out[:self.rows]. The rows past the last true one repeat it."""
        tiled = out[: self.rows].reshape(-1, TILE, out.shape[1])
        # BLAS may use ARM's matrix unit (SME). Entering or leaving its mode sets every
        # floating-point flag, which NumPy would report as a division by zero or an overflow.
        with np.errstate(all="ignore"):
            for run, start, hop, tiles in self.runs:
                count, _, width = tiles.shape
                np.matmul(tiles, _windows(matrix, start, hop, count, width), out=tiled[run])


def _straight_runs(starts: Array, stops: Array) -> Iterator[tuple[slice, int, int, int]]:
    """Group the tiles into the cheapest runs, each with its first column, hop and width."""
    first = 0
    while first < starts.size:
        best, least = None, np.inf
        for count in (1, 4, 16, 32, 64, 128):
            run = slice(first, min(first + count, starts.size))
            count = run.stop - first
            hop = round(int(starts[run.stop - 1] - starts[first]) / max(count - 1, 1))
            shifts = hop * np.arange(count)
            start = int((starts[run] - shifts).min())
            width = int((stops[run] - shifts).max()) - start
            cost = (_CALL_COST + count * width) / (stops[run] - starts[run]).sum()
            if start >= 0 and start + shifts[-1] + width <= stops[-1] and cost < least:
                best, least = (run, start, hop, width), cost
        assert best is not None  # one tile alone always fits
        yield best
        first = best[0].stop


def fast_kernel(sums: Sums, dtype: np.dtype[Any]) -> Kernel:
    """The compiled kernel if it is built and can take these sums, or else NumPy's."""
    if native.lanes() and can_compile(sums):
        return Compiled(sums, dtype, native.lanes())
    return (EvenToWarped if sums.fft_on_input else WarpedToEven)(sums, dtype)


class _Nufft:
    """What NumPy's kernels for the two directions share."""

    def __init__(self, sums: Sums, dtype: np.dtype[Any]) -> None:
        self.samples_in, self.samples_out = sums.samples_in, sums.samples_out
        self.length, self.bins = sums.length, sums.length // 2 + 1
        self.real, self.complex = dtype, np.result_type(dtype, np.complex64)
        self.grid = Grid(sums, dtype)
        # Enough traces to fill the vector units and to outweigh Python; few enough for the cache.
        longest = max(self.length, self.grid.length)
        self.block = min(max(2**18 // longest // 8 * 8, 8), 256, max(1, 2**22 // longest))

    def _for_each_trace(self, weights: Array) -> Array:
        """Repeat the weights for each trace, since broadcasting a column takes twice as long."""
        return np.repeat(weights.astype(self.complex)[:, None], self.block, axis=1)

    def _traces(self, name: str, count: int, length: int) -> Array:
        return scratch(name, (count, length), self.real)

    def _spectra(self, name: str, count: int, rows: int) -> Array:
        return scratch(name, (rows + TILE, count), self.complex)


class EvenToWarped(_Nufft):
    """NumPy's kernel for sums whose input has the even frequencies."""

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
    """NumPy's kernel for sums whose output has the even frequencies."""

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
