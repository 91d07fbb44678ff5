"""One array of samples at some offset in a file, which is all that .npy, RSF and raw files hold."""

import math
import os
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tdtcli.arrays import Array
from tdtcli.axis import Axis
from tdtcli.formats import slabs
from tdtcli.formats.base import CHUNK_BYTES, Gather, Reader, Result, Writer, as_floats

_PAGE = 4096  # bytes; reading fewer saves nothing


@dataclass
class Stored:
    """An array in a file. Not a memory map: that keeps every page it has touched resident, and
    turns a full disk into a crash."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    is_fortran: bool = False
    offset: int = 0

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def read(self, file: BinaryIO, index: slabs.Index) -> Array:
        shape = [len(range(size)[part]) for size, part in zip(self.shape, index, strict=True)]
        slab = np.empty(shape, self.dtype, "F" if self.is_fortran else "C")
        for position, run in self._runs(index, slab):
            run[:] = np.frombuffer(os.pread(file.fileno(), run.size, position), np.uint8)
        return slab

    def read_sparse(self, file: BinaryIO, index: slabs.Index) -> Array:
        """A strided part, with one read for each group of values that lie close together."""
        ranges = [np.arange(*part.indices(n)) for n, part in zip(self.shape, index, strict=True)]
        order: Any = "F" if self.is_fortran else "C"
        places = np.ravel_multi_index(np.ix_(*ranges), self.shape, order=order)
        wanted, size = places.ravel(order), self.dtype.itemsize
        is_apart = (np.diff(wanted) * size > _PAGE) | (np.diff(wanted * size // CHUNK_BYTES) > 0)
        values = []
        for group in np.split(wanted, np.flatnonzero(is_apart) + 1):
            first, count = int(group[0]), int(group[-1] - group[0]) + 1
            content = os.pread(file.fileno(), count * size, self.offset + first * size)
            values.append(np.frombuffer(content, self.dtype)[group - first])
        return np.concatenate(values).reshape(places.shape, order=order)

    def write(self, file: BinaryIO, index: slabs.Index, slab: Array) -> None:
        slab = np.asarray(slab, self.dtype, "F" if self.is_fortran else "C")
        for position, run in self._runs(index, slab):
            file.seek(position)
            file.write(run.data)

    def _runs(self, index: slabs.Index, slab: Array) -> Iterator[tuple[int, Array]]:
        """The slab's bytes in the pieces that are contiguous in the file, with their positions."""
        ranges = [range(size)[part] for size, part in zip(self.shape, index, strict=True)]
        shape = self.shape
        if self.is_fortran:
            ranges, shape, slab = ranges[::-1], shape[::-1], slab.T
        cut = max((n for n, part in enumerate(ranges) if len(part) < shape[n]), default=0)
        firsts = np.ix_(*ranges[:cut], *(part[:1] for part in ranges[cut:]))
        positions = self.offset + self.dtype.itemsize * np.ravel_multi_index(firsts, shape).ravel()
        runs = slab.reshape(positions.size, -1).view(np.uint8)
        return zip(positions.tolist(), runs, strict=True)


class ArrayReader(Reader):
    shape: tuple[int, ...]

    def _begin(self, path: Path, array: Stored, time_axis: int | None) -> None:
        self._path, self.array, self.shape = path, array, array.shape
        with path.open("rb") as file:
            read = partial(array.read_sparse, file)
            found = slabs.orient(self.shape, read, time_axis, self.name, self)
        self.time_axis, self._time_line = found.axis, found.time_line
        self.check_samples(samples := self.shape[self.time_axis])
        self.time = found.times or Axis(samples)
        self.traces = math.prod(self.shape) // samples
        self.byte_order = {"<": "little", ">": "big"}.get(array.dtype.str[0])

    def gathers(self) -> Iterator[Gather]:
        return self.spread(None)

    def spread(self, traces: int | None) -> Iterator[Gather]:
        size = self.array.dtype.itemsize
        with self._path.open("rb") as file:
            for first, index in slabs.cut(self.shape, self.time_axis, size, about=traces):
                rows = slabs.to_rows(self.array.read(file, index), self.time_axis)
                roles = slabs.roles(first, len(rows), self._time_line)
                yield Gather(self.time, first, rows, as_floats, index=index, roles=roles)


class ArrayWriter(Writer):
    """Keeps the shape of an input that is one array; otherwise each trace is a row."""

    label: str
    _array: Stored | None = None

    @abstractmethod
    def _storage(self, usual: Stored) -> Stored:
        """How the samples are to be stored, given their shape and type."""

    @abstractmethod
    def _write_header(self, array: Stored, result: Result) -> None:
        """Called again at the end, when the shape is known, and no longer then."""

    def write(self, result: Result, encoded: Any) -> None:
        self.require_one_axis(result, self.label)
        reader, samples, self._last = self.reader, result.axis.samples, result
        if self._array is None:
            shape: tuple[int, ...] = (0, samples)
            if reader.shape:
                shape = slabs.resized(reader.shape, reader.time_axis, samples)
            self._array = self._storage(Stored(shape, result.samples.dtype))
            self._write_header(self._array, result)
            self._array.offset = self.file.tell()
        if result.gather.index and reader.shape:
            place = result.gather.index, reader.time_axis
            self._array.write(self.file, *slabs.from_rows(encoded, *place))
        else:
            self.file.write(np.ascontiguousarray(encoded, self._array.dtype).data)
        if reader.shape is None:
            self._array.shape = (result.gather.first + len(result.samples), samples)

    def finish(self) -> None:
        assert self._array
        self.file.seek(0)
        self._write_header(self._array, self._last)

    def _as_in_input(self, usual: Stored) -> Stored:
        if not isinstance(self.reader, ArrayReader):
            return usual
        own = self.reader.array
        return replace(
            usual, dtype=usual.dtype.newbyteorder(own.dtype.byteorder), is_fortran=own.is_fortran
        )
