"""The tables that make native/loops.h evaluate the sums, by the same method as nufft.py.

The C code has only a complex FFT, and is the same for both directions. A real period of 2M samples
is taken as M complex ones. `Pair`s then turn their spectrum into the real period's, or back, and
apply the weights and mirror the grid's margins as they go:

    out[to] = weight · in[from] + mirror_weight · conj(in[mirror])
"""

from functools import cache
from typing import Any

import numpy as np

from tdtcli.kernels.gridding import Band, Grid
from tdtcli.kernels.kernel import fast_length, scratch
from tdtcli.kernels.sums import Sums
from tdtcli.traces import Array

_RADICES = (11, 7, 5, 3, 8, 4, 2)
_TILE_ROWS = 4
_LONGEST = 2**18  # samples in a period; each takes two vectors of memory, however few the traces


@cache
def _pair_type(real: np.dtype[Any]) -> np.dtype[Any]:
    """The layout of the C code's `Pair` in this precision."""
    places = [(name, np.int32) for name in ("to", "from", "mirror", "is_added")]
    weights = [(name, np.result_type(real, np.complex64)) for name in ("weight", "mirror_weight")]
    return np.dtype([*places, *weights])


@cache
def _sample_type(real: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype([("place", np.int32), ("gain", real)], align=True)


def can_compile(sums: Sums) -> bool:
    has_radices = sums.length % 2 == 0 and fast_length(sums.length) == sums.length
    return has_radices and max(sums.length, 2 * sums.samples_in, 2 * sums.samples_out) <= _LONGEST


class Compiled:
    """The kernel that runs in C."""

    def __init__(self, sums: Sums, dtype: np.dtype[Any], lanes: int) -> None:
        """`lanes` is the number of float32 values in a vector, whatever `dtype` is."""
        self.samples_in, self.samples_out, self._lanes = sums.samples_in, sums.samples_out, lanes
        self._dtype = dtype
        grid = Grid(sums, dtype)
        even, gridded = _RealFft(sums.length, dtype), _RealFft(grid.length, dtype)
        if sums.fft_on_input:
            tiles, window = _tiles(grid.spreading(), dtype)
            self._offset, gains = 0, np.ones(self.samples_in, dtype)
            analysis = even.analysis(0, sums.weights * grid.centring)
            synthesis = gridded.synthesis(grid.margin, np.ones(min(grid.reached, grid.rows)))
            samples = gridded.samples(grid.trace.start, grid.correction)
        else:
            tiles, window = _tiles(grid.interpolation(), dtype)
            self._offset, gains = grid.trace.start, grid.correction
            analysis = gridded.analysis(grid.margin, np.ones(grid.reached))
            synthesis = even.synthesis(0, sums.weights * grid.centring.conj())
            samples = even.samples(0, np.ones(self.samples_out))
        self._tables = (gains, tiles, window, samples, *analysis, *synthesis)
        self._bins = max(sums.length // 2 + 1, grid.rows) + 2 * _TILE_ROWS
        self.block = min(max(2**18 // self._bins // 16 * 16, 16), 256)

    def input_buffer(self, traces: int) -> Array:
        return scratch("traces", (traces, self.samples_in), self._dtype)

    def run(self, traces: Array, out: Array) -> None:
        self.run_in_parts(traces, traces[:, :0], out)

    def run_in_parts(self, traces: Array, ends: Array, out: Array) -> Array:
        """Transform traces that go on in `ends`. Return their peaks without and with those."""
        from tdtcli.native._loops import transform

        peaks = np.empty((2, len(out)), self._dtype)
        work = scratch("lanes", (2, self._bins, 2 * self._lanes), np.float32)
        if self._is_plain(out):
            result = out
        else:
            result = scratch("result", out.shape, self._dtype)
        traces, ends = (
            rows if self._is_plain(rows) else np.array(rows, self._dtype, order="C")
            for rows in (traces, ends)
        )
        transform(self._lanes, (traces, ends, result, peaks, work, *self._tables), self._offset)
        if result is not out:
            out[...] = result
        return peaks

    def _is_plain(self, rows: Array) -> bool:
        """Whether the C code can use these rows where they are."""
        return rows.dtype == self._dtype and rows.strides[1] == rows.itemsize and rows.flags.aligned


class _RealFft:
    """The tables for a real FFT of one length, by way of a complex one of half that length."""

    def __init__(self, length: int, dtype: np.dtype[Any]) -> None:
        self._dtype = dtype
        self.size = rest = length // 2
        radices = []
        for radix in _RADICES:
            while rest % radix == 0:
                radices.append(radix)
                rest //= radix
        self.places = np.zeros(1, np.int32)  # where the FFT leaves each bin
        for radix in reversed(radices):
            self.places = np.add.outer(self.places, self.places.size * np.arange(radix)).ravel()
        # Products of two short tables are quicker than an exponential for each.
        coarse, fine = (np.exp(-2j * np.pi / length * n) for n in (np.r_[:length:64], np.r_[:64]))
        self.roots = np.outer(coarse, fine).ravel()[:length]
        self.tables = (
            np.array(radices, np.int32),
            self.roots[::2].astype(np.result_type(dtype, np.complex64)),
        )

    def analysis(self, margin: int, weights: Array) -> tuple[Array, ...]:
        """The tables that take a real period to its weighted bins, from bin −margin on."""
        rows = _from_both_ends(self.size + 1 + 2 * margin)
        rows = rows[rows < weights.size]
        bins, weights = rows - margin, weights[rows] / 2
        turn = 1j * self.roots[bins] * weights
        pairs = np.zeros(rows.size, _pair_type(self._dtype))
        pairs["to"] = rows
        pairs["from"] = self.places.take(bins, mode="wrap")
        pairs["mirror"] = self.places.take(-bins, mode="wrap")
        pairs["weight"], pairs["mirror_weight"] = weights - turn, weights + turn
        return (*self.tables, pairs)

    def synthesis(self, margin: int, weights: Array) -> tuple[Array, ...]:
        """The tables that weight the bins from −margin on, and take them to a real period."""
        rows = _from_both_ends(self.size + 1 + 2 * margin)
        is_beyond = (rows < margin) | (rows >= margin + self.size)
        rows = np.concatenate([rows[~is_beyond], rows[is_beyond]])
        bins, mirrors, last = rows - margin, self.size + 2 * margin - rows, weights.size - 1
        weights = np.append(weights / 2, 0)
        turn = 1j * self.roots[-bins]
        pairs = np.zeros(rows.size, _pair_type(self._dtype))
        pairs["to"] = -bins % self.size  # reversed, the forward FFT is the inverse one
        pairs["from"], pairs["mirror"] = np.minimum(rows, last), np.minimum(mirrors, last)
        pairs["is_added"][self.size :] = True
        pairs["weight"] = (1 + turn) * weights.take(rows, mode="clip")
        pairs["mirror_weight"] = (1 - turn) * weights.take(mirrors, mode="clip").conj()
        return (*self.tables, pairs)

    def samples(self, start: int, gains: Array) -> Array:
        """Where the output's samples lie after the synthesis, and what to multiply them by."""
        samples = np.empty(gains.size, _sample_type(self._dtype))
        samples["place"] = np.add.outer(2 * self.places, (0, 1)).ravel()[start:][: gains.size]
        samples["gain"] = gains
        return samples


def _from_both_ends(count: int) -> Array:
    """The order 0, count − 1, 1, count − 2, …, since a bin and its mirror read the same values."""
    rows = np.arange(count) // 2
    rows[1::2] = count - 1 - rows[1::2]
    return rows


def _tiles(band: Band, dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """The columns that each few rows span, and their entries column by column."""
    rows = band.tiled_rows(_TILE_ROWS)
    starts, stops = band.first[rows[:, 0]], band.last[rows[:, -1]] + 1
    widths = np.maximum(stops - starts, 0)
    columns = np.arange(widths.sum()) + np.repeat(stops - np.cumsum(widths), widths)
    window = np.empty((columns.size, _TILE_ROWS), dtype)
    for n in range(_TILE_ROWS):
        window[:, n] = band.entries(np.repeat(rows[:, n], widths), columns)
    return np.stack([starts, stops], axis=1).astype(np.int32), window
