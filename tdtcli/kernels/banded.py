"""A banded matrix kept as small dense tiles, so that BLAS applies it to many traces at once."""

from collections.abc import Iterator

import numpy as np

from tdtcli.arrays import Array
from tdtcli.kernels.gridding import Band

TILE = 8  # rows; products this small also keep BLAS from starting threads of its own
_CALL_COST = 500  # one more NumPy call takes as long as this many more columns of a tile


def _windows(array: Array, start: int, hop: int, count: int, width: int) -> Array:
    """A view of `count` overlapping runs of a contiguous matrix's rows, on a new first axis."""
    shape, stride = (count, width, array.shape[1]), array.strides[0]
    return np.ndarray(shape, array.dtype, array, start * stride, (hop * stride, *array.strides))


class Banded:
    """Where the band is nearly straight, a run of tiles reads evenly spaced windows of the other
    matrix, which is one batched product and no copy.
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
        for run, start, hop, tiles in self.runs:
            count, _, width = tiles.shape
            np.matmul(tiles, _windows(matrix, start, hop, count, width), out=tiled[run])


def _straight_runs(starts: Array, stops: Array) -> Iterator[tuple[slice, int, int, int]]:
    """Runs of tiles with their first column, hop and width, as long as each still pays."""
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
