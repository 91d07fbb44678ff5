"""A banded matrix kept as small dense tiles, so that BLAS applies it to many traces at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from tdtcli.transforms.kernel import scratch
from tdtcli.transforms.schemes import Array

TILE = 16  # rows; products this small also keep BLAS from starting threads of its own
_COLUMNS_PER_GROUP = 4096  # what one group gathers should stay in cache


def whole_tiles(rows: int) -> int:
    return -(-rows // TILE) * TILE


class Banded:
    """Row i is nonzero in columns first[i] to last[i]; both rise with i."""

    def __init__(
        self, first: Array, last: Array, entries: Callable[[Array, Array], Array], dtype: DTypeLike
    ) -> None:
        self.rows = whole_tiles(first.size)
        rows = np.minimum(np.arange(self.rows), first.size - 1).reshape(-1, TILE)
        starts = first[rows[:, 0]]
        widths = np.maximum(last[rows[:, -1]] - starts + 1, 1)
        self.groups = []
        for group in _groups(widths):
            columns = starts[group, None] + np.arange(widths[group].max())
            exists = columns <= last[-1]
            columns = np.minimum(columns, last[-1])
            tiles = entries(rows[group, :, None], columns[:, None, :]) * exists[:, None, :]
            self.groups.append((group, columns, tiles.astype(dtype)))

    def multiply(self, matrix: Array, out: Array) -> None:
        """Fill out[:self.rows]. The rows past the last true one repeat it."""
        tiled = out[: self.rows].reshape(-1, TILE, out.shape[1])
        for group, columns, tiles in self.groups:
            gathered = scratch("gathered", (*columns.shape, matrix.shape[1]), matrix.dtype)
            matrix.take(columns, axis=0, out=gathered, mode="clip")
            np.matmul(tiles, gathered, out=tiled[group])


def _groups(widths: Array) -> list[slice]:
    """Runs of tiles of about one width, each of which is a single batched product."""
    widest = np.maximum.accumulate(widths)
    groups, start = [], 0
    while start < widths.size:
        similar = int(np.searchsorted(widest, 1.4 * widest[start], side="right"))
        stop = min(similar, start + max(1, _COLUMNS_PER_GROUP // int(widest[start])))
        groups.append(slice(start, stop))
        start = stop
    return groups
