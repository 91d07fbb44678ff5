"""Moving a spectrum between warped frequencies and an even grid: the heart of a non-uniform FFT."""

import math
from typing import Any

import numpy as np

from tdtcli.arrays import Array
from tdtcli.kernels.banded import Banded
from tdtcli.kernels.fourier import fastest_length
from tdtcli.kernels.sums import phasors, split


def _design(dtype: np.dtype[Any], is_output: bool) -> tuple[float, int]:
    """How much longer than the trace the grid's period is, and the cells under the window."""
    if dtype == np.float64:
        return 2.0, 16
    # A shorter period is quicker but amplifies rounding at the trace's ends, which matters more
    # for an input: that is where a wavelet has all its energy.
    return (1.5, 10) if is_output else (1.8, 8)


class Grid:
    """The spectrum of a trace that sits in the middle of a longer one.

    Its rows are the cells from zero to the Nyquist frequency, plus a margin on both sides into
    which the window reaches. The window is sinh(β√(1 − z²))/√(1 − z²), whose transform is I₀.
    """

    def __init__(self, samples: int, cycles: Array, dtype: np.dtype[Any], is_output: bool) -> None:
        oversampling, self.width = _design(dtype, is_output)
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
        self._fraction = head * self.length - cell + rest * self.length
        self._row = cell.astype(np.intp) + self.margin

    def interpolation(self) -> Banded:
        """From the grid to the warped frequencies."""
        first, last = self._row - self.margin + 1, self._row + self.margin
        return Banded(first, last, lambda m, row: self._window(row, m), self.dtype)

    def spreading(self) -> Banded:
        """The transpose. Its last row is empty, so that the rows that repeat it are zero."""
        rows = np.arange(self._row[-1] + self.margin + 2)
        first = np.searchsorted(self._row, rows - self.margin)
        last = np.searchsorted(self._row, rows + self.margin) - 1
        return Banded(first, last, self._window, self.dtype)

    def mirror(self, grid: Array) -> None:
        """Fill the margins: a real trace's spectrum is symmetric about both ends."""
        for side in (grid, grid[self.rows - 1 :: -1]):
            side[: self.margin] = side[2 * self.margin : self.margin : -1].conj()

    def fold(self, grid: Array) -> None:
        """The transpose of `mirror`."""
        for side in (grid, grid[self.rows - 1 :: -1]):
            side[self.margin : 2 * self.margin + 1] += side[self.margin :: -1].conj()

    def _window(self, row: Array, m: Array) -> Array:
        distance = self._row[m].astype(float) - row.astype(float) + self._fraction[m]
        inside = np.abs(distance) < self.margin - 1e-12
        root = np.sqrt(1 - (distance[inside] / self.margin) ** 2)
        window = np.zeros(distance.shape)
        window[inside] = np.sinh(self._beta * root) / root
        # Alternating signs move the trace to the middle of the grid's period.
        window *= np.where((row - self.margin) % 2, -1, 1) / np.sinh(self._beta)
        return window
