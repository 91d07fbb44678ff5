"""Cutting a stored array of any shape into slabs of whole traces, and putting them back.

A solver appends one time step after another. Every slab of traces would then touch all of them, and
the time would grow with the square of the size. Such an array is staged: it is copied through a
temporary file, so that each part is touched once.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from tdtcli.errors import TdtError
from tdtcli.formats.base import CHUNK_BYTES, Role
from tdtcli.traces import Array

Index = tuple[slice, ...]
_WIDE_BYTES = 8 << 20  # where a slab is scattered over the file, fewer and larger ones are quicker


def roles(first: int, count: int, time_line: int | None) -> Array | None:
    """The role of each trace of one slab, where one line of the array holds the times."""
    if time_line is None or not first <= time_line < first + count:
        return None
    return np.where(np.arange(first, first + count) == time_line, Role.TIMES, Role.WAVEFIELD)


def cut(
    shape: tuple[int, ...],
    axis: int,
    itemsize: int,
    chunks: tuple[int, ...] | None = None,
    about: int | None = None,
) -> Iterator[tuple[int, Index]]:
    """Slabs in the order of their traces, each with the number of traces before it.

    With `about`, only that many traces or so, from all over the array.
    """
    if math.prod(shape) * itemsize < CHUNK_BYTES:  # a small array is read whole
        about = None
    steps = _slab_shape(shape, axis, itemsize, chunks, about)
    counts = [-(-size // step) for size, step in zip(shape, steps, strict=True)]
    total, per_slab = math.prod(counts), math.prod(steps) // shape[axis]
    wanted = total
    if about is not None:
        wanted = min(total, -(-about // per_slab))
    others = without(shape, axis)
    for number in (i * total // wanted for i in range(wanted)):
        starts = [int(i) * s for i, s in zip(np.unravel_index(number, counts), steps, strict=True)]
        if others:
            first = int(np.ravel_multi_index(without(tuple(starts), axis), others))
        else:
            first = 0
        parts = zip(starts, steps, shape, strict=True)
        yield first, tuple(slice(start, min(start + step, size)) for start, step, size in parts)


def _slab_shape(
    shape: tuple[int, ...],
    axis: int,
    itemsize: int,
    chunks: tuple[int, ...] | None,
    about: int | None,
) -> list[int]:
    """The size of a slab along each dimension. It has whole traces, as many as fit."""
    is_time_last = axis == len(shape) - 1
    budget = CHUNK_BYTES if is_time_last else _WIDE_BYTES
    traces = max(1, budget // (shape[axis] * max(itemsize, 4)))
    if about is not None:
        traces, chunks = min(traces, max(1, about // 16)), None
    sizes = list(shape)
    for dimension in reversed(range(len(shape))):
        if dimension == axis:
            continue
        size = min(shape[dimension], traces)
        if chunks and size < shape[dimension]:
            # Whole chunks where memory allows, or each would be unpacked several times.
            whole = max(1, size // chunks[dimension]) * chunks[dimension]
            if whole * budget <= 2 * _WIDE_BYTES * size:
                size = whole
        sizes[dimension] = size
        traces = max(1, traces // shape[dimension])
    return sizes


def without(shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return shape[:axis] + shape[axis + 1 :]


def resized(shape: tuple[int, ...], axis: int, samples: int) -> tuple[int, ...]:
    return (*shape[:axis], samples, *shape[axis + 1 :])


def to_rows(slab: Array, axis: int) -> Array:
    return np.moveaxis(slab, axis, -1).reshape(-1, slab.shape[axis])


def from_rows(rows: Array, index: Index, axis: int) -> tuple[Index, Array]:
    """The inverse of `to_rows`, and where it goes, for rows of any new length."""
    others = without(tuple(part.stop - part.start for part in index), axis)
    slab = np.ascontiguousarray(np.moveaxis(rows.reshape(*others, -1), -1, axis))
    return (*index[:axis], slice(None), *index[axis + 1 :]), slab


_BLOCK_BYTES = 8 << 20
_SHORT_RUN = 1024  # bytes; reading or writing so few at a time costs more than the copy does


Slab = tuple[range, ...]  # the indices that it covers along each axis


class _Overlap(NamedTuple):
    """The part that a slab has in common with a block of the array."""

    slab: Slab
    times: range
    in_slab: Index  # counted from the first of those times
    in_block: Index


def needs_staging(array: Any, index: Index, slabs: int | None = None) -> bool:
    """Whether so many slabs like this one are worth staging; by default, the whole array's."""
    shape, chunks = array.shape, array.chunks
    sides = [len(range(size)[part]) for size, part in zip(shape, index, strict=True)]
    count = slabs or math.prod(shape) / max(math.prod(sides), 1)
    if chunks:
        whole, each = (math.prod(np.ceil(np.divide(s, chunks))) for s in (shape, sides))
        return bool(count * each > 2 * whole)
    run = array.dtype.itemsize
    for axis in _axes_fastest_first(array):
        run *= sides[axis]
        if sides[axis] < shape[axis]:
            break
    return count > 4 and run < _SHORT_RUN < math.prod(sides) // 4


def _axes_fastest_first(array: Any) -> range:
    """The axes, from the one whose values lie next to each other in the file."""
    axes = range(len(array.shape))
    return axes if getattr(array, "is_fortran", False) else axes[::-1]


def _block_shape(array: Any) -> list[int]:
    """The shape of a block that is quick to read or write: whole chunks, or contiguous runs."""
    steps = list(array.chunks or [1] * len(array.shape))
    for axis in _axes_fastest_first(array):
        room = max(1, _BLOCK_BYTES // (math.prod(steps) * array.dtype.itemsize))
        steps[axis] = min(steps[axis] * room, array.shape[axis])
    return steps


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
        """Copy the array into these slabs of the temporary file."""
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
        """Copy the slabs of the temporary file into the array."""
        for block, parts in self._blocks():
            values = np.empty([part.stop - part.start for part in block], self._array.dtype)
            for slab, times, in_slab, in_block in parts:
                values[in_block] = self._read(slab, times)[in_slab]
            self._array[block] = values

    def close(self) -> None:
        with suppress(OSError):  # it is deleted, so what could not be written is no loss
            self._file.close()

    def _slab(self, index: Index) -> Slab:
        """The slab with this index. A new one is given room in the file."""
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
        shape, slabs, steps = self._array.shape, list(self._places), _block_shape(self._array)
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
        """Explain a failure of the temporary file."""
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
    if not needs_staging(array, indices[0], len(indices)):
        yield from (array[index] for index in indices)
        return
    with closing(Staged(array, time_axis, name)) as staged:
        staged.load(indices)
        yield from (staged[index] for index in indices)


def staged_for_writing(array: Any, first: Index, time_axis: int, name: str) -> Any:
    """What to write slabs like the first one to. Pass it to `finish_staging` after the last."""
    if needs_staging(array, first):
        return Staged(array, time_axis, name)
    return array


def finish_staging(target: Any) -> None:
    """Copy staged slabs into their array. For an array that was not staged, do nothing."""
    if isinstance(target, Staged):
        with closing(target):
            target.save()
