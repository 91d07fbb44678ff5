"""One array of samples at some offset in a file, which is all that .npy, RSF and raw files hold."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tdtcli import system
from tdtcli.evidence import Resolved
from tdtcli.evidence.clues import Clues
from tdtcli.evidence.resolver import resolve
from tdtcli.formats import slabs, staging
from tdtcli.formats.base import CHUNK_BYTES, Gather, Reader, Result, Writer, as_floats
from tdtcli.traces import Array

_PAGE = 4096  # bytes; reading fewer saves nothing


@dataclass
class Stored:
    """An array in a file, read and written in pieces.

    A memory map would keep every page that it has touched, and crash on a full disk.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    is_fortran: bool = False
    offset: int = 0
    file: Any = None
    chunks = None  # as for a contiguous HDF5 dataset

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def __getitem__(self, index: slabs.Index) -> Array:
        shape = [len(range(size)[part]) for size, part in zip(self.shape, index, strict=True)]
        slab = np.empty(shape, self.dtype, "F" if self.is_fortran else "C")
        for position, run in self._runs(index, slab):
            run[:] = np.frombuffer(system.read_at(self.file.fileno(), run.size, position), np.uint8)
        return slab

    def read_sparse(self, index: slabs.Index) -> Array:
        """A strided part, with one read for each group of values that lie close together."""
        ranges = [np.arange(*part.indices(n)) for n, part in zip(self.shape, index, strict=True)]
        order: Any = "F" if self.is_fortran else "C"
        places = np.ravel_multi_index(np.ix_(*ranges), self.shape, order=order)
        wanted, size = places.ravel(order), self.dtype.itemsize
        is_apart = (np.diff(wanted) * size > _PAGE) | (np.diff(wanted * size // CHUNK_BYTES) > 0)
        values = []
        for group in np.split(wanted, np.flatnonzero(is_apart) + 1):
            first, count = int(group[0]), int(group[-1] - group[0]) + 1
            content = system.read_at(self.file.fileno(), count * size, self.offset + first * size)
            values.append(np.frombuffer(content, self.dtype)[group - first])
        return np.concatenate(values).reshape(places.shape, order=order)

    def __setitem__(self, index: slabs.Index, slab: Array) -> None:
        slab = np.asarray(slab, self.dtype, "F" if self.is_fortran else "C")
        for position, run in self._runs(index, slab):
            self.file.seek(position)
            self.file.write(run.data)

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

    def _begin(self, path: Path, array: Stored, **clues: Any) -> None:
        """Start reading an array. `clues` are what the format says about its time axis."""
        self._path, self.array, self.shape = path, array, array.shape
        with path.open("rb") as file:
            read = replace(array, file=file).read_sparse
            self.resolved = resolve(
                Clues(self.name, self.shape, read, **clues), self.hints, self.notes
            )
        self.check_samples(samples := self.resolved.time.samples)
        self.traces = math.prod(self.shape) // samples
        self.byte_order = {"<": "little", ">": "big"}.get(array.dtype.str[0])

    def gathers(self) -> Iterator[Gather]:
        return self.spread(None)

    def spread(self, traces: int | None) -> Iterator[Gather]:
        cuts = slabs.cut(self.shape, self.time_axis, self.array.dtype.itemsize, about=traces)
        with self._path.open("rb") as file:
            yield from gathers_in(
                replace(self.array, file=file), self.resolved, list(cuts), self.name
            )


def gathers_in(
    array: Any, resolved: Resolved, cuts: list[tuple[int, slabs.Index]], name: str
) -> Iterator[Gather]:
    values = staging.slabs_of(array, [index for _, index in cuts], resolved.axis, name)
    for slab, (first, index) in zip(values, cuts, strict=True):
        rows = slabs.to_rows(slab, resolved.axis)
        roles = slabs.roles(first, len(rows), resolved.time_line)
        yield Gather(resolved.time, first, rows, as_floats, index=index, roles=roles)


class ArrayWriter(Writer):
    """Keeps the shape of an input that is one array; otherwise each trace is a row."""

    label: str
    _array: Stored | None = None
    _target: Any = None  # that array, or its stand-in

    @abstractmethod
    def _storage(self, usual: Stored) -> Stored:
        """How the samples are to be stored, given their shape and type."""

    @abstractmethod
    def _write_header(self, array: Stored, result: Result) -> None:
        """Write the header. It is written again at the end, and must not grow then."""

    def write(self, result: Result, encoded: Any) -> None:
        self.require_one_axis(result, self.label)
        reader, samples, self._last = self.reader, result.axis.samples, result
        if self._array is None:
            shape: tuple[int, ...] = (0, samples)
            if reader.shape:
                shape = slabs.resized(reader.shape, reader.time_axis, samples)
            self._array = self._storage(Stored(shape, result.samples.dtype))
            self._write_header(self._array, result)
            self._array.offset, self._array.file = self.file.tell(), self.file
        if result.gather.index and reader.shape:
            index, slab = slabs.from_rows(encoded, result.gather.index, reader.time_axis)
            if self._target is None:
                self._target = staging.for_writing(
                    self._array, index, reader.time_axis, reader.name
                )
            self._target[index] = slab
        else:
            self.file.write(np.ascontiguousarray(encoded, self._array.dtype).data)
        if reader.shape is None:
            self._array.shape = (result.gather.first + len(result.samples), samples)

    def finish(self) -> None:
        assert self._array
        staging.finish(self._target)
        self.file.seek(0)
        self._write_header(self._array, self._last)

    def _as_in_input(self, usual: Stored) -> Stored:
        if not isinstance(self.reader, ArrayReader):
            return usual
        own = self.reader.array
        return replace(
            usual, dtype=usual.dtype.newbyteorder(own.dtype.byteorder), is_fortran=own.is_fortran
        )
