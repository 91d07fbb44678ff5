"""The float32 path for a narrow passband: decimate, transform a short trace, interpolate.

The filters need no flat top, since the weights divide their response out, so they are short.
"""

import math
from dataclasses import replace

import numpy as np

from tdtcli.arrays import Array
from tdtcli.kernels.banded import whole_tiles, windows
from tdtcli.kernels.kernel import scratch
from tdtcli.kernels.nufft import fast_kernel
from tdtcli.kernels.sums import Sums

_TILE = 16  # samples at the low rate in one product
_KAISER_SHAPE = 14.0  # aliases are down by 2e-7


class Rate:
    """A trace, the same trace at a lower rate, and the low-pass filter between them.

    The band is whole up to `edge` and empty from `stop`, both in radians per sample. The first
    coarse sample lies `half` fine samples before the first fine one.
    """

    def __init__(self, samples: int, edge: float, stop: float) -> None:
        self.samples = samples
        self.factor = max(1, min(int(math.pi / (1.25 * stop)), 8))
        first_alias = 2 * math.pi / self.factor - stop
        # Half gain at the passband's edge: any less would amplify rounding.
        cutoff = max(edge, first_alias / 2 if self.factor == 8 else 0)
        self.half = math.ceil(math.hypot(_KAISER_SHAPE, math.pi) / max(first_alias - cutoff, 0.1))
        self.offsets = np.arange(-self.half, self.half + 1)
        self.taps = np.sinc(cutoff / math.pi * self.offsets)
        self.taps *= np.kaiser(self.taps.size, _KAISER_SHAPE)
        self.taps /= self.taps.sum()
        self.overlap = math.ceil(2 * self.half / self.factor)
        self.coarse_samples = whole_tiles(math.ceil(samples / self.factor), _TILE)
        self.coarse_samples += whole_tiles(self.overlap, _TILE)

    def response(self, cycles: Array) -> Array:
        """The filter's gain at these cycles per coarse sample."""
        angles = np.outer(2 * np.pi * cycles / self.factor, self.offsets)
        response: Array = np.cos(angles) @ self.taps
        return response

    def matrix(self, fine: Array, coarse: Array) -> Array:
        """The tap that joins these sample numbers."""
        tap = coarse * self.factor - fine
        inside = (tap >= 0) & (tap < self.taps.size)
        return np.where(inside, self.taps[tap * inside], 0).astype(np.float32)


class Narrowband:
    """`short` is the operator between the coarse samples of `down` and those of `up`."""

    def __init__(self, short: Sums, down: Rate, up: Rate) -> None:
        self.samples_in, self.samples_out = down.samples, up.samples
        self.down, self.up = down, up
        inner, outer = short.frequencies()
        weights = short.weights / down.response(inner) / up.response(outer)
        self.inner = fast_kernel(replace(short, weights=weights), np.dtype(np.float32))
        self.block = min(max(2**18 // self.samples_in // 8 * 8, 8), self.inner.block, 64)

        window = np.arange(-2 * down.half, (_TILE - 1) * down.factor + 1)
        self.decimation = down.matrix(window[:, None], np.arange(_TILE))
        window = np.arange(_TILE + up.overlap)
        self.interpolation = up.factor * up.matrix(np.arange(_TILE * up.factor), window[:, None])

    def _padded(self, traces: int) -> Array:
        length = 2 * self.down.half + self.down.coarse_samples * self.down.factor
        return scratch("fine", (traces, length), np.float32)

    def input_buffer(self, traces: int) -> Array:
        return self._padded(traces)[:, 2 * self.down.half :][:, : self.samples_in]

    def run(self, traces: Array, out: Array) -> None:
        count, lead = len(traces), 2 * self.down.half
        padded = self._padded(count)
        padded[:, :lead] = padded[:, lead + self.samples_in :] = 0
        decimated = self.inner.input_buffer(count)
        _filter(padded, _TILE * self.down.factor, self.decimation, decimated)
        transformed = scratch("coarse", (count, self.inner.samples_out), np.float32)
        self.inner.run(decimated, transformed)
        tile = self.interpolation.shape[1]
        fine = scratch("fine", (count, whole_tiles(self.samples_out, tile)), np.float32)
        _filter(transformed, _TILE, self.interpolation, fine)
        out[...] = fine[:, : self.samples_out]


def _filter(traces: Array, hop: int, matrix: Array, out: Array) -> None:
    """Multiply windows that lie `hop` apart by one matrix, and lay the results end to end."""
    window, tile = matrix.shape
    tiles = out.shape[1] // tile
    tiled = out.reshape(len(out), tiles, tile).swapaxes(0, 1)
    np.matmul(windows(traces, 0, hop, tiles, window, axis=1), matrix, out=tiled)
