"""NumPy's .npy: one array, no time axis of its own, and never unpickled."""

import math
import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from tdtcli.errors import TdtError
from tdtcli.formats import slabs
from tdtcli.formats.base import (
    CHUNK_BYTES,
    Axis,
    Gather,
    Hints,
    Match,
    Notes,
    Reader,
    Result,
    Writer,
    as_floats,
)
from tdtcli.formats.source import Source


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
                array = self._map()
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
        self.shape, self.dtype = array.shape, array.dtype
        self.is_fortran = not array.flags.c_contiguous
        self.time_axis = slabs.time_axis(self.shape, hints.time_axis, self.name, notes)
        self.check_samples(self.shape[self.time_axis])
        self.traces = array.size // self.shape[self.time_axis]
        self.byte_order = {"<": "little", ">": "big"}.get(array.dtype.str[0])

    def _map(self) -> np.memmap[Any, Any]:
        """Mapped anew for each slab, so that its pages do not pile up in memory."""
        array: np.memmap[Any, Any] = npy.open_memmap(self._path, "r")
        return array

    def gathers(self) -> Iterator[Gather]:
        return self.spread(None)

    def spread(self, traces: int | None) -> Iterator[Gather]:
        axis = Axis(self.shape[self.time_axis])
        for first, index in slabs.cut(
            self.shape, self.time_axis, self.dtype.itemsize, None, traces
        ):
            rows = slabs.to_rows(np.array(self._map()[index]), self.time_axis)
            yield Gather(axis, first, rows, as_floats, index=index)


class NpyWriter(Writer):
    """Keeps the shape of an input that is one array; otherwise each trace is a row."""

    def __init__(self, file: BinaryIO, reader: Reader) -> None:
        super().__init__(file, reader)
        self._is_fortran = isinstance(reader, NpyReader) and reader.is_fortran
        self._shape: tuple[int, ...] = ()

    def write(self, result: Result, encoded: Any) -> None:
        self.require_one_axis(result, ".npy")
        shape, axis = self.reader.shape, self.reader.time_axis
        in_order = shape is None or (axis == len(shape) - 1 and not self._is_fortran)
        if not self._shape:
            self._dtype = result.samples.dtype
            if isinstance(self.reader, NpyReader):
                self._dtype = self._dtype.newbyteorder(self.reader.dtype.byteorder)
            samples = result.axis.samples
            self._shape = (0, samples) if shape is None else slabs.resized(shape, axis, samples)
            self._write_header()
            self._offset = self.file.tell()
            if not in_order:
                self._fill()
        if in_order:
            self.file.write(np.ascontiguousarray(result.samples, self._dtype).view(np.uint8).data)
        else:
            order = "F" if self._is_fortran else "C"
            array = np.memmap(self.file, self._dtype, "r+", self._offset, self._shape, order)  # type: ignore[call-overload]
            index, slab = slabs.from_rows(result.samples, result.gather.index, axis)
            array[index] = slab
        if shape is None:
            self._shape = (self._shape[0] + len(result.samples), self._shape[1])

    def finish(self) -> None:
        self._write_header()  # NumPy leaves room in it for the first dimension to grow

    def _write_header(self) -> None:
        self.file.seek(0)
        header = {"descr": self._dtype.str, "fortran_order": self._is_fortran, "shape": self._shape}
        npy.write_array_header_1_0(self.file, header)

    def _fill(self) -> None:
        """Claim the space now: under a memory map, a full disk is a crash and not an error."""
        size = math.prod(self._shape) * self._dtype.itemsize
        for start in range(0, size, CHUNK_BYTES):
            self.file.write(bytes(min(CHUNK_BYTES, size - start)))
        self.file.flush()
