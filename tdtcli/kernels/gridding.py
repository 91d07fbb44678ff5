"""Moving a spectrum between warped frequencies and an even grid: the heart of a non-uniform FFT."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tdtcli.kernels.kernel import fastest_length
from tdtcli.kernels.sums import Sums, phasors, split
from tdtcli.traces import Array


def _design(dtype: np.dtype[Any], is_output: bool) -> tuple[float, int]:
    """How much longer than the trace the grid's period is, and the cells under the window."""
    if dtype == np.float64:
        return 2.0, 16
    # A shorter period is quicker but amplifies rounding at the trace's ends, which matters more
    # for an input: that is where a wavelet has all its energy.
    return (1.5, 10) if is_output else (1.8, 8)


class Band(NamedTuple):
    """A matrix whose row i is nonzero in columns first[i] to last[i]; both rise with i."""

    first: Array
    last: Array
    entries: Callable[[Array, Array], Array]  # at these rows and columns

    def tiled_rows(self, tile: int) -> Array:
        """The rows' numbers, `tile` to a line. The last one repeats to fill its line."""
        rows = np.arange(-(-self.first.size // tile) * tile).reshape(-1, tile)
        return np.minimum(rows, self.first.size - 1)


class Grid:
    """The spectrum of a trace that sits in the middle of a longer one.

    Its rows are the cells from zero to the Nyquist frequency, plus a margin on both sides into
    which the window reaches. The window is sinh(β√(1 − z²))/√(1 − z²), whose transform is I₀.
    """

    def __init__(self, sums: Sums, dtype: np.dtype[Any]) -> None:
        samples, cycles = sums.samples_out if sums.fft_on_input else sums.samples_in, sums.warped
        oversampling, self.width = _design(dtype, is_output=sums.fft_on_input)
        self.dtype = dtype
        self.length = 2 * fastest_length(max(oversampling * samples / 2, 2 * self.width))
        self.margin = self.width // 2
        self.rows = self.length // 2 + 1 + 2 * self.margin
        self.cells = slice(self.margin, self.rows - self.margin)
        self._beta = math.pi * self.width * (1 - 1 / (2 * oversampling))

        centre = samples // 2
        self.trace = slice(self.length // 2 - centre, self.length // 2 - centre + samples)
        self.centring = phasors(centre, cycles)
        angle = math.pi * self.width / self.length * np.arange(centre + 1)
        transform = np.i0(np.sqrt(self._beta**2 - angle**2)) / np.sinh(self._beta)
        transform = transform[np.abs(np.arange(samples) - centre)] * math.pi * self.width / 2
        self.correction = (1 / transform).astype(dtype)  # undoes the window, in time

        head, rest = split(np.minimum(cycles, 0.5))
        cell = np.floor(head * self.length + rest * self.length)
        self._row = cell.astype(np.intp) + self.margin
        self.reached = int(self._row[-1]) + self.margin + 1  # rows; the window touches no others
        self._fraction = head * self.length - cell + rest * self.length

    def interpolation(self) -> Band:
        """The matrix that takes the grid to the warped frequencies."""
        first, last = self._row - self.margin + 1, self._row + self.margin
        window = self._window()
        return Band(first, last, lambda m, row: window(row, m))

    def spreading(self) -> Band:
        """The transpose of `interpolation`, with an empty last row that padding can repeat."""
        rows = np.arange(self.reached + 1)
        first = np.searchsorted(self._row, rows - self.margin)
        last = np.searchsorted(self._row, rows + self.margin) - 1
        return Band(first, last, self._window())

    def mirror(self, grid: Array) -> None:
        """Fill the margins: a real trace's spectrum is symmetric about both ends."""
        for side in (grid, grid[self.rows - 1 :: -1]):
            side[: self.margin] = side[2 * self.margin : self.margin : -1].conj()

    def fold(self, grid: Array) -> None:
        """The transpose of `mirror`."""
        for side in (grid, grid[self.rows - 1 :: -1]):
            side[self.margin : 2 * self.margin + 1] += side[self.margin :: -1].conj()

    def _window(self) -> Callable[[Array, Array], Array]:
        """A function that gives the window's value at rows of the grid, for warped frequencies."""
        count = self._row.size
        taps = np.zeros((self.width + 2, count), self.dtype)  # with zeros beyond both ends
        # Alternating signs move the trace to the middle of the grid's period.
        gain = (1 - 2 * (self._row & 1)) / np.sinh(self._beta)
        for n in range(1, self.width + 1):
            distance = (self._fraction + (self.margin - n)) / self.margin
            root = np.sqrt(np.maximum(1 - distance * distance, 1e-30))
            gain = -gain
            taps[n] = np.sinh(self._beta * root) / root * gain
            if n in (1, self.width):  # the window ends with a small step
                taps[n, np.abs(distance) > 1 - 1e-13] = 0
        start = (self.margin - self._row) * count + np.arange(count)
        return lambda row, m: taps.take(row * count + start[m], mode="clip")
