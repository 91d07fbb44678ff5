"""The method of nufft.py in the operations of PyTorch or JAX, for traces on any of their devices.

It uses FFTs, gathers and elementwise products. Scattered additions would come in another order in
each run on a GPU, and matrix products may be rounded to 10 bits there.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tdtcli.kernels.gridding import Band, Grid
from tdtcli.kernels.sums import Sums
from tdtcli.traces import Array


class Framework(NamedTuple):
    """What this kernel needs of PyTorch or JAX, for one device."""

    xp: Any  # the module with the functions that NumPy also has
    put: Callable[[Array], Any]  # copies a table to the device
    conjugate: Callable[[Any], Any]
    # From a complex matrix, Σ_j weights[i, j] · matrix[rows[i, j]] for each row i of each pair
    # of tables (rows, weights) in turn.
    weighted_rows: Callable[[Any, list[tuple[Any, Any]]], Any]


class OnDevice:
    """The sums for real rows. Its tables are made on the host, and copied to the device once."""

    def __init__(self, sums: Sums, dtype: np.dtype[Any], framework: Framework) -> None:
        self._framework, self._xp, put = framework, framework.xp, framework.put
        self._length, self._samples_out = sums.length, sums.samples_out
        self._fft_on_input = sums.fft_on_input
        grid = Grid(sums, dtype)
        self._period, self._trace, self._margin = grid.length, grid.trace, grid.margin
        self._correction = put(grid.correction)
        self._reversed = put(np.arange(grid.margin, -1, -1, dtype=np.int32))

        bins = np.arange(sums.weights.size)
        is_real = (bins == 0) | (2 * bins == sums.length)
        if sums.fft_on_input:
            weights = sums.weights * grid.centring * (grid.length / 2)
            band = _with_rows(grid.spreading(), grid.rows)
        else:
            weights = sums.weights * grid.centring.conj() * sums.length / np.where(is_real, 1, 2)
            band = grid.interpolation()
        self._weights = put(weights.astype(np.result_type(dtype, np.complex64)))
        self._is_real = put(is_real)
        self._gathers = [(put(rows), put(window)) for rows, window in _gathers(band)]

    def __call__(self, traces: Any) -> Any:
        return (self._even_to_warped if self._fft_on_input else self._warped_to_even)(traces)

    def _even_to_warped(self, traces: Any) -> Any:
        xp, conjugate, margin = self._xp, self._framework.conjugate, self._margin
        spectra = xp.fft.rfft(traces, self._length)[:, : len(self._weights)] * self._weights
        grid = self._gridded(spectra)
        # The margins fold back, because a real trace's spectrum is symmetric about both ends.
        low, high, count = grid[:, : 2 * margin + 1], grid[:, -2 * margin - 1 :], margin + 1
        cells = [
            low[:, margin:] + conjugate(low[:, self._reversed]),
            grid[:, margin + count : -margin - count],
            high[:, :count] + conjugate(high[:, self._reversed + margin]),
        ]
        period = xp.fft.irfft(xp.concatenate(cells, axis=1), self._period)
        return period[:, self._trace] * self._correction

    def _warped_to_even(self, traces: Any) -> Any:
        xp, conjugate, mirror = self._xp, self._framework.conjugate, self._reversed[:-1]
        before = xp.broadcast_to(xp.zeros_like(traces[:, :1]), (len(traces), self._trace.start))
        period = xp.concatenate([before, traces * self._correction], axis=1)
        cells = xp.fft.rfft(period, self._period)
        top = self._period // 2 - self._margin - 1
        grid = [conjugate(cells[:, mirror]), cells, conjugate(cells[:, top + mirror])]
        spectra = self._gridded(xp.concatenate(grid, axis=1)) * self._weights
        # A GPU's FFT need not ignore an imaginary part at zero and at the Nyquist frequency.
        spectra = xp.where(self._is_real, spectra.real, spectra)
        return xp.fft.irfft(spectra, self._length)[:, : self._samples_out]

    def _gridded(self, spectra: Any) -> Any:
        return self._framework.weighted_rows(spectra.T, self._gathers).T


def _with_rows(band: Band, count: int) -> Band:
    """Extend or cut the band of `Grid.spreading` to `count` rows. Added rows are empty."""
    rows = np.minimum(np.arange(count), band.first.size - 1)
    return Band(band.first[rows], band.last[rows], lambda i, j: band.entries(rows[i], j))


def _gathers(band: Band) -> list[tuple[Array, Array]]:
    """The band as a few runs of rows with one width each: their columns, and their entries."""
    widths = np.maximum(band.last - band.first + 1, 1)
    # Warped frequencies crowd together near the band's edge, so only the rows there are wide.
    filled = np.flatnonzero(band.last >= band.first)
    sizes = np.maximum.accumulate(np.maximum(widths, np.median(widths[filled])))
    sizes = 1 + np.floor(np.log(sizes / sizes[0]) / np.log(1.5))
    sizes[filled[-1] + 1 :] = 0  # beyond the band
    stops = [0, *(np.flatnonzero(np.diff(sizes)) + 1), widths.size]
    runs = []
    for start, stop in itertools.pairwise(stops):
        rows = np.arange(start, stop)[:, None]
        padded = band.first[rows] + np.arange(widths[start:stop].max())
        columns = np.minimum(padded, band.last.max())
        entries = band.entries(rows, columns) * (padded <= band.last[rows])
        runs.append((columns.astype(np.int32), entries))
    return runs
