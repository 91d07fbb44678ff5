"""NumPy's .npy: one array, no time axis of its own, and never unpickled."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from tdtcli.arrays import Array
from tdtcli.axis import Axis
from tdtcli.errors import TdtError
from tdtcli.formats import slabs
from tdtcli.formats.base import CHUNK_BYTES, Gather, Match, Reader, Result, Writer, as_floats
from tdtcli.formats.source import Source
from tdtcli.notes import Notes
from tdtcli.options.hints import Hints

_PAGE = 4096  # bytes; reading fewer saves nothing


@dataclass
class _Stored:
    """An array in a file. Not a memory map: that keeps every page it has touched resident, and
    turns a full disk into a crash."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    is_fortran: bool = False
    offset: int = 0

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


class NpyReader(Reader):
    format = "npy"
    shape: tuple[int, ...]

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        return Match.SURE if source.peek(0, 6) == npy.MAGIC_PREFIX else Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        self._path = source.on_disk()
        try:
            with warnings.catch_warnings(action="ignore"):
                array = npy.open_memmap(self._path, "r")  # checks the header and the size
        except Exception as error:  # NumPy's header parser raises many kinds
            raise TdtError(
                f"{self.name} is not a whole .npy array of numbers ({error}). Save it again with "
                "numpy.save."
            ) from None
        if array.dtype.kind not in "iufc" or not array.ndim or not array.size:
            raise TdtError(
                f"{self.name} holds {array.dtype} of shape {array.shape}, not traces. Save an "
                "array of numbers."
            )
        self.shape = array.shape
        self.array = _Stored(array.shape, array.dtype, not array.flags.c_contiguous, array.offset)
        with self._path.open("rb") as file:
            read = partial(self.array.read_sparse, file)
            self.time_axis = slabs.time_axis(self.shape, read, hints.time_axis, self.name, self)
        self.check_samples(self.shape[self.time_axis])
        self.traces = array.size // self.shape[self.time_axis]
        self.byte_order = {"<": "little", ">": "big"}.get(array.dtype.str[0])

    def gathers(self) -> Iterator[Gather]:
        return self.spread(None)

    def spread(self, traces: int | None) -> Iterator[Gather]:
        axis = Axis(self.shape[self.time_axis])
        size = self.array.dtype.itemsize
        with self._path.open("rb") as file:
            for first, index in slabs.cut(self.shape, self.time_axis, size, about=traces):
                rows = slabs.to_rows(self.array.read(file, index), self.time_axis)
                yield Gather(axis, first, rows, as_floats, index=index)


class NpyWriter(Writer):
    """Keeps the shape of an input that is one array; otherwise each trace is a row."""

    def __init__(self, file: BinaryIO, reader: Reader) -> None:
        super().__init__(file, reader)
        self._array: _Stored | None = None

    def write(self, result: Result, encoded: Any) -> None:
        self.require_one_axis(result, ".npy")
        if self._array is None:
            self._array = self._begin(result)
        if result.gather.index and self.reader.shape:
            place = result.gather.index, self.reader.time_axis
            self._array.write(self.file, *slabs.from_rows(result.samples, *place))
        else:
            self.file.write(np.ascontiguousarray(result.samples, self._array.dtype).tobytes())
        if self.reader.shape is None:
            self._array.shape = (result.gather.first + len(result.samples), result.axis.samples)

    def finish(self) -> None:
        assert self._array
        self._write_header(self._array)  # NumPy leaves room in it for the first dimension to grow

    def _begin(self, result: Result) -> _Stored:
        reader, samples = self.reader, result.axis.samples
        array = _Stored((0, samples), result.samples.dtype)
        if reader.shape:
            array.shape = slabs.resized(reader.shape, reader.time_axis, samples)
        if isinstance(reader, NpyReader):
            array.dtype = array.dtype.newbyteorder(reader.array.dtype.byteorder)
            array.is_fortran = reader.array.is_fortran
        self._write_header(array)
        array.offset = self.file.tell()
        return array

    def _write_header(self, array: _Stored) -> None:
        self.file.seek(0)
        header = {"descr": array.dtype.str, "fortran_order": array.is_fortran, "shape": array.shape}
        npy.write_array_header_1_0(self.file, header)
