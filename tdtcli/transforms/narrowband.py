"""The float32 path for a narrow passband: decimate, transform a short trace, interpolate.

The filters need no flat top, since the weights divide their response out, so they are short.
"""

import math
from dataclasses import replace

import numpy as np

from tdtcli.transforms import sums
from tdtcli.transforms.banded import whole_tiles, windows
from tdtcli.transforms.fast import fast_kernel
from tdtcli.transforms.fourier import fastest_length
from tdtcli.transforms.kernel import scratch
from tdtcli.transforms.passband import ROLL_OFF, ringing
from tdtcli.transforms.sampling import Sampling, Times
from tdtcli.transforms.schemes import Array

_TILE = 16  # samples at the low rate in one product
_KAISER_SHAPE = 14.0  # aliases are down by 2e-7


class _Rate:
    """A trace, the same trace at a lower rate, and the low-pass filter between them."""

    def __init__(self, fine: Times, edge: float, stop: float) -> None:
        edge, stop = edge * fine.spacing, stop * fine.spacing
        self.fine = fine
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
        samples = whole_tiles(math.ceil(fine.samples / self.factor), _TILE)
        samples += whole_tiles(self.overlap, _TILE)
        start = fine.start - self.half * fine.spacing
        self.coarse = Times(samples, start, fine.spacing * self.factor)

    def response(self, frequency: Array) -> Array:
        response: Array = np.cos(np.outer(frequency * self.fine.spacing, self.offsets)) @ self.taps
        return response

    def matrix(self, fine: Array, coarse: Array) -> Array:
        """The tap that joins these sample numbers."""
        tap = coarse * self.factor - fine
        inside = (tap >= 0) & (tap < self.taps.size)
        return np.where(inside, self.taps[tap * inside], 0).astype(np.float32)


class Narrowband:
    def __init__(self, sampling: Sampling, down: _Rate, up: _Rate, length: int) -> None:
        self.samples_in, self.samples_out = sampling.source.samples, sampling.target.samples
        self.down, self.up = down, up
        short = sums.build(replace(sampling, source=down.coarse, target=up.coarse, length=length))
        inside, outside = short.frequencies(down.coarse.spacing, up.coarse.spacing)
        weights = short.weights / down.response(inside) / up.response(outside)
        self.inner = fast_kernel(replace(short, weights=weights), np.dtype(np.float32))
        self.block = min(max(2**18 // self.samples_in // 8 * 8, 8), self.inner.block, 64)

        window = np.arange(-2 * down.half, (_TILE - 1) * down.factor + 1)
        self.decimation = down.matrix(window[:, None], np.arange(_TILE))
        window = np.arange(_TILE + up.overlap)
        self.interpolation = up.factor * up.matrix(np.arange(_TILE * up.factor), window[:, None])

    def _padded(self, traces: int) -> Array:
        length = 2 * self.down.half + self.down.coarse.samples * self.down.factor
        return scratch("fine", (traces, length), np.float32)

    def entrance(self, traces: int) -> Array:
        return self._padded(traces)[:, 2 * self.down.half :][:, : self.samples_in]

    def run(self, traces: Array, out: Array) -> None:
        count, lead = len(traces), 2 * self.down.half
        padded = self._padded(count)
        padded[:, :lead] = padded[:, lead + self.samples_in :] = 0
        decimated = self.inner.entrance(count)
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


def narrowband_kernel(sampling: Sampling) -> Narrowband | None:
    """The kernel, where the passband is narrow and the record long enough for it to pay."""
    scheme, edge = sampling.scheme, sampling.passband
    if sampling.koene or not 1e-9 < ROLL_OFF * edge < scheme.reach / 2:
        return None
    true = (edge, ROLL_OFF * edge)
    solver = (float(scheme.theta(true[0])), float(scheme.theta(true[1])))
    source, target = (solver, true) if sampling.is_inverse else (true, solver)
    down, up = _Rate(sampling.source, *source), _Rate(sampling.target, *target)
    if min(down.factor, up.factor) < 3:
        return None

    # With a smooth edge the operator is local in time, so the period need only clear its reach.
    slope = float(scheme.slope(solver[1]))
    reach = ringing(min(true[1] - true[0], solver[1] - solver[0]))
    latest = max(down.coarse.end, up.coarse.end) * max(slope, 1 / slope)
    period = latest - min(down.coarse.start, up.coarse.start, 0) + reach
    even = down if sampling.is_inverse else up
    if period > sampling.length * even.fine.spacing:
        return None
    return Narrowband(sampling, down, up, 2 * fastest_length(period / even.coarse.spacing / 2))
