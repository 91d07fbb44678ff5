"""Files of one array: .npy, which is never unpickled, raw float32, and what RSF builds on."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.lib import format as npy

from tdtcli import system
from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.evidence import Resolved
from tdtcli.evidence.metadata import AxisMetadata
from tdtcli.evidence.resolver import resolve
from tdtcli.formats import slabs
from tdtcli.formats.base import (
    CHUNK_BYTES,
    Gather,
    Match,
    Reader,
    Result,
    Source,
    Writer,
    as_floats,
    real_samples,
    single_precision,
)
from tdtcli.options.settings import Hints
from tdtcli.options.spelling import option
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
    def order(self) -> Literal["C", "F"]:
        return "F" if self.is_fortran else "C"

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def __getitem__(self, index: slabs.Index) -> Array:
        shape = [len(range(size)[part]) for size, part in zip(self.shape, index, strict=True)]
        slab = np.empty(shape, self.dtype, self.order)
        for position, run in self._runs(index, slab):
            run[:] = np.frombuffer(system.read_at(self.file.fileno(), run.size, position), np.uint8)
        return slab

    def read_sparse(self, index: slabs.Index) -> Array:
        """A strided part, with one read for each group of values that lie close together."""
        ranges = [np.arange(*part.indices(n)) for n, part in zip(self.shape, index, strict=True)]
        order = self.order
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
        slab = np.asarray(slab, self.dtype, self.order)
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
    """Reads a file that holds one array."""

    shape: tuple[int, ...]

    def _begin(self, path: Path, array: Stored, **metadata: Any) -> None:
        """Start reading an array. `metadata` are what the format says about its time axis."""
        self._path, self.array, self.shape = path, array, array.shape
        with path.open("rb") as file:
            read = replace(array, file=file).read_sparse
            self.resolved = resolve(
                AxisMetadata(self.name, self.shape, read, **metadata), self.hints, self.notes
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
    """Read these slabs of an array, each as a gather."""
    values = slabs.slabs_of(array, [index for _, index in cuts], resolved.axis, name)
    for slab, (first, index) in zip(values, cuts, strict=True):
        rows = slabs.to_rows(slab, resolved.axis)
        roles = slabs.roles(first, len(rows), resolved.time_line)
        yield Gather(resolved.time, first, rows, as_floats, index=index, roles=roles)


class ArrayWriter(Writer):
    """Keeps the shape of an input that is one array; otherwise each trace is a row."""

    label: str
    _array: Stored | None = None
    _target: Any = None  # `_array`, or its staged copy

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
                self._target = slabs.staged_for_writing(
                    self._array, index, reader.time_axis, reader.name
                )
            self._target[index] = slab
        else:
            self.file.write(np.ascontiguousarray(encoded, self._array.dtype).data)
        if reader.shape is None:
            self._array.shape = (result.gather.first + len(result.samples), samples)

    def finish(self) -> None:
        assert self._array
        slabs.finish_staging(self._target)
        self.file.seek(0)
        self._write_header(self._array, self._last)

    def _as_in_input(self, usual: Stored) -> Stored:
        """The storage with the input's byte order and order of axes, if that is an array too."""
        if not isinstance(self.reader, ArrayReader):
            return usual
        own = self.reader.array
        return replace(
            usual, dtype=usual.dtype.newbyteorder(own.dtype.byteorder), is_fortran=own.is_fortran
        )


class NpyReader(ArrayReader):
    format = "npy"

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        if source.peek(0, 6) == npy.MAGIC_PREFIX:
            return Match.SURE
        return Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        path = source.on_disk()
        try:
            with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
                is_first = npy.read_magic(file) == (1, 0)
                if is_first:
                    read_header = npy.read_array_header_1_0
                else:
                    read_header = npy.read_array_header_2_0
                shape, is_fortran, dtype = read_header(file)
                array = Stored(shape, dtype, is_fortran, file.tell())
            if dtype.hasobject or array.end > path.stat().st_size:
                raise ValueError("it is cut short, or holds Python objects")
        except Exception as error:  # NumPy's header parser raises many kinds
            raise TdtError(
                f"{self.name} is not a whole .npy array of numbers ({error}). Save it again with "
                "numpy.save."
            ) from None
        if dtype.kind not in "iufc" or min(shape, default=0) < 1:
            raise TdtError(
                f"{self.name} holds {dtype} of shape {shape}, not traces. Save an array of numbers."
            )
        self._begin(path, array)


class NpyWriter(ArrayWriter):
    label = ".npy"

    def _storage(self, usual: Stored) -> Stored:
        return self._as_in_input(usual)

    def _write_header(self, array: Stored, result: Result) -> None:
        # NumPy leaves room in it for the first dimension to grow.
        header = {"descr": array.dtype.str, "fortran_order": array.is_fortran, "shape": array.shape}
        npy.write_array_header_1_0(self.file, header)


_LOOKED_AT = 1 << 20  # bytes
_SMOOTH = 8  # binary orders of magnitude between neighbours; misread bytes give some 80


def _roughness(content: bytes, dtype: str) -> float:
    """The mean change of the binary exponent from one value to the next."""
    values = np.frombuffer(content[: len(content) // 8 * 8], dtype)
    with np.errstate(all="ignore"):
        exponents = np.frexp(values[values != 0])[1]
    if exponents.size > 16:
        return float(np.abs(np.diff(exponents)).mean())
    return 0.0


def _has_odd_nans(content: bytes, dtype: str) -> bool:
    """Whether there are many different NaNs, as in negative integers. A solver makes one kind."""
    values = np.frombuffer(content[: len(content) // 8 * 8], dtype)
    return np.unique(values[np.isnan(values)].view(dtype.replace("f", "u"))).size > 4


def _looks_like_floats(content: bytes, dtype: str) -> bool:
    return _roughness(content, dtype) < _SMOOTH and not _has_odd_nans(content, dtype)


def _raw_type(byte_order: str | None, is_double: bool) -> str:
    order = ">" if byte_order == "big" else "<"
    size = 8 if is_double else 4
    return f"{order}f{size}"


class RawReader(ArrayReader):
    """Reads bare float32 samples, of which the user must say how many make a trace."""

    format = "raw"

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        return Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        if hints.samples is None:
            raise UsageError(f"{self.name} is raw, so it has no header. Pass {option('samples')}.")
        dtype = _raw_type(hints.endian, hints.is_double)
        self._check_type(source.peek(0, _LOOKED_AT), dtype)
        path, length = source.on_disk(), hints.samples * int(dtype[2])
        traces, rest = divmod(path.stat().st_size, length)
        if rest:
            raise TdtError(
                f"{self.name} ends {rest:,} bytes into trace {traces + 1:,} (each is {length:,} "
                f"bytes). Check {option('samples')}."
            )
        is_first = hints.time_axis in (0, -2)
        if is_first:
            shape = (hints.samples, traces)
        else:
            shape = (traces, hints.samples)
        self._begin(path, Stored(shape, np.dtype(dtype)), dimensions=[(1, "time")])

    def _check_type(self, content: bytes, dtype: str) -> None:
        """Refuse samples that are plainly of another type or byte order."""
        if _looks_like_floats(content, dtype):
            return
        other = "big" if dtype[0] == "<" else "little"
        remedies = {
            np.dtype(dtype).newbyteorder().str: f"are {other}-endian. Pass --endian {other}",
            dtype[0] + "f8": (
                f"are float64. Save them as .npy, or give SPECFEM's as {option('solver')}"
            ),
        }
        for alternative, remedy in remedies.items():
            if _looks_like_floats(content, alternative):
                raise TdtError(f"The samples of {self.name} {remedy}.")
        if _has_odd_nans(content, dtype):
            raise TdtError(
                f"The samples of {self.name} are not float32, which is what raw means. If they are "
                "integers, read them with numpy.fromfile, and save them as .npy."
            )


class RawWriter(ArrayWriter):
    label = "A raw file"

    def encode(self, result: Result) -> Any:
        if self.reader.hints.is_double:
            return real_samples(result, "a raw file")
        return single_precision(result, "a raw file")

    def _storage(self, usual: Stored) -> Stored:
        dtype = _raw_type(self.byte_order, self.reader.hints.is_double)
        return replace(usual, dtype=np.dtype(dtype))

    def _write_header(self, array: Stored, result: Result) -> None:
        pass
