"""Slabs of whole traces in a temporary file, for an array whose storage cuts across its traces.

A solver appends one time step after another. Every slab of traces would then touch all of them, and
the time would grow with the square of the size. Through this copy, each is touched once.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from tdtcli.errors import TdtError
from tdtcli.formats.slabs import Index
from tdtcli.traces import Array

_BLOCK_BYTES = 8 << 20
_SHORT_RUN = 1024  # bytes; reading or writing so few at a time costs more than the copy does


Slab = tuple[range, ...]  # the indices that it covers along each axis


class _Overlap(NamedTuple):
    """The part that a slab has in common with a block of the array."""

    slab: Slab
    times: range
    in_slab: Index  # counted from the first of those times
    in_block: Index


def is_needed(array: Any, index: Index, slabs: int | None = None) -> bool:
    """Whether so many slabs like this one are worth staging; by default, the whole array's."""
    shape, chunks = array.shape, array.chunks
    sides = [len(range(size)[part]) for size, part in zip(shape, index, strict=True)]
    count = slabs or math.prod(shape) / max(math.prod(sides), 1)
    if chunks:
        whole, each = (math.prod(np.ceil(np.divide(s, chunks))) for s in (shape, sides))
        return bool(count * each > 2 * whole)
    run = array.dtype.itemsize
    for side, size in list(zip(sides, shape, strict=True))[:: 1 if _is_fortran(array) else -1]:
        run *= side
        if side < size:
            break
    return count > 4 and run < _SHORT_RUN < math.prod(sides) // 4


def _is_fortran(array: Any) -> bool:
    return getattr(array, "is_fortran", False)


class Staged:
    """Stands in for an h5py dataset or a `Stored` array, a whole slab at a time."""

    def __init__(self, array: Any, time_axis: int, name: str) -> None:
        import tempfile

        self._array, self._axis, self._name = array, time_axis, name
        self._places: dict[Slab, int] = {}  # each slab has time first in the file
        self._size = 0
        with self._on_disk():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 - see close

    def __getitem__(self, index: Index) -> Array:
        slab = self._slab(index)
        return self._read(slab, slab[self._axis])

    def __setitem__(self, index: Index, values: Array) -> None:
        self._write(self._slab(index), 0, values)

    def load(self, indices: list[Index]) -> None:
        for index in indices:
            self._slab(index)
        for block, parts in self._blocks():
            values = self._array[block]
            for slab, times, in_slab, in_block in parts:
                piece = values[in_block]
                if piece.size < len(times) * self._traces(slab):
                    piece = self._read(slab, times)
                    piece[in_slab] = values[in_block]
                self._write(slab, times.start, piece)

    def save(self) -> None:
        for block, parts in self._blocks():
            values = np.empty([part.stop - part.start for part in block], self._array.dtype)
            for slab, times, in_slab, in_block in parts:
                values[in_block] = self._read(slab, times)[in_slab]
            self._array[block] = values

    def close(self) -> None:
        with suppress(OSError):  # it is deleted, so what could not be written is no loss
            self._file.close()

    def _slab(self, index: Index) -> Slab:
        slab = tuple(range(size)[part] for size, part in zip(self._array.shape, index, strict=True))
        if slab not in self._places:
            self._places[slab] = self._size
            self._size += math.prod(map(len, slab)) * self._array.dtype.itemsize
        return slab

    def _traces(self, slab: Slab) -> int:
        return math.prod(map(len, slab)) // len(slab[self._axis])

    def _seek(self, slab: Slab, time: int) -> None:
        self._file.seek(self._places[slab] + time * self._traces(slab) * self._array.dtype.itemsize)

    def _read(self, slab: Slab, times: range) -> Array:
        others = [len(part) for n, part in enumerate(slab) if n != self._axis]
        values = np.empty((len(times), *others), self._array.dtype)
        with self._on_disk():
            self._seek(slab, times.start)
            self._file.readinto(values.reshape(-1).view(np.uint8).data)
        return np.moveaxis(values, 0, self._axis)

    def _write(self, slab: Slab, time: int, values: Array) -> None:
        values = np.ascontiguousarray(np.moveaxis(values, self._axis, 0), self._array.dtype)
        with self._on_disk():
            self._seek(slab, time)
            self._file.write(values.reshape(-1).view(np.uint8).data)

    def _blocks(self) -> Iterator[tuple[Index, list[_Overlap]]]:
        """Yield blocks that are quick to read or write in the array, with the slabs in each."""
        shape, slabs = self._array.shape, list(self._places)
        steps = list(self._array.chunks or [1] * len(shape))
        for axis in range(len(shape))[:: 1 if _is_fortran(self._array) else -1]:
            room = max(1, _BLOCK_BYTES // (math.prod(steps) * self._array.dtype.itemsize))
            steps[axis] = min(steps[axis] * room, shape[axis])
        starts = np.array([[part.start for part in slab] for slab in slabs])
        stops = np.array([[part.stop for part in slab] for slab in slabs])
        for corner in itertools.product(*map(range, [0] * len(shape), shape, steps)):
            low, high = np.maximum(starts, corner), np.minimum(stops, np.add(corner, steps))
            if not (met := np.flatnonzero((low < high).all(axis=1))).size:
                continue
            first, parts = low[met].min(axis=0), []
            for n in met.tolist():
                times, origin = range(low[n, self._axis], high[n, self._axis]), starts[n].copy()
                origin[self._axis] = times.start
                places = (_between(low[n] - at, high[n] - at) for at in (origin, first))
                parts.append(_Overlap(slabs[n], times, *places))
            yield _between(first, high[met].max(axis=0)), parts

    @contextmanager
    def _on_disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            size = math.prod(self._array.shape) * self._array.dtype.itemsize
            raise TdtError(
                f"The blocks in which {self._name} is stored cut across its traces, so it goes "
                f"through temporary files of up to {2e-6 * size:,.0f} MB, and that failed "
                f"({error.strerror}). Set TMPDIR to a folder with that much room."
            ) from None


def _between(starts: Array, stops: Array) -> Index:
    return tuple(map(slice, starts.tolist(), stops.tolist()))


def slabs_of(array: Any, indices: list[Index], time_axis: int, name: str) -> Iterator[Array]:
    """Read these slabs, through a temporary file if that is quicker."""
    if not is_needed(array, indices[0], len(indices)):
        yield from (array[index] for index in indices)
        return
    with closing(Staged(array, time_axis, name)) as staged:
        staged.load(indices)
        yield from (staged[index] for index in indices)


def for_writing(array: Any, first: Index, time_axis: int, name: str) -> Any:
    """What to write slabs like the first one to. Pass it to `finish` after the last."""
    return Staged(array, time_axis, name) if is_needed(array, first) else array


def finish(target: Any) -> None:
    if isinstance(target, Staged):
        with closing(target):
            target.save()
